"""The household model's fit by state, with each state left out in turn, and what a poor one means."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle
from solarcompute.caveats import Caveat, caution
from solarcompute.report.numbers import counted, fixed
from solarcompute.storage.bundles import flatten, restore
from solarcompute.studies.subsidy.model.households import Preferences
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.model.tastes import Sample
from solarcompute.studies.subsidy.model.validation import StateFit, fit_by_state, r_squared
from solarcompute.studies.subsidy.settings import Households

PREDICTED, LEFT_OUT = "predicted_installations", "left_out_installations"
_POOR_R_SQUARED = 0.5
_HARMLESS_FACTOR = 1.25  # where states barely differ, R² is low however close the predictions are


def state_fit_task(market: Market, sample: Sample, preferences: Preferences, method: str | None) -> Bundle:
    """`method` is None when the parameters were given."""
    return flatten(fit_by_state(market, sample, preferences, method))


def state_fit_results(
    households: Households, market: Market, bundle: Bundle
) -> tuple[dict[str, pd.DataFrame], list[Caveat]]:
    """The table `state_fit`, rows for `diagnostics`, and warnings. There are none without observed installations."""
    fit = restore(StateFit, bundle)
    if not fit.observed.sum() > 0:
        return {}, []
    table = pd.DataFrame(
        {
            "state": market.states,
            "households": fit.households,
            "observed_installations": fit.observed,
            PREDICTED: fit.predicted,
            LEFT_OUT: fit.left_out,
        }
    )
    statistics = {
        "state_r_squared": state_r_squared(table, PREDICTED),
        "state_r_squared_left_out": state_r_squared(table, LEFT_OUT),
        "failed_state_refits": float(fit.failed_refits),
        "states_with_own_effect": float(fit.own_effects),
    }
    diagnostics = pd.DataFrame({"model": "households", "statistic": [*statistics], "value": [*statistics.values()]})
    return {"state_fit": table, "diagnostics": diagnostics}, list(_warnings(households, table, fit.failed_refits))


def state_r_squared(table: pd.DataFrame, column: str) -> float:
    return r_squared(*(table[name].to_numpy(float) for name in ("households", "observed_installations", column)))


def typical_factor(table: pd.DataFrame, column: str) -> float:
    """The median state's prediction is this many times too high or too low."""
    ratios = table[column].clip(lower=1e-300) / table["observed_installations"].where(lambda counts: counts > 0)
    return float(np.exp(np.log(ratios.dropna()).abs().median()))


def _warnings(households: Households, table: pd.DataFrame, failed_refits: int) -> Iterator[Caveat]:
    given = households.parameters is not None
    column = PREDICTED if given else LEFT_OUT
    score = state_r_squared(table, column)
    if score < _POOR_R_SQUARED and (factor := typical_factor(table, column)) > _HARMLESS_FACTOR:
        subject = (
            "The given household parameters predict states' installations poorly"
            if given
            else "The household model poorly predicts a state that is left out of its estimation"
        )
        worse = ", which is worse than guessing their mean" if score < 0 else ""
        yield caution(
            "poor_fit",
            f"{subject}: R² of log installation rates is {fixed(score, 2)}"
            f"{worse}, and the median state is off by a factor of "
            f"{fixed(factor, 1)}. {_meaning(households)} {_remedy(households)}",
        )
    if failed_refits:
        yield caution(
            "few_states",
            f"The household model could not be estimated again without {counted(failed_refits, 'state')}, left out one "
            "at a time, so the estimates rest on very few states. state_fit leaves those predictions empty. "
            "Add states, or use fewer households.covariates.",
        )


def _meaning(households: Households) -> str:
    if households.tract_effects:
        return (
            "Tract effects make today's installations match, but they leave σ as it is, so the response to a subsidy "
            "may still reflect other differences between states."
        )
    return (
        "Results by state, and the gain from moving subsidies between states, are therefore uncertain beyond their "
        "intervals. households.tract_effects: true matches today's installations, though it leaves σ as it is."
    )


def _remedy(households: Households) -> str:
    if households.parameters is not None:
        return "To estimate the parameters from these tracts, remove households.parameters."
    untried = {
        "households.method: overdispersed": households.method == "count",
        "households.effects: census_region": households.effects is None,
        "kwh_per_panel among households.covariates": "kwh_per_panel" not in households.covariates,
    }
    ideas = [idea for idea, is_untried in untried.items() if is_untried]
    return f"For a better fit, try {', or '.join(ideas or ['further households.covariates'])}."
