"""Prints docs/reference.md from the settings' and tables' schemas: `make reference`."""

import datetime
import importlib
import pkgutil
import types
from typing import Annotated, Literal, Union, get_args, get_origin

import yaml
from pydantic_core import to_jsonable_python

from solarcompute.framework.settings import JobSettings
from solarcompute.sections import NO_UNIT, Section
from solarcompute.service import kinds
from solarcompute.tables.schema import Schema

_INTRODUCTION = """# Reference

Every setting and input column, generated from the schemas by `make reference`. A newcomer needs only the settings in
**bold**. `a[].b` is the key `b` of each item in the list `a`. Each kind's page lists its result tables, and
[Jobs and runs](jobs.md) covers `inputs`, `output`, `sweep` and `alternatives`.
"""
_PLAIN = {int: "whole number", float: "number", str: "text", bool: "true or false", datetime.date: "date"}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_NAMED_BY_SETTINGS = "\nIts settings name its columns: see [its page](hurdle.md#settings).\n"


def _sections(kind):
    found = [kind] if isinstance(kind, type) and issubclass(kind, Section) else []
    return found + [each for part in get_args(kind) for each in _sections(part)]


def _values(kind):
    origin, parts = get_origin(kind), [part for part in get_args(kind) if part is not type(None)]
    if origin is Annotated:
        return _values(parts[0])
    if origin is Literal:
        return ", ".join(f"`{part}`" for part in parts)
    if origin in (Union, types.UnionType):
        return ", or ".join(dict.fromkeys(map(_values, parts)))
    if origin is tuple:
        return f"list of {len(parts)}" if parts[-1] is not ... else f"list: {_values(parts[0])}"
    return f"by name: {_values(parts[1])}" if origin is dict else _PLAIN.get(kind, "group")


def _default(field, value):
    if field.is_required() and value is field.default:
        return "required"
    if isinstance(value, tuple) and value and isinstance(value[0], Section):
        return "the paper's"
    value = float(f"{value:.6g}") if isinstance(value, float) else to_jsonable_python(value)
    text = yaml.safe_dump(value, default_flow_style=True, width=999).removesuffix("...\n").strip()
    return "" if value is None or value in ([], {}) else f"`{text}`"


def _settings(model, listed, prefix="", defaults=None, refused=()):
    """A key that several groups of a kind share is `listed` once, and the later groups name it."""
    refused = [*refused, *(prefix + dotted for dotted in getattr(model, "without_meaning", ()))]
    repeated = []
    for name, field in model.model_fields.items():
        if prefix + name in refused:
            continue
        if prefix and (name, field.description) in listed:
            repeated.append(f"`{name}`")
            continue
        listed.add((name, field.description))
        value = field.get_default(call_default_factory=True) if defaults is None else getattr(defaults, name)
        yield _row(prefix + name, field, value)
        values = _values(field.annotation)
        step = "[]" if values.startswith("list") else ".<name>" if values.startswith("by name") else ""
        for section in _sections(field.annotation):
            inner = value if isinstance(value, Section) else None
            yield from _settings(section, listed, f"{prefix}{name}{step}.", inner, refused)
    if repeated:
        yield f"| `{prefix}*` | Also, as above: {', '.join(repeated)}. | | | |"


def _row(dotted, field, value):
    extra = field.json_schema_extra
    rules = [(word, getattr(rule, key, None)) for rule in field.metadata for key, word in _BOUNDS.items()]
    values = [_values(field.annotation), *(f"{word} {limit:,.10g}" for word, limit in rules if limit is not None)]
    cells = [
        f"**`{dotted}`**" if extra["essential"] else f"`{dotted}`",
        field.description,
        "" if extra["unit"] == NO_UNIT else extra["unit"],
        ", ".join(values),
        "" if isinstance(value, Section) else _default(field, value),
    ]
    return f"| {' | '.join(cells)} |".replace("$", "\\$")


def _schemas(kind):
    package = importlib.import_module(f"solarcompute.studies.{kind}")
    modules = [
        importlib.import_module(each.name) for each in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    ]
    found = {each.name: each for module in modules for each in vars(module).values() if isinstance(each, Schema)}
    return [found[name] for name in kinds.study(kind).settings.input_names if name in found]


def _columns(schema):
    for column in schema.columns:
        limits = {"above": column.above, "at least": column.at_least, "at most": column.at_most}
        values = ", ".join(
            [column.kind, *(f"{word} {limit:,g}" for word, limit in limits.items() if limit is not None)]
        )
        notes = (
            ["key"] * (column.name in schema.key) + ["optional"] * column.optional + ["may be empty"] * column.blanks
        )
        yield f"| `{schema.name}` | `{column.name}` | {values} | {', '.join(notes)} |"


def _table(titles, rows):
    return "\n".join(["", f"| {' | '.join(titles)} |", "|" + " --- |" * len(titles), *rows, ""])


def reference():
    titles, said = ("Setting", "Meaning", "Unit", "Values", "Default"), {"": list(_settings(JobSettings, set()))}
    parts = [_INTRODUCTION, "\n## Every kind\n", _table(titles, said[""])]
    for kind in kinds.KINDS:
        said[kind] = list(_settings(kinds.study(kind).settings, set()))
        inherited = said[""] + (said["dispatch"] if kind == "subsidy" else [])
        columns = [row for schema in _schemas(kind) for row in _columns(schema)]
        parts += [f"\n## {kind}\n", "\nThe settings and tables of `dispatch` apply too.\n" * (kind == "subsidy")]
        parts += [_table(titles, [row for row in said[kind] if row not in inherited])]
        parts += [_table(("Table", "Column", "Values", "Notes"), columns) if columns else _NAMED_BY_SETTINGS]
    return "".join(parts)


if __name__ == "__main__":
    print(reference(), end="")
