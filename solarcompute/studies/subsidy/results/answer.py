"""The subsidy job's result in a few sentences, for the terminal and for the top of the report."""

import pandas as pd

from solarcompute.errors import some_of
from solarcompute.framework.settings import BASELINE
from solarcompute.report import Frames
from solarcompute.report.numbers import Format, counted, dollars, percent, span
from solarcompute.studies.subsidy.settings import INSTRUMENTS, Reform, SubsidySettings

AIMS = {
    "welfare": "maximise welfare",
    "damages": "offset the most damage",
    "net_cost": "maximise household surplus",
    "unconstrained": "maximise net benefits",
}
_MOST_FEATURED, _MOST_LISTED = 3, 4
_SAME_SUBSIDY_USD = 1.0


def featured_reforms(settings: SubsidySettings, tables: Frames) -> list[Reform]:
    """The few that get a sentence and maps: converged ones, and each objective once before any twice."""
    converged = tables["planner"].set_index("policy")["converged"]
    solved = [reform for reform in settings.reforms if converged[reform.name]]
    objectives = [reform.objective for reform in solved]
    order = sorted(range(len(solved)), key=lambda index: objectives[index] in objectives[:index])
    return [solved[index] for index in sorted(order[:_MOST_FEATURED])]


def intervals_of(tables: Frames) -> dict[tuple[str, str], tuple[float, float]]:
    """By policy and quantity."""
    rows = tables["intervals"].itertuples() if "intervals" in tables else ()
    return {(row.policy, row.quantity): (row.ci_low, row.ci_high) for row in rows}


def has_limits(reform: Reform) -> bool:
    bounded = reform.floor_usd > 0 or reform.ceiling_usd is not None or reform.max_change_usd is not None
    return bounded or bool(reform.fixed_states) or set(reform.instruments) != set(INSTRUMENTS)


class _Results:
    def __init__(self, tables: Frames) -> None:
        self.outcomes, self._intervals = tables["outcomes"].set_index("policy"), intervals_of(tables)
        self.today, self._explained = self.outcomes.loc[BASELINE], False

    def interval(self, policy: str, quantity: str, show: Format, sign: float = 1) -> str:
        """In brackets, or nothing. Only the first says what it is. `sign` turns a change into a fall."""
        low, high = sorted(sign * end for end in self._intervals.get((policy, quantity), (float("nan"),) * 2))
        if not (text := span(low, high, show)):
            return ""
        label, self._explained = "" if self._explained else "95% interval ", True
        return f" ({label}{text})"

    def change_pct(self, policy: str, quantity: str) -> float:
        return float(100 * (self.outcomes.loc[policy, quantity] / self.today[quantity] - 1))


def answer(settings: SubsidySettings, tables: Frames) -> list[str]:
    results, featured = _Results(tables), featured_reforms(settings, tables)
    sentences = [_today(results)]
    if "hourly_output" in tables:  # ready damages come with their own price of carbon
        sentences[0] += f" Carbon is valued at ${settings.carbon_usd_per_tonne:,g} a tonne."
    for reform in featured:
        moves = _largest_moves(reform, tables["state_outcomes"]) if reform is featured[0] else ""
        sentences.append(_reform(reform, results) + moves)
    converged = tables["planner"].set_index("policy")["converged"]
    others = [reform.name for reform in settings.reforms if converged[reform.name] and reform not in featured]
    if others:
        sentences.append(_other_reforms(others, results))
    if failed := [f"'{name}'" for name in converged.index[~converged.astype(bool)]]:
        sentences.append(f"{some_of(failed)} did not converge, so those figures are not an optimum.")
    return sentences


def _today(results: _Results) -> str:
    today = results.today
    sentence = (
        f"In the model, current subsidies cost {dollars(today.fiscal_cost_usd)} in present value. The "
        f"{today.installations:,.0f} systems installed under them offset {dollars(today.damages_offset_usd)} of "
        f"environmental damage{results.interval(BASELINE, 'damages_offset_usd', dollars)}"
    )
    if today.fiscal_cost_usd > 0 and today.damages_offset_usd > 0:
        return f"{sentence}, or ${today.damages_offset_usd / today.fiscal_cost_usd:,.2f} for each dollar spent."
    return f"{sentence}."


def _reform(reform: Reform, results: _Results) -> str:
    name, today, then = reform.name, results.today, results.outcomes.loc[reform.name]
    same_cost = abs(then.fiscal_cost_usd - today.fiscal_cost_usd) < 1e-4 * today.fiscal_cost_usd
    how = f"by {reform.level} to {AIMS[reform.objective]}{', within limits' * has_limits(reform)} ('{name}')"
    if same_cost:
        opening = f"The same budget, reallocated {how}, would"
    else:
        free = " with no budget limit," * (reform.objective == "unconstrained")
        share = f", {then.fiscal_cost_usd / today.fiscal_cost_usd:.0%} of today's" if today.fiscal_cost_usd > 0 else ""
        opening = f"Subsidies set {how},{free} would cost {dollars(then.fiscal_cost_usd)}{share}. They would"
    if today.damages_offset_usd > 0:
        change = results.change_pct(name, "damages_offset_usd")
        interval = results.interval(name, "damages_offset_gain_pct", percent, -1 if change < 0 else 1)
        offset = f"{percent(abs(change))} {'less' if change < 0 else 'more'} damage{interval}"
    else:
        offset = f"{dollars(then.damages_offset_usd)} of damage{results.interval(name, 'damages_offset_usd', dollars)}"
    gain = then.net_benefit_usd - today.net_benefit_usd
    interval = results.interval(name, "net_benefit_gain_usd", dollars, -1 if gain < 0 else 1)
    joint = "but" if (gain < 0) != (then.damages_offset_usd < today.damages_offset_usd) else "and"
    benefit = f"{'lower' if gain < 0 else 'raise'} net benefits by {dollars(abs(gain))}{interval}"
    return f"{opening} offset {offset} {joint} {benefit}."


def _largest_moves(reform: Reform, state_outcomes: pd.DataFrame) -> str:
    today, then = (
        state_outcomes[state_outcomes["policy"] == policy].set_index("state")["subsidy_15_panels_usd"]
        for policy in (BASELINE, reform.name)
    )
    moves = []
    for verb, change in (("fall", today - then), ("rise", then - today)):
        if count := int((change > _SAME_SUBSIDY_USD).sum()):
            state = change.idxmax()
            where = f"{counted(count, 'state')}, most in {state}" if count > 1 else state
            moves.append(f"{verb} in {where} (from {dollars(today[state])} to {dollars(then[state])})")
    return f" The subsidy for a 15-panel system would {', and '.join(moves)}." if moves else ""


def _other_reforms(names: list[str], results: _Results) -> str:
    if len(names) > _MOST_LISTED or results.today.damages_offset_usd <= 0:
        return f"The table outcomes has {counted(len(names), 'more reform')}."
    changes = (
        f"{percent(results.change_pct(name, 'damages_offset_usd'), signed=True)} under '{name}'" for name in names
    )
    return f"Among the other reforms, the damage offset would change by {' and by '.join(changes)}."
