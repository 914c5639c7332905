"""`import_files`, and the account that it gives."""

import os
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from solarcompute.errors import InputError, suggest
from solarcompute.sources import ap3, cems, eia930, oge, systems, tracts
from solarcompute.sources.intake import Intake, Options
from solarcompute.sources.output import Output
from solarcompute.storage.locating import locate
from solarcompute.storage.location import Location
from solarcompute.tables.reader import data_files
from solarcompute.tables.reading import Reading

FilePath = str | os.PathLike[str]
_HOURLY, _RECORDS = ("start", "end"), ("keep", "drop_repeats")


@dataclass(frozen=True)
class Source:
    convert: Callable[[Intake], None]
    tables: tuple[str, ...]  # that it always writes
    options: tuple[str, ...]


SOURCES = {
    "cems": Source(cems.convert, ("generation", "plants"), _HOURLY),
    "oge": Source(oge.convert, (), _HOURLY),
    "eia930": Source(eia930.convert, ("load",), (*_HOURLY, "correct_clocks")),
    "ap3": Source(ap3.convert, ("county_damages",), ("price_factor",)),
    "deepsolar": Source(tracts.deepsolar, ("tracts",), ("keep",)),
    "sunroof": Source(tracts.sunroof, ("tracts", "roofs"), ("keep",)),
    "mastr": Source(systems.mastr, ("installations",), _RECORDS),
    "tracking-the-sun": Source(systems.tracking_the_sun, ("installations",), (*_RECORDS, "all_sectors")),
    "dgstats": Source(systems.dgstats, ("installations",), (*_RECORDS, "all_sectors")),
    "rsip": Source(systems.rsip, ("installations",), _RECORDS),
}


@dataclass(frozen=True, repr=False)
class Imported:
    """What `import_files` read, dropped and wrote. ``imported["load"]`` gives a table as a DataFrame.

    Print it for the same account in sentences.

    Attributes
    ----------
    files
        Where each table was written, by name. A location's ``uri`` is its path.
    rows_read
        How many rows the publisher's files held.
    rows
        How many rows were written, by table.
    dropped
        How many rows were dropped, by cause.
    needed
        The columns that this source lacks and that you still have to supply, by table.
    notes
        Sentences on what was filled in, replaced or assumed.
    """

    files: dict[str, Location]
    rows_read: int
    rows: dict[str, int]
    dropped: dict[str, int]
    needed: dict[str, list[str]]
    notes: list[str]

    def __getitem__(self, table: str) -> pd.DataFrame:
        with self.files[table].on_disk() as path:
            return pd.read_parquet(path)

    def __repr__(self) -> str:
        lines = [f"Read {self.rows_read:,} rows."]
        lines += [f"Dropped {count:,}: {cause}." for cause, count in self.dropped.items()]
        lines += [f"Wrote {self.rows[name]:,} rows to {file.uri}" for name, file in self.files.items()]
        lines += [f"Note: {note}" for note in self.notes]
        lines += [f"Still to supply in {name}: {', '.join(columns)}." for name, columns in self.needed.items()]
        return "\n".join(lines)


def import_files(
    source: str, files: FilePath | Iterable[FilePath], output: FilePath, *, overwrite: bool = False, **options: Any
) -> Imported:
    """Convert a publisher's files to input tables, and write each as ``<output>/<table>.parquet``.

    Parameters
    ----------
    source
        The publisher's layout. ``cems``, ``oge`` and ``eia930`` give hourly generation or load, and ``ap3`` county
        damages. ``deepsolar`` and ``sunroof`` give tracts. ``mastr``, ``tracking-the-sun``, ``dgstats`` and ``rsip``
        give installations.
    files
        A file or folder that you have downloaded, or several.
    output
        The folder for the tables, on disk or as ``s3://bucket/prefix``.
    overwrite
        Replace tables that are already there. By default that is an error.
    **options
        The options of ``solarcompute import``, with underscores:

        - ``start``, ``end``: the first and last hour to keep, in UTC, for the hourly sources.
        - ``price_factor``: multiplies the damages of ``ap3``, to give your year's dollars. The default is 1.
        - ``correct_clocks``: move the hours of ``eia930`` that Open Grid Emissions finds to be mistimed.
        - ``drop_repeats``: drop installations that match a row of an earlier file, though no number proves it.
        - ``all_sectors``: keep non-residential systems too, for ``tracking-the-sun`` and ``dgstats``.
        - ``keep``: titles of further columns to carry over, for tracts and installations.
        - How to read the files, as under ``read`` in a job: ``columns``, ``header``, ``sheet``, ``encoding``,
          ``decimal``, ``date_order``, ``timezone``, ``repeated_hour``, ``missing`` and ``exact_keys``.

    Returns
    -------
    Imported
        The tables, and an account of the rows that were dropped and the columns still to supply.

    Raises
    ------
    InputError
        If the source or an option is unknown, a file lacks the publisher's layout, or no row is left.

    Examples
    --------
    >>> import pandas as pd
    >>> import solarcompute
    >>> hours = ["01/01/2017 1:00:00 AM", "01/01/2017 2:00:00 AM"]
    >>> columns = {"Balancing Authority": "ERCO", "UTC Time at End of Hour": hours, "Demand (MW)": [31000, 30000]}
    >>> pd.DataFrame(columns).to_csv("balance.csv", index=False)
    >>> imported = solarcompute.import_files("eia930", "balance.csv", "inputs")
    >>> imported["load"]["load_mwh"].tolist()
    [31000.0, 30000.0]
    """
    if source not in SOURCES:
        raise InputError(f"unknown source '{source}'. {suggest(source, SOURCES)}")
    settings, paths = _options(source, options), [files] if isinstance(files, str | os.PathLike) else files
    found = {file.uri: file for path in paths for file in data_files(locate(path)).values()}
    if not found:
        raise InputError("No file was given.")
    with tempfile.TemporaryDirectory(prefix="solarcompute-import-") as scratch:
        intake = Intake(list(found.values()), settings, Output(locate(output), Path(scratch), overwrite))
        intake.output.refuse_to_replace(SOURCES[source].tables)
        SOURCES[source].convert(intake)
        if not intake.output.rows:
            causes = "; ".join(f"{cause} ({count:,})" for cause, count in intake.dropped.items())
            raise InputError(f"{intake.files[0].name}: no row is left. Dropped: {causes or 'none'}.")
        intake.output.commit()
    rows, needed = dict(intake.output.rows), {name: columns for name, columns in intake.needed.items() if columns}
    notes = intake.notes + [f"{count:,} {text}." for text, count in intake.tallies.items()]
    written = {name: intake.output.file(name) for name in rows}
    return Imported(written, intake.rows_read, rows, dict(intake.dropped), needed, notes)


def _options(source: str, given: dict[str, Any]) -> Options:
    allowed = [*SOURCES[source].options, *Reading.model_fields]
    if odd := [name for name in given if name not in allowed]:
        raise InputError(f"{source} has no option {odd[0]}. {suggest(odd[0], allowed)}")
    try:
        return Options(**given)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"--{str(first['loc'][0]).replace('_', '-')}: {first['msg']}") from None
