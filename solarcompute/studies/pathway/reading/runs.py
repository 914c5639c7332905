"""Ingredients from finished runs of the other kinds. docs/pathway-method.md explains each conversion."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from solarcompute.caveats import carried
from solarcompute.errors import InputError, suggest
from solarcompute.estimators.panels.hurdles import TOTAL_ELASTICITY
from solarcompute.framework.settings import SettingError
from solarcompute.storage.bundles import read_bundle, restore
from solarcompute.storage.location import Location
from solarcompute.storage.manifest import Manifest, recorded_warnings
from solarcompute.storage.run_folder import RunFolder
from solarcompute.studies.dispatch.settings import LOCAL_POLLUTANTS
from solarcompute.studies.installers.model.supply.benefit import DOUBLING
from solarcompute.studies.pathway.settings import RUNS, PathwaySettings
from solarcompute.studies.subsidy.model.fitted import SubsidyModel
from solarcompute.tables.reader import Inputs

_RUN_AGAIN = "Run its whole job with this version, adding --overwrite."


@dataclass(frozen=True)
class Ingredient:
    """The ends enclose 95%, and are NaN if the run has no interval."""

    setting: str
    source: str
    value: float
    low: float = np.nan
    high: float = np.nan


@dataclass(frozen=True)
class StoredRun:
    name: str
    label: str
    folder: RunFolder
    manifest: Manifest

    @classmethod
    def read(cls, name: str, inputs: Inputs) -> "StoredRun":
        source = inputs.sources[name]
        kind = RUNS[name]
        label = f"{inputs.label(name)} ({name})"
        if not isinstance(source, Location) or (manifest := RunFolder(source).read_manifest()) is None:
            raise InputError(f"{label}: this is not a run's folder (it has no run.json).")
        if manifest["kind"] != kind and (kind, manifest["kind"]) != ("dispatch", "subsidy"):
            raise InputError(f"{label}: it is a {manifest['kind']} run, not a {kind} run.")
        if manifest["status"] != "complete" or manifest["sweep"]:
            raise InputError(f"{label}: it must be a complete run of one job, with no sweep.")
        tables = manifest["tables"]
        inputs.record(
            name, sum(each["rows"] for each in tables.values()), {key: each["sha256"] for key, each in tables.items()}
        )
        inputs.synthetic |= manifest["synthetic"]
        for warning in carried(recorded_warnings(manifest), f"From {label}: "):
            inputs.warn(warning)
        return cls(name, label, RunFolder(source), manifest)

    def table(self, name: str) -> pd.DataFrame:
        if name not in self.manifest["tables"]:
            raise InputError(f"{self.label}: it has no table {name}. {_RUN_AGAIN}")
        return self.folder.read_table(self.manifest, name)

    def estimate(self, setting: str, model: str, term: str, factor: float = 1.0) -> Ingredient:
        rows = self.table("estimates").query("model == @model and term == @term")
        if rows.empty:
            raise InputError(f"{self.label}: it has no estimate of {term}. {_RUN_AGAIN}")
        return Ingredient(
            setting, self.name, *(factor * rows.iloc[0][["estimate", "ci_low", "ci_high"]].to_numpy(float)).tolist()
        )


def open_runs(inputs: Inputs) -> dict[str, StoredRun]:
    return {name: inputs.once(name, lambda name=name: StoredRun.read(name, inputs)) for name in RUNS if name in inputs}  # type: ignore[misc]


def areas_of(run: StoredRun, added_share: float) -> pd.DataFrame:
    """Each state under today's subsidies, as the average of its systems."""
    if (bundle := read_bundle(run.folder.root / run.manifest["models"][0]["file"])) is None:
        raise InputError(f"{run.label}: its stored model is missing or damaged. Run its job again.")
    model = restore(SubsidyModel, bundle)
    panel_w = run.manifest["settings"]["panel"]["watts"]
    market = model.market
    today = model.baseline.adoption
    systems = market.by_state(today.installations)
    watts = panel_w * market.by_state(today.panels)
    zones = pd.DataFrame(
        {
            "state": market.state_of_tract,
            "region": market.region_of_zone[market.zone_of_tract],
            "households": market.households,
        }
    )
    largest = zones.groupby(["state", "region"])["households"].sum().groupby("state").idxmax()
    columns = {
        "area": market.states,
        "region": [region for _, region in largest],
        "households": market.by_state(market.households) - systems,
        "installed_mw": watts / 1e6,
        "added_mw": added_share * watts / 1e6,
        "system_kw": watts / systems / 1000,
        "kwh_per_kw_year": 1000 * market.by_state(today.panels * market.kwh_per_panel) / watts,
        "price_usd_per_w": market.by_state(
            today.installations * market.install_fixed_usd + today.panels * market.install_usd_per_panel
        )
        / watts,
        "subsidy_usd_per_w": market.by_state(today.fiscal_cost_usd) / watts,
        "electricity_usd_per_kwh": market.state_means(market.electricity_usd_per_kwh),
    }
    if (avoided := market.valuation.avoided_usd_per_kwh) is not None:
        columns["avoided_usd_per_kwh"] = market.state_means(avoided)
    return pd.DataFrame(columns)


def damages_of(run: StoredRun) -> tuple[pd.DataFrame, Ingredient]:
    """Each region's mean, with carbon in kg so that it is priced only once. Also a factor for their uncertainty."""
    hours = run.table("marginal_damages")
    local = hours[[f"{name}_usd_per_mwh" for name in LOCAL_POLLUTANTS]].sum(axis=1)
    means = pd.DataFrame({"usd_per_mwh": local, "co2e_kg_per_mwh": hours["co2e_kg"]}).groupby(hours["region"]).mean()
    totals = run.table("estimates").query("model == 'dispatch'")[["estimate", "ci_low", "ci_high"]].sum(skipna=False)
    return means, Ingredient("damages", run.name, *(totals / totals["estimate"]).tolist())


def settings_from(runs: dict[str, StoredRun], settings: PathwaySettings) -> Iterator[Ingredient]:
    """A setting that the job gives as well is refused, since one of the two would be ignored or counted twice."""

    def refuse_if_given(source: str, *names: str) -> None:
        for name in names:
            if settings.value_of(name) is not None:
                raise SettingError(f"the {source} gives this too. Keep one of the two.", *name.split("."))

    given = settings.households.sigma_usd or settings.households.price_elasticity
    if run := runs.get("hurdle_run"):
        refuse_if_given(run.name, "households.sigma_usd", "households.price_elasticity")
        yield run.estimate("households.price_elasticity", "hurdle", TOTAL_ELASTICITY)
    elif (run := runs.get("subsidy_run")) and not given:
        yield run.estimate("households.sigma_usd", "households", "sigma", 1000)
    if run := runs.get("installers_run"):
        refuse_if_given(run.name, "installers.learning_exponent")
        yield _learning(run)
    if run := runs.get("innovation_run"):
        refuse_if_given(run.name, "manufacturers.innovation_usd_per_w")
        if settings.manufacturers.learning_exponent or "manufacturers.learning_exponent" in settings.uncertainty.ranges:
            cause = (
                "the experience curve already includes induced innovation. Set this to 0, or drop the innovation_run."
            )
            raise SettingError(cause, "manufacturers", "learning_exponent")
        yield from _innovation(run, settings)


def _learning(run: StoredRun) -> Ingredient:
    """The exponent on the whole price less hardware at which a watt saves as many dollars as in the run."""
    last = run.table("learning").dropna(subset=DOUBLING).iloc[-1]
    names = ("supply", "learning_exponent")
    exponent = run.estimate("", *names).value
    curve_usd_per_w = last[DOUBLING] / (1 - 2**exponent) if exponent else 0.0  # the cost without its trend
    return run.estimate("installers.learning_exponent", *names, max(curve_usd_per_w / last["soft_cost_usd_per_w"], 0))


def _innovation(run: StoredRun, settings: PathwaySettings) -> Iterator[Ingredient]:
    table = run.table("marginal_benefits")
    chosen = settings.from_runs
    markets = table["market"].unique().tolist()
    market = chosen.market or next(
        (name for name in markets if name.lower() in ("us", "usa", "united states") or len(markets) == 1), ""
    )
    if market not in markets:
        raise SettingError(f"name the areas' market in {run.label}. {suggest(market, markets)}", "from_runs", "market")
    row = table.set_index(["market", "beliefs"]).loc[market, chosen.beliefs]
    total = row["total_usd_per_w"]
    solver_share = run.table("benefits")["innovation_solver_error_pct"].max() / 100
    reach = np.hypot(
        1.96 * np.nan_to_num(row["total_usd_per_w_error"]), solver_share * total
    )  # one repeat has no error
    yield Ingredient("manufacturers.innovation_usd_per_w", run.name, total, total - reach, total + reach)
    yield Ingredient("manufacturers.innovation_home_share", run.name, row["home_usd_per_w"] / total if total else 0.0)
