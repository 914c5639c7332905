"""Policies in a table with rows for states and tracts, and reforms in a file that a job names as its `policies`."""

from typing import Any

from solarcompute.errors import InputError
from solarcompute.framework.job_file import Document, Path
from solarcompute.framework.policies import DEFAULT_NAME
from solarcompute.framework.policy_files import PolicyForms, row_settings
from solarcompute.sections import Section
from solarcompute.studies.subsidy.settings import (
    CAP_COLUMNS,
    Reform,
    Subsidies,
    SubsidyPolicies,
    SubsidyPolicy,
    name_in_tables,
    subsidy_columns,
)
from solarcompute.tables.schema import Column, Table

_PLACES = ("name", "state", "tract")
_LISTS = ("instruments", "fixed_states", "frontier")
_REFORM_NUMBERS = ("budget_usd", "budget_share", "floor_usd", "ceiling_usd", "max_change_usd")
_COLUMNS = (
    *(Column(name, "text", optional=True, blanks=True) for name in ("state", "tract")),
    *subsidy_columns(optional=True),
    *(Column(name, "text", optional=True, blanks=True) for name in ("objective", "level", *_LISTS)),
    *(Column(name, optional=True, blanks=True) for name in _REFORM_NUMBERS),
    Column("lift_caps", "flag", optional=True, blanks=True),
)
_OF_ONE_PLACE = frozenset(Subsidies.model_fields)


def _texts(table: Table, column: str) -> list[str]:
    """Empty where the cell is, or the column absent."""
    return list(table.frame[column].astype("str").fillna("")) if column in table else [""] * len(table)


def _rows(table: Table, policy: type[Section]) -> list[dict[str, Any]]:
    """Each row's keys, whether a given policy's or a reform's."""
    rows = row_settings(table, policy)
    if any(name in table for name in Reform.model_fields if name not in policy.model_fields):
        rows = [row | more for row, more in zip(rows, row_settings(table, Reform), strict=True)]
    for key in _LISTS:
        for row, text in zip(rows, _texts(table, key), strict=True):
            if text:
                row[key] = [part.strip() for part in text.replace(";", ",").split(",") if part.strip()]
    return rows


def _policies_by_place(table: Table, policy: type[Section]) -> Document:
    """A row holds a policy's own keys, or its entry for one state or tract."""
    if set(table.frame) <= {*_PLACES, "areas"}:
        raise InputError(f"{table.label}, header: there is no subsidy to set.")
    if key := [name for name in _PLACES if name in table]:
        table.refuse_repeats(key)
    elif len(table) > 1:
        raise InputError(f"{table.place(1)}: add a column policy, state or tract to tell the rows apart.")
    names = [name_in_tables(name or DEFAULT_NAME) for name in _texts(table, "name")]
    policies: dict[str, dict[str, Any]] = {name: {"name": name} for name in names}
    numbers = {name: number for number, name in enumerate(policies)}
    rows = _rows(table, policy)
    reforms = {name for name, row in zip(names, rows, strict=True) if "objective" in row}
    lifted = dict.fromkeys(name for name in CAP_COLUMNS if name in table)  # as the table `subsidies` shows no cap

    places: dict[Path, str] = {}
    cells = zip(names, _texts(table, "state"), _texts(table, "tract"), rows, strict=True)
    for position, (name, state, tract, row) in enumerate(cells):
        row.pop("name", None)
        if name not in reforms:
            row = lifted | row
        path: Path = ("policies", numbers[name])
        place = f"row {table.row_numbers[position]}"
        if not state and not tract:
            policies[name] |= row
            places[path] = place
            continue
        if others := sorted(row.keys() - _OF_ONE_PLACE):
            cause = f"{others[0]} is for a whole policy, so it goes in a row with no state or tract."
            raise InputError(f"{table.place(position)}: {cause}")
        if state and tract:
            row["state"] = state
        group = "tracts" if tract else "states"
        policies[name].setdefault(group, {})[tract or state] = row
        places[(*path, group, tract or state)] = place
    return Document(table.label, {"policies": list(policies.values())}, places, implied_keys=2)


def _reforms_then_policies(listing: dict[str, Any]) -> list[tuple[Path, dict[str, Any]]]:
    """A file's `reforms` join its policies, and leave the job's own reforms as they are."""
    listed: list[tuple[Path, dict[str, Any]]] = []
    for key, marks in (("reforms", {"objective": "welfare"}), ("policies", {})):
        listed += [((key, index), marks | each) for index, each in enumerate(listing.get(key, []))]
    return listed


FORMS = PolicyForms(SubsidyPolicy, SubsidyPolicies, _COLUMNS, _policies_by_place, _reforms_then_policies)
