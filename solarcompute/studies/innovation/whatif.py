"""A user's own policies, solved by the actor beside the baseline."""

from solarcompute.framework.old_policy_files import read_named_policies, refuse_faults
from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import PolicyInput, Tables
from solarcompute.studies.innovation.model.fitted import Economy
from solarcompute.studies.innovation.results import policy_tables
from solarcompute.studies.innovation.settings import Policies, Policy


def read_policies(source: PolicyInput) -> tuple[Policy, ...]:
    return read_named_policies(source, Policy).validate(Policies).policies


def evaluate(economy: Economy, policies: tuple[Policy, ...]) -> Tables:
    refuse_faults(policies, economy.markets.fault)
    tables = policy_tables.tabulate(
        economy, {policy.name: economy.evaluate(policy) for policy in (Policy(name=BASELINE), *policies)}
    )
    return {name: table for name, table in tables.items() if name != "spillovers"}
