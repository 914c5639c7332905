"""Signs that plant records are incomplete or in the wrong units. Each would give wrong damages without an error."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from solarcompute.caveats import Caveat, caution, note
from solarcompute.errors import some_of
from solarcompute.studies.dispatch.model.fleet import Observations
from solarcompute.tables.hourly import show_hour

_LONGEST_SILENCE_HOURS = 24
_LOAD_OUTLIER = 1.5  # times the 99th percentile: the paper's rule (A.7)
_CO2_KG_PER_MWH = (5.0, 5000.0)
_LEAST_R_SQUARED = 0.3
MATERIAL_SHARE = 0.02  # of output


def weighed(share_of_output: float, code: str, text: str) -> Caveat:
    """Real fleets always have a few odd plants. They qualify the damages only if they produce enough."""
    return caution(code, text) if share_of_output >= MATERIAL_SHARE else note(code, text)


def input_warnings(observations: Observations, generation: str, load: str) -> Iterator[Caveat]:
    fleet = observations.fleet
    for grid in fleet.grids:
        silent = ~observations.output_mwh[grid.plants].any(axis=0)
        starts, stops = np.flatnonzero(np.diff(silent, prepend=False, append=False)).reshape(-1, 2).T
        if grid.stop > grid.first and (stops - starts).max(initial=0) >= _LONGEST_SILENCE_HOURS:
            longest = np.argmax(stops - starts)
            text = (
                f"{generation}: no plant in {grid.name} has output from {show_hour(fleet.hours[starts[longest]])} to "
                f"{show_hour(fleet.hours[stops[longest] - 1])}. If those records are missing, damages are too low."
            )
            yield caution("missing_records", text)
        for region, hourly in zip(grid.regions, grid.load_mwh, strict=True):
            if hourly.max() > _LOAD_OUTLIER * np.quantile(hourly, 0.99):
                text = (
                    f"{load}: load in {region} reaches {hourly.max():,.0f} MWh at "
                    f"{show_hour(fleet.hours[hourly.argmax()])}, far above its other hours. It will sway every fit."
                )
                yield caution("unusual_values", text)
    sampled = slice(None, None, 25)  # every hour of the day in turn
    co2 = observations.emissions_kg[:, 0, sampled]
    output = observations.output_mwh[:, sampled]
    if (emitting := co2 > 0).any() and output[emitting].any():
        rate = co2[emitting].sum(dtype=float) / output[emitting].sum()
        if not _CO2_KG_PER_MWH[0] < rate < _CO2_KG_PER_MWH[1]:
            text = f"{generation}: it has {rate:,.3g} kg CO2 a MWh, not the usual 400 to 1,000. Check the units."
            yield caution("unusual_values", text)


def fit_warnings(fit: pd.DataFrame) -> Iterator[Caveat]:
    if len(poor := fit[(fit["by"] == "all") & (fit["r_squared"] < _LEAST_R_SQUARED)]):
        fits = some_of(f"{row.r_squared:.2f} in {row.interconnection}" for row in poor.itertuples())
        yield caution("poor_fit", f"Load explains little of hourly output: R² is {fits}.")
