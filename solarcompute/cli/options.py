"""Arguments that several commands share."""

from typing import Annotated

import typer

JobFile = Annotated[str, typer.Argument(metavar="JOB", help="A job file, on disk or in S3.")]
RunUri = Annotated[str, typer.Argument(metavar="RUN", help="A run's folder or s3:// location.")]
Output = Annotated[str | None, typer.Option(metavar="URI", help="Where to write, in place of the job's `output`.")]
Changes = Annotated[list[str] | None, typer.Option("--set", metavar="a.b=value", help="Change a setting. Repeatable.")]
ModelAddress = Annotated[
    str | None, typer.Option(metavar="ADDR", help="A cluster that keeps the model warm: auto, host:port or a URL.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a run of a different job at the output.")]
Cpus = Annotated[
    int | None, typer.Option(metavar="N", help="Workers on this machine. Default: all, once they would pay.")
]
Serial = Annotated[bool, typer.Option("--serial", help="Run every task in this process, without Ray.")]
