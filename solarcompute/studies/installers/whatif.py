"""A user's own policies, simulated by the actor beside the baseline."""

from collections.abc import Mapping
from typing import Any

from solarcompute.studies.installers import outcomes
from solarcompute.studies.installers.industry import Industry
from solarcompute.studies.installers.settings import Policies, Policy
from solarcompute.studies.installers.simulation import fault
from solarcompute.studies.policy_files import read_named_policies, refuse_faults
from solarcompute.studies.registry import Tables
from solarcompute.tables.reader import Source

_NUMBERS = (
    *("rebate_usd_per_w", "entry_subsidy_usd", "entry_subsidy_share"),
    *("tax_credit_rate", "carbon_tax_usd_per_tonne", "spillover_scale"),
)


def read_policies(source: Source | Mapping[str, Any]) -> tuple[Policy, ...]:
    return read_named_policies(source, Policy, _NUMBERS, ("rebate", "compare_to")).validate(Policies).policies


def evaluate(industry: Industry, policies: tuple[Policy, ...]) -> Tables:
    refuse_faults(policies, lambda policy: fault(policy, len(industry.calendar)))
    every, paths = outcomes.with_baseline(policies), range(industry.appraisal.paths)
    runs = {policy.name: [outcomes.run_path(industry, policy, path) for path in paths] for policy in every}
    return outcomes.summarise(industry, every, runs)
