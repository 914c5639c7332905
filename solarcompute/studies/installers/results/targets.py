"""`solve_for`, on the mean over the simulated paths. Every trial meets the same luck."""

from collections.abc import Callable, Sequence

from solarcompute.arrays import Bundle
from solarcompute.framework.impacts import Flows
from solarcompute.framework.solving import solve_addition
from solarcompute.studies.installers.model.fitted import Industry
from solarcompute.studies.installers.model.simulation.accounts import usable_paths
from solarcompute.studies.installers.results.impact_tables import ledger_of, mean_flows
from solarcompute.studies.installers.settings import BASELINE_POLICY, InstallerPolicy

# The level jumps a little wherever one firm's entry or exit turns, so a finer search would spend its trials on that.
_TOLERANCE_USD_PER_W = 1e-4


def addition_for_target(
    industry: Industry, policy: InstallerPolicy, paths_under: Callable[[InstallerPolicy], Sequence[Bundle]]
) -> float:
    def flows_under(trial: InstallerPolicy) -> Flows:
        return mean_flows(industry, usable_paths(industry, {trial.name: paths_under(trial)})[trial.name])

    assert policy.solve_for is not None
    baseline = flows_under(BASELINE_POLICY) if policy.solve_for.level == "baseline" else {}
    return solve_addition(policy, flows_under, baseline, ledger_of(industry), tolerance_usd_per_w=_TOLERANCE_USD_PER_W)
