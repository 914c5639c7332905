"""The innovation job's result in a few sentences."""

from collections.abc import Mapping

import pandas as pd

from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import KeyResult
from solarcompute.report.numbers import dollars, significant, with_interval
from solarcompute.studies.innovation.settings import NO_SUBSIDIES, InnovationSettings


def _errors(tables: Mapping[str, pd.DataFrame], central: pd.Series) -> list[str]:
    repeats = tables["repeats"]
    noise = (
        f"Its simulation error, from {len(repeats)} independent repeats, is {dollars(central['innovation_error_usd'])}."
        if len(repeats) > 1
        else "One repeat does not show its simulation error."
    )
    sentences = [
        f"{noise} In small games that can be solved exactly, this solver misses the effect on prices by up to "
        f"{central['innovation_solver_error_pct']:.0f}%."
    ]
    if (repeats["solved_cost_usd"] != repeats["investment_cost_usd"]).any():
        sentences.append(
            f"The long run uses an investment cost of {dollars(repeats['solved_cost_usd'].mean())}, at which firms "
            "invest as often as in the data."
        )
    return sentences


def _one_more_watt(marginal: pd.DataFrame) -> list[str]:
    def cents(beliefs: str) -> str:
        rows = marginal[marginal["beliefs"] == beliefs]
        values, error = 100 * rows["total_usd_per_w"], 100 * rows["total_usd_per_w_error"].max()
        ends = " to ".join(dict.fromkeys(significant(end, 2) for end in (values.min(), values.max())))
        return f"{ends} cents" + (f" (simulation error up to {significant(error, 1)})" if error > 0 else "")

    if marginal["total_usd_per_w"].isna().all():
        return []
    return [
        f"Through innovation, one more watt sold because of a subsidy is worth {cents('lasting')}, by market, if firms "
        "expect the subsidy to last.",
        f"If they do not, it is worth {cents('temporary')}, which shows only the order of magnitude.",
    ]


def answer(settings: InnovationSettings, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    totals = tables["adoption"].groupby("policy")[["short_run_mw", "short_run_revenue_usd"]].sum()
    adoption, revenue = totals.loc[BASELINE] / totals.loc[NO_SUBSIDIES] - 1
    central = tables["benefits"].set_index(["policy", "assumptions"]).loc[NO_SUBSIDIES, "central"]

    def worth(name: str) -> str:
        low, high = (central.get(f"{name}_{end}", float("nan")) for end in ("ci_low", "ci_high"))
        return with_interval(central[name], low, high, dollars)

    sentences = [
        f"At observed costs, subsidies changed adoption by {adoption:+.0%} and revenue by {revenue:+.0%}, with "
        f"external benefits of {worth('short_run_usd')}."
    ]
    if "innovation_usd" in central:
        sentences.append(f"The innovation that they induced adds {worth('innovation_usd')}.")
    if "repeats" in tables:
        sentences += _errors(tables, central)
    elif "equilibria" in tables:  # a run from before there were repeats
        sentences[-1] += " That rests on an approximate equilibrium: sweep `seed` to see how far it moves."
    if "repeats" in tables:
        sentences += _one_more_watt(tables["marginal_benefits"])
    supply = tables["estimates"].query("model == 'supply'").set_index("term")["estimate"]
    if settings.calibration is not None:
        sentences.append("These results follow from the given parameters. Nothing was estimated.")
    elif len(supply):
        sentences.append(
            f"An investment costs {dollars(supply['investment_cost'])}, with shocks of scale "
            f"{dollars(supply['shock_scale'])}. One percent more efficiency changes cost by "
            f"{supply['efficiency_elasticity']:.2f}%."
        )
    return sentences


def key_results(settings: InnovationSettings, tables: Mapping[str, pd.DataFrame]) -> list[KeyResult]:
    central = tables["benefits"].set_index(["policy", "assumptions"]).loc[NO_SUBSIDIES, "central"]
    labels = {
        "short_run_usd": "the subsidies' external benefit at observed costs",
        "innovation_usd": "the benefit of the innovation that they induced",
    }
    found = [KeyResult.in_row(central, name, name, labels[name], show=dollars) for name in labels if name in central]
    for _, row in tables["estimates"].query("model == 'supply' and term == 'investment_cost'").iterrows():
        found.append(KeyResult.in_row(row, "estimate", "investment_cost", "the cost of an investment", show=dollars))
    return found
