"""The areas and their damages, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from solarcompute.arrays import FloatArray, TextArray
from solarcompute.studies.pathway.settings import ALL_DAMAGES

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
    avoided_ends_usd_per_kwh: (
        FloatArray  # the two columns between which the avoided cost lies; NaN for the retail price
    )
    damage_years: FloatArray  # every year that any area gives
    usd_per_mwh: FloatArray  # damage year, area
    co2e_kg_per_mwh: FloatArray

    def scaled(self, factors: Mapping[str, float]) -> "Places":
        """By names such as `areas.households`."""
        places = self
        for name, factor in factors.items():
            fields = _FIELDS.get(name, (name.split(".")[1],))
            places = replace(places, **{field: getattr(places, field) * factor for field in fields})
        return places
