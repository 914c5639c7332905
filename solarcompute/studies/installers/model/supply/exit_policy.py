"""The probability of exit, as a logit in terms that the lasso picks (appendix D).

The candidates are each standardised state and its square, the products of those across states, and a dummy for each
county and quarter. Eleven states give the paper's 242 terms.
"""

from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.dynamics.lasso import Logit, Selection
from solarcompute.studies.installers.model.panel import InstallerPanel

_FEWEST_EXITS = 10


@dataclass(frozen=True)
class Terms:
    """Made from the observed states, which fix the standardisation."""

    panel: InstallerPanel
    states: FloatArray

    def values(self, states: FloatArray, rows: IntArray, chosen: IntArray | None = None) -> FloatArray:
        """`rows` of the panel give the county and the quarter."""
        panel, count = self.panel, len(states)
        spread = self.states.std(axis=1, keepdims=True)
        z = (states - self.states.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)
        factors = [*z, *z**2, np.ones(len(rows))]
        products = [(a, b) for b in range(2 * count, -1, -1) for a in range(b) if b == 2 * count or (b - a) % count]
        quarter, county, dummies_from = panel.quarter[rows], panel.counties.number[panel.county[rows]], len(products)
        chosen = np.arange(dummies_from + sum(panel.shape)) if chosen is None else chosen
        values = np.empty((len(chosen), len(rows)))
        for row, term in zip(values, chosen, strict=True):
            if term < dummies_from:
                np.multiply(factors[products[term][0]], factors[products[term][1]], out=row)
            else:
                dummy = term - dummies_from
                row[:] = quarter == dummy if dummy < panel.shape[1] else county == dummy - panel.shape[1]
        return values

    def _known(self, chosen: IntArray | None) -> tuple[FloatArray, FloatArray]:
        rows = np.flatnonzero(~np.isnan(self.panel.exits))
        exits = self.panel.exits[rows]
        if min(exits.sum(), len(exits) - exits.sum()) < _FEWEST_EXITS:
            raise NumericalError(
                f"The panel has {exits.sum():.0f} exits in {len(exits):,} rows, which are too few to estimate an exit "
                "policy. Use more quarters, or set `stop_after: demand`."
            )
        return self.values(self.states[:, rows], rows, chosen), exits

    def select(self, rng: np.random.Generator, folds: int) -> Selection:
        candidates, exits = self._known(None)
        return Selection.by_cross_validation(candidates, exits, rng.permutation(len(exits)) % folds)

    def fit(self, chosen: IntArray) -> Logit:
        return Logit.fit(*self._known(chosen))
