"""How policies compare over many simulated paths."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.caveats import Caveat, caution, note
from solarcompute.estimators.inference.resampling import mean_and_error
from solarcompute.framework.study import Findings, Tables
from solarcompute.quarters import quarter_names
from solarcompute.studies.installers.model.fitted import Industry
from solarcompute.studies.installers.model.simulation.accounts import FAILURE, MEASURES, OUTCOMES, usable_paths
from solarcompute.studies.installers.results.impact_tables import impact_tables
from solarcompute.studies.installers.settings import BASELINE_POLICY, InstallerPolicy

_OFTEN_OVERPAID = 0.01


def policy_findings(
    industry: Industry,
    policies: Sequence[InstallerPolicy],
    paths: Mapping[str, Sequence[Bundle]],
    solved_usd_per_w: Mapping[str, float],
) -> Findings:
    """`paths` has the baseline's and each policy's, by name."""
    kept = usable_paths(industry, paths)
    failures = {name: sum(FAILURE in each for each in runs) for name, runs in paths.items()}
    tables = _summaries(industry, [BASELINE_POLICY, *policies], kept, failures)
    tables |= impact_tables(industry, policies, kept, solved_usd_per_w)
    return Findings(tables, list(_warnings(tables["equilibria"])))


def _summaries(
    industry: Industry,
    policies: Sequence[InstallerPolicy],
    paths: Mapping[str, Sequence[Bundle]],
    failures: Mapping[str, int],
) -> Tables:
    def stacked(policy: str, name: str) -> FloatArray:
        return np.array([path[name] for path in paths[policy]])

    by_quarter, welfare, equilibria = [], [], []
    for policy in policies:
        levels = {name: stacked(policy.name, name) for name in ("measures", "outcomes")}
        changes = {name: values - stacked(policy.compare_to, name) for name, values in levels.items()}
        statistics = (*mean_and_error(levels["measures"]), *mean_and_error(changes["measures"]))
        suffixed = list(zip(("", "_error", "_change", "_change_error"), statistics, strict=True))
        columns = {name + suffix: values[:, k] for k, name in enumerate(MEASURES) for suffix, values in suffixed}
        by_quarter.append(pd.DataFrame({"policy": policy.name, "quarter": quarter_names(industry.calendar), **columns}))
        statistics = (*mean_and_error(levels["outcomes"]), *mean_and_error(changes["outcomes"]))
        columns = dict(zip(("level", "level_error", "change", "change_error"), statistics, strict=True))
        welfare.append(
            pd.DataFrame({"policy": policy.name, "compared_to": policy.compare_to, "outcome": OUTCOMES, **columns})
        )
        errors = stacked(policy.name, "errors")
        equilibria.append(
            {
                "policy": policy.name,
                "paths": len(errors),
                "failed_paths": failures[policy.name],
                "first_order_error_usd_per_w": errors[:, 0].max(),
                "bellman_residual_usd": np.sqrt(errors[:, 1].mean()),
                "mean_continuation_value_usd": errors[:, 2].mean(),
                "rebate_above_price_share": errors[:, 3].mean(),
            }
        )
    return {
        "paths": pd.concat(by_quarter, ignore_index=True),
        "welfare": pd.concat(welfare, ignore_index=True).assign(change_ci_low=np.nan, change_ci_high=np.nan),
        "equilibria": pd.DataFrame(equilibria),
    }


def _warnings(equilibria: pd.DataFrame) -> Iterator[Caveat]:
    for row in equilibria.query("rebate_above_price_share > 0").itertuples():
        share = row.rebate_above_price_share
        opening = f"Under '{row.policy}', the rebate exceeds the price in"
        rest = "of installers' quarterly sales. It is paid in full, and the excess is taxed at the credit's rate."
        if share >= _OFTEN_OVERPAID:
            yield caution("rebate_above_price", f"{opening} {share:.0%} {rest}")
        else:
            yield note("rebate_above_price", f"{opening} 1 in {1 / share:,.0f} {rest}")
    for row in equilibria.query("failed_paths > 0").itertuples():
        yield caution(
            "failed_paths",
            f"Under '{row.policy}', {row.failed_paths} paths found no equilibrium. They are left out for every policy.",
        )
