"""The installers job's result in a few sentences."""

from collections.abc import Callable, Mapping

import pandas as pd

from solarcompute.framework.study import KeyResult
from solarcompute.report.numbers import cents, dollars
from solarcompute.studies.installers.model.demand.first_stage import PLAIN, RANDOM
from solarcompute.studies.installers.model.supply.benefit import BENEFIT
from solarcompute.studies.installers.model.supply.estimation import WITH_TREND, WITHOUT_TREND
from solarcompute.studies.installers.settings import InstallersSettings

_MOST_POLICIES = 4


def _with_interval(row: pd.Series, column: str, show: Callable[[float], str], prefix: str = "") -> str:
    low, high = (row[prefix + end] for end in ("ci_low", "ci_high"))
    if pd.isna(low):
        return show(row[column])
    return f"{show(row[column])} (95% interval {show(low)} to {show(high)})"


def _learning(settings: InstallersSettings, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    estimates = tables["estimates"].set_index(["model", "term"])
    sentences = []
    compared = [(model, "learning_exponent") for model in (WITHOUT_TREND, WITH_TREND)]
    if compared[0] in estimates.index and estimates["estimate"][compared].notna().all():
        plain, trending = (_with_interval(estimates.loc[key], "estimate", "{:z.2f}".format) for key in compared)
        used = "second" if estimates["estimate"]["supply", "trend"] else "first"
        sentences.append(
            f"The learning exponent is {plain} with no trend in costs, and {trending} with one. The results use the "
            f"{used}."
        )
    first, last = (tables["learning"].iloc[end] for end in (0, -1))
    then, now = (_with_interval(row, BENEFIT, cents, "external_benefit_") for row in (first, last))
    return [
        *sentences,
        f"One more watt saves other installers {then} in {first['quarter']} and {now} in {last['quarter']}, if sales "
        f"go on for {settings.simulation.tail_years} more years.",
    ]


def answer(settings: InstallersSettings, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    estimates = tables["estimates"].set_index(["model", "term"])["estimate"]
    model = RANDOM if RANDOM in estimates else PLAIN
    found = tables["diagnostics"].set_index(["model", "statistic"])["value"][model]
    sentences = []
    if settings.calibration is not None:
        sentences.append("Nothing is estimated: a synthetic industry is simulated from the given parameters.")
    sentences += [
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
            f"experience changes that by {-supply['spence_coefficient']:+z.0%}."
        )
    if "learning" in tables:  # an earlier release wrote none
        sentences += _learning(settings, tables)
    if "welfare" not in tables:
        return sentences
    welfare = tables["welfare"].set_index(["policy", "outcome"])
    for policy in settings.policies[:_MOST_POLICIES]:
        own, other = welfare.loc[policy.name], welfare.loc[policy.compare_to, "level"]
        relative, total = own["change"] / other, own.loc["welfare_usd"]
        name = f"'{policy.name}'"
        if policy.rebate == "none" and (policy.entry_subsidy_usd or policy.entry_subsidy_share):
            name += ", which replaces the rebate,"
        sentences.append(
            f"Against '{policy.compare_to}', {name} changes installations by "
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
        row = estimates.loc["supply", "learning_exponent"]
        claims = ("costs fall with experience", "costs rise with experience")
        found.append(KeyResult.in_row(row, "estimate", "learning_exponent", "the learning exponent", claims=claims))
    for policy in settings.policies if "welfare" in tables else ():
        row = tables["welfare"].set_index(["policy", "outcome"]).loc[policy.name, "welfare_usd"]
        label = f"the change in welfare under '{policy.name}'"
        found.append(KeyResult.in_row(row, "change", f"welfare_usd[{policy.name}]", label, show=dollars))
    if "learning" in tables:
        last = tables["learning"].iloc[-1]
        ends = (last[f"external_benefit_{end}"] for end in ("ci_low", "ci_high"))
        found.append(KeyResult(BENEFIT, "the last quarter's external benefit of a watt", last[BENEFIT], *ends))
    demand = {"price": "the price coefficient", "nesting": "the nesting parameter"}
    return found + [KeyResult.in_row(estimates.loc[model, term], "estimate", term, demand[term]) for term in demand]
