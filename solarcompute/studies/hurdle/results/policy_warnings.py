"""What the user must be told about policies, in a job and in a what-if."""

from collections.abc import Iterator, Sequence

import numpy as np

from solarcompute.caveats import Caveat, caution, note
from solarcompute.studies.hurdle.model.fitted import PolicyModel
from solarcompute.studies.hurdle.model.market import Areas, Baseline, SupportChange
from solarcompute.studies.hurdle.model.scenarios import Scenario
from solarcompute.studies.hurdle.settings import Market

_FAR = 0.5  # as a share of today's installations
_FEW_INSTALLATIONS = 30  # chance moves such a count by about a fifth
_UNLIKE = 0.2  # as a share of the market's mean


def policy_warnings(market: Market, model: PolicyModel, scenarios: Sequence[Scenario]) -> Iterator[Caveat]:
    today = model.baseline
    is_assumed = market.pass_through is None and (model.pass_through == 1).all()
    if is_assumed and (scenarios or today.rebate_usd_per_w > 0):
        yield caution(
            "pass_through_assumed",
            "Pass-through is taken to be complete. Set market.pass_through, or give records with rebates.",
        )
    if scenarios and np.isnan(today.rebate_usd_per_w):
        yield note(
            "rebate_unknown",
            "Spending and costs are empty, because today's rebate is unknown. Set market.rebate_usd_per_w.",
        )
    if any(abs(each.growth[0]) > _FAR for each in scenarios):
        yield caution("extrapolation", "A policy moves installations by over half, which is far to extrapolate.")
    if not today.tax_credit_usd_per_w and any(each.policy.subsidy_scale not in (None, 1) for each in scenarios):
        yield note("no_tax_credit", "subsidy_scale finds no tax credit to scale. Set market.tax_credit_usd_per_w.")
    for each in scenarios:
        if model.areas is not None and not each.treated.all():
            yield from _area_warnings(today, model.areas, each)


def ending_warnings(model: PolicyModel) -> Iterator[Caveat]:
    """The baseline's costs compare today's rebate with none."""
    ending = SupportChange(rebate=-model.baseline.rebate_usd_per_w)
    if abs(model.without_draws().growth(ending)[0]) > _FAR:
        yield caution(
            "extrapolation",
            "Ending today's rebate would move installations by over half, so its cost a watt is an extrapolation.",
        )


def _area_warnings(today: Baseline, areas: Areas, scenario: Scenario) -> Iterator[Caveat]:
    counts = areas.installations * scenario.treated
    subject = f"The areas that '{scenario.policy.name}' names"
    if not counts.any():
        yield caution(
            "few_installations",
            f"{subject} had no installations in the starting period. The model scales that count, so it shows no "
            "effect, though there would be some. Name more areas.",
        )
    elif counts.sum() < _FEW_INSTALLATIONS:
        yield caution(
            "few_installations",
            f"{subject} rest on a count of only {counts.sum():.0f} in the starting period. Their results carry the "
            "chance in that count, which the intervals leave out. Name more areas.",
        )
    for noun, own, mean, shown in (
        ("rebate", areas.rebate_usd_per_w, today.rebate_usd_per_w, "${:.2f} a watt"),
        ("size", areas.capacity_kw, today.capacity_kw, "{:.1f} kW"),
    ):
        known = (counts > 0) & np.isfinite(own)
        if known.any() and abs((theirs := np.average(own[known], weights=counts[known])) - mean) > _UNLIKE * mean:
            yield caution(
                "areas_unlike_market",
                f"{subject} had a mean {noun} of {shown.format(theirs)}, but their results use the market's "
                f"{shown.format(mean)}.",
            )
