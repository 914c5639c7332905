"""What a cluster lacks for running this solarcompute, and how to send it along with a job."""

from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.version import Version

from solarcompute.errors import ClusterError
from solarcompute.version import code_fingerprint


@dataclass(frozen=True)
class Head:
    """What the probe found."""

    python: str
    executable: str
    packages: dict[str, str | None]
    code: str | None
    shares_disk: bool


@dataclass(frozen=True)
class Launch:
    python: str
    runtime_env: dict[str, Any]
    notes: list[str]


def requirements(extra: str = "") -> list[Requirement]:
    listed = map(Requirement, metadata.requires("solarcompute") or ())
    return [each for each in listed if each.marker is None or each.marker.evaluate({"extra": extra})]


def check_head(head: Head) -> None:
    """A Ray newer than ours will do: a job on a cluster can go without each of Ray's private names."""
    python = SpecifierSet(metadata.metadata("solarcompute")["Requires-Python"])
    ray = next(
        bound for each in requirements() if each.name == "ray" for bound in each.specifier if bound.operator == ">="
    )
    for name, found, wanted in (("Python", head.python, python), ("Ray", head.packages.get("ray") or "0", ray)):
        if not wanted.contains(found, prereleases=True):
            raise ClusterError(
                f"The cluster runs {name} {found}, but solarcompute needs {name} {wanted}. A job cannot bring its "
                f"own {name}: restart the cluster on a newer image."
            )


def _to_install(lacking: Requirement, python: str) -> str:
    """This machine's version of a package may not exist for another Python, so there pip chooses."""
    if Version(python).release[:2] == Version(python_version()).release[:2]:
        return f"{lacking.name}=={metadata.version(lacking.name)}"
    return f"{lacking.name}{lacking.specifier}"


def plan_launch(head: Head, needed: list[Requirement]) -> Launch:
    """Workers are taken to have what the head has."""
    runtime_env: dict[str, Any] = {}
    notes = []
    here, there = (python_version(), metadata.version("ray")), (head.python, head.packages["ray"])
    if here != there:
        notes.append(
            "The cluster has Python {} and Ray {}, and this machine has {} and {}. The job runs wholly on the "
            "cluster, so they need not match.".format(*there, *here)
        )
    if head.code != code_fingerprint():
        runtime_env |= {"py_modules": [str(Path(__file__).parents[1])], "excludes": ["__pycache__"]}
        notes.append("The cluster does not have this solarcompute, so it is sent along. Each node compiles it once.")
    lacking = [
        _to_install(each, head.python)
        for each in needed
        if each.name != "ray" and not each.specifier.contains(head.packages[each.name] or "0", prereleases=True)
    ]
    if lacking:
        runtime_env["pip"] = {"packages": lacking, "pip_check": False}
        notes.append(f"Each node will install {', '.join(lacking)} with pip, which takes a few minutes.")
    # With pip, Ray puts the new environment's own `python` on the path.
    return Launch("python" if lacking else head.executable, runtime_env, notes)
