"""What a user should know about a policy's result: how its keys were read, and how its search ended."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from solarcompute.caveats import Caveat, caution, invalid, note
from solarcompute.errors import some_of
from solarcompute.framework.policies import above_price_warning, outside_areas_warnings
from solarcompute.report.numbers import counted
from solarcompute.studies.subsidy.model.enactment import Enactment
from solarcompute.studies.subsidy.model.market import REFERENCE_PANELS, Market
from solarcompute.studies.subsidy.model.places import states_with_entries
from solarcompute.studies.subsidy.model.search import Optimum
from solarcompute.studies.subsidy.model.totals import Case
from solarcompute.studies.subsidy.settings import AnyPolicy, Reform

_REPLACEMENTS = (
    "{:.4g}% of the price replaces {:.4g}%, any federal credit included",
    "${:.4g} a kWh replaces ${:.4g}",
    "${:,.6g} a panel replaces ${:,.6g}",
)
_SHOWN_TIMES = np.array([100, 1, 1])


def replacement_warnings(name: str, enactment: Enactment) -> Iterator[Caveat]:
    """For each instrument that a stated rate lowers, the figures are those of the largest cut."""
    world, stated = enactment.world, enactment.schedule.rates
    cuts = world.baseline.rates - stated
    sentences = []
    for instrument, wording in enumerate(_REPLACEMENTS):
        lowered = np.bincount(world.state_of_tract[cuts[:, instrument] > 1e-12])
        if not lowered.any():
            continue
        tract = np.argmax(cuts[:, instrument])
        state = world.state_of_tract[tract]
        whole = lowered[state] == np.count_nonzero(world.state_of_tract == state)
        where = world.states[state] if whole else f"part of {world.states[state]}"
        new, old = (_SHOWN_TIMES[instrument] * rates[tract, instrument] for rates in (stated, world.baseline.rates))
        others = int(np.count_nonzero(lowered)) - 1
        elsewhere = f", and that subsidy falls in {counted(others, 'other state')} too" if others else ""
        sentences.append(f"In {where}, {wording.format(new, old)}{elsewhere}.")
    if sentences:
        opening = f"The policy '{name}' states a lower rate than today's, and a rate replaces what is paid."
        remedy = "To pay on top of today's subsidies, use add_usd_per_w."
        yield caution("subsidy_replaced", " ".join([opening, *sentences, remedy]))


def area_warnings(market: Market, policy: AnyPolicy) -> Iterator[Caveat]:
    """Where `areas` limits more than its user may think."""
    applies = policy.applies_in(market.states)
    if applies.all():
        return
    if (share := policy.federal_credit_share) is not None:
        text = (
            f"The policy '{policy.name}' changes the federal credit in {some_of(market.states[applies])} alone, since "
            f"`areas` limits every key. For all states, write everywhere: {{federal_credit_share: {share:g}}}."
        )
        yield caution("local_federal_credit", text)
    yield from outside_areas_warnings(policy, states_with_entries(market, policy), market.states)


def reach_warnings(today: Market, name: str, enactment: Enactment) -> Iterator[Caveat]:
    """Where a policy asks more of the model than it can tell."""
    world, added = enactment.world, enactment.schedule.added_usd_per_panel
    if added is not None and (above := REFERENCE_PANELS * added > world.reference_bases()[:, 0]).any():
        yield above_price_warning(name, world.states[np.unique(world.state_of_tract[above])])
    if (world.electricity_usd_per_kwh != today.electricity_usd_per_kwh).any():
        text = (
            f"The policy '{name}' changes the price of electricity. Its net benefit counts what that does to rooftop "
            "systems alone, and leaves out all other bills."
        )
        yield caution("partial_welfare", text)


def payer_warnings(reforms: Sequence[Reform]) -> Iterator[Caveat]:
    if names := [f"'{reform.name}'" for reform in reforms]:
        text = (
            f"The budget of {some_of(names)} pools federal and state money. Federal spending there is the part of the "
            "cost subsidy up to the credit's share, so it turns on the mix of instruments, which the objective barely "
            "settles."
        )
        yield note("pooled_budget", text)


def planner_warnings(reform: Reform, optimum: Optimum) -> Iterator[Caveat]:
    name = f"Reform '{reform.name}'"
    if optimum.kept_today:
        text = f"{name} keeps today's subsidies, because the search found none as good within its limits and budget."
        yield caution("kept_today", text)
        return
    if not optimum.converged:
        gap = "" if np.isnan(optimum.budget_gap_usd) else f" and the budget is off by ${optimum.budget_gap_usd:,.0f}"
        text = f"{name} did not converge: its first-order residual is {optimum.first_order_residual:.1e}{gap}."
        yield invalid("not_converged", text)
    if optimum.multiplier == 0:
        text = (
            f"{name} cannot spend ${-optimum.budget_gap_usd:,.0f} of its budget within its limits, or would gain "
            "nothing by spending it."
        )
        yield note("budget_not_spent", text)
    if optimum.units_at_turning_point:
        where = f"{optimum.units_at_turning_point:,} of {optimum.units:,} {reform.level}s"
        text = (
            f"{name}: in {'the nation' if reform.level == 'national' else where} so many households install that a "
            "higher subsidy would mostly be a transfer, and theirs is held back at that turning point. The problem is "
            "not concave there, so a policy that piles transfers on a few places could score higher."
        )
        yield caution("turning_point", text)


def frontier_warnings(variant: Reform, optimum: Optimum) -> Iterator[Caveat]:
    """No headline rests on a point of a frontier."""
    for warning in planner_warnings(variant, optimum):
        yield note(warning.code, warning)


def empty_budget_warnings(reforms: Sequence[Reform], cases: Mapping[str, Case]) -> Iterator[Caveat]:
    def spending_usd(reform: Reform) -> float:
        model = cases[reform.name].model
        by_state = model.market.by_state(model.baseline.adoption.fiscal_cost_usd)
        return float(by_state[reform.applies_in(model.market.states)].sum())

    empty = [
        f"'{reform.name}'"
        for reform in reforms
        if reform.objective != "unconstrained" and reform.budget_usd is None and spending_usd(reform) < 1
    ]
    if empty:
        text = (
            f"There is no spending to reallocate, so the budget is empty for {some_of(empty)}. Give budget_usd, or use "
            "the objective unconstrained."
        )
        yield caution("empty_budget", text)


def local_peak_warnings(reforms: Sequence[Reform], market: Market) -> Iterator[Caveat]:
    open_ended = [
        f"'{reform.name}'"
        for reform in reforms
        if reform.objective == "unconstrained" and reform.ceiling_usd is None and reform.max_change_usd is None
    ]
    if open_ended and market.welfare_weights.max() > 1 + market.valuation.cost_of_funds + 1e-9:
        text = (
            "Some welfare weights exceed the cost of a public dollar, so ever larger transfers to those households "
            f"would score ever higher. The result for {some_of(open_ended)} is the first peak, before subsidies "
            "become mere transfers."
        )
        yield caution("local_peak", text)
