"""The kink job's result in a few sentences."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from solarcompute.estimators.kinks.placebos import tally
from solarcompute.framework.study import KeyResult
from solarcompute.report.numbers import percent, with_interval
from solarcompute.studies.kink.settings import BRACKETS, LINEAR, NONLINEAR, OBSERVED, KinkSettings


def _elasticity(row: pd.Series) -> str:
    return with_interval(row.estimate, row.ci_low, row.ci_high, lambda value: f"{round(value, 3):.3g}")


def _trust(model: str, tables: Mapping[str, pd.DataFrame]) -> str:
    """From the tables and not the settings, since an older run has neither table and used neither method."""
    text = ""
    if "heaping" in tables:
        row = tables["heaping"].set_index("model").loc[model]
        text += " These allow for heaping at round sizes"
        text += ", but a heap peculiar to this size cannot be told from bunching." if row.may_be_heaping else "."
    if "placebos" in tables:
        found, fitted, too_many = tally(tables["placebos"][tables["placebos"]["model"] == model])
        verdict = ", which is too many to trust these intervals" if too_many else ""
        count = f"{found} of {fitted} {'is' if found == 1 else 'are'} significant{verdict}"
        text += f" Among placebos at other sizes, {count}." if fitted else " No placebo could be fitted."
    return text


def answer(settings: KinkSettings, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    sentences = []
    for model in tables["histogram"]["model"].unique() if "histogram" in tables else ():
        terms = tables["estimates"].set_index(["model", "term"])
        size, joining, _, excess = (terms.loc[model].iloc[k] for k in range(4))
        sentences.append(
            f"At {model.removeprefix('kink_')} kW the bunching window holds {abs(excess.estimate):.0%} "
            f"{'more' if excess.estimate >= 0 else 'fewer'} units than it would without the kink. The intensive "
            f"elasticity is {_elasticity(size)} and the participation elasticity {_elasticity(joining)}."
            + _trust(model, tables)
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
    sentences.append(
        f"A single rate of {policies['mean_rate'][LINEAR]:.4g} would bring the same capacity. Against it, {changes} "
        f"and the best nonlinear one {change(NONLINEAR)}."
    )
    if "cost_vs_linear_pct_ci_low" in policies:
        sentences.append("These intervals allow for sampling error, but not for error in the model's assumed shapes.")
    if settings.rent_weight > 0:
        sentences.append("The optima also value adopters' rents, which these costs leave out.")
    return sentences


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
