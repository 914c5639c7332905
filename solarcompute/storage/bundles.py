"""Named arrays in one parquet file, and frozen dataclasses as named arrays.

The file has one row. Each array is a list column, and the metadata holds the shapes and a checksum.
"""

import dataclasses
import hashlib
import json
import types
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from solarcompute.arrays import Bundle
from solarcompute.storage.location import Location

Record = TypeVar("Record")


def checksum(bundle: Bundle) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(bundle.items()):
        digest.update(f"{name}{array.shape}".encode())
        digest.update(json.dumps(array.tolist()).encode() if array.dtype.kind == "U" else array.tobytes())
    return digest.hexdigest()


def write_bundle(location: Location, bundle: Bundle) -> None:
    columns = {
        name: pa.LargeListArray.from_arrays([0, array.size], pa.array(array.ravel())) for name, array in bundle.items()
    }
    shapes = json.dumps({name: array.shape for name, array in bundle.items()})
    table = pa.table(columns, metadata={"shapes": shapes, "sha256": checksum(bundle)})
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=False, write_statistics=False)
    location.write(sink.getvalue().to_pybytes())


def read_bundle(location: Location) -> Bundle | None:
    """None if the file is absent or damaged."""
    data = location.read()
    if data is None:
        return None
    try:
        table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
        metadata = table.schema.metadata or {}
        bundle = {}
        for name, shape in json.loads(metadata[b"shapes"]).items():
            values = table[name].combine_chunks().flatten().to_numpy(zero_copy_only=False)
            bundle[name] = (values.astype(str) if values.dtype == object else values).reshape(shape)
        return bundle if checksum(bundle).encode() == metadata[b"sha256"] else None
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        return None


def flatten(record: Any, prefix: str = "") -> Bundle:
    """Fields are arrays, scalars, None, dicts of arrays, dataclasses or tuples of dataclasses."""
    bundle: Bundle = {}
    for field in dataclasses.fields(record):
        name, value = prefix + field.name, getattr(record, field.name)
        if dataclasses.is_dataclass(value):
            bundle |= flatten(value, f"{name}/")
        elif isinstance(value, tuple):
            bundle[name] = np.asarray(len(value))
            for index, item in enumerate(value):
                bundle |= flatten(item, f"{name}/{index}/")
        elif isinstance(value, dict):
            bundle[name] = np.array(list(value), dtype=str)
            bundle |= {f"{name}/{key}": np.asarray(item) for key, item in value.items()}
        elif value is not None:
            bundle[name] = np.asarray(value)
    return bundle


def restore(kind: type[Record], bundle: Bundle, prefix: str = "") -> Record:
    """The inverse of `flatten`. A field that the bundle lacks takes its default, so older files still open."""
    hints, values = get_type_hints(kind), dict[str, Any]()
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        name, hint = prefix + field.name, hints[field.name]
        if isinstance(hint, types.UnionType):
            hint = get_args(hint)[0]
        if get_origin(hint) is tuple:
            items = range(int(bundle[name]))
            values[field.name] = tuple(restore(get_args(hint)[0], bundle, f"{name}/{index}/") for index in items)
        elif name in bundle and get_origin(hint) is dict:
            values[field.name] = {key: bundle[f"{name}/{key}"] for key in bundle[name].tolist()}
        elif name in bundle:
            values[field.name] = bundle[name].item() if bundle[name].ndim == 0 else bundle[name]
        elif isinstance(hint, type) and any(key.startswith(f"{name}/") for key in bundle):
            values[field.name] = restore(hint, bundle, f"{name}/")
    return kind(**values)
