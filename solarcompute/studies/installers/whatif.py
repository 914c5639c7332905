"""A user's own policies, simulated by the actor beside the baseline."""

from functools import cache

from solarcompute.arrays import Bundle
from solarcompute.framework.impacts import with_additions
from solarcompute.framework.study import Findings
from solarcompute.studies.installers.model.fitted import Industry
from solarcompute.studies.installers.model.simulation.accounts import run_path
from solarcompute.studies.installers.model.simulation.levers import check_policy
from solarcompute.studies.installers.results.policy_tables import policy_findings
from solarcompute.studies.installers.results.targets import addition_for_target
from solarcompute.studies.installers.settings import (
    BASELINE_POLICY,
    InstallerPolicies,
    InstallerPolicy,
    InstallersSettings,
)


def evaluate(industry: Industry, settings: InstallersSettings, listing: InstallerPolicies) -> Findings:
    for policy in listing.policies:
        check_policy(policy, industry.county_names, len(industry.calendar), industry.households.credit_rate)

    @cache  # a search ends on one of its trials
    def paths_under(policy: InstallerPolicy) -> list[Bundle]:
        return [run_path(industry, policy, path) for path in range(industry.appraisal.paths)]

    targeted = [policy for policy in listing.policies if policy.solve_for is not None]
    solved = {policy.name: addition_for_target(industry, policy, paths_under) for policy in targeted}
    enacted = with_additions(listing.policies, solved)
    paths = {policy.name: paths_under(policy) for policy in (BASELINE_POLICY, *enacted)}
    return policy_findings(industry, enacted, paths, solved)
