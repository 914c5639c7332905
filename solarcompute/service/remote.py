"""What submitting a job and asking a remote what-if both need from a cluster."""

from solarcompute.errors import ClusterError, InputError
from solarcompute.runtime.engine import refuse_local_output
from solarcompute.runtime.jobs_api import JobsApi, JobStatus
from solarcompute.runtime.provisioning import Head
from solarcompute.storage.location import LocalLocation, Location


def require_success(status: JobStatus) -> JobStatus:
    if status.state == "cancelled":
        raise ClusterError(f"The job {status.id} was cancelled. Submit it again to resume it.")
    if status.state != "succeeded":
        raise (InputError if status.exit_code == 2 else ClusterError)(f"The job {status.id} failed: {status.error}")
    return status


def head_for(api: JobsApi, run: Location, extra: str = "") -> Head:
    """What the head has, once it is clear that the whole cluster can reach the run."""
    head = api.inspect_head(extra)
    if isinstance(run, LocalLocation) and (not head.shares_disk or api.node_count() > 1):
        raise refuse_local_output(run)
    return head
