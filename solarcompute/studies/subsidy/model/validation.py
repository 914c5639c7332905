"""How well the household model predicts a state that it was not fitted to.

Refitting the model once for each state would cost dozens of estimations. Instead, each tract's log odds of installing
and its mean size are taken as linear in the estimator's terms, around the whole sample's estimates. The method's own
objective is then minimised over the other states, without another pass over the roofs.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.errors import NumericalError
from solarcompute.studies.subsidy.model.households import Preferences
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.model.moments import LOG_RATE, SIZE, Moments
from solarcompute.studies.subsidy.model.tastes import LARGEST_SIGMA, LEAST_SIZE_RESPONSE, Sample, count_losses

FEWEST_STATES = 5  # with fewer, an R² across states says nothing
_MAX_STEPS = 100
_TOLERANCE = 0.01  # in any tract's log odds, before a last step


@dataclass(frozen=True)
class StateFit:
    """Installations by state, before any tract effects."""

    households: FloatArray
    observed: FloatArray
    predicted: FloatArray
    left_out: FloatArray  # NaN where there is no such prediction
    failed_refits: int = 0
    own_effects: int = 0  # states that an effect or covariate singles out, so that the others cannot predict them


def r_squared(households: FloatArray, observed: FloatArray, predicted: FloatArray) -> float:
    """Of log rates, over the states with installations and a prediction. Below 0, their mean predicts better."""
    known = (observed > 0) & np.isfinite(predicted)
    log_rates = np.log(observed[known] / households[known])
    if known.sum() < FEWEST_STATES or np.ptp(log_rates) < 1e-9:
        return np.nan
    misses = np.log(observed[known]) - np.log(np.maximum(predicted[known], 1e-300))
    return float(1 - np.mean(misses**2) / log_rates.var())


def fit_by_state(market: Market, sample: Sample, preferences: Preferences, method: str | None) -> StateFit:
    """`method` is None for parameters that were given. Nothing is then refitted."""
    model = _LinearModel.around(market, sample, preferences)
    totals = [market.by_state(each) for each in (market.households, sample.installations, model.installations())]
    left_out, failed, own_effects = np.full(len(market.states), np.nan), 0, 0
    if method is not None and len(market.states) > 1:
        refits = _Refits(model, method, preferences)
        edges = np.searchsorted(market.state_of_tract, np.arange(len(market.states) + 1))
        for state in range(len(market.states)):
            own = slice(edges[state], edges[state + 1])
            if refits.singles_out(own):
                own_effects += 1
                continue
            try:
                left_out[state] = model.installations(refits.without(own), own).sum()
            except (NumericalError, np.linalg.LinAlgError):
                failed += 1
    return StateFit(totals[0], totals[1], totals[2], left_out, failed, own_effects)


def _log_rates(log_odds: FloatArray) -> FloatArray:
    return np.minimum(log_odds, 0) - np.log1p(np.exp(-np.abs(log_odds)))


@dataclass(frozen=True)
class _LinearModel:
    """Slopes are by term and tract. The terms are those of the design, then 1/σ, n and κ."""

    households: FloatArray
    counts: FloatArray
    design: FloatArray  # the constant and the standardised covariates
    log_odds: FloatArray
    odds_slopes: FloatArray
    sized: FloatArray  # 1 where the mean size is known
    size_residuals: FloatArray
    size_slopes: FloatArray

    @classmethod
    def around(cls, market: Market, sample: Sample, preferences: Preferences) -> "_LinearModel":
        beta = 1 / preferences.sigma
        alpha = beta * replace(preferences, tract_effects=None).tastes(market)
        values, slopes = Moments(market)(alpha, beta, preferences.ideal_panels, preferences.size_response)
        centred = market.covariates - market.covariates.mean(axis=0)
        design = np.vstack([np.ones(len(alpha)), (centred / np.maximum(centred.std(axis=0), 1e-300)).T])
        rate_slopes, size_slopes = (np.vstack([each[:, 0] * design, each[:, 1:].T]) for each in slopes)
        rest, sized = np.maximum(-np.expm1(values[LOG_RATE]), 1e-12), np.isfinite(sample.panels_per_installation)
        return cls(
            market.households,
            sample.installations,
            design,
            values[LOG_RATE] - np.log(rest),
            np.ascontiguousarray(rate_slopes / rest),
            sized.astype(float),
            np.nan_to_num(sample.panels_per_installation - values[SIZE]),
            size_slopes * sized,
        )

    def installations(self, change: FloatArray | None = None, tracts: slice = slice(None)) -> FloatArray:
        moved = 0.0 if change is None else change @ self.odds_slopes[:, tracts]
        return self.households[tracts] * np.exp(_log_rates(self.log_odds[tracts] + moved))

    def size_products(self, tracts: slice) -> FloatArray:
        """Cross products of the slopes and the residual, which are all that a linear least squares needs."""
        rows = np.vstack([self.size_slopes[:, tracts], self.size_residuals[tracts]])
        return rows @ rows.T


class _Refits:
    """A state's tracts are a slice. Sums over the other states are the whole sample's less the state's own."""

    def __init__(self, model: _LinearModel, method: str, preferences: Preferences) -> None:
        self._model, self._method, self._preferences = model, method, preferences
        self._counted: FloatArray = ((model.counts > 0) | (method != "moments")).astype(float)
        self._design_products = model.design @ model.design.T
        self._size_products = model.size_products(slice(None))
        self._start = self._count_terms(np.zeros(len(model.odds_slopes)))
        self._information = (model.odds_slopes * (self._counted * self._start[2])) @ model.odds_slopes.T

    def singles_out(self, own: slice) -> bool:
        design = self._model.design[:, own]
        eigenvalues = np.linalg.eigvalsh(self._design_products - design @ design.T)
        return bool(eigenvalues[0] <= 1e-10 * eigenvalues[-1])

    def without(self, own: slice) -> FloatArray:
        """The change in the terms. Tastes go as 1/κ, so κ is held where it would move too far for a linear model."""
        response, terms = self._preferences.size_response, len(self._model.odds_slopes)
        if response > LEAST_SIZE_RESPONSE:
            with suppress(NumericalError, np.linalg.LinAlgError):
                change = self._minimise(own, terms)
                if abs(change[-1]) < response / 2:
                    return change
        return self._minimise(own, terms - 1)

    def _minimise(self, own: slice, free: int) -> FloatArray:
        """Gauss and Newton's method with halved steps, over the first `free` terms."""
        model, slopes, used = self._model, self._model.odds_slopes, self._counted.copy()
        used[own] = 0
        sized = model.sized.sum() - model.sized[own].sum()
        if not sized or not used @ model.counts:
            raise NumericalError("No other state has installations and a mean size.")
        sizes = self._size_products - model.size_products(own)

        def losses(change: FloatArray, count_loss: FloatArray) -> FloatArray:
            point = np.append(-change, 1)
            return np.array([used @ count_loss, point @ sizes @ point])

        change, (loss, score, weights), last_gain = np.zeros(len(slopes)), self._start, np.inf
        information = self._information - (slopes[:, own] * (self._counted * weights)[own]) @ slopes[:, own].T
        for _ in range(_MAX_STEPS):
            parts = losses(change, loss)
            scales = np.ones(2) if self._method == "moments" else 1 / np.maximum(parts / [used.sum(), sized], 1e-12)
            gradient = scales[0] * slopes @ (used * score) + scales[1] * sizes[:-1] @ np.append(-change, 1)
            curvature, step = scales[0] * information + scales[1] * sizes[:-1, :-1], np.zeros(len(slopes))
            step[:free] = np.linalg.solve(curvature[:free, :free], gradient[:free])
            gain = gradient @ step
            if np.abs(step @ slopes).max() < _TOLERANCE:
                return self._finished(change + step, used)
            for _ in range(40):
                loss, score, weights = self._count_terms(change + step)
                if scales @ losses(change + step, loss) < scales @ parts:
                    break
                step /= 2
            else:
                break
            change += step
            if gain > last_gain / 10:  # the dearest sum, so it is renewed only when progress is slow
                information = (slopes * (used * weights)) @ slopes.T
            last_gain = gain
        raise NumericalError("The refit did not converge.")

    def _count_terms(self, change: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each tract's loss, score and weight, in its log odds."""
        model = self._model
        log_rates = _log_rates(model.log_odds + change @ model.odds_slopes)
        loss, residuals, weights = count_losses(self._method, model.counts, model.households, log_rates)
        rest = -np.expm1(log_rates)
        return loss, weights * residuals * rest, weights * rest**2

    def _finished(self, change: FloatArray, used: FloatArray) -> FloatArray:
        """As the estimator ends: σ must exist, and a likelihood's constant matches the other states' total."""
        model = self._model
        if 1 / self._preferences.sigma + change[-3] <= 1 / LARGEST_SIGMA:
            raise NumericalError("Installations do not rise with their monetary benefit in the other states.")
        if self._method == "moments":
            return change
        for _ in range(_MAX_STEPS):
            predicted = used * model.installations(change)
            gap = np.log(used @ model.counts / predicted.sum())
            slope = (predicted * (1 - predicted / model.households)) @ model.odds_slopes[0] / predicted.sum()
            change[0] += np.clip(gap / max(slope, 1e-9), -3, 3)
            if abs(gap) < 1e-2:  # Newton's step leaves about the square of this
                return change
        raise NumericalError("No constant matches the other states' total.")
