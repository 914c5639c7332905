"""A finished run, as its user reads it."""

import html
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from solarcompute.caveats import Caveat, caution, worst_first
from solarcompute.errors import InputError, SolarcomputeError
from solarcompute.storage.answer_folder import AnswerFolder
from solarcompute.storage.locating import locate
from solarcompute.storage.manifest import Manifest, recorded_warnings, version_warnings
from solarcompute.storage.run_folder import RunFolder
from solarcompute.tables.export import SYNTHETIC_NOTICE, export

# What needs a job kind is imported where it is used, so that reading a table costs little more than pandas itself.
if TYPE_CHECKING:
    from solarcompute.service.answers import WhatIfResult
    from solarcompute.service.queries import PolicySource

_NOT_IN_PLACE = caution(
    "not_in_place",
    "This result is whole, but the files tables/*.parquet and report.html may still be those of the run that it "
    "replaced. Run the job again to put them in place.",
)
Folder: TypeAlias = RunFolder | AnswerFolder


class StoredTables(Mapping[str, pd.DataFrame]):
    """A run's tables, each read when it is asked for."""

    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self._folder, self._manifest = folder, manifest

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._folder.read_table(self._manifest, name)

    def __contains__(self, name: object) -> bool:
        return name in self._manifest["tables"]

    def __iter__(self) -> Iterator[str]:
        return iter(self._manifest["tables"])

    def __len__(self) -> int:
        return len(self._manifest["tables"])

    def __repr__(self) -> str:
        return f"<tables: {', '.join(self)}>"


class Run:
    """A finished run: its result tables, its warnings and its what-ifs.

    Get one from `solarcompute.run`, `open_run` or `Cluster.wait`. ``run["outcomes"]``, ``run.table("outcomes")`` and
    ``run.tables["outcomes"]`` give the same table. A notebook displays the headline table and the answer.

    Attributes
    ----------
    uri
        The run's folder.
    kind
        The job's kind.
    synthetic
        Whether the job declared its inputs to be synthetic.
    warnings
        Sentences on what may make the results unreliable, worst first. The table ``warnings`` has their severities
        and codes.
    tables
        A mapping from each table's name to a DataFrame, which is read when it is asked for. In a sweep, the swept
        settings are each table's first columns.
    manifest
        The contents of run.json: settings, input fingerprints, package versions and seconds per stage.
    folder
        The stored files, as the storage layer sees them.

    Examples
    --------
    With the folder ``demo`` from ``help(solarcompute)``:

    >>> import solarcompute
    >>> run = solarcompute.open_run("demo/run")
    >>> run["estimates"].columns.tolist()
    ['model', 'term', 'estimate', 'std_error', 'ci_low', 'ci_high']
    >>> run.report().endswith("report.html")
    True
    """

    def __init__(
        self,
        folder: Folder,
        manifest: Manifest,
        tables: Mapping[str, pd.DataFrame] | None = None,
        further_warnings: Sequence[Caveat] = (),
    ) -> None:
        self.folder, self.manifest = folder, manifest
        self.uri: str = folder.root.uri
        self.kind: str = manifest["kind"]
        self.synthetic: bool = manifest["synthetic"]
        self._warnings = worst_first([*further_warnings, *recorded_warnings(manifest)])
        self.warnings: list[str] = [str(each) for each in self._warnings]
        self.tables = StoredTables(folder, manifest) if tables is None else tables

    def version_warnings(self) -> list[str]:
        """Return a list with one warning if another version of solarcompute computed this run, or an empty one."""
        return [str(each) for each in version_warnings(self.manifest)]

    def announced_warnings(self) -> list[str]:
        """Return `warnings`, each after the word Invalid, Warning or Note."""
        return [each.announced for each in self._warnings]

    def table(self, name: str) -> pd.DataFrame:
        """Read one result table.

        Parameters
        ----------
        name
            One of the names in `tables`.

        Returns
        -------
        pandas.DataFrame
            The table. A column's name carries its unit.
        """
        return self.tables[name]

    __getitem__ = table

    def export(self, name: str, format: str = "csv") -> str:
        """Format one result table as text, for a spreadsheet or a paper.

        Parameters
        ----------
        name
            One of the names in `tables`.
        format
            ``csv``, ``markdown`` or ``latex``.

        Returns
        -------
        str
            The text. No file is written.
        """
        return export(self.table(name), format, self.synthetic)

    def report(self) -> str:
        """Rebuild report.html from the stored tables, and return its location."""
        from solarcompute.service.reporting import render_report

        self.folder.report.write(render_report(self.manifest, dict(self.tables)).encode())
        return self.folder.report.uri

    def whatif(
        self,
        policy: "PolicySource",
        *,
        address: str | None = None,
        intervals: bool = False,
        cpus: int | None = None,
        serial: bool = False,
        progress: bool = True,
    ) -> "WhatIfResult":
        """Evaluate a policy with this run's fitted model. `solarcompute.whatif` says more, and has an example.

        Parameters
        ----------
        policy
            A policy file, a dict, or a pandas, polars or Arrow table.
        address
            A cluster that keeps the model warm: ``auto``, ``host:port`` or its dashboard's URL. By default an open Ray
            connection is used, or else this process.
        intervals
            Evaluate the policy in each of the run's replications or draws too. It gets the intervals that it would
            get in the job.
        cpus
            For the intervals, start a local cluster at once, with so many CPUs. By default one is started if that pays.
        serial
            Do everything in this process, without Ray. The results are the same.
        progress
            Show how far the intervals have come.

        Returns
        -------
        WhatIfResult
            The policy's tables, by name.
        """
        from solarcompute.service.queries import Models, Where

        where, root = Where(address, cpus, serial, progress), self.folder.root
        with Models(root, self.manifest, where, root / "queries") as models:
            return models.ask(policy, intervals=intervals)

    def answer(self) -> list[str]:
        """Return the result as a list of plain sentences. In a sweep, each point has its own."""
        from solarcompute.service import summary

        return summary.answer(self.manifest, self.tables)

    def changes(self) -> pd.DataFrame:
        """Return the rows of ``impacts`` for the whole horizon: in the areas that each policy names, and in all."""
        from solarcompute.service.changes import main_changes

        return main_changes(self.tables)

    def headline(self) -> pd.DataFrame:
        """Return the main columns of the main table, after any swept settings."""
        from solarcompute.service import summary

        return summary.headline(self.manifest, self.tables)

    @property
    def _title(self) -> str:
        return f"{self.kind} {'what-if' if 'whatif' in self.manifest else 'run'} at {self.uri}"

    def __repr__(self) -> str:
        label = "synthetic " if self.synthetic else ""
        return f"<{label}{self._title}: {', '.join(self.tables)}>"

    def _repr_html_(self) -> str:
        lines = [SYNTHETIC_NOTICE] if self.synthetic else []
        lines += [*self.answer(), *self.announced_warnings(), f"Tables: {', '.join(self.tables)}"]
        paragraphs = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
        return f"<h4>{html.escape(self._title)}</h4>{self.headline().to_html()}{paragraphs}"


def open_run(uri: str | os.PathLike[str]) -> Run:
    """Open a finished run, or a what-if that was saved.

    Parameters
    ----------
    uri
        The run's folder, on disk or as ``s3://bucket/prefix``.

    Returns
    -------
    Run
        Its tables as DataFrames, its warnings and its what-ifs.

    Raises
    ------
    InputError
        If there is no run there.
    SolarcomputeError
        If the run is not complete. Running its job again resumes it.

    Examples
    --------
    With the folder ``demo`` from ``help(solarcompute)``:

    >>> import solarcompute
    >>> run = solarcompute.open_run("demo/run")
    >>> run.kind, run.synthetic, "estimates" in run.tables
    ('hurdle', True, True)
    """
    folder = RunFolder(locate(uri))
    manifest = folder.read_manifest()
    if manifest is None:
        saved = AnswerFolder(folder.root)
        if (manifest := saved.read_manifest()) is None:
            raise InputError(f"{folder.root.uri}: there is no run here (no run.json).")
        return Run(saved, manifest)
    if manifest["status"] != "complete":
        cause = f" {manifest['error']}" if "error" in manifest else ""
        raise SolarcomputeError(
            f"{folder.root.uri}: the run is not complete (status: {manifest['status']}).{cause} "
            "If it is no longer running, run the job again to resume it."
        )
    return Run(folder, manifest, further_warnings=[_NOT_IN_PLACE] if "replacing" in manifest else [])


def whatif(
    run: Run | str | os.PathLike[str],
    policy: "PolicySource",
    *,
    address: str | None = None,
    intervals: bool = False,
    cpus: int | None = None,
    serial: bool = False,
    progress: bool = True,
) -> "WhatIfResult":
    """Evaluate your own policy beside the baseline, with a finished run's model and no refit.

    Parameters
    ----------
    run
        A `Run`, or its folder.
    policy
        One policy, or a list under ``policies``: a YAML or JSON file, a dict, a data file, or a pandas, polars or
        Arrow table. The keys that every kind shares are ``name``, ``areas``, ``subsidy_scale``, ``add_usd_per_w`` and
        ``solve_for``, and each kind's guide lists its own.
    address
        A Ray cluster: ``auto`` or ``host:port`` on one of its machines, or its dashboard's URL from elsewhere.
        On that cluster, or one that is already connected, an actor holds the model and stays warm between calls.
        Without one, this process holds it.
    intervals
        Evaluate the policy in each of the run's replications or draws too. It gets the intervals that it would
        get in the job.
    cpus
        For the intervals, start a local cluster at once, with so many CPUs. By default one is started if that pays.
    serial
        Do everything in this process, without Ray. The results are the same.
    progress
        Show how far the intervals have come.

    Returns
    -------
    WhatIfResult
        A dict of DataFrames by table name, with `answer`, `changes`, `headline`, `save` and `warnings`. The stored
        run is unchanged.

    Raises
    ------
    InputError
        If the policy is at fault, or the run has no policy to vary.

    Examples
    --------
    With the folder ``demo`` from ``help(solarcompute)``, end the rebate:

    >>> import solarcompute
    >>> result = solarcompute.whatif("demo/run", {"name": "no_rebate", "rebate_share": 0})
    >>> result["policies"].set_index("policy")["installations"].round(-1).to_dict()
    {'baseline': 400.0, 'no_rebate': 280.0}
    """
    finished = run if isinstance(run, Run) else open_run(run)
    return finished.whatif(policy, address=address, intervals=intervals, cpus=cpus, serial=serial, progress=progress)
