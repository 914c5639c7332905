"""A calibrated industry, and the tables that stand in for those of estimation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle
from solarcompute.caveats import Caveat, caution, note
from solarcompute.errors import NumericalError
from solarcompute.framework.common_tables import diagnostics_table, estimates_table, packed
from solarcompute.storage.bundles import flatten
from solarcompute.studies.installers.model.demand import first_stage
from solarcompute.studies.installers.model.fitted import Appraisal
from solarcompute.studies.installers.model.incomes import income_nodes
from solarcompute.studies.installers.model.simulation.world import World, calibrated_world
from solarcompute.studies.installers.results.learning_table import learning_table
from solarcompute.studies.installers.settings import Calibration, InstallersSettings

_POOR_FIT = 0.2


def calibrated_findings(given: Calibration, settings: InstallersSettings) -> Bundle:
    """The tables describe one path under the observed policy."""
    try:
        world = calibrated_world(given, settings)
        industry = world.settled_industry()
        panel = world.panel(industry)
    except NumericalError as error:
        cause = str(error).split(". ")[0].rstrip(".")  # any advice that follows is for jobs with data
        raise NumericalError(
            f"The calibration describes no industry that can be simulated. {cause}. Check its sizes, and that its "
            "money is in dollars."
        ) from None
    wanted, households = settings.simulation, industry.households
    industry = replace(
        industry,
        households=replace(households, incomes=income_nodes(households.incomes, wanted.income_nodes)),
        appraisal=Appraisal.of(settings, np.full(given.counties, np.nan)),
    )
    utilities = first_stage.utilities_at(first_stage.sales_of(panel, settings.demand), given.price, given.nesting)
    medians = {f"median_{name}": float(np.median(x)) for name, x in first_stage.substitution(panel, utilities).items()}
    sold = panel.installations.sum() / panel.shape[1]
    reached = {"installations_per_quarter": sold, "mean_installers": len(panel) / panel.shape[1]}
    truth = {model: world.truth()[model] for model in (first_stage.RANDOM, "supply")}
    tables = {
        "estimates": pd.concat([estimates_table(name, x, np.array(list(x.values()))) for name, x in truth.items()]),
        "diagnostics": diagnostics_table({first_stage.RANDOM: medians, "calibration": reached}),
        "learning": learning_table(panel, world.learning, wanted),
    }
    return flatten(industry) | packed(tables, _warnings(given, settings, world, sold))


def _warnings(given: Calibration, settings: InstallersSettings, world: World, sold: float) -> Iterator[Caveat]:
    if abs(sold / given.installations_per_quarter - 1) > _POOR_FIT:
        yield caution(
            "calibration_missed",
            f"The calibrated industry sells {sold:,.0f} systems a quarter, not {given.installations_per_quarter:,.0f}.",
        )
    built = {"installers": np.count_nonzero(world.firms.born == 0), "potential_entrants": world.pools.sum()}
    for name, count in built.items():
        if abs(count / getattr(given, name) - 1) > _POOR_FIT:
            yield caution(
                "calibration_missed",
                f"The calibrated industry has {count:,} {name}, not {getattr(given, name):,}, because each county gets "
                "a whole number. Use fewer counties.",
            )
    if settings.bootstrap.replications:
        yield note(
            "no_intervals",
            "A calibration has no data to resample, so there is no bootstrap and there are no intervals.",
        )
