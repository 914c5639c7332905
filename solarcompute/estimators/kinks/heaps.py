"""What heaping does to one binning's counts, and how much more they scatter than sampling explains."""

from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import FloatArray


@dataclass(frozen=True)
class Heaps:
    """The last bin is the bunching window. Heaping adds to it rather than scales it, since bunchers stay inside."""

    factors: FloatArray  # each other bin's expected count over what it would be had nobody rounded
    in_window: float = 0.0  # units
    window_variance: float = 0.0  # of that prediction
    level: float = 1.0  # lifts a fit to logs, which scatter drags down, to the mean count (Duan's smearing)
    dispersion: float = 1.0  # the counts' variance over that of sampling alone
    rounded_share: float = 0.0
    from_untreated: float = 0.0  # the part of `in_window` that only untreated data show
    unchecked_spike: float = 0.0  # units exactly at the threshold, beyond the prediction, that may yet be a heap

    def removed(self, counts: FloatArray) -> FloatArray:
        smooth = np.empty(len(counts))
        smooth[:-1], smooth[-1] = counts[:-1] * self.level / self.factors, max(counts[-1] - self.in_window, 0.5)
        return smooth

    def scattered(self, observed: FloatArray, drawn: FloatArray, rng: np.random.Generator) -> FloatArray:
        """A resample's departures are stretched in logs, where the fit is made. The window's heap is redrawn too."""
        counts = drawn.copy()
        if self.dispersion > 1:
            stretched = observed * ((drawn + 0.5) / np.maximum(observed, 1)) ** np.sqrt(self.dispersion)
            counts = np.maximum(stretched - 0.5, 0)
        if self.window_variance > 0:
            counts[-1] = max(counts[-1] + rng.normal(0, np.sqrt(self.window_variance)), 0)
        return counts
