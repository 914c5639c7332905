"""A user's own policies, solved by the actor beside the baseline."""

from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import Findings
from solarcompute.studies.innovation.model.accounts import check_policy
from solarcompute.studies.innovation.model.budgets import evaluate_policy
from solarcompute.studies.innovation.model.fitted import Economy
from solarcompute.studies.innovation.results.policy_tables import policy_findings
from solarcompute.studies.innovation.settings import InnovationSettings, MarketPolicies, MarketPolicy


def evaluate(economy: Economy, settings: InnovationSettings, asked: MarketPolicies) -> Findings:
    for policy in asked.policies:
        check_policy(policy, economy.markets)
    compared = (MarketPolicy(name=BASELINE), *asked.policies)
    results = {policy.name: evaluate_policy(economy, settings, policy) for policy in compared}
    found = policy_findings(economy, settings, asked.policies, results)
    # That table takes a policy named without_<market> for the job's own.
    return Findings({name: table for name, table in found.tables.items() if name != "spillovers"}, found.warnings)
