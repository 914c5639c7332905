"""The hurdle job's tables as a panel, the records for pass-through, and the market that policies start from."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from solarcompute.errors import InputError, suggest
from solarcompute.estimators.panels.families import informative_rows
from solarcompute.estimators.panels.hurdles import with_known_counts, without_instruments
from solarcompute.estimators.panels.linear import FirstStage
from solarcompute.estimators.panels.panel import AbsorbedError, Panel
from solarcompute.estimators.panels.two_sample import TwoSample
from solarcompute.framework.old_policy_files import check_job_policies
from solarcompute.framework.settings import SettingError
from solarcompute.studies.hurdle.model.estimation import method_for
from solarcompute.studies.hurdle.model.fitted import Baseline
from solarcompute.studies.hurdle.reading.building import OWN_SOURCES, SOURCE
from solarcompute.studies.hurdle.reading.records import Installations, build_panel, read_installations
from solarcompute.studies.hurdle.settings import CAPACITY, PERIOD, PRICE, REBATE, HurdleSettings
from solarcompute.tables.reader import Inputs
from solarcompute.tables.schema import Column, Schema


@dataclass(frozen=True)
class Sample:
    panel: Panel  # NaN marks an unknown price or instrument
    rebates: Panel | None  # one row for each record, clustered as the panel is
    baseline: Baseline
    built: pd.DataFrame | None
    period: int  # the baseline's, as the panel numbers it
    start_usd_per_w: float  # how far the baseline's price lies above that period's own


def prepare(settings: HurdleSettings, inputs: Inputs) -> Sample | None:
    if settings.monte_carlo is not None:
        return None
    records = read_installations(settings, inputs) if "installations" in inputs else None
    if "panel" in inputs or records is None:
        table = inputs.read(_panel_schema(settings))
        frame, label, place, period = table.plain(), table.label, table.place, settings.period
    else:
        frame, label, period = (
            build_panel(settings, records, inputs),
            f"the panel built from {records.table.label}",
            PERIOD,
        )

        def place(position: int) -> str:
            return label

    if "panel" not in inputs and frame[[*settings.terms, *settings.instruments]].isna().any(axis=None):
        panel, frame = _panel_with_gaps(settings, frame, label)
    else:
        panel = Panel.of(frame, settings.outcome, settings.terms, settings.roles(period), counts=True, place=place)
        _check_identified(panel, label, settings)
    rebates = None if records is None else _rebate_records(settings, records, frame, inputs)
    baseline = _baseline(settings, frame, period, label, inputs)
    chosen = np.full(len(frame), True) if period is None else (frame[period] == baseline.period).to_numpy()
    code = 0 if period is None else int(pd.factorize(frame[period], sort=True)[0][chosen][0])
    own_price = np.average(frame[settings.price][chosen], weights=frame[settings.outcome][chosen])
    start_usd_per_w = float((settings.market.price_usd_per_w or own_price) - own_price)
    return Sample(panel, rebates, baseline, None if "panel" in inputs else frame, code, start_usd_per_w)


def _panel_with_gaps(settings: HurdleSettings, frame: pd.DataFrame, label: str) -> tuple[Panel, pd.DataFrame]:
    """The panel, and the table with the first stage's prediction where a price is unknown."""
    names = [*settings.terms, *settings.instruments]
    frame = frame.sort_values([str(settings.group), PERIOD], ignore_index=True)  # the order of a panel's rows
    stand_in = frame.fillna(dict.fromkeys(names, 0.0))
    panel = Panel.of(stand_in, settings.outcome, settings.terms, settings.roles(PERIOD), True, lambda _: label)
    panel = replace(panel, columns=frame[names].to_numpy(dtype=float))
    if method_for(panel) == "count_only":
        # An instrument does not move a price that came from the neighbours, so such a cell cannot serve.
        columns = panel.columns.copy()
        columns[~frame[SOURCE].isin(OWN_SOURCES).to_numpy(), len(settings.terms) :] = np.nan
        panel = replace(panel, columns=columns)
        _check_identified(without_instruments(panel), label, settings)
        _check_count_instruments(with_known_counts(panel), label)
        return panel, frame
    try:
        samples = TwoSample.of(panel)
    except AbsorbedError as error:
        raise InputError(f"{label}, {error}") from None
    for each in (samples.predicted, samples.completed):
        _check_identified(replace(each, endogenous=()), label, settings)
    return panel, frame.assign(**{settings.price: samples.completed.columns[:, 0]})


def _check_count_instruments(panel: Panel, label: str) -> None:
    if not len(used := panel[informative_rows("count", panel)]):
        raise InputError(f"{label}: too few cells with sales have both a price and every instrument.")
    try:
        FirstStage.of(used, "count")
    except AbsorbedError as error:
        raise InputError(f"{label}, {error}") from None


def _panel_schema(settings: HurdleSettings) -> Schema:
    numbers = (settings.outcome, *settings.terms, *settings.instruments, settings.offset)
    return Schema(
        "panel", (), key=(settings.group, settings.period) if settings.group and settings.period else ()
    ).adding(
        *(Column(name, "text") for name in (settings.group, settings.period, settings.cluster) if name),
        *[Column(PRICE, typical=(0.1, 50), unit_hint="Is it in cents, or for a kilowatt?")] * (PRICE in numbers),
        *(Column(name) for name in numbers if name),
        *(Column(name, optional=True, blanks=True) for name in (CAPACITY, REBATE)),
    )


def _check_identified(panel: Panel, label: str, settings: HurdleSettings) -> None:
    """What the fits would find, but before anything starts."""
    try:
        panel.design(panel.values(panel.regressors), panel.regressors, "linear")
        if panel.endogenous:
            FirstStage.of(panel, "first stage")
        for family, outcome, needs in (
            ("logit", (panel.outcome > 0).astype(float), "both zeros and positive counts"),
            ("count", panel.outcome, "positive counts of which one is above 1"),
        ):
            used = panel[informative_rows(family, replace(panel, outcome=outcome))]  # type: ignore[arg-type]
            if not len(used):
                where = f" within some {settings.group}" if settings.group else ""
                raise InputError(f"{label}, column {settings.outcome}: the {family} part needs {needs}{where}.")
            used.design(used.values(used.regressors), used.regressors, family)
    except AbsorbedError as error:
        raise InputError(f"{label}, {error}") from None
    if panel.clustered and panel.cluster.max() == 0:
        raise InputError(f"{label}, column {settings.cluster or settings.group}: one cluster gives no standard errors.")


def _rebate_records(
    settings: HurdleSettings, records: Installations, frame: pd.DataFrame, inputs: Inputs
) -> Panel | None:
    """Gross price on the rebate, with an effect for each cluster and period, where one was paid (section 7.1)."""
    priced, group = records.frame.query("net_usd >= 0 and rebate_usd > 0"), str(settings.group)
    if settings.market.pass_through is not None or priced.empty:
        return None
    clusters = frame[settings.cluster or group]
    cluster_of_area = pd.Series(pd.factorize(clusters, sort=True)[0], index=frame[group]).groupby(level=0).first()
    records.table.positions_in(group, cluster_of_area.index.to_numpy(dtype=str), "the panel")
    watts, controls = 1000 * priced[CAPACITY], settings.records.pass_through_controls
    rows = priced.assign(
        _gross=(priced["net_usd"] + priced["rebate_usd"]) / watts,
        _cluster=priced[group].map(cluster_of_area),
        **{REBATE: priced["rebate_usd"] / watts},
    )
    rebates = Panel.of(rows, "_gross", (REBATE, *controls), {"group": "_cluster", "period": PERIOD})
    try:
        rebates.design(rebates.columns, rebates.regressors, "pass-through")
    except AbsorbedError as error:
        inputs.warn(f"{records.table.label}, {str(error).removesuffix(' Drop it.')} Pass-through is not estimated.")
        return None
    return replace(rebates, cluster=np.unique(rows["_cluster"])[rebates.cluster])


def _last_period(totals: pd.Series, label: str, inputs: Inputs) -> str:
    numbers = pd.to_numeric(totals.index.to_series(), errors="coerce")
    last = str(max(totals.index) if numbers.isna().any() else numbers.idxmax())
    if numbers.isna().any() and not totals.index.str.fullmatch(r"\d{4}(-?Q\d|-\d\d(-\d\d.*)?)").all():
        inputs.warn(f"{label}: the periods have no known order, and policies start from '{last}'. Set market.period.")
    elif totals[last] < totals.median() / 2:
        inputs.warn(
            f"{label}: policies start from '{last}', which has only {totals[last]:,.0f} installations. If it is "
            "incomplete, set market.period."
        )
    return last


def _baseline(
    settings: HurdleSettings, frame: pd.DataFrame, period: str | None, label: str, inputs: Inputs
) -> Baseline:
    """Means over the installations of one period, the last by default."""
    market, chosen = settings.market, ""
    if period is not None:
        totals = frame[frame[settings.outcome] > 0].groupby(period)[settings.outcome].sum()
        sold, chosen = totals.index.tolist(), market.period or _last_period(totals, label, inputs)
        if chosen not in sold:
            raise SettingError(
                f"{label} has no installations in '{chosen}'. {suggest(chosen, sold)}", "market", "period"
            )
        frame = frame[frame[period] == chosen]
    elif market.period is not None:
        raise SettingError("the panel has no `period`.", "market", "period")
    counts = frame[settings.outcome]

    def given_or_mean(given: float | None, column: str) -> float:
        if given is not None or column not in frame or not counts[frame[column].notna()].any():
            return np.nan if given is None else given
        return float((frame[column] * counts).sum() / counts[frame[column].notna()].sum())

    baseline = Baseline(
        period=str(chosen),
        installations=market.installations or float(counts.sum()),
        capacity_kw=given_or_mean(market.capacity_kw, CAPACITY),
        price_usd_per_w=given_or_mean(market.price_usd_per_w, settings.price),
        rebate_usd_per_w=given_or_mean(market.rebate_usd_per_w, REBATE),
        tax_credit_usd_per_w=market.tax_credit_usd_per_w,
        kwh_per_w=market.kwh_per_w,
        tonnes_per_kwh=market.tonnes_per_kwh,
    )
    check_job_policies(settings.policies, baseline.fault)
    return baseline
