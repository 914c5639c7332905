"""Every public name has a docstring that explains each parameter, and whose examples are true."""

import ast
import contextlib
import dataclasses
import doctest
import inspect
import re
from functools import cached_property
from types import FunctionType

import pytest

import solarcompute
from solarcompute import estimators, report
from solarcompute.runtime.jobs_api import JobStatus
from solarcompute.service.answers import WhatIfResult
from solarcompute.service.data_sets import Assembled
from solarcompute.sources.importing import Imported

pytestmark = pytest.mark.xdist_group("docstrings")

PACKAGES = (solarcompute, estimators, report)
NOT_DOCUMENTABLE = {"__version__", "Block", "Frames"}  # a string and two type aliases
MADE_FOR_THE_USER = (solarcompute.Run, WhatIfResult)  # nobody else calls their constructors
NEEDS_RAY = {"Cluster", "connection"}

EXPORTED = {
    name: getattr(package, name) for package in PACKAGES for name in package.__all__ if name not in NOT_DOCUMENTABLE
} | {returned.__name__: returned for returned in (Assembled, Imported, JobStatus, WhatIfResult)}
MEMBERS = {
    f"{owner}.{name}": getattr(value, name)
    for owner, value in EXPORTED.items()
    if inspect.isclass(value)
    for name, member in vars(value).items()
    if not name.startswith("_")
    and isinstance(member, property | cached_property | classmethod | staticmethod | FunctionType)
    and name not in getattr(value, "__dataclass_fields__", ())
}
PUBLIC = {package.__name__: package for package in PACKAGES} | EXPORTED | MEMBERS


def docstring(value):
    """What its author wrote, and not the signature that a dataclass is given in its place."""
    if dataclasses.is_dataclass(value):
        return ast.get_docstring(ast.parse(inspect.getsource(value)).body[0]) or ""
    return inspect.cleandoc(value.__doc__ or "")


def described(value, heading):
    """The names that have a description under a NumPy-style heading."""
    section = re.search(rf"^{heading}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", docstring(value), re.MULTILINE | re.DOTALL)
    entries = re.findall(r"^(\S.*)\n {4}\S", section[1] if section else "", re.MULTILINE)
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


def examples(name):
    return doctest.DocTestParser().get_doctest(docstring(PUBLIC[name]), {}, name, None, 0)


def run_examples(name):
    said = []
    outcome = doctest.DocTestRunner(verbose=False).run(examples(name), out=said.append)
    assert not outcome.failed, "".join(said)


@pytest.fixture(scope="module")
def working_folder(tmp_path_factory):
    """The package's own example leaves the job and the run that the others use."""
    folder = tmp_path_factory.mktemp("docstrings")
    with contextlib.chdir(folder):
        run_examples("solarcompute")
    return folder


def test_every_public_name_has_a_docstring():
    assert [name for name, value in PUBLIC.items() if not docstring(value)] == []


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if callable(value)])
def test_every_parameter_is_described(name):
    value = PUBLIC[name]
    if inspect.isclass(value) and (issubclass(value, Exception) or value in MADE_FOR_THE_USER):
        assert not described(value, "Parameters")
    else:
        heading = "Attributes" if dataclasses.is_dataclass(value) else "Parameters"
        assert described(value, heading) == set(inspect.signature(value).parameters) - {"self"}


@pytest.mark.parametrize("name", [name for name, value in EXPORTED.items() if inspect.isfunction(value)])
def test_every_function_says_what_comes_back_and_has_an_example(name):
    assert described(PUBLIC[name], "(?:Returns|Yields)")
    assert examples(name).examples


@pytest.mark.parametrize("name", [name for name in PUBLIC if examples(name).examples and name != "solarcompute"])
def test_the_examples_print_what_they_show(name, working_folder, monkeypatch):
    assert name in NEEDS_RAY or not any(each.options.get(doctest.SKIP) for each in examples(name).examples)
    monkeypatch.chdir(working_folder)
    run_examples(name)
