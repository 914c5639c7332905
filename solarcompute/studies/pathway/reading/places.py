"""The tables `areas` and `damages`, or the runs that stand in for them, as arrays."""

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.caveats import caution, note
from solarcompute.errors import InputError, some_of
from solarcompute.framework.settings import SettingError
from solarcompute.studies.pathway.model.economy import FEWEST_ADDED_SYSTEMS
from solarcompute.studies.pathway.model.places import MOST_ADDED_SHARE, Places
from solarcompute.studies.pathway.reading.runs import StoredRun, areas_of, damages_of
from solarcompute.studies.pathway.settings import AREAS, DAMAGES, PathwaySettings, kwh_price
from solarcompute.tables.reader import Inputs
from solarcompute.tables.schema import Table

_AVOIDED = "avoided_usd_per_kwh"
_RETAIL = "electricity_usd_per_kwh"


def read_areas(settings: PathwaySettings, runs: dict[str, StoredRun], inputs: Inputs) -> Table:
    ends = settings.avoided_cost.between
    if clash := [
        name for name in ends if name in (column.name for column in AREAS.columns) and name not in (_AVOIDED, _RETAIL)
    ]:
        raise SettingError(f"{clash[0]} is not a price of a kWh.", "avoided_cost", "between")
    schema = AREAS.adding(*map(kwh_price, ends))
    if "areas" in inputs:
        return inputs.once(("areas", *ends), lambda: inputs.read(schema))
    run = runs["subsidy_run"]
    areas = Inputs({"areas": areas_of(run, settings.from_runs.added_share)}).read(schema)
    return Table(f"the states of {run.label}", areas.frame, areas.row_numbers)


def read_places(settings: PathwaySettings, runs: dict[str, StoredRun], inputs: Inputs) -> Places:
    ends = settings.avoided_cost.between
    areas = read_areas(settings, runs, inputs).sorted_by("area")
    _check_areas(settings, areas, inputs)
    years, local, carbon = (
        _from_dispatch(areas, runs["dispatch_run"], inputs)
        if "dispatch_run" in runs
        else _damages(settings, areas, inputs)
    )
    numbers = {
        column.name: areas.numbers(column.name)
        for column in AREAS.columns
        if column.kind == "number" and column.name != _AVOIDED
    }
    avoided = np.array([np.full(len(areas), np.nan) if name == _RETAIL else areas.numbers(name) for name in ends])
    return Places(
        names=areas.texts("area"),
        avoided_ends_usd_per_kwh=avoided,
        damage_years=years,
        usd_per_mwh=local,
        co2e_kg_per_mwh=carbon,
        **numbers,
    )


def _check_areas(settings: PathwaySettings, areas: Table, inputs: Inputs) -> None:
    price = areas.numbers("price_usd_per_w")
    hardware = settings.manufacturers.hardware_usd_per_w
    areas.refuse(
        price < hardware,
        lambda row: f"price_usd_per_w ({price[row]:g}) is below manufacturers.hardware_usd_per_w ({hardware:g}).",
    )
    systems = 1000 * areas.numbers("added_mw") / areas.numbers("system_kw")
    households = areas.numbers("households")
    areas.refuse(
        systems > MOST_ADDED_SHARE * households,
        lambda row: (
            f"added_mw makes {systems[row]:,.0f} systems in a year, for {households[row]:,.0f} households without "
            "one. Is it in kW?"
        ),
    )
    for few, cause in (
        (systems < FEWEST_ADDED_SYSTEMS, "add under half a system a year, and are taken to add that much"),
        (areas.numbers("installed_mw") == 0, "have no capacity yet, and start from one system"),
    ):
        if few.any():
            examples = some_of(areas.texts("area")[few], limit=3)
            inputs.warn(
                note("empty_areas", f"{areas.label}: {few.sum():,} of {len(areas):,} areas {cause} ({examples}).")
            )
    moved = settings.avoided_cost.position or "avoided_cost.position" in settings.uncertainty.ranges
    if moved and not any(name in areas and name != _RETAIL for name in settings.avoided_cost.between):
        raise SettingError(
            f"both ends are the retail price, as {areas.label} has no {_AVOIDED}. Name two columns.",
            "avoided_cost",
            "between",
        )


def _damages(settings: PathwaySettings, areas: Table, inputs: Inputs) -> tuple[FloatArray, FloatArray, FloatArray]:
    table = inputs.read(DAMAGES)
    names = np.unique(table.texts("area"))
    years = table.numbers("year")
    areas.positions_in("area", names, table.label)
    table.refuse(years % 1 != 0, lambda row: f"year ({years[row]:g}) should be a whole number.")
    if "co2e_kg_per_mwh" not in table and "carbon_usd_per_tonne" in {
        *settings.model_fields_set,
        *settings.uncertainty.ranges,
    }:
        text = f"carbon_usd_per_tonne has no effect, because {table.label} has no column co2e_kg_per_mwh."
        inputs.warn(note("setting_not_used", text))
    knots, knot_of_row = np.unique(years, return_inverse=True)
    series = np.full((2, len(knots), len(names)), np.nan)
    series[:, knot_of_row, table.positions_in("area", names, table.label)] = (
        table.numbers("usd_per_mwh"),
        table.numbers("co2e_kg_per_mwh", blank=0.0),
    )
    series = series[:, :, np.searchsorted(names, areas.texts("area"))]
    for area in np.flatnonzero(np.isnan(series[0]).any(axis=0)):
        given = ~np.isnan(series[0, :, area])
        series[:, :, area] = [np.interp(knots, knots[given], each[given, area]) for each in series]
    return knots, series[0], series[1]


def _from_dispatch(areas: Table, run: StoredRun, inputs: Inputs) -> tuple[FloatArray, FloatArray, FloatArray]:
    means = damages_of(run)[0]
    if "region" not in areas and not np.isin(areas.texts("area"), means.index).all():
        raise InputError(f"{areas.label}, header: the column region is missing. It ties each area to {run.label}.")
    rows = means.iloc[areas.positions_in("region" if "region" in areas else "area", means.index.tolist(), run.label)]
    text = "its damages are held for all future years. A grid that gets cleaner would lower the best subsidy."
    inputs.warn(caution("damages_held", f"{run.label}: {text}"))
    return np.zeros(1), rows[["usd_per_mwh"]].to_numpy().T, rows[["co2e_kg_per_mwh"]].to_numpy().T
