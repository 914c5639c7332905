"""The `import` command."""

from typing import Annotated

import typer

import solarcompute
from solarcompute.errors import InputError

_SOURCES = "cems, oge, eia930, ap3, deepsolar, sunroof, mastr, tracking-the-sun, dgstats or rsip."
_HOUR = "2017-01-01T08:00"


def import_files(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help=_SOURCES)],
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Files, archives or folders, as published.")],
    output: Annotated[str, typer.Option(metavar="DIR", help="A folder or s3:// location for the tables.")],
    start: Annotated[str | None, typer.Option(metavar=_HOUR, help="The first hour to keep, in UTC.")] = None,
    end: Annotated[str | None, typer.Option(metavar=_HOUR, help="The last hour to keep, in UTC.")] = None,
    price_factor: Annotated[float | None, typer.Option(metavar="X", help="ap3: to your year's dollars.")] = None,
    all_sectors: Annotated[bool, typer.Option("--all-sectors", help="Keep non-residential systems too.")] = False,
    correct_clocks: Annotated[bool, typer.Option("--correct-clocks", help="eia930: move mistimed hours.")] = False,
    drop_repeats: Annotated[
        bool, typer.Option("--drop-repeats", help="Drop systems that match a row of an earlier file.")
    ] = False,
    keep: Annotated[list[str] | None, typer.Option(metavar="TITLE", help="Carry a column over. Repeatable.")] = None,
    columns: Annotated[
        list[str] | None, typer.Option(metavar="OURS=THEIRS", help="A column that has another title. Repeatable.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1250.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="The decimal mark.")] = None,
    date_order: Annotated[str | None, typer.Option(metavar="day_first|month_first")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace tables that are already there.")] = False,
) -> None:
    """Turn public files into input tables."""
    if odd := [each for each in columns or () if "=" not in each]:
        raise InputError(f"--columns takes OURS=THEIRS, not '{odd[0]}'.")
    options = {
        "start": start,
        "end": end,
        "price_factor": price_factor,
        "all_sectors": all_sectors or None,
        "correct_clocks": correct_clocks or None,
        "drop_repeats": drop_repeats or None,
        "keep": keep,
        "columns": dict(each.split("=", 1) for each in columns or ()),
        "sheet": sheet,
        "encoding": encoding,
        "decimal": decimal,
        "date_order": date_order,
    }
    given = {name: value for name, value in options.items() if value not in (None, {})}
    print(solarcompute.import_files(source, files, output, overwrite=overwrite, **given))
