"""Counts drawn from the hurdle model, and the Monte Carlo study of its estimators (section 5.5).

The price has a shock of its own that also raises demand. Ignoring it biases every price coefficient toward zero.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.estimators.inference.resampling import normal_interval
from solarcompute.estimators.panels.fitting import ControlFunction
from solarcompute.estimators.panels.hurdles import MODELS, PARTS, TOTAL_ELASTICITY, HurdleFit
from solarcompute.estimators.panels.panel import Panel
from solarcompute.studies.hurdle.settings import MonteCarlo

_TERMS = [*((part, "price") for part in PARTS), *((model, "elasticity") for model in (*MODELS, "hurdle"))]
_TERMS.append(("hurdle", TOTAL_ELASTICITY))


def draw_counts(rng: np.random.Generator, logit_index: FloatArray, count_index: FloatArray) -> FloatArray:
    """A positive count is one arrival, placed given that there is any, and a Poisson number after it."""
    rate = np.exp(count_index)
    first_arrival = -np.log1p(rng.random(rate.shape) * np.expm1(-rate))
    positive = 1.0 + rng.poisson(np.maximum(rate - first_arrival, 0))
    return np.where(rng.random(rate.shape) < expit(logit_index), positive, 0.0)


def expected_total(logit_index: FloatArray, count_index: FloatArray) -> float:
    rate = np.exp(count_index)
    return float((expit(logit_index) * rate / -np.expm1(-rate)).sum())


def true_total_elasticity(indices: FloatArray, prices: FloatArray, logit_price: float, count_price: float) -> float:
    """`indices` stacks the logit's and the count part's."""
    lower, higher = (
        expected_total(indices[0] + logit_price * share * prices, indices[1] + count_price * share * prices)
        for share in (-1e-5, 1e-5)
    )
    return float(np.log(higher / lower) / 2e-5)


def draw_panel(rng: np.random.Generator, design: MonteCarlo) -> Panel:
    return draw_with_indices(rng, design)[0]


def draw_with_indices(rng: np.random.Generator, design: MonteCarlo) -> tuple[Panel, FloatArray]:
    """About 70% zeros. Areas' effects are correlated with their prices, so pooling would be biased too."""
    shape, trend = (design.areas, design.periods), np.linspace(-0.3, 0.3, design.periods)
    area, instruments, shock = (
        rng.normal(size=(design.areas, 1)),
        rng.normal(size=(2, *shape)),
        rng.normal(0, 0.5, shape),
    )
    above_mean = 0.3 * area - trend + design.instrument_strength * (instruments[0] + instruments[1] / 2) + shock
    common = trend + design.endogeneity * shock
    logit = -1.0 + 0.8 * area + common + design.logit_price * above_mean
    count = 0.3 + 0.3 * area + common + design.count_price * above_mean
    counts = draw_counts(rng, logit, count)
    group, period = np.indices(shape).reshape(2, -1)
    columns = np.stack([4 + above_mean, *instruments]).reshape(3, -1).T
    panel = Panel(
        counts.ravel(), columns, np.zeros(counts.size), group, period, group, ("price",), ("price",), ("z1", "z2"), True
    )
    return panel, np.stack([logit.ravel(), count.ravel()])


def replicate(rng: np.random.Generator, design: MonteCarlo, control_function: ControlFunction) -> Bundle:
    """The paper's elasticities are held to its formulas at the true coefficients, and the rest to the total's."""
    panel, indices = draw_with_indices(rng, design)
    total = true_total_elasticity(indices, panel.columns[:, 0], design.logit_price, design.count_price)
    fits = [
        HurdleFit.of(each, "price", MODELS, control_function)
        for each in (panel, replace(panel, endogenous=(), instruments=()))
    ]
    logit, count = (
        fits[0].means.elasticity("logit", design.logit_price),
        fits[0].means.elasticity("count", design.count_price),
    )
    truth = {("logit", "price"): design.logit_price, ("count", "price"): design.count_price}
    truth |= {("logit", "elasticity"): logit, ("count", "elasticity"): count, ("hurdle", "elasticity"): logit + count}

    def estimate(fit: HurdleFit, model: str, term: str) -> tuple[float, float]:
        if term == TOTAL_ELASTICITY:
            return fit.totals.elasticity()
        if term == "elasticity":
            return fit.elasticity(model), fit.elasticity_std_error(model)
        return fit.fits[model].values[0], np.sqrt(fit.fits[model].covariances["cluster"][0, 0])

    return {
        "estimates": np.array([[estimate(fit, *term) for term in _TERMS] for fit in fits]),
        "truth": np.array([truth.get(term, total) for term in _TERMS]),
        "share_zero": np.asarray(1 - fits[0].means.share_positive),
    }


def summarise(draws: Bundle) -> tuple[pd.DataFrame, FloatArray]:
    """One row for each term, with instruments and then without. Also the instrumented estimates by replication."""
    estimates, std_errors = np.moveaxis(draws["estimates"], -1, 0)
    truth, interval = draws["truth"][:, None, :], normal_interval(estimates, std_errors)
    errors = estimates - truth
    statistics = {
        "truth": np.broadcast_to(truth, errors.shape).mean(axis=0),
        "mean": estimates.mean(axis=0),
        "bias": errors.mean(axis=0),
        "rmse": np.sqrt((errors**2).mean(axis=0)),
        "coverage": ((interval["ci_low"] <= truth) & (truth <= interval["ci_high"])).mean(axis=0),
    }
    labels = pd.DataFrame(
        [(*term, flag) for flag in (True, False) for term in _TERMS], columns=["model", "term", "instrumented"]
    )
    table = labels.assign(**{name: values.ravel() for name, values in statistics.items()})
    return table.assign(share_zero=draws["share_zero"].mean(), panels=len(errors)), estimates[:, 0]
