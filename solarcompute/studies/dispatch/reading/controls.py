"""Whether the sample can tell a response to load from effects for month and hour."""

from collections.abc import Iterator

import numpy as np

from solarcompute.caveats import Caveat, caution
from solarcompute.errors import some_of
from solarcompute.framework.settings import SettingError
from solarcompute.studies.dispatch.model.effects import within_cells
from solarcompute.studies.dispatch.model.fitting import load_basis
from solarcompute.studies.dispatch.model.fleet import Fleet
from solarcompute.studies.dispatch.model.regression import separable

# Each effect is estimated from about one hour a day. With T such hours, σ² is too small by about 1/T.
_FEWEST_DAYS, _FEW_DAYS = 5, 14
_LITTLE_VARIANCE = 0.02
_REMEDY = "Add days, or set `controls: none`."


def check_effects(fleet: Fleet) -> Iterator[Caveat]:
    """Refuse a sample that cannot support the effects, and yield warnings for one that barely can."""
    cells = fleet.month_hours
    days = len(cells) / len(np.unique(cells))
    short = f"effect rests on only {days:.1f} days on average"
    if days < _FEWEST_DAYS:
        raise SettingError(f"each month-by-hour {short}, and {_FEWEST_DAYS} are needed. {_REMEDY}", "controls")
    steady = []
    for grid in fleet.grids:
        if not separable(load_basis(grid.excess_load_mwh)[0][:, 1:], cells):
            cause = f"load in {some_of(grid.regions)} cannot be told from the effects for month and hour"
            raise SettingError(f"{cause}: it must differ between the days of a month. {_REMEDY}", "controls")
        left = within_cells(grid.excess_load_mwh.T, cells).var(axis=0) / grid.excess_load_mwh.var(axis=1)
        steady += list(grid.regions[left < _LITTLE_VARIANCE])
    if days < _FEW_DAYS:
        text = f"Each month-by-hour {short}, so the plants' fits are noisy and their σ is too small. {_REMEDY}"
        yield caution("few_days", text)
    if steady:
        text = (
            f"Month and hour explain over {1 - _LITTLE_VARIANCE:.0%} of the variation of load in {some_of(steady)}, "
            f"which leaves little to measure a response by. {_REMEDY}"
        )
        yield caution("little_variation", text)
