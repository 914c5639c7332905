"""A CEMS plant's fuel: what the EPA states for its units, or else what its carbon rate suggests."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from solarcompute.errors import some_of
from solarcompute.sources.intake import Intake

# Gas gives 53 kg of CO2 an mmBtu, oil about 74, and coal 93 to 98. So does wood.
_EDGES, _BY_CARBON = (0, 60, 85, np.inf), ("gas", "oil_or_mixed", "coal")
_KINDS = {r"(pipeline_)?natural_gas": "gas", r"\w+_oil": "oil", r"coal_\w+": "coal"}


class UnitFuels:
    def __init__(self) -> None:
        self._hourly, self._listed = list[pd.DataFrame](), list[pd.DataFrame]()

    def add(self, units: pd.DataFrame, hourly: bool) -> None:
        """`units` has `plant_id`, `unit` and `fuel`. Hourly files come first, since a list may be of another year."""
        if len(units := units.dropna().drop_duplicates()):
            (self._hourly if hourly else self._listed).append(units.astype({"fuel": "str"}))

    def of_plants(self, hours: Iterable[pd.DataFrame], intake: Intake) -> pd.Series:
        """The stated fuel with the most output, for plants whose units with one give at least half of it."""
        if not (parts := self._hourly + self._listed):
            return pd.Series(dtype="str")
        key, units = ["plant_id", "unit"], pd.concat(parts)
        names = units["fuel"].str.split(",").str[0].str.strip().str.lower().str.replace(r"\W+", "_", regex=True)
        units = units.assign(fuel=names.replace({f"^{old}$": new for old, new in _KINDS.items()}, regex=True))
        units = units.drop_duplicates()
        output = pd.concat(rows.groupby(key, as_index=False)["mwh"].sum() for rows in hours)
        changed = units[units.duplicated(key)].merge(output[key]).drop_duplicates(key)
        intake.tally("units have more than one stated fuel, and take the first", len(changed))
        output = output.merge(units.drop_duplicates(key), how="left")
        only = units.drop_duplicates(["plant_id", "fuel"]).drop_duplicates("plant_id", keep=False)
        output["fuel"] = output["fuel"].fillna(output["plant_id"].map(only.set_index("plant_id")["fuel"]))
        by_fuel = output.groupby(["plant_id", "fuel"], as_index=False)["mwh"].sum().sort_values("mwh", kind="stable")
        totals = output.groupby("plant_id")["mwh"].sum()
        known = by_fuel.groupby("plant_id")["mwh"].sum().reindex(totals.index) >= totals / 2
        return by_fuel.groupby("plant_id")["fuel"].last().reindex(totals.index[known])


def by_carbon(plants: pd.DataFrame, intake: Intake) -> pd.Series:
    """`plants` holds each one's totals, and its stated `fuel` if it has one."""
    rates = plants["co2e_kg"] / plants["heat_mmbtu"].where(plants["heat_mmbtu"] > 0)
    inferred = pd.cut(rates, _EDGES, labels=_BY_CARBON).astype("str").fillna("unknown")
    if len(guessed := inferred[plants["fuel"].isna()]):
        intake.note(
            f"{len(guessed):,} plants have no stated fuel, so it is inferred from their CO2 rate, which takes wood "
            f"and petroleum coke for coal ({(guessed == 'coal').sum():,} are labelled coal). Add a file of plants "
            "with their fuels, such as CAMPD's facilities or eGRID's."
        )
    either = ["coal", "gas"]
    if len(odd := plants.index[plants["fuel"].isin(either) & inferred.isin(either) & (plants["fuel"] != inferred)]):
        intake.note(
            f"{len(odd):,} plants keep a stated fuel, coal or gas, though their CO2 rate is that of the other "
            f"({some_of(map(str, odd))}). Check that the file of plants is of the same year."
        )
    return inferred
