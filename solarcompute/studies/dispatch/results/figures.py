"""The plant model in the report: its fit (the paper's Figures 4 to 6) and marginal damages (Figure 7)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.report import Cell, Chart, Figure, Frames, Section, Series, Table, attempt
from solarcompute.report.numbers import fixed, span
from solarcompute.report.style import INK, colour
from solarcompute.studies.dispatch.results.comparison import compared
from solarcompute.studies.dispatch.results.estimate_tables import OUTPUT, SEASONS, hourly_totals, season_of
from solarcompute.studies.dispatch.settings import POLLUTANTS, US_INTERCONNECTIONS, DispatchSettings

POLLUTANT_NAMES = dict(zip(POLLUTANTS, ("CO₂e", "SO₂", "NOx", "PM2.5"), strict=True))
_HOUR_TICKS = (0, 6, 12, 18, 23)
_SEASON_COLOURS = dict(zip(SEASONS, map(colour, (0, 2, 1, 3)), strict=True))
_MOST_GRIDS = 6
_MOST_FUELS = 6
_MOST_DOTS = 1000
_LOAD_BINS = 15
_LOAD_LABEL = "Excess load (GWh an hour)"
_KEYS = (Series("observed", [], [], "dashed", INK), Series("predicted", [], [], "line", INK))


@dataclass(frozen=True)
class _Clock:
    name: str
    offset_hours: int

    @classmethod
    def of(cls, damages: pd.DataFrame) -> "_Clock":
        """The paper's clock for its own regions. Nothing says where any others are."""
        american = set(damages["region"].unique()) <= set().union(*US_INTERCONNECTIONS.values())
        return cls("Eastern Standard Time", -5) if american else cls("UTC", 0)

    def average_day(self, frame: pd.DataFrame, by: str, values: list[str]) -> pd.DataFrame:
        """Means by `by`, season (as its place in SEASONS) and hour."""
        keys = [frame[by], season_of(frame["time"]), (frame["time"].dt.hour + self.offset_hours) % 24]
        return frame.groupby(keys)[values].mean()


def sections(settings: DispatchSettings, tables: Frames) -> list[Section]:
    return [damage_section(settings, tables), fit_section(tables)]


def damage_section(settings: DispatchSettings, tables: Frames) -> Section:
    blocks = [attempt(part, tables) for part in (_damages_by_hour_and_season, _damages_by_load)]
    leading = [attempt(part, settings, tables) for part in (_mean_damages, _against_regression)]
    return Section("Marginal damages", [*leading, *blocks])


def fit_section(tables: Frames) -> Section:
    parts = (_hourly_fit, _fit_by_hour_and_season, _fuel_mix)
    return Section("Model fit: power plants", [attempt(part, tables) for part in parts])


def _grids(tables: Frames) -> tuple[list[str], str]:
    """The interconnections to draw, largest first, and a note if there are more."""
    sizes = tables["fit"].query("by == 'all'").sort_values("observed_mwh", ascending=False)["interconnection"]
    note = f" These are the {_MOST_GRIDS} largest of {len(sizes)} interconnections."
    return list(sizes[:_MOST_GRIDS]), note if len(sizes) > _MOST_GRIDS else ""


def _region_colours(damages: pd.DataFrame) -> dict[str, str]:
    return {region: colour(index) for index, region in enumerate(damages["region"].unique())}


def _by_hour(damages: pd.DataFrame, grid: str, column: str) -> pd.DataFrame:
    """With a column for each of the grid's regions. The table holds every hour of one region after another."""
    hours = damages["time"].nunique()
    regions = damages[["region", "interconnection"]].iloc[::hours]
    own = (regions["interconnection"] == grid).to_numpy()
    return pd.DataFrame(damages[column].to_numpy().reshape(-1, hours)[own].T, columns=regions["region"][own])


def _load_bins(damages: pd.DataFrame, grid: str) -> FloatArray:
    """By hour, the mean load of that hour's bin. Bins hold equally many hours."""
    load = _by_hour(damages, grid, "excess_load_mwh").to_numpy().sum(axis=1) / 1000
    bins = np.empty(len(load), dtype=np.int64)
    bins[np.argsort(load, kind="stable")] = np.arange(len(load)) * _LOAD_BINS // len(load)
    return np.asarray(np.bincount(bins, load)[bins] / np.bincount(bins)[bins])


def _mean_damages(settings: DispatchSettings, tables: Frames) -> Table:
    damages = tables["marginal_damages"]
    estimates = tables["estimates"].query("model == 'dispatch'").set_index("term")
    parts = [f"{name}_usd_per_mwh" for name in POLLUTANTS]
    means = damages.groupby(["region", "interconnection"], sort=False)[["usd_per_mwh", *parts, "mwh"]].mean()
    rows = []
    for (region, grid), (total, *by_pollutant, mwh) in zip(means.index, means.to_numpy(), strict=True):
        low, high = estimates.reindex([f"usd_per_mwh[{region}]"])[["ci_low", "ci_high"]].iloc[0]
        cell = Cell(fixed(total, 1), span(low, high, lambda value: fixed(value, 1)))
        rows.append([region, grid, cell, *(fixed(value, 1) for value in by_pollutant), fixed(mwh, 2)])
    note = (
        f"Means over all hours, with carbon at ${settings.carbon_usd_per_tonne:,g} a tonne. The last column is how "
        "much more the modelled plants generate; it is near 1 where they meet all of the extra load."
    )
    if estimates["ci_low"].notna().any():
        note += " Small figures are 95% bootstrap intervals."
    columns = ["Region", "Interconnection", "Total", *POLLUTANT_NAMES.values(), "MWh generated"]
    return Table("Damage done by one more MWh of load ($)", columns, rows, note, text_columns=2)


def _against_regression(settings: DispatchSettings, tables: Frames) -> Figure | None:
    if "regression" not in tables:  # a run from before that table
        return None
    both = compared(tables)
    plain = tables["regression"].query("controls == 'none'").set_index("region").loc[both.index]
    names = [name for region in both.index for name in ("", region)][1:]  # a blank row between regions makes room
    rows = 2 * np.arange(len(both))
    panels = []
    for column, error, title, unit in (
        ("usd_per_mwh", "std_error", "Damage", "$ per MWh of load"),
        ("mwh", "mwh_std_error", "Output", "MWh generated per MWh of load"),
    ):
        series = [Series("Plant model", both[f"plant_{column}"], rows - 0.45, "dots", INK)]
        for name, table, shift, shade in (("with", both, 0.0, colour(0)), ("without", plain, 0.45, colour(1))):
            reach = table[error] * (table["ci_high"] - table["usd_per_mwh"]) / table["std_error"]  # the same t for both
            series.append(Series("", table[column] - reach, rows + shift, "spans", shade, table[column] + reach))
            series.append(Series(f"Regression {name} effects", table[column], rows + shift, "rings", shade))
        panels.append(Chart(title, unit, "", series, y_names=names))
    note = (
        "The regressions fit each interconnection's hourly totals to its regions' excess loads, with and without an "
        "effect for each month and hour of the day. Where the two differ, something seasonal or daily, such as hydro "
        f"power, passes for a response to load. The plant model has {'no' if settings.controls == 'none' else 'these'} "
        f"effects. Bars are 95% intervals, clustered by blocks of {settings.bootstrap.block_days} days."
    )
    return Figure("The plant model against a regression", panels, note)


def _damages_by_hour_and_season(tables: Frames) -> Figure:
    damages = tables["marginal_damages"]
    clock = _Clock.of(damages)
    colours = _region_colours(damages)
    means = clock.average_day(damages, "region", ["usd_per_mwh"])["usd_per_mwh"]
    limits = (min(0, 1.05 * means.min()), max(1.05 * means.max(), 1))
    panels = []
    for season, rows in means.groupby("season"):
        days = rows.droplevel("season").unstack("region")
        series = [Series(region, days.index, days[region], colour=shade) for region, shade in colours.items()]
        title = SEASONS[season].capitalize()
        panels.append(Chart(title, f"Hour ({clock.name})", "$ per MWh", series, _HOUR_TICKS, limits))
    note = f"The mean damage of one more MWh of load in each region. Hours are {clock.name} in every region"
    return Figure("Marginal damages by hour and season", panels, f"{note}, and winter is December to February.")


def _damages_by_load(tables: Frames) -> Figure:
    damages = tables["marginal_damages"]
    grids, more = _grids(tables)
    colours = _region_colours(damages)
    curves = {}
    for grid in grids:
        own = _by_hour(damages, grid, "usd_per_mwh").sort_index(axis=1)
        curves[grid] = own.groupby(_load_bins(damages, grid)).mean()
    values = np.concatenate([curve.to_numpy().ravel() for curve in curves.values()])
    limits = (min(0, 1.05 * values.min()), max(1.05 * values.max(), 1))
    panels = []
    for grid, curve in curves.items():
        series = [Series(region, curve.index, curve[region], colour=colours[region]) for region in curve]
        panels.append(Chart(grid, _LOAD_LABEL, "$ per MWh", series, y_limits=limits))
    note = (
        "Excess load is the interconnection's load less wind and solar. Damages are those of a MWh consumed in the "
        "region, wherever it is generated."
    )
    return Figure("Marginal damages as load rises", panels, note + more)


def _totals_gwh(tables: Frames) -> pd.DataFrame:
    totals = hourly_totals(tables["hourly_output"], "interconnection")
    return totals.assign(**totals[OUTPUT] / 1000)


def _hourly_fit(tables: Frames) -> Figure:
    totals = _totals_gwh(tables)
    grids, more = _grids(tables)
    r_squared = tables["fit"].query("by == 'all'").set_index("interconnection")["r_squared"]
    panels = []
    for grid in grids:
        hours = totals[totals["interconnection"] == grid]
        # A regular step could keep landing on the same hours of the day.
        hours = hours.sample(min(len(hours), _MOST_DOTS), random_state=0)
        dots = [Series("", hours["observed_mwh"], hours["predicted_mwh"], "cloud")]
        title = f"{grid}: R² {fixed(r_squared[grid], 2)}"
        panels.append(Chart(title, "Observed (GWh)", "Predicted (GWh)", dots, diagonal=True))
    note = (
        f"Each dot is one hour's output of all modelled plants, for up to {_MOST_DOTS:,} hours drawn at random. "
        "R² uses every hour. A perfect fit would lie on the line."
    )
    return Figure("Predicted against observed output", panels, note + more)


def _fit_by_hour_and_season(tables: Frames) -> Figure:
    clock = _Clock.of(tables["marginal_damages"])
    grids, more = _grids(tables)
    means = clock.average_day(_totals_gwh(tables), "interconnection", OUTPUT)
    panels = []
    for grid in grids:
        series = []
        for season, day in means.loc[grid].groupby("season"):
            hours = day.index.get_level_values("time")
            name = SEASONS[season]
            series.append(Series(name, hours, day["predicted_mwh"], "line", _SEASON_COLOURS[name]))
            series.append(Series("", hours, day["observed_mwh"], "dashed", _SEASON_COLOURS[name]))
        panels.append(Chart(grid, f"Hour ({clock.name})", "Output (GWh)", [*series, *_KEYS], _HOUR_TICKS))
    return Figure("Output over the average day of each season", panels, f"Hours are {clock.name} in every panel.{more}")


def _fuel_mix(tables: Frames) -> Figure | None:
    output = hourly_totals(tables["hourly_output"], "interconnection", "fuel")
    grids, more = _grids(tables)
    sizes = output.groupby("fuel")["observed_mwh"].sum().sort_values(ascending=False)
    if len(sizes) < 2:
        return None
    panels = []
    for grid in grids:
        own = output[output["interconnection"] == grid]
        load = np.resize(_load_bins(tables["marginal_damages"], grid), len(own))
        sums = own.groupby([load, "fuel"])[OUTPUT].sum()
        shares = (100 * sums / sums.groupby(level=0).transform("sum")).unstack("fuel")
        series = []
        for index, fuel in enumerate(sizes.index[:_MOST_FUELS]):
            observed, predicted = (shares.get((name, fuel), shares.index * np.nan) for name in OUTPUT)
            series.append(Series(fuel or "no fuel given", shares.index, predicted, "line", colour(index)))
            series.append(Series("", shares.index, observed, "dashed", colour(index)))
        panels.append(Chart(grid, _LOAD_LABEL, "Share of output (%)", [*series, *_KEYS], y_limits=(-2, 102)))
    fuels = f" These are the {_MOST_FUELS} largest of {len(sizes)} fuels." if len(sizes) > _MOST_FUELS else ""
    return Figure("Fuel mix as load rises", panels, f"Shares of the modelled plants' output.{fuels}{more}")
