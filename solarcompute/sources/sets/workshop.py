"""What a set's steps are given: the checked files, a folder for the tables, and a list for their notes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from solarcompute.arrays import FloatArray, IntArray, TextArray
from solarcompute.errors import SolarcomputeError, some_of
from solarcompute.sources.importing import Imported, import_files

# From a folder of weather files, states and hours to output by state and hour. A higher layer holds that model.
SolarOutput = Callable[[Path, TextArray, IntArray], FloatArray]


@dataclass(frozen=True)
class Workshop:
    files: dict[str, dict[str, Path]]  # by source and name
    folder: Path  # all that is left here becomes the user's
    scratch: Path
    solar_output: SolarOutput
    say: Callable[[str], None]
    notes: list[str] = field(default_factory=list)

    def file(self, source: str) -> Path:
        """The file of a source that has only one."""
        (path,) = self.files[source].values()
        return path

    def run_importer(self, source: str, files: Iterable[Path], *, quiet: bool = False, **options: Any) -> Imported:
        """Import into the scratch folder. The importer's notes join the set's, unless it is to be `quiet`."""
        self.say(f"Importing {source}.")
        imported = import_files(source, list(files), self.scratch / "imported", **options)
        if dropped := "; ".join(f"{cause} ({count:,})" for cause, count in imported.dropped.items()):
            self.notes.append(f"The importer {source} read {imported.rows_read:,} rows and dropped these: {dropped}.")
        if not quiet:
            self.notes.extend(f"From the importer {source}: {note}" for note in imported.notes)
        return imported

    def keep(self, table: str) -> None:
        """Hand over an imported table as it is."""
        (self.scratch / "imported" / f"{table}.parquet").rename(self.folder / f"{table}.parquet")

    def write(self, name: str, table: pd.DataFrame, may_be_empty: Iterable[str] = ()) -> None:
        """Hand over a table. An empty cell means that a join has failed, unless its column is named."""
        if len(gaps := table.columns[table.isna().any()].difference(list(may_be_empty))):
            raise SolarcomputeError(f"{name}: the assembly left empty cells in {some_of(gaps)}. Please report this.")
        if name.endswith(".parquet"):
            table.to_parquet(self.folder / name, index=False)
        else:
            table.to_csv(self.folder / name, index=False, float_format="%.10g", lineterminator="\n")
