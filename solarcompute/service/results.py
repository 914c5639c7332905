"""A finished run, as its user reads it."""

import html
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from solarcompute.errors import InputError, SolarcomputeError
from solarcompute.storage.locating import locate
from solarcompute.storage.manifest import Manifest
from solarcompute.storage.run_folder import RunFolder
from solarcompute.tables.export import SYNTHETIC_NOTICE, export
from solarcompute.version import code_fingerprint

# What needs a job kind is imported where it is used, so that reading a table costs little more than pandas itself.
if TYPE_CHECKING:
    from solarcompute.service.queries import PolicySource, WhatIfResult

_NOT_IN_PLACE = (
    "This result is whole, but the files tables/*.parquet and report.html may still be those of the run that it "
    "replaced. Run the job again to put them in place."
)


class StoredTables(Mapping[str, pd.DataFrame]):
    """A run's tables, each read when it is asked for."""

    def __init__(self, folder: RunFolder, manifest: Manifest) -> None:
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
        Sentences on what may make the results unreliable.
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

    def __init__(self, folder: RunFolder, manifest: Manifest, tables: Mapping[str, pd.DataFrame] | None = None) -> None:
        self.folder, self.manifest = folder, manifest
        self.uri: str = folder.root.uri
        self.kind: str = manifest["kind"]
        self.synthetic: bool = manifest["synthetic"]
        self.warnings: list[str] = manifest["warnings"]
        self.tables = StoredTables(folder, manifest) if tables is None else tables

    def version_warnings(self) -> list[str]:
        """Return a list with one warning if another version of solarcompute computed this run, or an empty one."""
        if self.manifest["code"] == code_fingerprint():
            return []
        return ["Another version of solarcompute computed this run. To compute it afresh, run it with --overwrite."]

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

    def whatif(self, policy: "PolicySource", *, address: str | None = None) -> "WhatIfResult":
        """Evaluate a policy with this run's fitted model. `solarcompute.whatif` says more, and has an example.

        Parameters
        ----------
        policy
            A policy file, a dict, or a pandas, polars or Arrow table.
        address
            A cluster that keeps the model warm: ``auto``, ``host:port`` or its dashboard's URL. By default an open Ray
            connection is used, or else this process.

        Returns
        -------
        WhatIfResult
            The policy's tables, by name.
        """
        from solarcompute.service.queries import Models

        with Models(self.folder.root, self.manifest, address, self.folder.root / "queries") as models:
            result = models.ask(policy)
        result.warnings[:0] = self.version_warnings()
        return result

    def answer(self) -> list[str]:
        """Return the result as a list of plain sentences. In a sweep, each point has its own."""
        from solarcompute.service import summary

        return summary.answer(self.manifest, self.tables)

    def headline(self) -> pd.DataFrame:
        """Return the main columns of the main table, after any swept settings."""
        from solarcompute.service import summary

        return summary.headline(self.manifest, self.tables)

    def __repr__(self) -> str:
        return f"<{'synthetic ' * self.synthetic}{self.kind} run at {self.uri}: {', '.join(self.tables)}>"

    def _repr_html_(self) -> str:
        lines = [SYNTHETIC_NOTICE] * self.synthetic + self.answer() + [f"Warning: {text}" for text in self.warnings]
        paragraphs = "".join(f"<p>{html.escape(line)}</p>" for line in [*lines, f"Tables: {', '.join(self.tables)}"])
        return f"<h4>{html.escape(f'{self.kind} run at {self.uri}')}</h4>{self.headline().to_html()}{paragraphs}"


def open_run(uri: str | os.PathLike[str]) -> Run:
    """Open a finished run.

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
        raise InputError(f"{folder.root.uri}: there is no run here (no run.json).")
    if manifest["status"] != "complete":
        cause = f" {manifest['error']}" if "error" in manifest else ""
        raise SolarcomputeError(
            f"{folder.root.uri}: the run is not complete (status: {manifest['status']}).{cause} "
            "If it is no longer running, run the job again to resume it."
        )
    run = Run(folder, manifest)
    if "replacing" in manifest:
        run.warnings = [_NOT_IN_PLACE, *run.warnings]
    return run


def whatif(run: Run | str | os.PathLike[str], policy: "PolicySource", *, address: str | None = None) -> "WhatIfResult":
    """Evaluate your own policy beside the baseline, with a finished run's model and no refit.

    Parameters
    ----------
    run
        A `Run`, or its folder.
    policy
        A YAML or JSON file or a dict of settings; or, where the kind takes a table, a data file or a pandas, polars
        or Arrow table.
        Each kind's guide lists the settings and columns that its policies have.
    address
        A Ray cluster: ``auto`` or ``host:port`` on one of its machines, or its dashboard's URL from elsewhere.
        On that cluster, or one that is already connected, an actor holds the model and stays warm between calls.
        Without one, this process holds it.

    Returns
    -------
    WhatIfResult
        A dict of DataFrames by table name, with `headline`, `save` and `warnings`. The stored run is unchanged.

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
    return (run if isinstance(run, Run) else open_run(run)).whatif(policy, address=address)
