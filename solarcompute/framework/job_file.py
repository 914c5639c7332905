"""YAML documents that remember the line of each setting, and settings validated against them."""

import copy
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import yaml
from pydantic import BaseModel, ValidationError

from solarcompute.arrays import as_float64
from solarcompute.caveats import Caveat
from solarcompute.errors import InputError
from solarcompute.storage.location import Location
from solarcompute.tables.delimited import encoding_of

Path = tuple[str | int, ...]
Model = TypeVar("Model", bound=BaseModel)
_MOST_BYTES = 10_000_000
_MOST_VALUES = 1_000_000
_DEEPEST = 30


class _Loader(yaml.SafeLoader):
    """YAML without its surprises: 01001 and NO stay text, and 1e9 is a number."""


_Loader.yaml_implicit_resolvers = {
    start: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
    for start, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _tag, _pattern, _starts in (
    ("bool", r"true|True|TRUE|false|False|FALSE", "tTfF"),
    ("int", r"[-+]?(0|[1-9][0-9_]*)", "-+0123456789"),
    ("float", r"[-+]?([0-9][0-9_]*\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?", "-+.0123456789"),
):
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^({_pattern})$"), list(_starts))


@dataclass(frozen=True)
class Document:
    label: str
    values: dict[str, Any]
    places: dict[Path, str] = field(default_factory=dict)
    implied_keys: int = 0  # how many at the start of each path the user did not write
    warnings: tuple[Caveat, ...] = ()  # from reading any table of policies

    @classmethod
    def read(cls, file: Location) -> "Document":
        content = file.read() if file.is_file() else None
        if content is None:
            raise InputError(f"{file.uri}: no such file.")
        if len(content) > _MOST_BYTES:
            raise InputError(f"{file.name}: the file is larger than {_MOST_BYTES // 1_000_000} MB.")
        try:
            text = content.decode(encoding_of(content))
        except UnicodeDecodeError:
            text = content.decode("cp1252", "replace")
        # Editors indent with tabs, and web pages with spaces that do not break. YAML allows neither.
        text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(), text.replace("\xa0", " ").rstrip("\x1a"))
        text = re.sub(r"(?m)(?<=[:-])\t+|[ \t]+(?=\r?$)|\t+(?=#)", lambda gap: " " * len(gap[0]), text)
        places: dict[Path, str] = {}
        values = _parse(text, file.name, places)
        if not isinstance(values, dict):
            raise InputError(f"{file.name}, line 1: the file should hold settings, one `name: value` to a line.")
        return cls(file.name, values, places)

    @classmethod
    def of(cls, label: str, values: Mapping[str, Any]) -> "Document":
        return cls(label, _plain(values))

    def has(self, path: Sequence[str]) -> bool:
        node: Any = self.values
        for key in path:
            if not isinstance(node, dict) or key not in node:
                return False
            node = node[key]
        return True

    def with_changes(self, changes: Mapping[str, Any], place: str) -> "Document":
        """By dotted name. Where a whole section is given, its other settings stay. A series by year is replaced."""
        document = self
        for name, value in changes.items():
            merges = isinstance(value, dict) and not any(str(key).isdigit() for key in value)
            inner = {f"{name}.{key}": each for key, each in value.items()} if merges else {name: value}
            for dotted, each in inner.items():
                document = document.with_value(dotted, each, place)
        return document

    def error(self, path: Path, cause: str) -> InputError:
        known = (self.places[path[:depth]] for depth in range(len(path), 0, -1) if path[:depth] in self.places)
        parts = [self.label, next(known, ""), ".".join(map(str, path[self.implied_keys :]))]
        return InputError(f"{', '.join(filter(None, parts))}: {cause}")

    def with_value(self, dotted: str, value: Any, place: str) -> "Document":
        """A copy with one setting changed. A number in the name picks an item of a list."""
        node: Any = copy.copy(self.values)
        changed, path, names = node, list[str | int](), dotted.split(".")
        for depth, name in enumerate(names, start=1):
            in_list = isinstance(node, list) and name.isdigit() and int(name) < len(node)
            if not in_list and not isinstance(node, dict):
                where = ", ".join(filter(None, [self.label, place, dotted]))
                raise InputError(f"{where}: '{'.'.join(names[: depth - 1])}' has no '{name}'.")
            key = int(name) if in_list else name
            path.append(key)
            inner = node[key] if in_list else node.get(key)
            node[key] = value if depth == len(names) else copy.copy({} if inner is None else inner)
            node = node[key]
        places = {key: line for key, line in self.places.items() if key[: len(path)] != tuple(path)}
        return replace(self, values=changed, places={**places, tuple(path): place})

    def with_overrides(self, overrides: Sequence[str] | Mapping[str, Any]) -> "Document":
        document = self
        if isinstance(overrides, Mapping):
            pairs = list(_plain(overrides).items())
        else:
            pairs = []
            for override in overrides:
                name, equals, text = override.partition("=")
                if not equals or not name.strip():
                    raise InputError(f"--set {override}: write it as name=value, such as bootstrap.replications=200.")
                pairs.append((name.strip(), _parse(text, f"--set {name}", {})))
        for name, value in pairs:
            document = document.with_value(name, value, "--set")
        return document

    def validate(self, model: type[Model], without: Sequence[str] = ()) -> Model:
        try:
            return model.model_validate({key: value for key, value in self.values.items() if key not in without})
        except ValidationError as failure:
            # Of a union's alternatives, the one that got deepest is the one that the user meant.
            errors = failure.errors()
            error = max((each for each in errors if each["loc"][:2] == errors[0]["loc"][:2]), key=_depth)
            path = self._within(error["loc"], keep_last=error["type"] == "missing")
            if error["type"] == "refusal":
                raise self.error((*path, *error["ctx"]["path"]), error["msg"]) from None
            if error["type"] == "missing":
                raise self.error(path, "this setting is required.") from None
            cause = "should hold `name: value` settings" if error["type"] == "model_type" else error["msg"]
            cause = cause.removeprefix("Input ").split(", unable")[0].replace("valid tuple", "list")
            raise self.error(path, f"{cause[0].lower()}{cause[1:]}, not {error['input']!r:.60}.") from None

    def _within(self, location: Path, keep_last: bool) -> Path:
        """Pydantic's location, less the names that it gives to a union's alternatives."""
        node: Any = self.values
        path: list[str | int] = []
        for key in location:
            if key in node if isinstance(node, dict) else isinstance(node, list) and isinstance(key, int):
                path.append(key)
                node = node[key]
        return (*path, location[-1]) if keep_last else tuple(path)


def _depth(error: Any) -> tuple[bool, int]:
    return error["type"] == "refusal", len(error["loc"])


def _plain(value: Any) -> Any:
    """Python callers pass tuples and NumPy values where a file has lists and numbers."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if getattr(value, "dtype", None) == np.float32 and isinstance(value, np.ndarray | np.generic):
        value = as_float64(np.ravel(value)).reshape(np.shape(value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _parse(text: str, label: str, places: dict[Path, str]) -> Any:
    visited = 0

    def visit(node: Any, path: Path) -> None:
        nonlocal visited
        visited += 1
        if visited > _MOST_VALUES or len(path) > _DEEPEST:
            raise RecursionError
        if isinstance(node, yaml.MappingNode):
            children = [(str(key.value), key, value) for key, value in node.value]
        else:
            items = node.value if isinstance(node, yaml.SequenceNode) else []
            children = [(index, item, item) for index, item in enumerate(items)]  # type: ignore[misc]
        for name, start, child in children:
            line = f"line {start.start_mark.line + 1}"
            if (*path, name) in places:
                raise InputError(f"{label}, {line}: '{name}' is set twice, first on {places[(*path, name)]}.")
            places[(*path, name)] = line
            visit(child, (*path, name))

    try:
        loader = _Loader(text)
        root = loader.get_single_node()
        visit(root, ())
        return None if root is None else loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{label}{line}: this is not valid YAML: {error.problem}.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{label}: this is not valid YAML: {str(error).splitlines()[0]}.") from None
    except RecursionError:
        raise InputError(
            f"{label}: settings nest deeper than {_DEEPEST} levels or expand to over {_MOST_VALUES:,} values."
        ) from None
