"""A user's own policies, simulated by the actor beside the baseline."""

from solarcompute.framework.old_policy_files import read_named_policies, refuse_faults
from solarcompute.framework.study import PolicyInput, Tables
from solarcompute.studies.installers.model.fitted import Industry
from solarcompute.studies.installers.model.simulation.paths import fault
from solarcompute.studies.installers.results import policy_tables
from solarcompute.studies.installers.settings import Policies, Policy

_NUMBERS = (
    *("rebate_usd_per_w", "entry_subsidy_usd", "entry_subsidy_share"),
    *("tax_credit_rate", "carbon_tax_usd_per_tonne", "spillover_scale"),
)


def read_policies(source: PolicyInput) -> tuple[Policy, ...]:
    return read_named_policies(source, Policy, _NUMBERS, ("rebate", "compare_to")).validate(Policies).policies


def evaluate(industry: Industry, policies: tuple[Policy, ...]) -> Tables:
    refuse_faults(policies, lambda policy: fault(policy, len(industry.calendar)))
    every, paths = policy_tables.with_baseline(policies), range(industry.appraisal.paths)
    runs = {policy.name: [policy_tables.run_path(industry, policy, path) for path in paths] for policy in every}
    return policy_tables.summarise(industry, every, runs)
