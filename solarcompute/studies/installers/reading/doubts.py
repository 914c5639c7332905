"""What in a valid panel may still mislead the estimates."""

from collections.abc import Iterator

import numpy as np

from solarcompute.caveats import Caveat, caution
from solarcompute.errors import some_of
from solarcompute.quarters import quarter_names
from solarcompute.studies.installers.model.demand import expected, first_stage
from solarcompute.studies.installers.model.demand.spells import is_whole
from solarcompute.studies.installers.model.incentives import credit_caps_usd, tax_credit
from solarcompute.studies.installers.model.panel import CREDIT, PRICE, REBATE, InstallerPanel
from solarcompute.studies.installers.settings import InstallersSettings

_FEW_IN_A_ROW, _FEW_IN_A_MARKET, _MANY_LONE = 20, 10, 0.25


def count_doubts(settings: InstallersSettings, panel: InstallerPanel) -> Iterator[Caveat]:
    if (typical := panel.installations.mean()) >= _FEW_IN_A_ROW:
        return
    few = f"a row has {typical:.1f} systems on average."
    if not is_whole(panel):
        if (fractions := np.count_nonzero(panel.installations % 1)) < len(panel) / 2:  # the rest are real counts
            yield caution(
                "fractional_counts",
                f"installations is not a whole number in {fractions:,} of {len(panel):,} rows, so shares are taken as "
                f"exact, yet {few} That makes nesting largely mechanical and overstates learning. Round those rows.",
            )
        return
    if settings.demand.estimator == "shares":
        yield caution(
            "small_counts",
            f"{few} Shares that rest on so few make nesting largely mechanical and markups too high. Use "
            "`demand.estimator: counts`.",
        )
    else:
        spells = first_stage.spells_of(panel, settings.demand)
        if (size := np.median(spells.totals)) < _FEW_IN_A_MARKET or spells.lone_share > _MANY_LONE:
            yield caution(
                "small_markets",
                f"{few} The median market has {size:.0f}, and {spells.lone_share:.0%} of rows are an installer's "
                "only one in its county. The number of installers then follows sales mechanically, so nesting and "
                "markups are unreliable. Use larger markets or more quarters.",
            )
    if settings.stop_after != "demand" and not expected.uses_counts(panel, settings):
        yield caution(
            "small_counts",
            f"{few} These settings take chance in such small counts for shocks, which overstates learning and the "
            "costs of entry and exit. Use `demand.estimator: counts` with `supply.moments: levels`.",
        )


def supply_doubts(settings: InstallersSettings, panel: InstallerPanel) -> Iterator[Caveat]:
    rows = np.bincount(panel.quarter)
    if not rows.all():
        yield caution(
            "missing_quarters",
            f"there are no sales in {some_of(quarter_names(panel.calendar[rows == 0]))}, which distorts values and "
            "exits.",
        )
    if rows[0] < 0.8 * rows[1]:
        yield caution(
            "incomplete_quarter",
            f"simulations start from the {rows[0]:,} installers that sell in the first quarter, but the next has "
            f"{rows[1]:,}. If the first is incomplete, set sample.first_quarter.",
        )
    rules, after_rebate = settings.incentives, panel.columns[PRICE] - panel.columns[REBATE]
    caps = (credit_caps_usd(rules, panel.calendar) / panel.counties.price_index)[panel.county, panel.quarter]
    ruled, given = (
        tax_credit(rules.tax_credit_rate, after_rebate, caps * panel.installations / panel.watts).mean(),
        panel.columns[CREDIT].mean(),
    )
    if abs(given - ruled) > 0.05 * max(given, ruled):
        yield caution(
            "credit_mismatch",
            f"{CREDIT} averages {given:.2f}, but the settings under `incentives` give {ruled:.2f}. Markups and "
            "simulations follow the settings, so make them agree.",
        )
