"""The subsidy job's result in a few sentences."""

from collections.abc import Mapping

import pandas as pd

from solarcompute.studies.subsidy.settings import BASELINE, Reform, SubsidySettings

_AIMS = {
    "welfare": "maximises welfare",
    "damages": "minimises damages",
    "net_cost": "maximises surplus net of damages",
    "unconstrained": "maximises welfare with no budget",
}


def dollars(amount: float) -> str:
    sign, size = "-" if amount < 0 else "", abs(amount)
    for unit, name in ((1e9, "billion"), (1e6, "million")):
        if size >= unit:
            return f"{sign}${size / unit:,.{2 if size < 10 * unit else 1 if size < 100 * unit else 0}f} {name}"
    return f"{sign}${size:,.0f}"


def answer(settings: SubsidySettings, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    outcomes = tables["outcomes"].set_index("policy")
    today = outcomes.loc[BASELINE]
    sentences = [
        f"In the model, current subsidies cost {dollars(today.fiscal_cost_usd)}, and the {today.installations:,.0f} "
        f"systems installed under them offset {dollars(today.damages_offset_usd)} of damages (present values)."
    ]
    converged = tables["planner"].set_index("policy")["converged"]
    return sentences + [
        _reform_sentence(reform, outcomes)
        if converged[reform.name]
        else f"'{reform.name}' did not converge, so its figures are not an optimum."
        for reform in settings.reforms
    ]


def _reform_sentence(reform: Reform, outcomes: pd.DataFrame) -> str:
    today, then = outcomes.loc[BASELINE], outcomes.loc[reform.name]
    opening = f"'{reform.name}' {_AIMS[reform.objective]} by {reform.level}: it"
    if today.damages_offset_usd <= 0 or today.fiscal_cost_usd <= 0:
        return f"{opening} offsets {dollars(then.damages_offset_usd)} of damages for {dollars(then.fiscal_cost_usd)}."
    offset, cost = then.damages_offset_usd / today.damages_offset_usd, then.fiscal_cost_usd / today.fiscal_cost_usd
    if abs(cost - 1) < 1e-4:
        return f"{opening} offsets {abs(offset - 1):.1%} {'more' if offset >= 1 else 'less'} damage at the same cost."
    return f"{opening} gives {offset:.0%} of today's offset for {cost:.0%} of today's cost."
