"""From demand to the investment cost, once for the data and once for each replication of the residual bootstrap."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from solarcompute.arrays import Bundle, FloatArray, IntArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.dynamics.lasso import Logit, Selection
from solarcompute.studies.innovation.model import investing, markets
from solarcompute.studies.innovation.model.costs import ImpliedCosts, Manufacturers
from solarcompute.studies.innovation.model.equilibrium import Sample
from solarcompute.studies.innovation.model.improvements import fit_gamma
from solarcompute.studies.innovation.model.investing import Candidates, firm_states
from solarcompute.studies.innovation.model.markets import Markets
from solarcompute.studies.innovation.model.primitives import Beliefs, Game, Improvements
from solarcompute.studies.innovation.model.values import Returns
from solarcompute.studies.innovation.settings import InnovationSettings

_MOST_LEFT_OUT_SINGLY = 500  # rows; beyond it, ten folds
NO_GAME = "no_game"  # in a bundle: the investment cost could not be estimated
RATE = "investment_rate"  # in a replication's bundle: the rate in its redrawn choices


@dataclass(frozen=True)
class Data:
    markets: Markets
    firms: Manufacturers | None = None
    given_states: Sample | None = None  # a calibration's

    def estimator(self, settings: InnovationSettings) -> str:
        return settings.demand.estimator or self.markets.estimators()[-1]

    def costs(self, elasticities: FloatArray) -> ImpliedCosts:
        assert self.firms is not None
        return ImpliedCosts.of(self.markets, self.firms, elasticities)

    def states(self, costs: ImpliedCosts, elasticities: FloatArray, cost_elasticity: float) -> Sample:
        """Demand is that for these firms' panels, which leaves out any fringe."""
        demand = np.log(costs.firms.sales_mw.sum(axis=2)) - elasticities * np.log(self.markets.prices_usd_per_w)
        return Sample(costs.firms.efficiency, np.column_stack([costs.common_factor(cost_elasticity), demand]))

    def observed(self, game: Game) -> Sample:
        return self.given_states or self.states(self.costs(game.elasticities), game.elasticities, game.cost_elasticity)

    def require_stationary(self, beliefs: Beliefs, under: str = "") -> Beliefs:
        for name, slope in zip(exogenous_names(self.markets), beliefs.slopes, strict=True):
            if abs(slope) >= 1:
                raise NumericalError(
                    f"The autoregression of {name}{under} is explosive (slope {slope:.3f}), so future profits have no "
                    "finite value. Set investment.max_persistence, such as 0.98."
                )
        return beliefs


def exogenous_names(sold_in: Markets) -> list[str]:
    return investing.state_names(sold_in.names.tolist())[3:]


def _candidates(observed: Sample) -> Candidates:
    states = firm_states(observed.efficiency, observed.exogenous)[:, :-1]
    return Candidates(states.reshape(len(states), -1))


def _fold_count(folds: int | None, rows: int) -> int:
    return folds or (rows if rows <= _MOST_LEFT_OUT_SINGLY else 10)


def select_terms(observed: Sample, invested: FloatArray, folds: int | None, rng: np.random.Generator) -> Selection:
    folds = _fold_count(folds, invested.size)
    return _candidates(observed).select(invested.ravel(), rng.permutation(invested.size) % folds)


def reestimate(
    rng: np.random.Generator, data: Data, settings: InnovationSettings, game: Game, chosen: IntArray
) -> tuple[float, float]:
    """The investment cost and the shock scale, from the same data and other draws."""
    assert data.firms is not None
    observed, invested, folds = data.observed(game), data.firms.invested, settings.investment.folds
    if _fold_count(folds, invested.size) < invested.size:  # leaving rows out singly draws nothing
        chosen = select_terms(observed, invested, folds, rng).chosen
    returns = Returns.of(game, fit_rule(observed, invested, chosen)[0], observed, settings.forward_simulation, rng)
    return returns.estimate(invested)[:2]


def fit_rule(observed: Sample, invested: FloatArray, chosen: IntArray) -> tuple[investing.Rule, Logit]:
    candidates = _candidates(observed)
    logit = Logit.fit(candidates.terms()[chosen], invested.ravel())
    return candidates.rule(logit, chosen), logit


def make_game(
    settings: InnovationSettings, elasticities: FloatArray, cost_elasticity: float, beliefs: Beliefs, steps: FloatArray
) -> Game:
    rules = settings.investment
    return Game(
        elasticities,
        cost_elasticity,
        beliefs,
        fit_gamma(steps, rules.max_efficiency),
        rules.annual_discount_factor**0.25,
    )


def as_bundle(demand: FloatArray, game: Game, cost_usd: float, scale_usd: float) -> Bundle:
    beliefs, improvements = game.beliefs, game.improvements
    return {
        "demand": demand,
        "fitted": np.array(True),
        "beliefs": np.array([beliefs.intercepts, beliefs.slopes, beliefs.shock_sds]),
        "supply": np.array([cost_usd, scale_usd, game.cost_elasticity, improvements.mean, improvements.shape]),
    }


SUPPLY_TERMS = ("investment_cost", "shock_scale", "efficiency_elasticity", "improvement_mean", "improvement_shape")


def game_from(found: Bundle, settings: InnovationSettings) -> Game:
    """The inverse of `as_bundle`."""
    _, _, cost_elasticity, mean, shape = found["supply"].tolist()
    improvements = Improvements(shape, mean, settings.investment.max_efficiency)
    return Game(
        found["demand"][0],
        cost_elasticity,
        Beliefs(*found["beliefs"]),
        improvements,
        settings.investment.annual_discount_factor**0.25,
    )


def _redrawn_beliefs(series: FloatArray, persistence: float | None, rng: np.random.Generator) -> Beliefs:
    """Each series is rebuilt from its first value and from residuals, which are drawn for all of them together."""
    beliefs, rebuilt = Beliefs.fit(series), series.copy()
    shocks = series[1:] - beliefs.forecast(series[:-1])
    for quarter, drawn in enumerate(rng.integers(len(shocks), size=len(shocks))):
        rebuilt[quarter + 1] = beliefs.forecast(rebuilt[quarter]) + shocks[drawn]
    return Beliefs.fit(rebuilt).capped(persistence, rebuilt)


def replicate_demand(rng: np.random.Generator, data: Data, settings: InnovationSettings) -> Bundle:
    return {"demand": markets.redrawn(data.markets, data.estimator(settings), rng)}


def replicate(rng: np.random.Generator, data: Data, settings: InnovationSettings, chosen: IntArray) -> Bundle:
    """Costs take a wild draw by firm, and choices a draw from the fitted rule."""
    demand = replicate_demand(rng, data, settings)["demand"]
    costs, cost_elasticity, rules = data.costs(demand[0]), settings.costs.efficiency_elasticity, settings.investment
    if cost_elasticity is None:
        regression = costs.regress(settings.costs.model)
        cost_elasticity = float(
            regression.values[0] + rng.choice([-1, 1], len(regression.influence)) @ regression.influence[:, 0]
        )
        if cost_elasticity >= 0:
            # No failure: this draw's long run is its short run, and the intervals must count it.
            blank = {"beliefs": np.zeros((3, 1 + demand.shape[1])), "supply": np.array([0, 0, cost_elasticity, 0, 0])}
            return {"demand": demand, "fitted": np.array(False), RATE: np.array(0.0), **blank}
    observed, steps = data.states(costs, demand[0], cost_elasticity), costs.firms.steps
    beliefs = data.require_stationary(_redrawn_beliefs(observed.exogenous, rules.max_persistence, rng))
    game = make_game(settings, demand[0], cost_elasticity, beliefs, rng.choice(steps, len(steps)))
    if rules.cost_usd is not None and rules.shock_scale_usd is not None:
        rate = rng.binomial(costs.firms.invested.size, costs.firms.invested.mean()) / costs.firms.invested.size
        return as_bundle(demand, game, rules.cost_usd, rules.shock_scale_usd) | {RATE: np.array(rate)}
    seen = fit_rule(observed, costs.firms.invested, chosen)[0]
    chances = expit(investing.index(seen, firm_states(observed.efficiency, observed.exogenous)))[:-1]
    invested = (rng.random(chances.shape) < chances).astype(float)
    returns = Returns.of(game, fit_rule(observed, invested, chosen)[0], observed, settings.forward_simulation, rng)
    return as_bundle(demand, game, *returns.estimate(invested)[:2]) | {RATE: np.array(invested.mean())}
