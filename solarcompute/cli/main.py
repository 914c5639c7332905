"""The commands. Each imports what it needs when it runs, which keeps `--help` quick."""

import atexit
import errno
import gc
import io
import os
import signal
import sys
from types import FrameType
from typing import Annotated, NoReturn

import typer

import solarcompute
from solarcompute.cli import cluster, data, exploring, importing
from solarcompute.cli.options import Changes, Cpus, JobFile, ModelAddress, Output, Overwrite, RunUri, Serial
from solarcompute.errors import InputError, SolarcomputeError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"solarcompute {solarcompute.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Estimate structural models of solar markets and evaluate subsidy policy with them."""


@app.command()
def run(
    job: JobFile,
    output: Output = None,
    changes: Changes = None,
    address: Annotated[str | None, typer.Option(metavar="ADDR", help="Join a Ray cluster: auto or host:port.")] = None,
    cpus: Cpus = None,
    serial: Serial = False,
    overwrite: Overwrite = False,
) -> None:
    """Run a job, or resume it."""
    from solarcompute.cli.printing import print_answer, print_places
    from solarcompute.service.runner import run_job

    faults = []

    def announce(answered: "solarcompute.Run") -> None:
        try:
            print_answer(answered)
            sys.stdout.flush()
        except Exception as error:  # a closed pipe, say, is no reason to lose the run
            faults.append(error)

    try:
        finished = run_job(job, output, changes or (), address, cpus, serial, overwrite, True, announce)
    except KeyboardInterrupt:
        raise SolarcomputeError("Interrupted. Run the same command to resume.") from None
    for fault in faults:
        raise fault
    print_places(finished)


@app.command()
def check(job: JobFile, changes: Changes = None) -> None:
    """Validate a job and its inputs. Compute nothing."""
    found = solarcompute.check(job, overrides=changes or ())
    for name, record in found["inputs"].items():
        print(f"{name}: {record['rows']:,} rows")
    for warning in found["warnings"]:
        print(f"Warning: {warning}")
    print(f"The {found['kind']} job is valid.")


@app.command()
def example(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="A job kind, such as subsidy.")],
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    size: Annotated[
        str, typer.Option(metavar="small|paper", help="`paper` is as large as the paper's data.")
    ] = "small",
    seed: Annotated[int, typer.Option(metavar="N")] = 1,
) -> None:
    """Write a job with synthetic inputs, and the truth behind them."""
    job = solarcompute.example(kind, folder, size=size, seed=seed)
    print(f"Wrote a synthetic {kind} example. Run it with: solarcompute run {job}")


@app.command()
def show(
    uri: RunUri,
    table: Annotated[str | None, typer.Argument(metavar="[TABLE]", help="A table. Default: the summary.")] = None,
    rows: Annotated[int, typer.Option(metavar="N", min=0, help="Rows to print. 0 prints all.")] = 60,
    format: Annotated[str | None, typer.Option(metavar="csv|markdown|latex", help="Export the whole table.")] = None,
) -> None:
    """Print the summary of a run or a saved what-if, or one of its tables."""
    from solarcompute.cli.printing import print_answer, print_places, print_table

    finished = solarcompute.open_run(uri)
    if format is not None:
        if table is None:
            raise InputError(f"--format needs a table. Choose from: {', '.join(finished.tables)}.")
        sys.stdout.buffer.write(finished.export(table, format).encode())
    elif table is None:
        print_answer(finished)
        print_places(finished)
    else:
        print_table(finished.table(table), finished.synthetic, rows)


@app.command()
def report(uri: RunUri) -> None:
    """Rebuild the report.html of a run or a saved what-if from its tables."""
    print(solarcompute.open_run(uri).report())


@app.command()
def whatif(
    uri: RunUri,
    policy: Annotated[str, typer.Argument(metavar="POLICY", help="A policy, as a YAML file or a table.")],
    address: ModelAddress = None,
    output: Annotated[str | None, typer.Option(metavar="URI", help="A new folder for the tables and report.")] = None,
    intervals: Annotated[
        bool, typer.Option("--intervals", help="Evaluate the run's replications or draws too.")
    ] = False,
    cpus: Cpus = None,
    serial: Serial = False,
) -> None:
    """Evaluate your own policies with a finished run's model."""
    from solarcompute.cli.printing import print_places, print_whatif
    from solarcompute.storage.answer_folder import AnswerFolder
    from solarcompute.storage.locating import locate

    if output is not None:
        AnswerFolder(locate(output)).check_empty()  # before any wait for intervals
    result = solarcompute.whatif(uri, policy, address=address, intervals=intervals, cpus=cpus, serial=serial)
    if output is not None:
        result.save(output)
    print_whatif(result.manifest, result)
    if output is not None:
        print_places(solarcompute.open_run(output))


app.command("explore")(exploring.explore)
app.command("data")(data.data)
app.command("import")(importing.import_files)
app.add_typer(cluster.app)


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a console that has no σ still shows the result
    signal.signal(signal.SIGTERM, _interrupt)  # `cancel` then ends a run as cleanly as Ctrl-C does
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as runs need, and set before NumPy loads it spares starting the others
    # Imports make objects by the hundred thousand and almost no garbage, and the last collection would visit them all.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        try:
            app(prog_name="solarcompute")
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()  # here, where a failure can be explained
    except SolarcomputeError as error:
        _fail(str(error), error.exit_code)
    except MemoryError:
        _fail(
            "Memory ran out. Make the job smaller (fewer replications, draws, paths or points), or give it more "
            "memory and check `ulimit -v`. Running it again resumes it."
        )
    except BrokenPipeError:  # a reader such as `head` has seen enough
        _drop_output()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        _drop_output()
        _fail(f"{error.filename or 'The output'} cannot be written: {error.strerror}. Make room, and try again.")


def _drop_output() -> None:
    """Or Python would try to write what is left as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str, exit_code: int = 1) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(exit_code)
