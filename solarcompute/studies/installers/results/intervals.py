"""Intervals on policies' effects, from a few paths of the industry at each parameter draw.

Those few paths add noise to a draw's mean. That variance is taken out, and the main simulation's is put in.
"""

from collections.abc import Sequence

import numpy as np

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.draws import Adjustment, Draws
from solarcompute.framework.impacts import DRAWN, impacts_with_intervals
from solarcompute.framework.study import Tables
from solarcompute.studies.installers.model.fitted import DrawnIndustries, Industry
from solarcompute.studies.installers.model.simulation.accounts import FAILURE, run_path
from solarcompute.studies.installers.results.impact_tables import changes_by_path
from solarcompute.studies.installers.settings import BASELINE_POLICY, InstallerPolicy, InstallersSettings


def changes_in_draw(
    drawn: DrawnIndustries, settings: InstallersSettings, policies: Sequence[InstallerPolicy], draw: int
) -> Bundle:
    """By path and row of `welfare` or `impacts`, on paths that no other draw uses. If one fails, the draw does."""
    industry = drawn.industry(draw, settings)
    count = settings.simulation.paths_per_draw
    first = settings.simulation.paths + draw * count
    every = [BASELINE_POLICY, *policies]
    paths = {each.name: [_whole_path(industry, each, path) for path in range(first, first + count)] for each in every}
    outcomes = {name: np.array([path["outcomes"] for path in runs]) for name, runs in paths.items()}
    welfare = np.hstack([outcomes[each.name] - outcomes[each.compare_to] for each in every])
    return {"welfare": welfare, DRAWN: changes_by_path(industry, policies, paths)}


def with_intervals(tables: Tables, draws: Draws) -> Tables:
    welfare_errors, impact_errors = (tables[name]["change_error"].to_numpy() for name in ("welfare", "impact_errors"))
    return {
        "welfare": draws.attach(tables["welfare"], "change", "welfare", noise_correction(welfare_errors)),
        "impacts": impacts_with_intervals(tables, draws, noise_correction(impact_errors)),
    }


def noise_correction(main_errors: FloatArray) -> Adjustment:
    """For changes by draw, path and row. `main_errors` are the simulation errors of the rows' estimates."""

    def corrected(changes: FloatArray, estimates: FloatArray) -> FloatArray:
        means = changes.mean(axis=1)
        noise = changes.var(axis=1, ddof=1).mean(axis=0) / changes.shape[1]
        total = means.var(axis=0, ddof=1)
        wanted = np.maximum(total - noise, 0) + main_errors**2
        spread = (means - np.median(means, axis=0)) * np.sqrt(wanted / np.where(total > 0, total, 1))
        return np.asarray(estimates + spread)

    return corrected


def _whole_path(industry: Industry, policy: InstallerPolicy, path: int) -> Bundle:
    found = run_path(industry, policy, path)
    if FAILURE in found:
        raise NumericalError(str(found[FAILURE]))
    return found
