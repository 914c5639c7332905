"""The installers job's result in a few sentences."""

from collections.abc import Mapping

import pandas as pd

from solarcompute.framework.study import KeyResult
from solarcompute.report.numbers import dollars
from solarcompute.studies.installers.model.demand import PLAIN, RANDOM
from solarcompute.studies.installers.settings import InstallersSettings

_MOST_POLICIES = 4


def answer(settings: InstallersSettings, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    estimates = tables["estimates"].set_index(["model", "term"])["estimate"]
    model = RANDOM if RANDOM in estimates else PLAIN
    found = tables["diagnostics"].set_index(["model", "statistic"])["value"][model]
    sentences = [
        f"Demand has a price coefficient of {estimates[model, 'price']:.3g} and nesting of "
        f"{estimates[model, 'nesting']:.3f}."
    ]
    if "median_own_elasticity" in found:
        sentences.append(
            f"The median installer faces an elasticity of {found['median_own_elasticity']:.2f} and its market one of "
            f"{found['median_market_elasticity']:.2f}. Its markup is ${found['median_markup_usd_per_w']:.2f} a watt."
        )
    if "supply" in estimates:
        supply = estimates["supply"]
        sentences.append(
            f"Installing cost an entrant ${supply['initial_cost']:.2f} a watt at first, and each doubling of "
            f"experience changes that by {-supply['spence_coefficient']:+.0%}."
        )
    if "welfare" not in tables:
        return sentences
    welfare = tables["welfare"].set_index(["policy", "outcome"])
    for policy in settings.policies[:_MOST_POLICIES]:
        own, other = welfare.loc[policy.name], welfare.loc[policy.compare_to, "level"]
        relative, total = own["change"] / other, own.loc["welfare_usd"]
        sentences.append(
            f"Against '{policy.compare_to}', '{policy.name}' changes installations by "
            f"{relative['installations']:+.1%}, the final number of installers by {relative['final_installers']:+.1%} "
            f"and welfare by {dollars(total['change'])} (simulation error {dollars(total['change_error'])})."
        )
    if len(settings.policies) > _MOST_POLICIES:
        sentences.append(f"The table welfare has {len(settings.policies) - _MOST_POLICIES} more.")
    return sentences


def key_results(settings: InstallersSettings, tables: Mapping[str, pd.DataFrame]) -> list[KeyResult]:
    estimates = tables["estimates"].set_index(["model", "term"])
    model = RANDOM if RANDOM in estimates["estimate"] else PLAIN
    found = []
    if "supply" in estimates["estimate"]:
        row, claims = (
            estimates.loc["supply", "learning_exponent"],
            ("costs fall with experience", "costs rise with experience"),
        )
        found.append(KeyResult.in_row(row, "estimate", "learning_exponent", "the learning exponent", claims=claims))
    for policy in settings.policies if "welfare" in tables else ():
        row = tables["welfare"].set_index(["policy", "outcome"]).loc[policy.name, "welfare_usd"]
        label = f"the change in welfare under '{policy.name}'"
        found.append(KeyResult.in_row(row, "change", f"welfare_usd[{policy.name}]", label, show=dollars))
    demand = {"price": "the price coefficient", "nesting": "the nesting parameter"}
    return found + [KeyResult.in_row(estimates.loc[model, term], "estimate", term, demand[term]) for term in demand]
