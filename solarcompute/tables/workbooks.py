"""Excel and OpenDocument workbooks."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook

from solarcompute.errors import InputError, some_of, suggest
from solarcompute.tables.headers import ROWS_SEARCHED, Layout, tidy
from solarcompute.tables.margins import is_total, is_units
from solarcompute.tables.schema import RawBatch

MOST_CELLS = 100_000_000


def read_workbook(file: BinaryIO, layout: Layout) -> Iterator[RawBatch]:
    _check_extent(file, layout.label)
    file.seek(0)
    book = CalamineWorkbook.from_filelike(file)
    wanted = layout.habits.given.sheet
    if wanted is not None and wanted not in book.sheet_names:
        raise InputError(f"{layout.label}: there is no sheet '{wanted}'. {suggest(wanted, book.sheet_names)}")
    own = [name for name in book.sheet_names if tidy(name) == tidy(layout.schema.name)]
    sheets = {
        name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for name in ([wanted] if wanted else own or book.sheet_names)
    }
    scores = {
        name: [layout.score(_texts(row)) - (not any(_texts(row))) for row in rows[:ROWS_SEARCHED]]
        for name, rows in sheets.items()
        if rows
    }
    if not scores:
        raise InputError(f"{layout.label}: the file is empty.")
    best = max(map(max, scores.values()))
    name, *rivals = (name for name, each in scores.items() if max(each) == best)
    if rivals and best > 0:
        raise InputError(
            f"{layout.label}: the sheets {some_of([name, *rivals])} all have these columns. To choose one, "
            f"{layout.habits.remedy('sheet')}."
        )
    start = scores[name].index(best) + 1
    chosen = layout.choose(_texts(sheets[name][start - 1]))
    rows = {
        number: row
        for number, row in enumerate(sheets[name][start:], start + 1)
        if any(str(row[k]).strip() for k in chosen.values())
    }
    while rows and (layout.is_footnote("".join(last := _texts(rows[max(rows)]))) or is_total(last, layout)):
        rows.popitem()
    while rows and (is_units(first := _texts(rows[min(rows)]), chosen, layout) or is_total(first, layout)):
        del rows[min(rows)]
    numbers = {column.name for column in layout.schema.columns if column.kind == "number"}
    columns = {title: _column([row[k] for row in rows.values()], title in numbers) for title, k in chosen.items()}
    if rows:
        yield RawBatch(columns, np.array(list(rows)))


def _check_extent(file: BinaryIO, label: str) -> None:
    """A sheet is held as a full rectangle, so one stray cell in a far corner would exhaust the memory."""
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            with archive.open(name) as part:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d+)"', part.read(4096))
            if (
                corner
                and int(corner[2]) * sum((letter - 64) * 26**k for k, letter in enumerate(corner[1][::-1])) > MOST_CELLS
            ):
                raise InputError(
                    f"{label}: a sheet reaches to cell {corner[1].decode()}{corner[2].decode()}, over {MOST_CELLS:,} "
                    "cells. Delete its unused rows and columns."
                )


def _texts(cells: list[Any]) -> list[str]:
    return [_text(cell) for cell in cells]


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):  # a time is stored as a fraction of a day, which is inexact
        return (cell + datetime.timedelta(seconds=0.5)).isoformat(timespec="seconds")
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def _column(cells: list[Any], holds_numbers: bool) -> Any:
    if all(type(cell) in (int, float) or cell == "" for cell in cells):
        return pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
    return pa.array([_unmarked(x) if holds_numbers and type(x) is float else _text(x) for x in cells], pa.string())


def _unmarked(number: float) -> str:
    """7.125 as 7125e-3, which no habit of the text cells beside it can misread."""
    sign, digits, exponent = Decimal(repr(number)).as_tuple()
    minus = "-" if sign else ""
    return f"{minus}{''.join(map(str, digits))}e{exponent}"
