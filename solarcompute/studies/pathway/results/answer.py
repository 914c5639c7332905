"""The pathway job's result in a few sentences: what to do, why, and what would change it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import KeyResult
from solarcompute.report import Frames
from solarcompute.report.numbers import cents, counted, dollars
from solarcompute.studies.pathway.results.uncertainty_tables import SUBSIDY, ranked_inputs
from solarcompute.studies.pathway.results.wording import REASON_NAMES, input_names, shown_years
from solarcompute.studies.pathway.settings import HEDGED, PathwaySettings

_MOST_POLICIES, _MOST_INPUTS, _LEAST_SHARE = 4, 3, 0.05
_CENT = 0.005


def answer(settings: PathwaySettings, tables: Frames) -> list[str]:
    outcomes, main = tables["outcomes"].set_index("policy"), settings.main_policy
    today, sentences = outcomes.loc[BASELINE], list[str]()
    if main is not None:
        sentences += (
            _uncertain(settings, main.name, tables)
            if "bands" in tables
            else [f"The best path ('{main.name}') {_pays(settings, main.name, tables)}"]
        )
        sentences.append(_why(main.name, tables))
    if today.fiscal_cost_usd >= 1:
        gain = f"{dollars(abs(today.net_benefit_usd))} {'better' if today.net_benefit_usd >= 0 else 'worse'} off"
        sentences.append(
            f"Today's subsidy, kept for {settings.years} years, would cost {dollars(today.fiscal_cost_usd)} and leave "
            f"society {gain} than no subsidy. {today.additional_share:.0%} of systems would be built because of it."
        )
    others = [policy.name for policy in settings.policies if policy is not main]
    sentences += [
        f"'{name}' starts at {cents(outcomes[SUBSIDY][name])} a watt, costs "
        f"{dollars(outcomes['fiscal_cost_usd'][name])} and has a net benefit of "
        f"{dollars(outcomes['net_benefit_usd'][name])}."
        for name in others[:_MOST_POLICIES]
    ]
    return sentences or ["There are no subsidies today, and the job has no policy."]


def _pays(settings: PathwaySettings, policy: str, tables: Frames, net_benefit: str = "") -> str:
    outcomes, path = tables["outcomes"].set_index("policy"), tables["reasons"].query("policy == @policy")
    first, later = path.iloc[0], path.iloc[min(10, shown_years(settings.years) - 1)]
    own, today = outcomes.loc[policy], outcomes.loc[BASELINE]
    net_benefit = net_benefit or (
        f"It would cost {dollars(own.fiscal_cost_usd)} over {settings.years} years, and after that cost leave society "
        f"{dollars(own.net_benefit_usd)} better off than no subsidy."
    )
    return (
        f"pays {cents(first.subsidy_usd_per_w)} a watt on average in {first.year}, against {cents(today[SUBSIDY])} "
        f"today, and {cents(later.subsidy_usd_per_w)} in {later.year}. {net_benefit}"
    )


def _uncertain(settings: PathwaySettings, main: str, tables: Frames) -> Iterator[str]:
    first, regret, draws = tables["bands"].iloc[0], tables["regret"].set_index("policy"), tables["draws"]
    if HEDGED in regret.index:
        gain = regret["mean_net_benefit_usd"][HEDGED] - regret["mean_net_benefit_usd"][BASELINE]
        compared = (
            f"On average that leaves society {dollars(abs(gain))} {'better' if gain >= 0 else 'worse'} off than "
            "today's subsidy, though it does worse than no subsidy in "
            f"{regret['probability_of_net_loss'][HEDGED]:.0%} of the cases."
        )
        yield (
            f"What to do: over {len(draws):,} plausible cases, the one path that does best on average "
            f"{_pays(settings, HEDGED, tables, compared)}"
        )
    today = tables["outcomes"].set_index("policy")[SUBSIDY][BASELINE]
    yield (
        f"How sure that is: in nine cases of ten, the best subsidy for {first.year:.0f} is between "
        f"{cents(first.subsidy_p05_usd_per_w)} and {cents(first.subsidy_p95_usd_per_w)} a watt. It is below today's "
        f"in {(draws[SUBSIDY] < today).mean():.0%} of them, and today's is probably too high in "
        f"{(tables['area_bands']['probability_too_high'] > 0.5).sum():,} of "
        f"{counted(len(tables['area_bands']), 'area')}."
    )
    ranked = ranked_inputs(tables["sensitivity"])[0].query(f"variance_share >= {_LEAST_SHARE}")
    if len(ranked):
        yield "What it hangs on, most first. " + " ".join(
            _hinge(row) for _, row in ranked.head(_MOST_INPUTS).iterrows()
        )
    yield f"At the job's own values, the best path ('{main}') {_pays(settings, main, tables)}"


def _hinge(row: pd.Series) -> str:
    _, low, high = input_names(row["input"])
    return (
        f"If {low} the best subsidy is about {cents(row.outcome_when_low)}, and if {high}, "
        f"{cents(row.outcome_when_high)}."
    )


def _why(policy: str, tables: Frames) -> str:
    first, planner = (
        tables["reasons"].query("policy == @policy").iloc[0],
        tables["planner"].set_index("policy").loc[policy],
    )
    gains = [f"{cents(first[name])} in {text}" for name, text in REASON_NAMES.items() if first[name] >= _CENT]
    sentence = (
        f"Why: one more watt in {first.year} gives others "
        f"{', '.join(gains[:-1])}{' and ' * (len(gains) > 1)}{''.join(gains[-1:]) or 'nothing'}."
    )
    if first.grid_usd_per_w <= -_CENT:
        sentence += f" It shifts {cents(-first.grid_usd_per_w)} of the owner's bills onto other customers."
    if abs(first.other_usd_per_w) >= _CENT:
        sentence += (
            f" The subsidy is {cents(abs(first.other_usd_per_w))} {'above' if first.other_usd_per_w > 0 else 'below'} "
            "the sum of these, because of the cost of taxes, households' timing or the policy's limits."
        )
    if np.isfinite(planner.pollution_only_loss_usd) and planner.pollution_only_loss_usd >= 1e3:
        sentence += (
            f" Counting pollution alone, one would pay {cents(planner.pollution_only_subsidy_usd_per_w)} and lose "
            f"{dollars(planner.pollution_only_loss_usd)}."
        )
    return sentence


def key_results(settings: PathwaySettings, tables: Frames) -> list[KeyResult]:
    outcomes, found = tables["outcomes"].set_index("policy"), list[KeyResult]()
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
