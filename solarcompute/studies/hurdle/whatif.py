"""A user's own rebate and fee policies."""

from collections.abc import Mapping
from typing import Any

from solarcompute.studies.hurdle.policy import PolicyModel
from solarcompute.studies.hurdle.settings import Policies, Policy
from solarcompute.studies.policy_files import read_named_policies, refuse_faults
from solarcompute.studies.registry import Tables
from solarcompute.tables.reader import Source


def read_policies(source: Source | Mapping[str, Any]) -> tuple[Policy, ...]:
    levers = [name for name in Policy.model_fields if name != "name"]
    return read_named_policies(source, Policy, levers).validate(Policies).policies


def evaluate(model: PolicyModel, policies: tuple[Policy, ...]) -> Tables:
    refuse_faults(policies, model.baseline.fault)
    return {"policies": model.table(policies)}
