"""The areas and their damages, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from solarcompute.arrays import FloatArray, TextArray
from solarcompute.studies.pathway.settings import ALL_DAMAGES, AREAS

MOST_ADDED_SHARE = 0.9  # of an area's households, in one year
_LIMITS = {
    f"areas.{column.name}": (column.at_least or 0.0, column.at_most or np.inf)
    for column in AREAS.columns
    if column.kind == "number"
}
_FIELDS = {ALL_DAMAGES: ("usd_per_mwh", "co2e_kg_per_mwh"), "areas.avoided_usd_per_kwh": ("avoided_ends_usd_per_kwh",)}


@dataclass(frozen=True)
class Places:
    """Fields are named for their columns. Areas are in the order of their names."""

    names: TextArray
    households: FloatArray
    installed_mw: FloatArray
    added_mw: FloatArray
    system_kw: FloatArray
    kwh_per_kw_year: FloatArray
    price_usd_per_w: FloatArray
    subsidy_usd_per_w: FloatArray
    electricity_usd_per_kwh: FloatArray
    # The two columns between which the avoided cost lies. NaN stands for the retail price.
    avoided_ends_usd_per_kwh: FloatArray
    damage_years: FloatArray  # every year that any area gives
    usd_per_mwh: FloatArray  # damage year, area
    co2e_kg_per_mwh: FloatArray

    def scaled(self, factors: Mapping[str, float]) -> "Places":
        """By names such as `areas.households`."""
        places = self
        for name, factor in factors.items():
            places = replace(places, **{field: getattr(places, field) * factor for field in _fields(name)})
        return places

    def factor_limits(self, name: str) -> tuple[float, float]:
        """The least and the greatest factor with which this column keeps the limits of its table."""
        if name not in _LIMITS:
            return 0.0, np.inf
        least, most = _LIMITS[name]
        values = getattr(self, _fields(name)[0])
        values = values[values > 0]
        if not values.size:
            return 0.0, np.inf
        return least / values.min(), most / values.max()

    def scaling_fault(self, factors: Mapping[str, float]) -> tuple[str, str] | None:
        """The name of a factor that gives a table which could not have been read, and why."""
        scaled = self.scaled(factors)
        for name in factors:
            if name not in _LIMITS:
                continue
            least, most = _LIMITS[name]
            values = np.atleast_2d(getattr(scaled, _fields(name)[0]))
            excess = np.nan_to_num(np.maximum(least - values, values - most))
            row, area = np.unravel_index(excess.argmax(), excess.shape)
            if excess[row, area] > 1e-12:
                return name, (
                    f"a factor of {factors[name]:,g} makes it {values[row, area]:,.4g} in {self.names[area]}, which is "
                    f"outside what the column may be ({least:,g} to {most:,g}). Give a factor, and not a value."
                )
        systems = 1000 * scaled.added_mw / scaled.system_kw
        area = np.argmax(systems / scaled.households)
        culprits = [name for name in factors if name in ("areas.added_mw", "areas.households", "areas.system_kw")]
        if culprits and systems[area] > MOST_ADDED_SHARE * scaled.households[area]:
            return culprits[0], (
                f"a factor of {factors[culprits[0]]:,g} makes {systems[area]:,.0f} systems a year in "
                f"{self.names[area]}, for {scaled.households[area]:,.0f} households without one."
            )
        return None


def _fields(name: str) -> tuple[str, ...]:
    return _FIELDS.get(name, (name.split(".")[1],))
