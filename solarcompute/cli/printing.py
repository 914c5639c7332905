"""Runs and tables as text for a terminal."""

import shutil
import sys
import textwrap
from collections.abc import Mapping

import pandas as pd

from solarcompute.service.results import Run
from solarcompute.storage.manifest import Manifest, recorded_warnings
from solarcompute.tables.export import SYNTHETIC_NOTICE, readable_number

_MOST_CHANGES = 60


def _paragraph(text: str) -> None:
    width = min(shutil.get_terminal_size().columns, 120)
    print(textwrap.fill(text, width, subsequent_indent="  ") if sys.stdout.isatty() else text)


def print_table(frame: pd.DataFrame, synthetic: bool, rows: int = 0, remedy: str = "Pass --rows 0 for all.") -> None:
    if synthetic:
        print(SYNTHETIC_NOTICE)
    shown = frame.head(rows) if rows else frame
    # pandas prints an empty whole number as <NA>, whatever it is told.
    blanked = {name: shown[name].astype("str").fillna("") for name, dtype in shown.dtypes.items() if dtype == "Int64"}
    text = shown.assign(**blanked).to_string(index=False, float_format=readable_number, na_rep="")
    print(text if len(frame) else "The table has no rows.")
    if len(shown) < len(frame):
        print(f"... {len(frame) - len(shown):,} more rows. {remedy}")


def print_answer(run: Run) -> None:
    if "whatif" in run.manifest:
        print_whatif(run.manifest, run.tables)
        return
    print_table(run.headline(), run.synthetic)
    print()
    for sentence in (*run.answer(), *run.announced_warnings()):
        _paragraph(sentence)


def print_whatif(manifest: Manifest, tables: Mapping[str, pd.DataFrame]) -> None:
    from solarcompute.service import summary  # printing one table needs no job kind
    from solarcompute.service.changes import main_changes

    print_table(summary.headline(manifest, tables), manifest["synthetic"])
    print("\nChanges over the whole horizon, with money as present values:")
    print_table(main_changes(tables), False, _MOST_CHANGES, "The table impacts has them all.")
    print()
    for sentence in (*summary.answer(manifest, tables), *(each.announced for each in recorded_warnings(manifest))):
        _paragraph(sentence)


def print_places(run: Run) -> None:
    print()
    _paragraph(f"Tables: {', '.join(run.tables)}")
    print(f"{'Folder:' if 'whatif' in run.manifest else 'Run:   '} {run.uri}\nReport: {run.folder.report.uri}")
