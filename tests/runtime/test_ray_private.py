"""What is left of Ray's private names: where they are, that they exist, and what happens without them."""

import ast
import sys
from importlib import import_module

import pytest

from solarcompute.errors import ClusterError
from solarcompute.runtime import ray_private
from solarcompute.runtime.provisioning import requirements
from tests.conftest import REPOSITORY

SETTINGS = {
    "ENABLE_RAY_CLUSTER": False,
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": True,
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": False,
}
MODULES = ("ray._private.ray_constants", "ray._raylet", "ray.autoscaler.v2.sdk")


def test_the_installed_ray_has_each_of_them():
    constants, raylet, autoscaler = map(import_module, MODULES)
    before = {name: getattr(constants, name) for name in SETTINGS}
    with ray_private.driver_settings(loopback=True):
        assert {name: getattr(constants, name) for name in SETTINGS} == SETTINGS
    assert {name: getattr(constants, name) for name in SETTINGS} == before
    assert callable(raylet.AuthenticationTokenLoader.instance().reset_cache)
    assert callable(autoscaler.get_cluster_status)


def test_without_them_a_cluster_can_be_joined_but_none_is_started(monkeypatch):
    for name in MODULES:
        monkeypatch.setitem(sys.modules, name, None)
    with ray_private.driver_settings(loopback=False):
        ray_private.forget_token()
    assert "could not be asked" in ray_private.autoscaler_news("127.0.0.1:1")
    with pytest.raises(ClusterError, match="cannot be kept to loopback"), ray_private.driver_settings(loopback=True):
        pass


def test_the_manual_lists_them_and_rays_version_is_bounded():
    manual = (REPOSITORY / "docs" / "development.md").read_text()
    assert all(name in manual for name in (*SETTINGS, *MODULES))
    assert "<" in {bound.operator for each in requirements() if each.name == "ray" for bound in each.specifier}


def private_names(node):
    if isinstance(node, ast.Attribute) and not (isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")):
        names = [node.attr]
    elif isinstance(node, ast.Import | ast.ImportFrom):
        names = ".".join([getattr(node, "module", ""), *(alias.name for alias in node.names)]).split(".")
    elif isinstance(node, ast.keyword):
        names = [node.arg or ""]
    else:
        names = []
    return [name for name in names if name.startswith("_") and not name.endswith("__")]


def test_the_runtime_and_the_numerics_use_no_other():
    for folder in ("runtime", "numerics"):
        for file in (REPOSITORY / "solarcompute" / folder).glob("*.py"):
            assert not [name for node in ast.walk(ast.parse(file.read_text())) for name in private_names(node)], file
