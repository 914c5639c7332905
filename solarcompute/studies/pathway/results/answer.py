"""The pathway job's result in a few sentences: what to do, why, and what would change it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import KeyResult
from solarcompute.report import Frames
from solarcompute.report.numbers import cents, counted, dollars
from solarcompute.studies.pathway.results.uncertainty_tables import SUBSIDY, ranked_inputs
from solarcompute.studies.pathway.results.wording import REASON_NAMES, input_names, named_reasons, shown_years
from solarcompute.studies.pathway.settings import BUDGET, HEDGED, PathwayPolicy, PathwaySettings, beside

_MOST_POLICIES = 4
_MOST_INPUTS = 3
_LEAST_SHARE = 0.05
_CENT = 0.005


def answer(settings: PathwaySettings, tables: Frames) -> list[str]:
    outcomes = tables["outcomes"].set_index("policy")
    main = settings.main_policy
    today = outcomes.loc[BASELINE]
    sentences: list[str] = []
    if main is not None:
        sentences += (
            _uncertain(settings, main.name, tables)
            if "bands" in tables
            else [f"The {_best(settings, main.name, tables)}"]
        )
        sentences.append(_why(main.name, tables))
    if today.fiscal_cost_usd >= 1:
        gain = f"{dollars(abs(today.net_benefit_usd))} {'better' if today.net_benefit_usd >= 0 else 'worse'} off"
        sentences.append(
            f"Today's subsidy, kept for {settings.years} years, would cost {dollars(today.fiscal_cost_usd)} and leave "
            f"society {gain} than no subsidy. {today.additional_share:.0%} of systems would be built because of it."
        )
    others = [policy for policy in settings.policies if policy is not main]
    sentences += [_other(settings, policy, outcomes) for policy in others[:_MOST_POLICIES]]
    return sentences or ["There are no subsidies today, and the job has no policy."]


def _other(settings: PathwaySettings, policy: PathwayPolicy, outcomes: pd.DataFrame) -> str:
    own = outcomes.loc[policy.name]
    cost, benefit = dollars(own.fiscal_cost_usd), dollars(own.net_benefit_usd)
    if policy.is_partial(settings.first_year):
        sentence = (
            f"With '{policy.name}', the subsidies of all areas and years cost {cost} and have a net benefit of "
            f"{benefit} over none."
        )
    else:
        sentence = (
            f"'{policy.name}' starts at {cents(own[SUBSIDY])} a watt, costs {cost} and has a net benefit of {benefit}."
        )
    if policy.assumptions:
        today = dollars(outcomes["net_benefit_usd"][beside(BASELINE, policy.name)])
        sentence += f" That is on its own assumptions, on which today's subsidy has a net benefit of {today}."
    return sentence


def _limits(settings: PathwaySettings, on_average: bool = False) -> str:
    policy = settings.main_policy
    if policy is None:
        return ""
    if policy.budget_usd is not None:
        return f" within {'an average' if on_average else 'a'} budget of {dollars(policy.budget_usd)}"
    words = " for the whole nation" if policy.level == "national" else ""
    if policy.never_rises or policy.ceiling_usd_per_w or policy.last_year:
        words += " within its limits"
    return words


def _pays(settings: PathwaySettings, policy: str, tables: Frames) -> str:
    today = tables["outcomes"].set_index("policy")[SUBSIDY][BASELINE]
    path = tables["reasons"].query("policy == @policy")
    first, later = path.iloc[0], path.iloc[min(10, shown_years(settings.years) - 1)]
    paths = tables["paths"]
    areas = paths[(paths["year"] == first.year) & (paths["policy"] == policy)].set_index("area")["subsidy_usd_per_w"]
    spread = ""
    if np.ptp(areas) >= 2 * _CENT:
        spread = f" It runs from {cents(areas.min())} in {areas.idxmin()} to {cents(areas.max())} in {areas.idxmax()}."
    return (
        f"pays {cents(first.subsidy_usd_per_w)} a watt in {first.year}, against {cents(today)} today, and "
        f"{cents(later.subsidy_usd_per_w)} in {later.year}.{spread}"
    )


def _best(settings: PathwaySettings, policy: str, tables: Frames) -> str:
    own = tables["outcomes"].set_index("policy").loc[policy]
    return (
        f"best path{_limits(settings)} ('{policy}') {_pays(settings, policy, tables)} It would cost "
        f"{dollars(own.fiscal_cost_usd)} over {settings.years} years, and after that cost leave society "
        f"{dollars(own.net_benefit_usd)} better off than no subsidy."
    )


def _uncertain(settings: PathwaySettings, main: str, tables: Frames) -> Iterator[str]:
    first = tables["bands"].iloc[0]
    regret = tables["regret"].set_index("policy")
    draws = tables["draws"]
    if HEDGED in regret.index:
        gain = regret["mean_net_benefit_usd"][HEDGED] - regret["mean_net_benefit_usd"][BASELINE]
        yield (
            f"What to do: over {len(draws):,} plausible cases, the path that does best on average"
            f"{_limits(settings, on_average=True)} {_pays(settings, HEDGED, tables)} It leaves society "
            f"{dollars(abs(gain))} {'better' if gain >= 0 else 'worse'} off than today's subsidy on average, and does "
            f"worse than no subsidy in {regret['probability_of_net_loss'][HEDGED]:.0%} of the cases."
        )
    today = tables["outcomes"].set_index("policy")[SUBSIDY][BASELINE]
    areas = tables["area_bands"]
    too_high = areas["probability_too_high"] > 0.5
    within = " for its budget" if BUDGET in draws else _limits(settings)
    yield (
        f"How sure that is: in nine cases of ten, the best subsidy{within} in {first.year:.0f} is between "
        f"{cents(first.subsidy_p05_usd_per_w)} and {cents(first.subsidy_p95_usd_per_w)} a watt. It is below today's in "
        f"{(draws[SUBSIDY] < today).mean():.0%} of them, and probably lower in {too_high.sum():,} of "
        f"{counted(len(areas), 'area')}, which have {areas['market_share'][too_high].sum():.0%} of today's market."
    )
    ranked = ranked_inputs(tables["sensitivity"])[0].query(f"variance_share >= {_LEAST_SHARE}")
    if len(ranked):
        yield "What it hangs on, most first. " + " ".join(
            _hinge(row) for _, row in ranked.head(_MOST_INPUTS).iterrows()
        )
    yield f"At the job's own values, the {_best(settings, main, tables)}"


def _why(policy: str, tables: Frames) -> str:
    first = named_reasons(tables["reasons"].query("policy == @policy")).iloc[0]
    planner = tables["planner"].set_index("policy").loc[policy]
    gains = [f"{cents(first[name])} in {text}" for name, text in REASON_NAMES.items() if first[name] >= _CENT]
    listed = f"{', '.join(gains[:-1])} and {gains[-1]}" if len(gains) > 1 else "".join(gains) or "nothing"
    sentence = f"Why '{policy}' pays that: one more watt in {first.year} is worth {listed}."
    if first.grid_usd_per_w <= -_CENT:
        sentence += f" It shifts {cents(-first.grid_usd_per_w)} of the owner's bills onto other customers."
    if abs(first.other_usd_per_w) >= _CENT:
        sentence += (
            f" The subsidy is {cents(abs(first.other_usd_per_w))} {'above' if first.other_usd_per_w > 0 else 'below'} "
            "the sum of these. The gap comes from any cost of taxes, households' timing, the policy's limits, and "
            "places where the sum is below zero."
        )
    if planner.pollution_only_loss_usd >= 1e3:
        sentence += (
            f" Counting pollution alone, one would pay {cents(planner.pollution_only_subsidy_usd_per_w)} and lose "
            f"{dollars(planner.pollution_only_loss_usd)}."
        )
    return sentence


def _hinge(row: pd.Series) -> str:
    _, low, high = input_names(row["input"])
    return (
        f"If {low} the best subsidy is about {cents(row.outcome_when_low)}, and if {high}, "
        f"{cents(row.outcome_when_high)}."
    )


def key_results(settings: PathwaySettings, tables: Frames) -> list[KeyResult]:
    outcomes = tables["outcomes"].set_index("policy")
    found: list[KeyResult] = []
    converged = tables["planner"].set_index("policy")["converged"]
    for policy in (each.name for each in settings.policies if converged.get(each.name, True)):
        leads = settings.main_policy is not None and policy == settings.main_policy.name
        claims = ("the best subsidy is below today's", "the best subsidy is above today's") if leads else None
        label = f"the first year's subsidy a watt under '{policy}'"
        found.append(
            KeyResult(
                f"{SUBSIDY}[{policy}]",
                label,
                outcomes[SUBSIDY][policy],
                show=cents,
                pivot=outcomes[SUBSIDY][BASELINE],
                claims=claims,
            )
        )
        found.append(
            KeyResult(
                f"net_benefit_usd[{policy}]",
                f"the net benefit of '{policy}'",
                outcomes["net_benefit_usd"][policy],
                show=dollars,
            )
        )
    claims = ("today's subsidy does more harm than good", "today's subsidy does more good than harm")
    found.insert(
        2,
        KeyResult(
            f"net_benefit_usd[{BASELINE}]",
            "the net benefit of today's subsidy",
            outcomes["net_benefit_usd"][BASELINE],
            show=dollars,
            claims=claims,
        ),
    )
    return found
