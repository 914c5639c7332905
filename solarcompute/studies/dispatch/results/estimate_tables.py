"""The dispatch model as result tables and warnings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.caveats import Caveat, caution, invalid
from solarcompute.errors import some_of
from solarcompute.studies.dispatch.model.fitted import MARGINAL_COLUMNS, DispatchModel
from solarcompute.studies.dispatch.model.fitting import FALLBACK, NOT_CONVERGED, OK, STATUSES
from solarcompute.studies.dispatch.model.fleet import Fleet, Observations, region_names
from solarcompute.studies.dispatch.reading.plausibility import MATERIAL_SHARE, weighed
from solarcompute.studies.dispatch.settings import POLLUTANTS
from solarcompute.tables.hourly import as_times

SEASONS = ("winter", "spring", "summer", "autumn")
OUTPUT = ["observed_mwh", "predicted_mwh"]


def season_of(times: pd.Series) -> pd.Series:
    """As its place in SEASONS. Winter is December to February."""
    return (times.dt.month % 12 // 3).rename("season")


def _grid_of_plant(fleet: Fleet) -> np.ndarray:
    return np.repeat([grid.name for grid in fleet.grids], [grid.stop - grid.first for grid in fleet.grids])


def plant_fits(model: DispatchModel) -> pd.DataFrame:
    fleet = model.fleet
    fits = model.fits
    binding = [(fits.slopes_mwh[grid.plants, : len(grid.regions)] == 0).sum(axis=(1, 2)) for grid in fleet.grids]
    return pd.DataFrame(
        {
            "plant_id": fleet.plant_ids,
            "interconnection": _grid_of_plant(fleet),
            "region": fleet.regions,
            "fuel": fleet.fuels,
            "status": np.array(STATUSES)[fits.status],
            "fallback": np.where(fits.status == OK, "", FALLBACK),
            "sigma": fits.sigma_mwh,
            "loglik": fits.loglik,
            "hours_off": fits.hours[:, 0],
            "hours_interior": fits.hours[:, 1],
            "hours_at_capacity": fits.hours[:, 2],
            "median_mwh": fits.median_mwh,
            "binding_constraints": np.concatenate(binding) * (fits.status == OK),
            "iterations": fits.iterations,
            "controls": "none" if fits.has_effects is None else np.where(fits.has_effects, "month_hour", "none"),
        }
    )


def plant_effects(model: DispatchModel) -> pd.DataFrame:
    """For the plants that have effects, in the cells that the sample has."""
    fits = model.fits
    cells = np.unique(model.fleet.month_hours)
    plants, effects = np.zeros(0, dtype=np.int64), np.zeros(0)
    if fits.effects_mwh is not None and fits.has_effects is not None:
        plants = np.flatnonzero(fits.has_effects)
        effects = fits.effects_mwh[np.ix_(plants, cells)].ravel()
    return pd.DataFrame(
        {
            "plant_id": np.repeat(model.fleet.plant_ids[plants], len(cells)),
            "month": np.tile(cells // 24 + 1, len(plants)),
            "hour": np.tile(cells % 24, len(plants)),
            "effect_mwh": effects,
        }
    )


def plant_coefficients(model: DispatchModel) -> pd.DataFrame:
    """In the paper's form, ψ0 + Σ ψ1 L + ψ2 L², with L and output in MWh."""
    parts = []
    for grid in model.fleet.grids:
        plants = model.plants_of(grid)
        low = plants.lowest_load_mwh
        span = plants.load_span_mwh
        a, b = np.moveaxis(plants.slopes_mwh, 2, 0)
        squared = (b - a) / (2 * span**2)
        constant = plants.constant_mwh + (squared * low**2 - a * low / span).sum(axis=1)
        estimates = np.column_stack([constant, a / span - 2 * squared * low, squared])
        terms = ["constant", *["load"] * len(low), *["load_squared"] * len(low)]
        columns = {
            "plant_id": np.repeat(model.fleet.plant_ids[grid.plants], len(terms)),
            "term": np.tile(terms, len(estimates)),
            "region": np.tile(["", *grid.regions, *grid.regions], len(estimates)),
            "estimate": estimates.ravel(),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def emission_rates(model: DispatchModel) -> pd.DataFrame:
    hours = model.fits.reporting_hours.ravel()
    slope, extra = model.kg_per_mwh.reshape(-1, 2).T
    return pd.DataFrame(
        {
            "plant_id": np.repeat(model.fleet.plant_ids, len(POLLUTANTS)),
            "pollutant": np.tile(POLLUTANTS, len(model.fleet.plant_ids)),
            "kg_per_mwh": slope,
            "extra_kg_per_mwh_above_median": extra,
            "reporting_hours": hours.astype(np.int64),
            "source": np.where(hours > 0, "fitted", np.where(slope > 0, "fuel_median", "zero")),
        }
    )


def marginal_damages(fleet: Fleet, effects: FloatArray) -> pd.DataFrame:
    regions = region_names(fleet)
    grids = [grid.name for grid in fleet.grids for _ in grid.regions]
    rows = np.repeat(np.arange(len(regions)), len(fleet.hours))
    columns = dict(zip(MARGINAL_COLUMNS, effects.reshape(len(effects), -1), strict=True))
    return pd.DataFrame(
        {
            "region": pd.array(regions, dtype="str").take(rows),
            "time": as_times(np.tile(fleet.hours, len(regions))),
            **columns,
            "usd_per_mwh": sum(columns[f"{name}_usd_per_mwh"] for name in POLLUTANTS),
            "interconnection": pd.array(grids, dtype="str").take(rows),
            "excess_load_mwh": np.concatenate([grid.excess_load_mwh.ravel() for grid in fleet.grids]),
        }
    )


def plant_groups(fleet: Fleet) -> list[tuple[int, str, str, np.ndarray]]:
    """The grid's number, the region, the fuel and the plants of each group that has any."""
    groups = []
    for number, grid in enumerate(fleet.grids):
        for region in grid.regions:
            for fuel in np.unique(fleet.fuels[fleet.regions == region]):
                plants = np.flatnonzero((fleet.regions == region) & (fleet.fuels == fuel))
                groups.append((number, str(region), str(fuel), plants))
    return groups


def hourly_output(observations: Observations, predicted_mwh: FloatArray) -> pd.DataFrame:
    fleet = observations.fleet
    groups = plant_groups(observations.fleet)
    numbers, regions, fuels, members = zip(*groups, strict=True)
    labels = {"interconnection": [fleet.grids[number].name for number in numbers], "region": regions, "fuel": fuels}
    frame = pd.DataFrame(labels).iloc[np.repeat(np.arange(len(groups)), len(fleet.hours))].reset_index(drop=True)
    return frame.assign(
        time=as_times(fleet.hours).take(np.tile(np.arange(len(fleet.hours)), len(groups))),
        observed_mwh=np.concatenate([observations.output_mwh[plants].sum(axis=0) for plants in members]),
        predicted_mwh=predicted_mwh.ravel(),
    )


def hourly_totals(output: pd.DataFrame, *by: str) -> pd.DataFrame:
    """The table hourly_output, summed to these labels and the hour. It holds every hour of one group after another."""
    times = output["time"].array[: output["time"].nunique()]
    groups = output[list(by)].iloc[:: len(times)].groupby(list(by), sort=False).ngroup()
    labels = output[list(by)].loc[groups.drop_duplicates().index]
    members = (groups.to_numpy() == np.arange(len(labels))[:, None]).astype(float)
    sums = {name: (members @ output[name].to_numpy().reshape(len(groups), -1)).ravel() for name in OUTPUT}
    keys = {name: pd.Categorical(labels[name]).repeat(len(times)) for name in by}
    return pd.DataFrame({**keys, "time": times.take(np.tile(np.arange(len(times)), len(labels))), **sums})


def fit(output: pd.DataFrame) -> pd.DataFrame:
    """Mean hourly totals and their R², for each interconnection as a whole and by region, fuel, hour and season."""
    totals = hourly_totals(output, "interconnection")
    hours = pd.Categorical.from_codes(totals["time"].dt.hour, [f"{hour:02d}" for hour in range(24)])
    cuts = {
        "all": totals.assign(group="all"),
        **{by: hourly_totals(output, "interconnection", by).rename(columns={by: "group"}) for by in ("region", "fuel")},
        "hour": totals.assign(group=hours).sort_values("group", kind="stable"),
        "season": totals.assign(group=pd.Categorical.from_codes(season_of(totals["time"]), SEASONS)),
    }
    parts = []
    for by, rows in cuts.items():
        errors = (rows["observed_mwh"] - rows["predicted_mwh"]) ** 2
        groups = rows.assign(error=errors).groupby(["interconnection", "group"], sort=False)
        means = groups[[*OUTPUT, "error"]].mean()
        variance = groups["observed_mwh"].var(ddof=0)
        r_squared = 1 - means["error"] / variance.where(variance > 0)
        parts.append(means.assign(r_squared=r_squared, by=by).reset_index().astype(dict.fromkeys(groups.keys, "str")))
    return pd.concat(parts, ignore_index=True)[["interconnection", "by", "group", *OUTPUT, "r_squared"]]


def warnings(model: DispatchModel, observations: Observations) -> Iterator[Caveat]:
    fits = model.fits
    yearly = observations.output_mwh.sum(axis=1)
    shares = yearly / max(yearly.sum(), 1e-300)
    unfitted = fits.status != OK
    if unfitted.any():
        causes, counts = np.unique(fits.status[unfitted], return_counts=True)
        reasons = some_of(f"{count} {STATUSES[cause]}" for cause, count in zip(causes, counts, strict=True))
        text = (
            f"{unfitted.sum():,} of {len(unfitted):,} plants, with {shares[unfitted].sum():.3%} of output, have no fit "
            f"({reasons}). They fall back to their {FALLBACK}. See the table plant_fits."
        )
        stalled = fits.status == NOT_CONVERGED
        if shares[stalled].sum() >= MATERIAL_SHARE:
            yield invalid("not_converged", text)
        elif stalled.any():
            yield caution("not_converged", text)
        else:
            yield weighed(shares[unfitted].sum(), "plants_not_fitted", text)
    if fits.has_effects is not None and (plain := ~unfitted & ~fits.has_effects).any():
        text = (
            f"{plain.sum():,} plants, with {shares[plain].sum():.3%} of output, run too seldom for month-by-hour "
            "effects and are fitted without them. See the column controls of plant_fits."
        )
        yield weighed(shares[plain].sum(), "plants_without_effects", text)
    silent = (fits.reporting_hours == 0) & (yearly > 0)[:, None]
    if silent.any():
        filled = silent & (model.kg_per_mwh[:, :, 0] > 0)
        text = (
            f"{silent.any(axis=1).sum():,} plants, with {shares[silent.any(axis=1)].sum():.2%} of output, never report "
            f"some pollutant. {filled.sum():,} such rates take their fuel's median and {(silent & ~filled).sum():,} "
            "count as zero. See the table emission_rates."
        )
        yield weighed(shares[silent.any(axis=1)].sum(), "unreported_emissions", text)
