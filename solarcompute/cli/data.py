"""The `data` command."""

import textwrap
from typing import Annotated

import typer

import solarcompute
from solarcompute.errors import SolarcomputeError


def data(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="us2017, us2022, virginia or japan. Default: list them.")
    ] = None,
    folder: Annotated[str | None, typer.Argument(metavar="[DIR]", help="A new or empty folder.")] = None,
) -> None:
    """Download public data, and write a job that is ready to run."""
    if name is None:
        for row in solarcompute.data().itertuples():
            size = f"{row.download_mb:,.0f} MB" if row.download_mb >= 1 else f"{1000 * row.download_mb:.0f} kB"
            print(f"{row.name}: {row.description}. The download is {size}.")
            print(textwrap.fill(f"Publishers and terms. {row.terms}", 100, initial_indent="  ", subsequent_indent="  "))
        return
    try:
        print(solarcompute.data(name, folder))
    except KeyboardInterrupt:
        raise SolarcomputeError("Interrupted. Run the same command to resume.") from None
