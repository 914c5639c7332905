"""A user's own policies, in a job or a what-if."""

from solarcompute.framework.policy_files import PolicyForms
from solarcompute.framework.study import Findings, WhatIf
from solarcompute.studies.hurdle.model.fitted import PolicyModel
from solarcompute.studies.hurdle.model.market import check_policy
from solarcompute.studies.hurdle.model.scenarios import Scenario
from solarcompute.studies.hurdle.results.policy_tables import impact_tables, policies_table
from solarcompute.studies.hurdle.results.policy_warnings import policy_warnings
from solarcompute.studies.hurdle.settings import HurdleSettings, RebatePolicies, RebatePolicy

_HEADLINE = (
    "policies",
    "policy",
    "installations",
    "installations_change_pct",
    "installations_change_pct_ci_low",
    "installations_change_pct_ci_high",
    "usd_per_tonne",
)


def evaluate(model: PolicyModel, settings: HurdleSettings, listing: RebatePolicies) -> Findings:
    for policy in listing.policies:
        check_policy(policy, model.baseline, model.areas, settings.group is not None, model.periods_per_year)
    scenarios = [Scenario.of(model, policy) for policy in listing.policies]
    tables = {"policies": policies_table(model, scenarios), **impact_tables(model, scenarios)}
    return Findings(tables, list(policy_warnings(settings.market, model, scenarios)))


WHATIF = WhatIf(PolicyModel, PolicyForms(RebatePolicy, RebatePolicies), evaluate, _HEADLINE)
