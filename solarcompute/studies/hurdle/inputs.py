"""The hurdle job's tables as a panel, the records for pass-through, and the market that policies start from."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from solarcompute.caveats import caution
from solarcompute.errors import InputError
from solarcompute.estimators.panels.families import informative_rows
from solarcompute.estimators.panels.hurdles import with_known_counts, without_instruments
from solarcompute.estimators.panels.linear import FirstStage
from solarcompute.estimators.panels.panel import AbsorbedError, Panel
from solarcompute.estimators.panels.two_sample import TwoSample
from solarcompute.studies.hurdle.model.estimation import method_for
from solarcompute.studies.hurdle.model.market import Areas, Baseline, check_policy
from solarcompute.studies.hurdle.reading import starting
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
    areas: Areas | None
    periods_per_year: float  # NaN if unknown


def prepare(settings: HurdleSettings, inputs: Inputs) -> Sample | None:
    if settings.monte_carlo is not None:
        return None
    records = read_installations(settings, inputs) if "installations" in inputs else None
    if "panel" in inputs or records is None:
        table = inputs.read(_panel_schema(settings))
        frame, label, place = table.plain(), table.label, table.place
        period = settings.period
        periods_per_year = np.nan if period is None else starting.periods_per_year(frame[period])
    else:
        frame = build_panel(settings, records, inputs)
        label = f"the panel built from {records.table.label}"
        period = PERIOD
        periods_per_year = starting.PERIODS_PER_YEAR[settings.records.period]

        def place(position: int) -> str:
            return label

    if "panel" not in inputs and frame[[*settings.terms, *settings.instruments]].isna().any(axis=None):
        panel, frame = _panel_with_gaps(settings, frame, label)
    else:
        panel = Panel.of(frame, settings.outcome, settings.terms, settings.roles(period), counts=True, place=place)
        _check_identified(panel, label, settings)
    rebates = None if records is None else _rebate_records(settings, records, frame, inputs)
    baseline = starting.baseline_of(settings, frame, period, label, inputs)
    chosen = np.full(len(frame), True) if period is None else (frame[period] == baseline.period).to_numpy()
    code = 0 if period is None else int(pd.factorize(frame[period], sort=True)[0][chosen][0])
    own_price = np.average(frame[settings.price][chosen], weights=frame[settings.outcome][chosen])
    start_usd_per_w = float((settings.market.price_usd_per_w or own_price) - own_price)
    areas = starting.areas_of(settings, frame, chosen)
    for policy in settings.policies:
        check_policy(policy, baseline, areas, settings.group is not None, periods_per_year)
    built = None if "panel" in inputs else frame
    return Sample(panel, rebates, baseline, built, code, start_usd_per_w, areas, periods_per_year)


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
    key = (settings.group, settings.period) if settings.group and settings.period else ()
    price = Column(PRICE, typical=(0.1, 50), unit_hint="Is it in cents, or for a kilowatt?")
    return Schema("panel", (), key=key).adding(
        *(Column(name, "text") for name in (settings.group, settings.period, settings.cluster) if name),
        *([price] if PRICE in numbers else []),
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
    priced = records.frame.query("net_usd >= 0 and rebate_usd > 0")
    group = str(settings.group)
    if settings.market.pass_through is not None or priced.empty:
        return None
    clusters = frame[settings.cluster or group]
    cluster_of_area = pd.Series(pd.factorize(clusters, sort=True)[0], index=frame[group]).groupby(level=0).first()
    records.table.positions_in(group, cluster_of_area.index.to_numpy(dtype=str), "the panel")
    watts = 1000 * priced[CAPACITY]
    controls = settings.records.pass_through_controls
    rows = priced.assign(
        _gross=(priced["net_usd"] + priced["rebate_usd"]) / watts,
        _cluster=priced[group].map(cluster_of_area),
        **{REBATE: priced["rebate_usd"] / watts},
    )
    rebates = Panel.of(rows, "_gross", (REBATE, *controls), {"group": "_cluster", "period": PERIOD})
    try:
        rebates.design(rebates.columns, rebates.regressors, "pass-through")
    except AbsorbedError as error:
        text = f"{records.table.label}, {str(error).removesuffix(' Drop it.')} Pass-through is not estimated."
        inputs.warn(caution("pass_through_assumed", text))
        return None
    return replace(rebates, cluster=np.unique(rows["_cluster"])[rebates.cluster])
