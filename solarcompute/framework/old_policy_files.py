"""A what-if's policy, which is either settings or a table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from solarcompute.errors import InputError
from solarcompute.framework.job_file import Document, Path
from solarcompute.framework.settings import SettingError
from solarcompute.storage.location import Location
from solarcompute.tables.reader import Inputs, Source
from solarcompute.tables.schema import Column, Schema, Table


def policy_document(source: Source | Mapping[str, Any]) -> Document | None:
    """None for a table."""
    if isinstance(source, Mapping):
        return Document.of("the policy", source)
    is_yaml = isinstance(source, Location) and source.name.lower().endswith((".yaml", ".yml", ".json"))
    return Document.read(source) if is_yaml else None


def policy_table(source: Source, schema: Schema, levers: Sequence[str]) -> Table:
    inputs = Inputs({schema.name: source}, remedy="save the policy as a plain CSV file in UTF-8, with our column names")
    table = inputs.read(schema)
    if misspelt := [text for text in inputs.warnings if "is not used" in text]:  # it would stay as it is today
        raise InputError(misspelt[0])
    if not any(name in table for name in levers):
        raise InputError(f"{table.label}, header: there is no subsidy to set. Give any of: {', '.join(levers)}.")
    if unknown := sorted(inputs.unused_columns - {"synthetic"}):  # ignoring one would evaluate another policy
        known = ", ".join(column.name for column in schema.columns)
        raise InputError(f"{table.label}, header: unknown column '{unknown[0]}'. A policy may have: {known}.")
    return table


def read_named_policies(
    source: Source | Mapping[str, Any], model: type[BaseModel], numbers: Sequence[str] = (), texts: Sequence[str] = ()
) -> Document:
    """One policy, a list under `policies`, or a table with one in each row, as a document with such a list."""
    if (document := policy_document(source)) is not None:
        if "policies" in document.values:
            return document
        document.validate(model)
        return Document(document.label, {"policies": [document.values]})
    if not numbers:
        raise InputError("This kind of run takes a policy as a YAML file or a dict, and not as a table.")
    levers = [
        Column(name, "text" if name in texts else "number", optional=True, blanks=True) for name in (*numbers, *texts)
    ]
    table = policy_table(source, Schema("policy", (Column("name", "text"), *levers), key=("name",)), (*numbers, *texts))
    rows = [row.dropna().to_dict() for _, row in table.plain().iterrows()]
    places: dict[Path, str] = {("policies", index): f"row {number}" for index, number in enumerate(table.row_numbers)}
    return Document(table.label, {"policies": rows}, places)


def refuse_faults(policies: Iterable[Any], fault: Callable[[Any], str | None]) -> None:
    """`fault` says why a fitted model cannot evaluate a policy."""
    for policy in policies:
        if (cause := fault(policy)) is not None:
            raise InputError(f"the policy '{policy.name}': {cause}")


def check_job_policies(policies: Iterable[Any], fault: Callable[[Any], str | None]) -> None:
    """`refuse_faults` for a job's own policies, whose lines it names."""
    for index, policy in enumerate(policies):
        if cause := fault(policy):
            raise SettingError(cause, "policies", index)
