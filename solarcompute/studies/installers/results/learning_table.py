"""The table `learning`: experience, costs and the benefit of one more watt, by quarter."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from solarcompute.estimators.inference.resampling import percentile_interval, student_interval
from solarcompute.quarters import quarter_names
from solarcompute.studies.installers.model.experience import Learning
from solarcompute.studies.installers.model.panel import InstallerPanel
from solarcompute.studies.installers.model.supply.benefit import BENEFIT, DOUBLING, by_quarter
from solarcompute.studies.installers.model.supply.levels import NUDGE
from solarcompute.studies.installers.settings import Simulation


def learning_table(
    panel: InstallerPanel,
    learning: Learning,
    settings: Simulation,
    draws: Sequence[Learning] = (),
    nudged: Sequence[Learning] = (),
    degrees: float = np.inf,
) -> pd.DataFrame:
    """Intervals come from bootstrap `draws` if there are several, else from the delta method, else are blank."""
    resampled = len(draws) > 1
    columns, *others = (
        by_quarter(panel, each, settings.discount_rate, settings.tail_years)
        for each in (learning, *(draws if resampled else nudged))
    )
    for name in (DOUBLING, BENEFIT):
        moved = np.array([each[name] for each in others] or [np.nan * columns[name]])
        errors = np.linalg.norm(moved - columns[name], axis=0) / NUDGE
        interval = percentile_interval(moved) if resampled else student_interval(columns[name], errors, degrees)
        columns |= {f"{name.removesuffix('_usd_per_w')}_{end}": interval[end] for end in ("ci_low", "ci_high")}
    return pd.DataFrame({"quarter": quarter_names(panel.calendar), **columns})
