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
        return ", or ".join(map(_values, parts))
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


def _settings(model, prefix="", defaults=None, refused=()):
    refused = [*refused, *(prefix + dotted for dotted in getattr(model, "without_meaning", ()))]
    for name, field in model.model_fields.items():
        if prefix + name in refused:
            continue
        value = field.get_default(call_default_factory=True) if defaults is None else getattr(defaults, name)
        sections, values = _sections(field.annotation), _values(field.annotation)
        bounds = [
            f"{word} {getattr(rule, key):,}"
            for rule in field.metadata
            for key, word in _BOUNDS.items()
            if hasattr(rule, key)
        ]
        extra = field.json_schema_extra
        key = f"**`{prefix}{name}`**" if extra["essential"] else f"`{prefix}{name}`"
        unit = "" if extra["unit"] == NO_UNIT else extra["unit"].replace("$", "\\$")
        default = "" if isinstance(value, Section) else _default(field, value)
        meaning = field.description.replace("$", "\\$")
        yield f"| {key} | {meaning} | {unit} | {', '.join([values, *bounds])} | {default} |"
        for section in sections:
            step = "[]" if values.startswith("list") else ".<name>" if values.startswith("by name") else ""
            inner = value if isinstance(value, Section) else None
            yield from _settings(section, f"{prefix}{name}{step}.", inner, refused)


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
    titles, said = ("Setting", "Meaning", "Unit", "Values", "Default"), {"": list(_settings(JobSettings))}
    parts = [_INTRODUCTION, "\n## Every kind\n", _table(titles, said[""])]
    for kind in kinds.KINDS:
        said[kind] = list(_settings(kinds.study(kind).settings))
        inherited = said[""] + (said["dispatch"] if kind == "subsidy" else [])
        columns = [row for schema in _schemas(kind) for row in _columns(schema)]
        parts += [f"\n## {kind}\n", "\nThe settings and tables of `dispatch` apply too.\n" * (kind == "subsidy")]
        parts += [_table(titles, [row for row in said[kind] if row not in inherited])]
        parts += [_table(("Table", "Column", "Values", "Notes"), columns) if columns else _NAMED_BY_SETTINGS]
    return "".join(parts)


if __name__ == "__main__":
    print(reference(), end="")
