"""A what-if's result, as its user reads and stores it."""

import html
import os

import pandas as pd

from solarcompute.framework.study import Tables
from solarcompute.service import summary
from solarcompute.service.changes import main_changes
from solarcompute.storage.answer_folder import AnswerFolder
from solarcompute.storage.locating import locate
from solarcompute.storage.manifest import Manifest, recorded_warnings
from solarcompute.tables.export import SYNTHETIC_NOTICE


class WhatIfResult(dict[str, pd.DataFrame]):
    """What `solarcompute.whatif` returns: a dict of DataFrames by table name.

    Every kind gives the tables ``impacts``, ``solved``, ``policy_areas`` and ``warnings``, beside its own.

    Attributes
    ----------
    synthetic
        Whether the run's inputs were synthetic.
    warnings
        Sentences on what may make this answer unreliable, worst first. They include the run's own invalid results
        and cautions.
    manifest
        The run's settings and inputs, and the policies that were asked.

    Examples
    --------
    With the folder ``demo`` from ``help(solarcompute)``:

    >>> import solarcompute
    >>> result = solarcompute.whatif("demo/run", {"name": "no_rebate", "subsidy_scale": 0})
    >>> result.headline()["policy"].tolist()
    ['baseline', 'no_rebate']
    >>> result.save("no_rebate")
    """

    def __init__(self, tables: Tables, manifest: Manifest) -> None:
        super().__init__(tables)
        self.manifest = manifest
        self.synthetic: bool = manifest["synthetic"]
        self.warnings: list[str] = manifest["warnings"]

    def headline(self) -> pd.DataFrame:
        """Return the main columns of the kind's own main table, after any swept settings."""
        return summary.headline(self.manifest, self)

    def changes(self) -> pd.DataFrame:
        """Return the rows of ``impacts`` for the whole horizon: in the areas that each policy names, and in all."""
        return main_changes(self)

    def answer(self) -> list[str]:
        """Return what each policy changes, as a list of plain sentences."""
        return summary.answer(self.manifest, self)

    def save(self, uri: str | os.PathLike[str]) -> None:
        """Write each table as ``<name>.parquet``, and a report. `open_run`, ``show`` and ``report`` open the folder.

        Parameters
        ----------
        uri
            A new or empty folder, on disk or as ``s3://bucket/prefix``.

        Raises
        ------
        InputError
            If something is already there.
        """
        from solarcompute.service.reporting import render_report  # a what-if that is not saved need not wait for it

        AnswerFolder(locate(uri)).write(self.manifest, self, render_report(self.manifest, self))

    def _repr_html_(self) -> str:
        lines = [SYNTHETIC_NOTICE] if self.synthetic else []
        lines += [*self.answer(), *(each.announced for each in recorded_warnings(self.manifest))]
        return "".join(f"<p>{html.escape(line)}</p>" for line in lines) + str(self.changes().to_html())
