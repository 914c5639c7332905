"""The kink job's result in a few sentences."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from solarcompute.framework.study import KeyResult
from solarcompute.report.numbers import percent, with_interval
from solarcompute.studies.kink.settings import BRACKETS, LINEAR, NONLINEAR, OBSERVED, KinkSettings


def _elasticity(row: pd.Series) -> str:
    return with_interval(row.estimate, row.ci_low, row.ci_high, lambda value: f"{round(value, 3):.3g}")


def answer(settings: KinkSettings, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    sentences = []
    for model in tables["histogram"]["model"].unique() if "histogram" in tables else ():
        terms = tables["estimates"].set_index(["model", "term"])
        size, joining, _, excess = (terms.loc[model].iloc[k] for k in range(4))
        sentences.append(
            f"At {model.removeprefix('kink_')} kW the bunching window holds {abs(excess.estimate):.0%} "
            f"{'more' if excess.estimate >= 0 else 'fewer'} units than it would without the kink. The intensive "
            f"elasticity is {_elasticity(size)} and the participation elasticity {_elasticity(joining)}."
        )
    policies = tables["policies"].set_index("policy")
    if not len(policies):
        return sentences

    def change(name: str) -> str:
        row = policies.loc[name]
        ends = row.get("cost_vs_linear_pct_ci_low", np.nan), row.get("cost_vs_linear_pct_ci_high", np.nan)
        return with_interval(row.cost_vs_linear_pct, *ends, "{:+.2f}%".format)

    few = [f"the best with {count} brackets {change(BRACKETS.format(count))}" for count in settings.brackets[-1:]]
    changes = ", ".join([f"the observed schedule changes cost by {change(OBSERVED)}", *few])
    return [
        *sentences,
        f"A single rate of {policies['mean_rate'][LINEAR]:.4g} would bring the same capacity. Against it, {changes} "
        f"and the best nonlinear one {change(NONLINEAR)}.",
        *["The optima also value adopters' rents, which these costs leave out."] * (settings.rent_weight > 0),
    ]


def key_results(settings: KinkSettings, tables: Mapping[str, pd.DataFrame]) -> list[KeyResult]:
    estimates, policies = tables["estimates"].set_index(["model", "term"]), tables["policies"].set_index("policy")
    models = tables["histogram"]["model"].unique() if "histogram" in tables else ()
    elasticities = [
        KeyResult.in_row(
            estimates.loc[model, f"{margin}_elasticity"],
            "estimate",
            f"{margin}_elasticity[{model}]",
            f"the {margin} elasticity at {model.removeprefix('kink_')} kW",
        )
        for model in models
        for margin in ("intensive", "participation")
    ]
    costs = [
        KeyResult.in_row(
            policies.loc[name],
            "cost_vs_linear_pct",
            f"cost_vs_linear_pct[{name}]",
            f"the {label} schedule's cost against a single rate",
            show=lambda value: percent(value, 2),
            claims=claims,
        )
        for name, label, claims in (
            (
                OBSERVED,
                "observed",
                tuple(f"the observed schedule costs {word} than a single rate" for word in ("less", "more")),
            ),
            (NONLINEAR, "best nonlinear", None),
        )
        if name in policies.index
    ]
    return [*elasticities[:2], *costs, *elasticities[2:]]
