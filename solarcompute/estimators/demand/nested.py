"""The nested logit, with or without tastes that vary with income, by two-step GMM.

    u_ij = α p_j / y_i + Σ_k σ_k x_jk log y_i + x_j'β + fixed effects + ξ_j + a nested logit error with parameter η.

With one income in each market, log(s_j / s_0) is linear in α, β and η (Berry, 1994). With many, mean utilities are
inverted from the shares at each trial value of (α, σ, η), and β is concentrated out (Grigolon and Verboven, 2014).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, special

from solarcompute.arrays import FloatArray, IntArray, group_sums, run_edges
from solarcompute.caveats import caution, note
from solarcompute.errors import NumericalError
from solarcompute.estimators.demand.inversion import invert
from solarcompute.estimators.demand.substitution import Choices
from solarcompute.estimators.inference import gmm
from solarcompute.estimators.inference.fit import Fit
from solarcompute.estimators.panels.effects import Effects, beyond_singletons, count_labels
from solarcompute.estimators.panels.linear import WEAK_F
from solarcompute.estimators.panels.panel import AbsorbedError, independent_columns
from solarcompute.numerics.jit import frozen

PRICE, NESTING = "price", "nesting"
LARGEST_NESTING = 0.99
_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Incomes:
    """Weighted draws for each population. A row's weights sum to one, and may be zero."""

    levels: FloatArray
    weights: FloatArray

    def averaged(self) -> "Incomes":
        means = (self.levels * self.weights).sum(axis=1, keepdims=True)
        return Incomes(means, np.ones(means.shape))


@dataclass(frozen=True)
class Sales:
    """Rows are sorted by market, and markets are numbered from zero without gaps."""

    market: IntArray
    shares: FloatArray
    prices: FloatArray
    characteristics: dict[str, FloatArray]
    instruments: dict[str, FloatArray]  # the excluded ones
    incomes: Incomes
    population: IntArray  # each market's row of `incomes`
    nest: IntArray | None = None  # only with one income in each market
    group: IntArray | None = None
    period: IntArray | None = None
    cluster: IntArray | None = None

    @cached_property
    def edges(self) -> IntArray:
        return run_edges(self.market)

    @cached_property
    def log_odds(self) -> FloatArray:
        return np.asarray(np.log(self.shares) - np.log1p(-group_sums(self.market, self.shares))[self.market])

    @cached_property
    def log_within(self) -> FloatArray:
        cell = self.market if self.nest is None else self.market * (self.nest.max() + 1) + self.nest
        return np.asarray(np.log(self.shares / group_sums(cell, self.shares)[cell]))

    @cached_property
    def prices_over_income(self) -> FloatArray:
        return np.asarray(self.prices / self.incomes.averaged().levels[self.population[self.market], 0])

    def columns(self, values: dict[str, FloatArray]) -> FloatArray:
        return np.array(list(values.values())).reshape(-1, len(self.market)).T


@dataclass(frozen=True)
class Utilities:
    """A demand system at given parameters. `mean` is the part of utility that does not vary with income."""

    sales: Sales
    price: float
    nesting: float
    mean: FloatArray
    by_log_income: FloatArray

    def choices(self) -> Iterator[Choices]:
        sales = self.sales
        slopes = self.price / sales.incomes.levels
        logs = np.log(sales.incomes.levels)
        loadings = np.column_stack([self.mean, sales.prices, self.by_log_income])
        traits = np.stack([np.ones(slopes.shape), slopes, logs], axis=1)
        for first, last, people in zip(sales.edges[:-1], sales.edges[1:], sales.population, strict=True):
            nest = None if sales.nest is None else sales.nest[first:last]
            utilities = loadings[first:last] @ traits[people]
            yield Choices.of(utilities, slopes[people], sales.incomes.weights[people], self.nesting, nest)


class Inversion:
    """Mean utilities as a function of (α, σ, η). Each solution starts from a linear forecast by the last."""

    def __init__(self, sales: Sales, interactions: dict[str, FloatArray]) -> None:
        self._sales = sales
        levels = sales.incomes.levels
        self._x = frozen(sales.columns({PRICE: sales.prices} | interactions))
        self._traits = frozen(np.stack([1 / levels, *[np.log(levels)] * len(interactions)], axis=1))
        self._last: tuple[FloatArray, FloatArray, FloatArray] | None = None

    def __call__(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """δ and its derivatives."""
        sales = self._sales
        parameters = np.array(parameters)
        if self._last is not None and np.array_equal(parameters, self._last[0]):
            return self._last[1:]
        for delta in self._starts(parameters):
            slopes = np.empty((len(delta), len(parameters)))
            data = (frozen(sales.edges, np.int64), frozen(np.log(sales.shares)), self._x)
            people = (frozen(sales.population, np.int64), self._traits, frozen(sales.incomes.weights))
            if not (failures := invert(*data, *people, parameters, delta, slopes)):
                self._last = (parameters, delta, slopes)
                return delta, slopes
        raise NumericalError(f"Demand: no mean utilities reproduce the shares of {failures:,} markets.")

    def _starts(self, parameters: FloatArray) -> Iterator[FloatArray]:
        if self._last is not None:
            yield self._last[1] + self._last[2] @ (parameters - self._last[0])
        sales = self._sales
        traits = np.einsum("pki,pi->pk", self._traits, sales.incomes.weights)[sales.population[sales.market]]
        yield sales.log_odds - parameters[-1] * sales.log_within - (self._x * traits) @ parameters[:-1]

    def utilities(self, parameters: FloatArray) -> Utilities:
        by_log_income = self._x[:, 1:] @ parameters[1:-1]
        return Utilities(self._sales, parameters[0], parameters[-1], self(parameters)[0], by_log_income)


class Moments:
    """Characteristics and instruments with the fixed effects taken out. Instruments that add nothing are dropped."""

    def __init__(self, sales: Sales, model: str) -> None:
        self.sales = sales
        self.model = model
        self.effects = Effects(len(sales.market), sales.group, sales.period)
        raw = np.column_stack([sales.columns(sales.characteristics), sales.columns(sales.instruments)])
        every = self.effects.remove(raw)
        gram = every.T @ every
        kept = independent_columns(gram, 1e-11 * np.diag(gram) + 1e-20 * (raw**2).sum(axis=0))[0]
        for name, is_kept in zip(sales.characteristics, kept, strict=False):
            if not is_kept:
                raise AbsorbedError(
                    f"{model}: '{name}' has no variation left. The fixed effects absorb it, or it repeats other "
                    "columns. Drop it."
                )
        included = len(sales.characteristics)
        self.dropped = [name for name, is_kept in zip(sales.instruments, kept[included:], strict=True) if not is_kept]
        self.x = every[:, :included]
        self.z = every[:, kept] / np.sqrt(np.diag(gram)[kept] / len(every))
        used = beyond_singletons(len(every), sales.group, sales.period)
        self.clusters = int(used.sum()) if sales.cluster is None else count_labels(sales.cluster, used)

    def require(self, endogenous: int) -> None:
        if (excluded := self.z.shape[1] - self.x.shape[1]) < endogenous:
            raise AbsorbedError(
                f"{self.model}: {endogenous} parameters need instruments, and only {excluded} vary once the fixed "
                "effects are taken out. Add instruments."
            )
        if len(self.z) <= self.z.shape[1] + self.effects.count:
            raise AbsorbedError(f"{self.model}: {len(self.z)} rows leave nothing over after the fixed effects.")

    def fit_linear(self, outcome: FloatArray, endogenous: dict[str, FloatArray], steps: int = 2) -> Fit:
        self.require(len(endogenous))
        x = np.column_stack([self.effects.remove(self.sales.columns(endogenous)), self.x])
        y = self.effects.remove(outcome)
        root = gmm.first_weights(self.z)
        steps = self._possible(steps)
        for step in range(steps):
            values = np.linalg.lstsq(root @ (self.z.T @ x), root @ (self.z.T @ y))[0].astype(float)
            residuals = y - x @ values
            if step + 1 < steps:
                root = gmm.efficient_weights(self.z, residuals, self.sales.cluster)
        return self._fit(tuple(endogenous), values, -x, residuals, root, steps)

    def fit_random(self, inversion: Inversion, start: dict[str, float], steps: int = 2) -> Fit:
        self.require(len(start))
        parameters = np.array(list(start.values()))
        root = gmm.first_weights(self.z)
        steps = self._possible(steps)
        parameters[-1] = np.clip(parameters[-1], 0.01, LARGEST_NESTING - 0.02)
        for step in range(steps):
            weighted = root @ self.z.T / np.sqrt(len(self.z))
            to_linear = np.linalg.pinv(weighted @ self.x) @ weighted
            parameters = self._minimise(inversion, weighted - (weighted @ self.x) @ to_linear, parameters)
            delta, slopes = inversion(parameters)
            residuals = self.effects.remove(delta) - self.x @ (to_linear @ delta)
            if step + 1 < steps:
                root = gmm.efficient_weights(self.z, residuals, self.sales.cluster)
        values = np.append(parameters, to_linear @ delta)
        slopes = np.column_stack([slopes, -self.x])
        fit = self._fit(tuple(start), values, self.effects.remove(slopes), residuals, root, steps)
        if not 1e-6 < parameters[-1] < LARGEST_NESTING - 1e-6:
            text = f"{self.model}: nesting is on its bound, so the standard errors do not hold."
            fit.warnings.append(caution("on_bound", text))
        return fit

    def _minimise(self, inversion: Inversion, to_moments: FloatArray, start: FloatArray) -> FloatArray:
        def moments(parameters: FloatArray) -> FloatArray:
            try:
                return to_moments @ inversion(parameters)[0]
            except NumericalError:  # the optimiser then shortens its step
                return np.full(len(to_moments), np.nan)

        inversion(start)
        free = np.full(len(start) - 1, np.inf)
        bounds = (np.append(-free, 0), np.append(free, LARGEST_NESTING))
        options = {"x_scale": "jac", "xtol": _TOLERANCE, "ftol": 1e-13, "gtol": None, "max_nfev": 200}
        found = optimize.least_squares(moments, start, lambda at: to_moments @ inversion(at)[1], bounds, **options)
        if not found.success:
            raise NumericalError(f"{self.model}: GMM did not converge. The instruments may be too weak for its terms.")
        return np.asarray(found.x)

    def _possible(self, steps: int) -> int:
        """The moments' covariance is singular unless there are more clusters than moments."""
        return steps if self.clusters > self.z.shape[1] + 1 else 1

    def _fit(
        self,
        endogenous: tuple[str, ...],
        values: FloatArray,
        slopes: FloatArray,
        residuals: FloatArray,
        root: FloatArray,
        steps: int,
    ) -> Fit:
        rows, count = self.z.shape
        included = self.x.shape[1]
        influence = gmm.influence(self.z, root, slopes, residuals, self.sales.cluster)
        both = np.column_stack([slopes[:, : len(endogenous)], self.z[:, included:]])
        moved, excluded = np.hsplit(both - self.x @ np.linalg.lstsq(self.x, both)[0], [len(endogenous)])
        strength = gmm.first_stage_strength(moved, excluded, rows - count - self.effects.count)
        objective = float(np.sum((root @ (self.z.T @ residuals)) ** 2) / rows)
        diagnostics = {"rows": rows, "clusters": self.clusters, "instruments": count - included, "gmm_steps": steps}
        tests = {"objective": objective, "cragg_donald_f": strength}
        if steps > 1 and count > len(values):
            tests |= {"hansen_j": objective, "hansen_p_value": special.chdtrc(count - len(values), objective)}
        warnings = []
        if strength < WEAK_F:
            text = (
                f"{self.model}: the instruments are weak (Cragg-Donald F = {strength:.1f}, below {WEAK_F:g}), so the "
                "estimates may be biased and their intervals too narrow."
            )
            warnings.append(caution("weak_instruments", text))
        if self._possible(2) == 1:
            text = f"{self.model}: {self.clusters} clusters cannot weight {count} moments, so GMM has one step."
            warnings.append(note("one_step_gmm", text))
        terms = (*endogenous, *self.sales.characteristics)
        covariances = {"gmm": influence.T @ influence}
        degrees = {} if self.sales.cluster is None else {"gmm": self.clusters - 1.0}
        return Fit(terms, values, covariances, "gmm", influence, {**diagnostics, **tests}, warnings, degrees)


def fit_plain(moments: Moments, steps: int = 2) -> Fit:
    """Every consumer has the market's mean income."""
    sales = moments.sales
    return moments.fit_linear(sales.log_odds, {PRICE: sales.prices_over_income, NESTING: sales.log_within}, steps)


def plain_utilities(sales: Sales, price: float, nesting: float) -> Utilities:
    mean = sales.log_odds - nesting * sales.log_within - price * sales.prices_over_income
    return Utilities(replace(sales, incomes=sales.incomes.averaged()), price, nesting, mean, np.zeros(len(mean)))


def fit_with_incomes(
    moments: Moments, start: Fit, interactions: dict[str, FloatArray], steps: int = 2
) -> tuple[Fit, Utilities]:
    inversion = Inversion(moments.sales, interactions)
    known = start.coefficients
    terms = (PRICE, *(f"log_income_x_{name}" for name in interactions), NESTING)
    fit = moments.fit_random(inversion, {term: known.get(term, 0.0) for term in terms}, steps)
    return fit, inversion.utilities(fit.values[: len(terms)])
