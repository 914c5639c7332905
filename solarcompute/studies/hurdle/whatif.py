"""A user's own rebate and fee policies."""

from solarcompute.framework.old_policy_files import read_named_policies, refuse_faults
from solarcompute.framework.study import PolicyInput, Tables
from solarcompute.studies.hurdle.model.fitted import PolicyModel
from solarcompute.studies.hurdle.settings import Policies, Policy


def read_policies(source: PolicyInput) -> tuple[Policy, ...]:
    levers = [name for name in Policy.model_fields if name != "name"]
    return read_named_policies(source, Policy, levers).validate(Policies).policies


def evaluate(model: PolicyModel, policies: tuple[Policy, ...]) -> Tables:
    refuse_faults(policies, model.baseline.fault)
    return {"policies": model.table(policies)}
