"""The hurdle job's result in a few sentences."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from solarcompute.estimators.panels.hurdles import TOTAL_ELASTICITY
from solarcompute.framework.study import KeyResult
from solarcompute.report.numbers import cents, percent, with_interval
from solarcompute.studies.hurdle.settings import HurdleSettings

_MOST_POLICIES = 4


def answer(settings: HurdleSettings, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    if "monte_carlo" in tables:
        return _monte_carlo(tables["monte_carlo"])
    elasticities = tables["estimates"].query("term == 'elasticity'").set_index("model")
    hurdle, parts = elasticities.loc["hurdle"], elasticities["estimate"]
    whole = with_interval(hurdle.estimate, hurdle.ci_low, hurdle.ci_high, "{:.2f}".format)
    split = f"{whole}: {parts['logit']:.2f} from whether there is any, and {parts['count']:.2f} from how many."
    sentences = [f"The price elasticity of demand is {split}"]
    # An older run has no such term.
    for total in tables["estimates"][tables["estimates"]["term"] == TOTAL_ELASTICITY].itertuples():
        shown = with_interval(total.estimate, total.ci_low, total.ci_high, "{:.2f}".format)
        sentences = [
            f"The price elasticity of total installations is {shown}.",
            f"At the sample's means, as in the paper, the elasticity is {split}",
        ]
    if not settings.instruments:
        sentences.append("The price is not instrumented, so this is an association unless prices ignore demand.")
    elif only_count_is_instrumented(tables["diagnostics"]):
        sentences.append(
            "Only the count part is instrumented, because no instrument is known for every cell. The part for whether "
            "there is any is an association, and the elasticities and what follows from them rest on it too."
        )
    if settings.market.elasticity is not None:
        sentences.append(f"Policies use the given elasticity of {settings.market.elasticity:g}.")
    elif "paper" in list(tables["market"].get("method", [])):
        sentences.append("Policies extend the elasticity at the means in a straight line, as in the paper.")
    today, policies = tables["policies"].iloc[0], tables["policies"].iloc[1:]
    for policy in policies.head(_MOST_POLICIES).itertuples():
        sentences.append(
            f"'{policy.policy}' changes installations by {policy.installations_change_pct:+.1f}% "
            f"({policy.installations_change_pct_ci_low:+.1f}% to {policy.installations_change_pct_ci_high:+.1f}%)."
        )
    if len(policies) > _MOST_POLICIES:
        sentences.append(f"The table policies has {len(policies) - _MOST_POLICIES} more.")
    if np.isfinite(today.usd_per_added_w):
        period = tables["market"]["period"].iloc[0]
        rebate = f"The rebate of {period}" if period else "Today's rebate"
        sentences.append(
            f"{rebate} costs ${today.usd_per_added_w:,.2f} for each watt that it adds, or ${today.usd_per_tonne:,.0f} "
            "a tonne of CO2."
        )
    return sentences


def only_count_is_instrumented(diagnostics: pd.DataFrame) -> bool:
    return set(diagnostics["model"][diagnostics["statistic"] == "first_stage_f"]) == {"count"}


def _monte_carlo(table: pd.DataFrame) -> list[str]:
    prices = table.query("term == 'price'").set_index(["model", "instrumented"])
    return [
        f"Over {table['panels'].iloc[0]:,} simulated panels, the {part} part's price coefficient of {row.truth:g} is "
        f"estimated at {row['mean']:.3f} with instruments, and its 95% intervals cover {row.coverage:.1%}. Without "
        f"instruments it is {prices.loc[(part, False), 'mean']:.3f}."
        for part in ("logit", "count")
        for row in [prices.loc[(part, True)]]
    ]


def key_results(settings: HurdleSettings, tables: Mapping[str, pd.DataFrame]) -> list[KeyResult]:
    estimates = tables["estimates"].set_index(["model", "term"])
    if "monte_carlo" in tables:
        return [
            KeyResult.in_row(
                estimates.loc[part, "price"], "estimate", f"price[{part}]", f"the {part} part's price coefficient"
            )
            for part in ("logit", "count")
        ]
    claims = ("demand falls with the price", "demand rises with the price")
    elasticity, policies = estimates.loc["hurdle", "elasticity"], tables["policies"].set_index("policy")
    changes = [
        KeyResult.in_row(
            row,
            "installations_change_pct",
            f"installations_change_pct[{name}]",
            f"the change in installations under '{name}'",
            show=percent,
        )
        for name, row in policies.iloc[1:].iterrows()
    ]
    elasticities = [KeyResult.in_row(elasticity, "estimate", "elasticity", "the price elasticity", claims=claims)]
    if ("hurdle", TOTAL_ELASTICITY) in estimates.index:
        total, label = estimates.loc["hurdle", TOTAL_ELASTICITY], "the price elasticity of total installations"
        elasticities = [
            KeyResult.in_row(total, "estimate", TOTAL_ELASTICITY, label, claims=claims),
            KeyResult.in_row(elasticity, "estimate", "elasticity", "the price elasticity at the means"),
        ]
    return [
        elasticities[0],
        *changes[:1],
        KeyResult.in_row(
            policies.iloc[0], "usd_per_added_w", "usd_per_added_w", "the cost of an added watt", show=cents
        ),
        *changes[1:],
        *elasticities[1:],
    ]
