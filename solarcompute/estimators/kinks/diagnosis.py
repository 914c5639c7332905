"""What a user must know before trusting a fit."""

import numpy as np
from scipy.special import chdtrc

from solarcompute.arrays import FloatArray
from solarcompute.caveats import Caveat, caution, invalid, note
from solarcompute.estimators.kinks.heaping import misfit
from solarcompute.estimators.kinks.problem import TERMS, Problem, Solution

_NOTABLE_DISPERSION = 2.0
VAGUE_ERROR = 0.2  # a standard error, over its estimate


def heaping_summary(problem: Problem, solution: Solution, std_errors: FloatArray) -> dict[str, float]:
    """Empty for the plain estimator. An excess `may_be_heaping` if only an unchecked spike makes it significant."""
    if (heaps := problem.heaps) is None:
        return {}
    excess = problem.statistics(problem.counts, solution)[-1]
    reach = 1.96 * std_errors[TERMS.index("excess_mass")]
    without = excess - heaps.unchecked_spike / problem.counterfactual(solution)[-1]
    return {
        "rounded_share": heaps.rounded_share,
        "heaped_in_window": heaps.in_window,
        "heaped_in_window_std_error": float(np.sqrt(heaps.window_variance)),
        "from_untreated": heaps.from_untreated,
        "dispersion": heaps.dispersion,
        "may_be_heaping": bool(without < reach < excess),
    }


def fit_warnings(problem: Problem, solution: Solution, std_errors: FloatArray) -> list[Caveat]:
    values = problem.statistics(problem.counts, solution)
    intensive, participation = problem.on_bounds(solution)
    found = []
    if intensive:
        bound = f"the intensive elasticity is on its bound of {values[0]:.2g}"
        if values[0] < 1:
            found.append(caution("on_bound", f"{bound}: no excess mass shows."))
        else:
            found.append(invalid("not_identified", f"{bound}: no elasticity explains so much bunching."))
    if participation:
        text = "the participation elasticity is on its bound of zero: the density does not steepen above."
        found.append(caution("on_bound", text))
    vague = [
        f"{round(value, 3):.3g} ± {1.96 * error:.3g} for the {term.replace('_', ' ')}"
        for term, value, error in zip(TERMS[:2], values, std_errors, strict=False)
        if error > VAGUE_ERROR * abs(value)
    ]
    if vague:
        text = f"the estimates are imprecise. {problem.counts.sum():,.0f} units give only {' and '.join(vague)} (95%)."
        found.append(caution("imprecise", text))
    statistic, free = misfit(problem, solution)
    if problem.heaps is None and free > 0 and statistic > 1.5 * free and chdtrc(free, statistic) < 1e-3:
        text = (
            f"the bins scatter more than sampling explains (χ² of {statistic:,.0f} on {free} degrees of freedom), so "
            "the intervals are too narrow. Sizes may heap, or the order may be too low."
        )
        found.append(caution("poor_fit", text))
    if problem.dispersion > _NOTABLE_DISPERSION:
        text = (
            f"the bins scatter more than sampling and round sizes explain, so errors are {problem.dispersion**0.5:.1f} "
            "times those of sampling alone. Sizes may be lumpy, or the order may be too low."
        )
        found.append(note("errors_widened", text))
    if heaping_summary(problem, solution, std_errors).get("may_be_heaping"):
        text = (
            f"heaping cannot be told from bunching. The excess rests on units of exactly {problem.threshold.at:g}, "
            "more than other round sizes explain, and untreated data are absent or too few to show whether that size "
            "is popular anyway. If it is, the intensive elasticity may be zero."
        )
        found.append(caution("may_be_heaping", text))
    first_fitted_above = problem.edges[problem.edges[:, 0] > problem.threshold.at][0, 0]
    if problem.threshold.first_size_above(values[0]) > 1.000001 * first_fitted_above:
        text = "the notch's hole reaches into the fitted bins. Set where the hole ends further out."
        found.append(caution("hole_in_fitted_bins", text))
    return found
