"""The subsidy job's result in a few sentences, for the terminal and for the top of the report."""

from collections.abc import Iterator
from itertools import product
from math import isfinite, nan

import pandas as pd

from solarcompute.errors import some_of
from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import KeyResult
from solarcompute.report import Frames
from solarcompute.report.numbers import Format, cents, counted, dollars, percent, span
from solarcompute.studies.subsidy.settings import INSTRUMENTS, Reform, SubsidySettings

AIMS = {
    "welfare": "maximise welfare",
    "damages": "offset the most damage",
    "net_cost": "maximise household surplus",
    "unconstrained": "maximise net benefits",
}
_MOST_FEATURED, _MOST_LISTED = 3, 4
_SAME_SUBSIDY_USD = 1.0
_NOT_OF_A_TWIN = {"name", "level", "frontier"}


def featured_reforms(settings: SubsidySettings, tables: Frames) -> list[Reform]:
    """The few that get a sentence and maps: converged ones, and each objective once before any twice."""
    converged = tables["planner"].set_index("policy")["converged"]
    solved = [reform for reform in settings.all_reforms if converged[reform.name]]
    objectives = [reform.objective for reform in solved]
    order = sorted(range(len(solved)), key=lambda index: objectives[index] in objectives[:index])
    return [solved[index] for index in sorted(order[:_MOST_FEATURED])]


def intervals_of(tables: Frames) -> dict[tuple[str, str], tuple[float, float]]:
    """By policy and quantity."""
    rows = tables["intervals"].itertuples() if "intervals" in tables else ()
    return {(row.policy, row.quantity): (row.ci_low, row.ci_high) for row in rows}


def _has_bounds(reform: Reform) -> bool:
    return reform.floor_usd > 0 or reform.ceiling_usd is not None or reform.max_change_usd is not None


def has_limits(reform: Reform) -> bool:
    return (
        _has_bounds(reform) or bool(reform.fixed_states or reform.areas) or set(reform.instruments) != set(INSTRUMENTS)
    )


def world_changes(reform: Reform) -> str:
    where = f" in {some_of(reform.areas)}" if reform.areas else ""
    changes = [f"{name} at {value:g} everywhere" for name, value in reform.everywhere.numbers().items()]
    changes += [f"{name} at {value:g}{where}" for name, value in reform.numbers().items()]
    if reform.states:
        changes.append(f"changes in {some_of(reform.states)}")
    return " and ".join(changes)


class _Results:
    def __init__(self, tables: Frames) -> None:
        self.outcomes = tables["outcomes"].set_index("policy")
        self.today = self.outcomes.loc[BASELINE]
        self._intervals = intervals_of(tables)
        self._explained = False

    def interval(self, policy: str, quantity: str, show: Format, sign: float = 1) -> str:
        """In brackets, or nothing. Only the first says what it is. `sign` turns a change into a fall."""
        low, high = sorted(sign * end for end in self._intervals.get((policy, quantity), (nan, nan)))
        return self.bracketed(low, high, show)

    def bracketed(self, low: float, high: float, show: Format) -> str:
        if not (text := span(low, high, show)):
            return ""
        label = "" if self._explained else "95% interval "
        self._explained = True
        return f" ({label}{text})"

    def change_pct(self, policy: str, quantity: str) -> float:
        today = self.today[quantity]
        return float(100 * (self.outcomes.loc[policy, quantity] - today) / abs(today)) if today else nan

    def change(self, policy: str, column: str, quantity: str, label: str, claims: tuple[str, str] | None) -> KeyResult:
        low, high = self._intervals.get((policy, quantity), (nan, nan))
        return KeyResult(f"{quantity}[{policy}]", label, self.change_pct(policy, column), low, high, percent, 0, claims)

    def net_gain(self, policy: str) -> KeyResult:
        gain = self.outcomes.loc[policy, "net_benefit_usd"] - self.today.net_benefit_usd
        low, high = self._intervals.get((policy, "net_benefit_gain_usd"), (nan, nan))
        label = f"the net benefit of the policy '{policy}'"
        return KeyResult(f"net_benefit_gain_usd[{policy}]", label, gain, low, high, dollars)


def answer(settings: SubsidySettings, tables: Frames) -> list[str]:
    results = _Results(tables)
    featured = featured_reforms(settings, tables)
    sentences = [_today(results, tables)]
    if "hourly_output" in tables:  # ready damages come with their own price of carbon
        sentences[0] += f" Carbon is valued at ${settings.carbon_usd_per_tonne:,g} a tonne."
    sentences += _given_policies(settings, results)
    for reform in featured:
        sentences.append(_reform(reform, results))
        if reform.changes_world:
            gain = dollars(tables["planner"].set_index("policy")["gain_usd"][reform.name])
            sentences[-1] += (
                f" That includes what the changed world does by itself. The reform's own gain there is {gain}."
            )
        elif reform is featured[0]:
            sentences[-1] += _largest_moves(reform, tables["state_outcomes"])
    sentences += _uniform_shares(settings, tables)
    converged = tables["planner"].set_index("policy")["converged"]
    others = [reform for reform in settings.all_reforms if converged[reform.name] and reform not in featured]
    if others:
        sentences.append(_other_reforms(others, results))
    if failed := [f"'{name}'" for name in converged.index[~converged.astype(bool)]]:
        sentences.append(f"{some_of(failed)} did not converge, so those figures are not an optimum.")
    if counts := valuation_changes(settings):
        sentences.append(f"Unlike the paper's, these figures count {counts}.")
    return sentences


def valuation_changes(settings: SubsidySettings) -> str:
    parts = {
        f"a cost of ${1 + settings.cost_of_funds:g} for each public dollar": settings.cost_of_funds,
        "bill savings above the avoided cost as a transfer": settings.avoided_usd_per_kwh is not None,
        f"damages that change by {settings.damages_yearly_change:+.1%} a year": settings.damages_yearly_change,
        f"households' surplus weighted by {settings.welfare_weights}": settings.welfare_weights,
    }
    return ", and ".join(text for text, applies in parts.items() if applies)


def key_results(settings: SubsidySettings, tables: Frames) -> list[KeyResult]:
    results = _Results(tables)
    found: list[KeyResult] = []
    if "returns" in tables:
        row = tables["returns"].iloc[0]
        claim = "today's subsidies prevent {} pollution damage than they cost"
        label = "the damage prevented by a dollar of today's subsidies"
        claims = claim.format("less"), claim.format("more")
        found.append(
            KeyResult.in_row(
                row, "damages_offset_per_usd", "damages_offset_per_usd", label, show=cents, pivot=1, claims=claims
            )
        )
    converged = tables["planner"].set_index("policy")["converged"]
    reforms = [reform for reform in settings.all_reforms if converged[reform.name]]
    # The first reform, and then the best budget, are what a reader asks about first.
    for reform in [*reforms[:1], *sorted(reforms[1:], key=lambda reform: reform.objective != "unconstrained")]:
        name = reform.name
        if reform.changes_world:  # against today's world, the prices' effect would pass for the reform's
            gain = tables["planner"].set_index("policy")["gain_usd"][name]
            label = f"the own gain of the reform '{name}'"
            found.append(KeyResult(f"gain_usd[{name}]", label, gain, show=dollars))
        elif reform.objective == "unconstrained":
            claim = "the best budget is {} than today's"
            label = f"the change in spending at the best budget ('{name}')"
            claims = claim.format("smaller"), claim.format("larger")
            found.append(results.change(name, "fiscal_cost_usd", "fiscal_cost_change_pct", label, claims))
        else:
            less, more = (f"the reform '{name}' would prevent {word} damage" for word in ("less", "more"))
            label = f"the gain in damage offset from the reform '{name}'"
            stated = (less, more) if reform is reforms[0] else None
            found.append(results.change(name, "damages_offset_usd", "damages_offset_gain_pct", label, stated))
    for policy in settings.given_policies:
        found.append(results.net_gain(policy.name))
    return found


def _today(results: _Results, tables: Frames) -> str:
    """Subsidies get the credit only for the systems that they add."""
    today, offset = results.today, dollars(results.today.damages_offset_usd)
    if today.fiscal_cost_usd < 1:
        return (
            f"There are no subsidies today. In the model, {today.installations:,.0f} systems offset {offset} of damage."
        )
    opening = f"In the model, current subsidies cost {dollars(today.fiscal_cost_usd)} in present value"
    if "returns" not in tables:  # a run stored without it
        interval = results.interval(BASELINE, "damages_offset_usd", dollars)
        return (
            f"{opening}. All {today.installations:,.0f} systems, including those that would be built without them, "
            f"offset {offset} of environmental damage{interval}."
        )
    returns = tables["returns"].iloc[0]
    per_dollar = results.bracketed(
        returns.get("damages_offset_per_usd_ci_low", nan), returns.get("damages_offset_per_usd_ci_high", nan), cents
    )
    tonne = f", at {dollars(returns.usd_per_tonne)} a tonne of CO2" if isfinite(returns.usd_per_tonne) else ""
    return (
        f"{opening}. Of {today.installations:,.0f} systems, {returns.additional_share:.0%} are built because of them. "
        f"Those prevent {cents(returns.damages_offset_per_usd)} of environmental damage for each dollar "
        f"spent{per_dollar}{tonne}. With households' gains, a dollar is worth "
        f"{cents(returns.marginal_value_of_public_funds)} (the marginal value of public funds)."
    )


def _uniform_shares(settings: SubsidySettings, tables: Frames) -> Iterator[str]:
    """For a national reform that has a twin by state or tract."""
    planner = tables["planner"].set_index("policy")
    solved = [reform for reform in settings.all_reforms if planner["converged"][reform.name]]
    for uniform, targeted in product(solved, solved):
        twins = uniform.model_dump(exclude=_NOT_OF_A_TWIN) == targeted.model_dump(exclude=_NOT_OF_A_TWIN)
        # A limit on the nation's average is not the same limit as one on each state.
        if twins and uniform.level == "national" != targeted.level and not _has_bounds(uniform):
            own, best = planner["gain_usd"][[uniform.name, targeted.name]]
            opening = f"One subsidy for the whole nation ('{uniform.name}')"
            other = f"by {targeted.level} ('{targeted.name}')"
            if 0 < own <= best:
                yield f"{opening} would earn {own / best:.0%} of the gain from setting subsidies {other}."
            else:
                yield f"{opening} would change the objective by {dollars(own)}, against {dollars(best)} {other}."
            return


def _reform(reform: Reform, results: _Results) -> str:
    name, today, then = reform.name, results.today, results.outcomes.loc[reform.name]
    same_cost = abs(then.fiscal_cost_usd - today.fiscal_cost_usd) < 1e-4 * today.fiscal_cost_usd
    where = "nationally" if reform.level == "national" else f"by {reform.level}"
    limits = ", within limits" if has_limits(reform) else ""
    if reform.level == "national" and _has_bounds(reform):
        limits += " on the national average"
    how = f"{where} to {AIMS[reform.objective]}{limits} ('{name}')"
    if same_cost:
        opening = f"The same budget, reallocated {how}, would"
    else:
        free = ", with no budget limit," if reform.objective == "unconstrained" else ""
        share = f", {then.fiscal_cost_usd / today.fiscal_cost_usd:.0%} of today's" if today.fiscal_cost_usd > 0 else ""
        opening = f"Subsidies set {how}{free} would cost {dollars(then.fiscal_cost_usd)}{share}. They would"
    if reform.changes_world:
        opening = f"With {world_changes(reform)}, and against today's world: {opening[0].lower()}{opening[1:]}"
    return f"{opening} {_gains(name, results)}"


def _given_policies(settings: SubsidySettings, results: _Results) -> Iterator[str]:
    names = [policy.name for policy in settings.given_policies]
    for name in names[:_MOST_LISTED]:
        then = results.outcomes.loc[name]
        opening = f"The policy '{name}' would cost {dollars(then.fiscal_cost_usd)} in all"
        yield f"{opening}, with {then.installations:,.0f} systems. It would {_gains(name, results)}"
    if len(names) > _MOST_LISTED:
        yield f"The table outcomes has all {len(names):,} of the policies given."


def _gains(name: str, results: _Results) -> str:
    """The end of a sentence, after "would"."""
    today, then = results.today, results.outcomes.loc[name]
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
    return f"offset {offset} {joint} {benefit}."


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


def _other_reforms(reforms: list[Reform], results: _Results) -> str:
    if len(reforms) > _MOST_LISTED or results.today.damages_offset_usd <= 0:
        return f"The table outcomes has {counted(len(reforms), 'more reform')}."
    *earlier, last = (
        f"{percent(results.change_pct(reform.name, 'damages_offset_usd'), signed=True)} under '{reform.name}'"
        + (f" (with {world_changes(reform)})" if reform.changes_world else "")
        for reform in reforms
    )
    changes = f"{', '.join(earlier)} and {last}" if earlier else last
    return f"Among the other reforms, the damage offset would change by {changes}."
