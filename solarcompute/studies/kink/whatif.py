"""A user's own schedules: as rows of a table, and put to a finished run."""

from typing import Any

import pandas as pd

from solarcompute.errors import InputError
from solarcompute.framework.job_file import Document, Path
from solarcompute.framework.policies import DEFAULT_NAME
from solarcompute.framework.policy_files import PolicyForms, row_settings
from solarcompute.framework.study import Findings
from solarcompute.sections import Section
from solarcompute.studies.kink.model.fitted import TariffModel
from solarcompute.studies.kink.results.policy_tables import policy_tables, policy_warnings
from solarcompute.studies.kink.settings import Bracket, KinkSettings, TariffPolicies, TariffPolicy
from solarcompute.tables.schema import Column, Table

_RANGE = ("range_kw_low", "range_kw_high")
_COLUMNS = tuple(Column(name, optional=True, blanks=True) for name in (*Bracket.model_fields, *_RANGE))


def _policies_in(table: Table, policy: type[Section]) -> Document:
    """A row is a policy, or a further bracket of the policy with its name. Other keys may stand in any of its rows."""
    policies: list[dict[str, Any]] = []
    position_of_name: dict[str, int] = {}
    places: dict[Path, str] = {}
    ranges = pd.DataFrame({name: table.numbers(name) for name in _RANGE})
    table.refuse(ranges.count(axis=1).to_numpy() == 1, lambda row: f"give both {' and '.join(_RANGE)}, or neither.")
    for row, (keys, bracket) in enumerate(zip(row_settings(table, policy), row_settings(table, Bracket), strict=True)):
        if ranges.loc[row].count():
            keys["range_kw"] = ranges.loc[row].tolist()
        name = keys.get("name", DEFAULT_NAME)
        place = f"row {table.row_numbers[row]}"
        if name not in position_of_name or not bracket:
            position_of_name[name] = len(policies)
            places["policies", len(policies)] = place
            policies.append({})
        position = position_of_name[name]
        own = policies[position]
        for key, value in keys.items():
            if own.setdefault(key, value) != value:
                raise InputError(f"{table.place(row)}: {key} differs from that in an earlier row of '{name}'.")
            places.setdefault(("policies", position, key), place)
        if bracket:
            places["policies", position, "schedule", len(own.setdefault("schedule", []))] = place
            own["schedule"].append(bracket)
    return Document(table.label, {"policies": policies}, places, implied_keys=2)


FORMS = PolicyForms(TariffPolicy, TariffPolicies, _COLUMNS, _policies_in)


def evaluate(model: TariffModel, settings: KinkSettings, listing: TariffPolicies) -> Findings:
    results = model.evaluate(listing.policies)
    return Findings(policy_tables(model, results), list(policy_warnings(listing.policies, results)))
