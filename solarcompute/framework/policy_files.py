"""Policies as users give them, to a job or a what-if: one or a list, as YAML, a dict or a table."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, get_args, get_origin

from solarcompute.caveats import Caveat, caution
from solarcompute.errors import InputError
from solarcompute.framework.job_file import Document, Path
from solarcompute.framework.policies import DEFAULT_NAME, BasePolicy, PolicyError
from solarcompute.framework.settings import SettingError
from solarcompute.sections import Section
from solarcompute.storage.location import Location
from solarcompute.tables.reader import Inputs, Source
from solarcompute.tables.schema import THE_WORD, Column, Schema, Table

PolicyInput: TypeAlias = Source | Mapping[str, Any]
_NAME = Column("name", "text", optional=True, blanks=True, aliases=("policy",))


def row_settings(table: Table, policy: type[Section]) -> list[dict[str, Any]]:
    """Each row's filled cells that are keys of the policy, nested as in YAML."""
    rows: list[dict[str, Any]] = [{} for _ in range(len(table))]
    plain = table.plain().reset_index(drop=True)
    for (*group, key), column in _columns(policy):
        if column.name not in table:
            continue
        for position, value in plain[column.name].dropna().items():
            inner = rows[position].setdefault(group[0], {}) if group else rows[position]
            if column.kind == "flag":
                inner[key] = bool(value)
            else:
                inner[key] = column.word if value == THE_WORD else value
    return rows


def policy_in_each_row(table: Table, policy: type[Section]) -> Document:
    places: dict[Path, str] = {("policies", index): f"row {number}" for index, number in enumerate(table.row_numbers)}
    return Document(table.label, {"policies": row_settings(table, policy)}, places, implied_keys=2)


def with_common_keys(listing: dict[str, Any]) -> list[tuple[Path, dict[str, Any]]]:
    """What stands beside `policies` holds for each of them."""
    common = {key: value for key, value in listing.items() if key != "policies"}
    return [(("policies", index), common | policy) for index, policy in enumerate(listing.get("policies", []))]


@dataclass(frozen=True)
class PolicyForms:
    """How one kind's policies are written."""

    policy: type[BasePolicy]
    listing: type[Section]  # what a what-if takes: the field `policies`, and whatever may stand beside it
    # For a table that gives a policy several rows: its further columns, and how it becomes a list under `policies`.
    columns: tuple[Column, ...] = ()
    from_table: Callable[[Table, type[Section]], Document] = policy_in_each_row
    # From a listing's values to a job's `policies`, each with its path in the listing.
    in_one_list: Callable[[dict[str, Any]], list[tuple[Path, dict[str, Any]]]] = with_common_keys

    def read(self, source: PolicyInput) -> Document:
        """As a document for `listing`, whichever form it came in."""
        if isinstance(source, Mapping):
            document = Document.of("the policy", source)
        elif isinstance(source, Location) and source.name.lower().endswith((".yaml", ".yml", ".json")):
            document = Document.read(source)
        else:
            table, warnings = self._table(source)
            return replace(self.from_table(table, self.policy), warnings=warnings)
        if document.values.keys() & (self.listing.model_fields.keys() - self.policy.model_fields.keys()):
            return as_list(document)
        places: dict[Path, str] = {("policies", 0, *path): place for path, place in document.places.items()}
        return Document(document.label, {"policies": [document.values]}, places, implied_keys=2)

    def into_job(self, job: Document, path: Path, source: PolicyInput) -> Document:
        """The job with these policies written out at `path`, so that it is known by them and not by a file's name."""
        given = self.read(source)
        given.validate(self.listing)
        policies: list[dict[str, Any]] = []
        places = {key: place for key, place in job.places.items() if key[: len(path)] != path or key == path}
        for origin, policy in self.in_one_list(given.values):
            for key, place in given.places.items():
                if key[:2] == origin:
                    places[*path, len(policies), *key[2:]] = f"{given.label}, {place}"
            policies.append(policy)
        written = job.with_value(".".join(map(str, path)), policies, "")
        return replace(written, places=places, warnings=(*job.warnings, *given.warnings))

    def _table(self, source: Source) -> tuple[Table, tuple[Caveat, ...]]:
        schema = Schema("policy", (_NAME, *self.columns)).adding(*(column for _, column in _columns(self.policy)))
        inputs = Inputs(
            {"policy": source}, remedy="save the policy as a plain CSV file in UTF-8, with our column names"
        )
        table = inputs.read(schema)
        # Passing over a column would evaluate another policy than the one that was meant.
        for warning in inputs.warnings:
            if warning.code == "column_not_used":
                raise InputError(str(warning))
        refused = tuple(dotted.replace(".", "_") for dotted in self.policy.without_meaning)
        levers = ", ".join(column.name for column in schema.columns[1:] if not column.name.startswith(refused))
        if unknown := sorted(inputs.unused_columns - {"synthetic"}):
            raise InputError(
                f"{table.label}, header: unknown column '{unknown[0]}'. A policy may have: name, {levers}."
            )
        if set(table.frame) <= {"name", "areas"}:
            raise InputError(f"{table.label}, header: there is no subsidy to set. Give any of: {levers}.")
        return table, tuple(map(_of_a_policy_table, inputs.warnings))


def _of_a_policy_table(warning: Caveat) -> Caveat:
    if warning.code == "totals_skipped":
        return caution(warning.code, f"{warning} If that is a policy, give it another name.")
    return warning


def as_list(document: Document) -> Document:
    """One policy may stand under `policies` without the dash of a list."""
    if not isinstance(policy := document.values.get("policies"), dict):
        return document
    inner = {("policies", 0, *path[1:]): place for path, place in document.places.items() if path[0] == "policies"}
    return replace(document, values=document.values | {"policies": [policy]}, places=document.places | inner)


@contextmanager
def locating_errors(document: Document) -> Iterator[None]:
    """Give a fault that the model finds in a setting or a policy its file and line."""
    try:
        yield
    except PolicyError as error:
        for key in ("policies", "reforms"):
            for index, policy in enumerate(document.values.get(key) or []):
                if str(policy.get("name", DEFAULT_NAME)) == error.policy:
                    raise document.error((key, index, *error.path), str(error)) from None
        raise document.error((), f"the policy '{error.policy}': {error}") from None
    except SettingError as error:
        raise document.error(error.path, str(error)) from None


def _columns(policy: type[Section], group: str = "") -> Iterator[tuple[tuple[str, ...], Column]]:
    """A column for each key that fits in a cell. `solve_for.installations` is `solve_for_installations`."""
    for name, field in policy.model_fields.items():
        types = _plain_types(field.annotation)
        path = (group, name) if group else (name,)
        column = Column("_".join(path), optional=True, blanks=True)
        if types & {float, int}:
            yield path, replace(column, word=_word_of(field.annotation))
        elif types & {str, bool}:
            yield path, replace(column, kind="text" if str in types else "flag")
        for section in types:
            if issubclass(section, Section) and not group:
                yield from _columns(section, name)


def _word_of(annotation: Any) -> str:
    """The one that may stand in place of a number, such as `baseline`."""
    return next((get_args(part)[0] for part in get_args(annotation) if get_origin(part) is Literal), "")


def _plain_types(annotation: Any) -> set[type]:
    """What a setting may be, apart from mappings and lists. A list of names counts as text."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return {type(part) for part in parts}
    if origin in (tuple, dict):
        return _plain_types(parts[0]) & {str} if origin is tuple else set()
    if origin is None:
        return {annotation} if isinstance(annotation, type) else set()
    return set().union(*map(_plain_types, parts))
