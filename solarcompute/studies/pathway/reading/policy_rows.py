"""A table of policies. With the column `year` or `area`, the rows of one name are the points of its paths."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.errors import InputError
from solarcompute.framework.job_file import Document, Path
from solarcompute.framework.policies import DEFAULT_NAME, MOST_USD_PER_W
from solarcompute.framework.policy_files import policy_in_each_row, row_settings
from solarcompute.framework.settings import BASELINE
from solarcompute.sections import Section
from solarcompute.studies.pathway.settings import BY_AREA, NO_SUBSIDIES
from solarcompute.tables.schema import Column, Table

_SUBSIDY = "subsidy_usd_per_w"
COLUMNS = (
    Column("area", "text", optional=True, blanks=True),
    Column("year", optional=True, blanks=True, at_least=1900, at_most=2500),
    Column(
        _SUBSIDY,
        optional=True,
        blanks=True,
        at_least=0,
        at_most=MOST_USD_PER_W,
        unit_hint="Is it in cents, or for a kilowatt?",
    ),
)


def policies_in(table: Table, policy: type[Section]) -> Document:
    if "year" not in table and "area" not in table:
        return policy_in_each_row(table, policy)
    years = table.numbers("year")
    subsidies = table.numbers(_SUBSIDY)
    points = table.plain().reindex(columns=["name", "area"]).astype("str").assign(year=years)
    table.refuse(
        np.isnan(subsidies) & points[["area", "year"]].notna().any(axis=1).to_numpy(),
        lambda row: f"a row with an area or a year needs its {_SUBSIDY}. Other keys take `areas` and `first_year`.",
    )
    if points["name"].notna().any():
        table.refuse(points["name"].isna().to_numpy(), lambda row: "the policy's name is empty.")
    table.refuse_repeats([name for name in ("name", "area", "year") if name in table])
    points = points.assign(name=points["name"].fillna(DEFAULT_NAME), area=points["area"].fillna(""))
    policies: list[dict[str, Any]] = []
    places: dict[Path, str] = {}
    for index, (name, own) in enumerate(points.sort_values("year", kind="stable").groupby("name", sort=False)):
        rows = own.index.to_numpy()
        places["policies", index] = f"row {table.row_numbers[rows.min()]}"
        # A copy of a run's table `paths` has the run's own names.
        values = _other_keys(table, np.sort(rows), policy)
        values["name"] = f"{DEFAULT_NAME}_{name}" if name in (BASELINE, NO_SUBSIDIES) else name
        for area, positions in own.groupby("area", sort=False).indices.items():
            given = rows[positions][~np.isnan(subsidies[rows[positions]])]
            if len(given) > 1 and np.isnan(years[given[-1]]):
                raise InputError(f"{table.place(given[-1])}: the year is empty, and other rows of this path have one.")
            if area:
                values.setdefault(BY_AREA, {})[area] = _path(years[given], subsidies[given])
                places["policies", index, BY_AREA, area] = f"row {table.row_numbers[given.min()]}"
            elif len(given):
                values[_SUBSIDY] = _path(years[given], subsidies[given])
        policies.append(values)
    return Document(table.label, {"policies": policies}, places, implied_keys=2)


def _path(years: FloatArray, subsidies: FloatArray) -> float | dict[int, float]:
    """The model has only whole years, so a point between two of them gives the line's value in each."""
    if np.isnan(years[0]):
        return float(subsidies[0])
    whole = np.union1d(np.floor(years), np.ceil(years))
    whole = whole[whole >= years[0]]
    return dict(zip(whole.astype(int).tolist(), np.interp(whole, years, subsidies).tolist(), strict=True))


def _other_keys(table: Table, rows: IntArray, policy: type[Section]) -> dict[str, Any]:
    """Those of the whole policy. Any of its rows may give them, and rows that do must agree."""
    cells = {}
    for name in table.frame.columns.difference(["name", "area", "year", _SUBSIDY]):
        filled = table.frame[name].iloc[rows].dropna().drop_duplicates()
        if len(filled) > 1:
            first, second = filled.index[:2]
            raise InputError(
                f"{table.place(second)}: {name} differs from that of row {table.row_numbers[first]}. It holds for the "
                "whole policy."
            )
        if len(filled):
            cells[name] = filled.tolist()
    one_row = replace(table, frame=pd.DataFrame(cells, index=[0]), row_numbers=table.row_numbers[rows[:1]])
    return row_settings(one_row, policy)[0]
