"""The commands that talk to a cluster's Jobs API."""

from typing import Annotated

import typer

import solarcompute
from solarcompute.cli.options import Changes, JobFile, Output, Overwrite

app = typer.Typer()

Address = Annotated[
    str | None,
    typer.Option(metavar="URL", help="The Ray dashboard. Default: SOLARCOMPUTE_ADDRESS, or http://127.0.0.1:8265."),
]
JobId = Annotated[str, typer.Argument(metavar="ID", help="The id that `submit` printed.")]
Follow = Annotated[bool, typer.Option("--follow", "-f", help="Print the log until the job ends, and exit as it does.")]


def _follow(cluster: "solarcompute.Cluster", job_id: str) -> None:
    from solarcompute.service.remote import require_success

    try:
        for text in cluster.follow(job_id):
            print(text, end="", flush=True)
    except KeyboardInterrupt:
        raise solarcompute.SolarcomputeError(f"No longer following. The job goes on: {job_id}") from None
    require_success(cluster.status(job_id))


@app.command()
def submit(
    job: JobFile,
    address: Address = None,
    output: Output = None,
    changes: Changes = None,
    overwrite: Overwrite = False,
    follow: Follow = False,
) -> None:
    """Check a job, send it to a cluster, and print its id."""
    cluster = solarcompute.Cluster(address)
    job_id = cluster.submit(job, output=output, overrides=changes or (), overwrite=overwrite)
    print(job_id, flush=True)
    if follow:
        _follow(cluster, job_id)


@app.command()
def status(job_id: JobId, address: Address = None) -> None:
    """Print a submitted job's state, stage, progress and time left."""
    found = solarcompute.Cluster(address).status(job_id)
    for name in ("id", "state", "stage", "progress", "error", "submitted", "output"):
        if getattr(found, name):
            print(f"{name + ':':<11}{getattr(found, name)}")


@app.command()
def logs(job_id: JobId, address: Address = None, follow: Follow = False) -> None:
    """Print a submitted job's log."""
    cluster = solarcompute.Cluster(address)
    if follow:
        _follow(cluster, job_id)
    else:
        print(cluster.logs(job_id), end="")


@app.command()
def cancel(job_id: JobId, address: Address = None) -> None:
    """Stop a submitted job. Submitting it again resumes it."""
    state = solarcompute.Cluster(address).cancel(job_id).state
    print("Cancelled. Submit the job again to resume it." if state == "cancelled" else f"The job had already {state}.")


@app.command("list")
def list_jobs(address: Address = None) -> None:
    """List the cluster's jobs."""
    jobs = solarcompute.Cluster(address).jobs()
    for job in jobs:
        print(f"{job.id}  {job.state:<9}  {job.output}", f"[{job.stage}] {job.progress}" if job.stage else "")
    if not jobs:
        print("The cluster has no solarcompute jobs.")
