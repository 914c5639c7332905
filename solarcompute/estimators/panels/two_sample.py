"""Two-sample instrumental variables, for a panel in which cells without sales have no price.

The first stage is fitted on the cells that have a price. Its prediction then stands for the price in every cell, priced
or not: a price that is measured one way where there are sales and another way elsewhere would depend on the outcome.
In such a panel NaN marks an unknown price or instrument, and only instruments that are known everywhere are used.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.fit import Fit
from solarcompute.estimators.panels.effects import Effects
from solarcompute.estimators.panels.families import informative_rows, moments
from solarcompute.estimators.panels.fitting import fit_likelihood
from solarcompute.estimators.panels.indices import with_period_effects
from solarcompute.estimators.panels.linear import FirstStage, fit_linear
from solarcompute.estimators.panels.panel import Panel


def _keeping_instruments(panel: Panel, known: FloatArray) -> Panel:
    names = tuple(name for name, each in zip(panel.instruments, known.T, strict=True) if np.isfinite(each).all())
    return replace(panel, columns=panel.values((*panel.regressors, *names)), instruments=names)


def _with_price(panel: Panel, prices: FloatArray) -> Panel:
    columns = panel.columns.copy()
    columns[:, panel.regressors.index(panel.endogenous[0])] = prices
    return replace(panel, columns=columns)


def _padded(influence: FloatArray, panel: Panel) -> FloatArray:
    return np.pad(influence, ((0, int(panel.cluster.max()) + 1 - len(influence)), (0, 0)))


@dataclass(frozen=True)
class TwoSample:
    completed: Panel  # each cell's own price if it has one, with the instruments that all positive cells have
    predicted: Panel  # every price is the prediction, and nothing is endogenous
    exogenous: FloatArray
    first_influence: FloatArray  # by cluster and column of `exogenous`
    first: FirstStage
    priced_rows: int

    @classmethod
    def of(cls, panel: Panel) -> "TwoSample":
        prices, instruments = panel.values(panel.endogenous)[:, 0], panel.values(panel.instruments)
        usable, priced = _keeping_instruments(panel, instruments), np.isfinite(prices)
        if panel.group is None or not usable.instruments or not priced.any():
            raise NumericalError("two-sample IV needs groups, some prices, and an instrument known for every cell.")
        exogenous = usable.values(usable.exogenous)
        reduced = replace(
            usable, outcome=prices, columns=exogenous, regressors=usable.exogenous, endogenous=(), instruments=()
        )
        fit = fit_linear(reduced[priced], model="first stage")
        prediction = exogenous @ fit.values

        # Every model absorbs the fixed effects, but mean prices and the count part's unpriced cells need the level.
        left, group = (prices - prediction)[priced], panel.group[priced]
        if panel.period is not None:
            period = panel.period[priced]
            effects = np.zeros(panel.period.max() + 1)
            effects[: period.max() + 1] = Effects(len(left), group, period).of_periods(left)
            prediction, left = prediction + effects[panel.period], left - effects[period]
        sums, sizes = (np.bincount(group, each, panel.group.max() + 1) for each in (left, None))
        prediction += np.where(sizes > 0, sums / np.maximum(sizes, 1), left.mean())[panel.group]

        completed = _keeping_instruments(panel, instruments[panel.outcome > 0])
        predicted = _with_price(panel, prediction)
        return cls(
            _with_price(completed, np.where(priced, prices, prediction)),
            replace(predicted, columns=predicted.values(panel.regressors), endogenous=(), instruments=()),
            exogenous,
            _padded(fit.influence, panel),
            FirstStage.of(usable[priced], "first stage"),
            int(priced.sum()),
        )

    def fit(self, model: Literal["linear", "poisson", "logit"]) -> Fit:
        """The errors include the first stage's, and its covariance with the second within clusters."""
        panel = self.predicted
        if model == "linear":
            fit, design = fit_linear(panel), panel.design(panel.columns, panel.regressors, model)
            bent = np.hstack([design.x, self.exogenous])
        else:
            fit = fit_likelihood(model, panel)
            panel = replace(panel, outcome=(panel.outcome > 0).astype(float)) if model == "logit" else panel
            index = with_period_effects(model, panel, panel.columns @ fit.values + panel.offset * (model != "logit"))
            kept = informative_rows(model, panel)
            used = panel[kept]
            design = used.design(used.columns, used.regressors, model)
            bent = moments(model, used, index[kept], np.hstack([design.x, used.within(self.exogenous[kept])])).bent
        # A change π in the first stage adds γ z·π to the index, and the coefficients move to take back what they can.
        curvature, crossed = np.hsplit(design.x.T @ bent, [design.x.shape[1]])
        slope = fit.values[fit.terms.index(self.completed.endogenous[0])]
        moves = -slope * design.to_terms @ np.linalg.lstsq(curvature, crossed)[0]
        influence = _padded(fit.influence, panel) + self.first_influence @ moves.T
        raw, factor = influence.T @ influence, fit.covariances["cluster"][0, 0] / fit.covariances["cluster_raw"][0, 0]
        return replace(
            fit,
            covariances={"cluster_raw": raw, "cluster": raw * factor},
            default_errors="cluster",
            influence=influence,
            diagnostics=fit.diagnostics | self.first.diagnostics() | {"first_stage_rows": self.priced_rows},
            warnings=[*fit.warnings, *self.first.warnings(model)],
        )
