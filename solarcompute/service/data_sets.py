"""`data`: from public files to a folder with a job that is ready to run."""

import os
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import overload

import pandas as pd

from solarcompute.arrays import FloatArray, IntArray, TextArray
from solarcompute.errors import InputError, SolarcomputeError, suggest
from solarcompute.sources.sets.catalogue import SETS, DataSet, listing
from solarcompute.sources.sets.downloading import download
from solarcompute.sources.sets.job_text import beside_its_tables, shipped_job
from solarcompute.sources.sets.workshop import Workshop
from solarcompute.storage.locating import locate
from solarcompute.studies.subsidy.reading.weather import hourly_output
from solarcompute.tables.reader import Inputs

_JOB = "job.yaml"


@dataclass(frozen=True, repr=False)
class Assembled:
    """What `data` wrote. Print it for the assumptions and the next command.

    Attributes
    ----------
    job
        The job file, to pass to `run` or `check`. Its tables are beside it.
    notes
        Sentences on what was assumed, dropped or filled in. The job carries them to its report.
    """

    job: Path
    notes: list[str]

    def __repr__(self) -> str:
        lines = [f"Note: {note}" for note in self.notes]
        return "\n".join([*lines, f"Wrote the job and its tables. Run it with: solarcompute run {self.job}"])


@overload
def data() -> pd.DataFrame: ...
@overload
def data(name: str, folder: str | os.PathLike[str] | None, *, progress: bool = True) -> Assembled: ...
def data(
    name: str | None = None, folder: str | os.PathLike[str] | None = None, *, progress: bool = True
) -> Assembled | pd.DataFrame:
    """Download a set of public files, check them, and write a job that is ready to run beside its tables.

    Files are kept in a cache, so a second call needs no network and an interrupted one resumes. The environment
    variable ``SOLARCOMPUTE_DATA_CACHE`` moves the cache. With ``SOLARCOMPUTE_DATA_MIRROR=URL``, each file is asked for
    as ``URL/HOST/PATH``. A failure leaves the folder as it was.

    Parameters
    ----------
    name
        ``us2017``, ``us2022``, ``virginia`` or ``japan``. Leave it out to list the sets.
    folder
        A new or empty folder on the local disk.
    progress
        Show the downloads and the steps on standard error.

    Returns
    -------
    Assembled or pandas.DataFrame
        The job file and the set's assumptions, as in ``run(data("virginia", "virginia").job)``. With no name, a row
        for each set: ``name, description, files, download_mb, publishers, terms``.

    Raises
    ------
    InputError
        If the name is unknown, or the folder is not empty or cannot be written.
    SolarcomputeError
        If a file cannot be downloaded or has the wrong checksum.

    Examples
    --------
    >>> import solarcompute
    >>> solarcompute.data()["name"].tolist()
    ['us2017', 'us2022', 'virginia', 'japan']
    """
    if name is None and folder is None:
        return listing()
    if name not in SETS:
        raise InputError(f"unknown data set '{name}'. {suggest(str(name), SETS)}")
    if folder is None:
        raise InputError(f"Give a folder for the set, as in: solarcompute data {name} {name}")
    if "://" in os.fspath(folder):
        raise InputError("A data set is written to a local folder.")
    chosen, target = SETS[name], Path(folder).expanduser()
    _require_room(target)
    job = shipped_job(chosen.job_file)
    try:
        with tempfile.TemporaryDirectory(prefix="solarcompute-data-") as scratch:
            shop = _workshop(chosen, Path(scratch), progress)
            chosen.assemble(shop)
            notes = [*chosen.assumptions, *shop.notes, f"The data belong to their publishers. {chosen.terms}"]
            (shop.folder / _JOB).write_text(beside_its_tables(job, name, notes), "utf-8")
            _require_room(target)  # the assembly may have taken minutes
            _hand_over(shop.folder, target)
    except OSError as error:
        place = error.filename or tempfile.gettempdir()
        raise SolarcomputeError(f"{place}: cannot write the set: {error.strerror or error}.") from None
    return Assembled(target / _JOB, notes)


def _require_room(target: Path) -> None:
    """Refuse a folder before the download, and without making it."""
    try:
        existing = next(path for path in (target, *target.absolute().parents) if path.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(f"{existing}: this is not a folder that can be written. Choose another.")
        if existing == target and any(not file.name.startswith(".") for file in target.iterdir()):
            raise InputError(f"{target}: the folder is not empty. Choose a new one, so that nothing is replaced.")
    except OSError as error:
        raise InputError(f"{target}: cannot use this folder: {error.strerror}.") from None


def _workshop(chosen: DataSet, scratch: Path, progress: bool) -> Workshop:
    def say(text: str) -> None:
        if progress:
            print(text, file=sys.stderr)

    files: dict[str, dict[str, Path]] = {}
    for file, path in download(chosen.files, progress).items():
        files.setdefault(file.source, {})[file.name] = path
    (scratch / "set").mkdir()
    return Workshop(files, scratch / "set", scratch, _solar_output, say)


def _solar_output(weather: Path, states: TextArray, hours: IntArray) -> FloatArray:
    return hourly_output(states, hours, Inputs({"weather": locate(weather)}))


def _hand_over(built: Path, target: Path) -> None:
    """Move every file or none. The job goes last, so that even a killed process leaves none without its tables."""
    is_new, files = not target.exists(), sorted(built.iterdir(), key=lambda file: file.name == _JOB)
    target.mkdir(parents=True, exist_ok=True)
    try:
        for file in files:
            shutil.move(file, target / file.name)
    except BaseException:
        for file in files:
            (target / file.name).unlink(missing_ok=True)
        if is_new:
            target.rmdir()
        raise
