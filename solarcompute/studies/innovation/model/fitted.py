"""The fitted model as the actor holds it, and what one policy does to it (section 7).

In the short run costs are as observed, so prices are too, and quantities move with the demand states alone. The long
run multiplies those quantities by the effect of the prices that the policy's equilibrium paths give, against the
baseline's paths on the same draws.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.resampling import keyed_stream, mean_and_error
from solarcompute.framework.systems import lifetime_factor
from solarcompute.studies.innovation.model import cournot, equilibrium, estimation
from solarcompute.studies.innovation.model.equilibrium import Equilibrium, Sample, Strategy
from solarcompute.studies.innovation.model.estimation import NO_GAME, Data
from solarcompute.studies.innovation.model.markets import Markets
from solarcompute.studies.innovation.model.primitives import Beliefs, Game
from solarcompute.studies.innovation.settings import Assumptions, InnovationSettings, Policy

ASSUMPTIONS = ("low", "central", "high")
_MOST_GROWTH = 1000


@dataclass(frozen=True)
class Valuation:
    """The present value of one more MW."""

    in_sample_usd: FloatArray  # by assumptions, quarter and market
    afterwards_usd: (
        FloatArray  # by assumptions and market, for a MW in every quarter of a panel's life after the sample
    )

    @classmethod
    def of(cls, markets: Markets, each: list[Assumptions]) -> "Valuation":
        during, after, quarters, local = [], [], len(markets.calendar), markets.kwh_per_kw_year
        for given in each:
            sunshine = {
                "local": local,
                "least": np.full(len(local), local.min()),
                "most": np.full(len(local), local.max()),
            }
            discounts = (1 + given.discount_rate) ** (-np.arange(quarters + 4 * given.lifetime_years) / 4)
            worth = (
                1000
                * sunshine[given.sunshine]
                * given.usd_per_kwh
                * lifetime_factor(given.lifetime_years, 0, given.discount_rate)
            )
            during.append(np.outer(discounts[:quarters], worth))
            after.append(discounts[quarters:].sum() * worth)
        return cls(np.array(during), np.array(after))


@dataclass(frozen=True)
class Innovation:
    game: Game
    cost_usd: float
    scale_usd: float
    observed: Sample
    baseline: Equilibrium
    paths: int
    seed: int
    max_persistence: float | None = None
    refits_beliefs: bool = False

    def beliefs_after(self, shifts: FloatArray) -> Beliefs:
        """Their means move by the mean shift; or they change as autoregressions fitted to the demand states do."""
        held = self.game.beliefs
        if not self.refits_beliefs:
            return replace(held, intercepts=held.intercepts + (1 - held.slopes) * shifts.mean(axis=0))
        series = (self.observed.exogenous, self.observed.exogenous + shifts)
        before, after = (np.array(list(vars(Beliefs.fit(x).capped(self.max_persistence, x)).values())) for x in series)
        intercepts, slopes, sds = np.array(list(vars(held).values())) + after - before
        return Beliefs(intercepts, slopes, np.maximum(sds, 0)).capped(self.max_persistence, series[1])

    def simulate(self, strategy: Strategy, exogenous: FloatArray) -> tuple[FloatArray, FloatArray]:
        """By path and quarter: prices without their common factor, by market; and mean efficiency and investment."""
        game, rng = self.game, keyed_stream(self.seed, 1)
        efficiency, prices, means = np.tile(self.observed.efficiency[0], (self.paths, 1)), [], []
        for states in exogenous:
            chances, costs = expit(strategy.index(game, efficiency, states)), efficiency**game.cost_elasticity
            prices.append([cournot.price(costs, elasticity) for elasticity in game.elasticities])
            means.append([efficiency.mean(axis=1), chances.mean(axis=1)])
            efficiency = game.improvements.advance(efficiency, chances, rng)
        return np.moveaxis(np.array(prices), 2, 0), np.moveaxis(np.array(means), 2, 0)


@dataclass(frozen=True)
class Economy:
    markets: Markets
    demand: FloatArray  # elasticities, and the effects of tariffs
    valuation: Valuation
    has_long_run: bool
    innovation: Innovation | None = None  # with a long run and without this, efficiency does nothing

    @classmethod
    def of(cls, data: Data, settings: InnovationSettings, found: Bundle) -> "Economy":
        """`found` has the estimates, or one replication's."""
        valuation, innovation = (
            Valuation.of(data.markets, [getattr(settings.benefits, name) for name in ASSUMPTIONS]),
            None,
        )
        has_long_run = data.firms is not None and settings.stop_after is None and NO_GAME not in found
        if has_long_run and found.get("fitted", False):
            game, (cost_usd, scale_usd), wanted = (
                estimation.game_from(found, settings),
                found["supply"][:2].tolist(),
                settings.simulation,
            )
            costs = data.costs(game.elasticities)
            observed, start = (
                data.states(costs, game.elasticities, game.cost_elasticity),
                float(logit(costs.firms.invested.mean())),
            )
            baseline = equilibrium.solve_afresh(
                game, cost_usd, scale_usd, observed, start, wanted.industries, settings.seed
            )
            innovation = Innovation(
                game,
                cost_usd,
                scale_usd,
                observed,
                baseline,
                wanted.paths,
                settings.seed,
                settings.investment.max_persistence,
                wanted.beliefs == "refitted",
            )
        return cls(data.markets, found["demand"], valuation, has_long_run, innovation)

    def short_run_usd(self, shifts: FloatArray) -> FloatArray:
        return np.tensordot(self.valuation.in_sample_usd, -self.markets.quantities_mw * np.expm1(shifts)) + 0.0

    def evaluate(self, policy: Policy) -> Bundle:
        """Arrays that start with `induced` hold a mean over paths, and then its standard error."""
        shifts, observed_mw = self.markets.shifts(policy, *self.demand), self.markets.quantities_mw
        if shifts.max() > np.log(_MOST_GROWTH):
            raise NumericalError(
                f"'{policy.name}' multiplies demand in {self.markets.names[shifts.max(axis=0).argmax()]} by more than "
                f"{_MOST_GROWTH:,}, which is far beyond the data."
            )
        short_mw, worth = observed_mw * np.exp(shifts), self.valuation
        found = {"short_mw": short_mw, "short_usd": self.short_run_usd(shifts)}
        if not self.has_long_run:
            return found
        effects = np.zeros((2, *shifts.shape))
        if self.innovation is not None:
            effects, details = self._induced(self.innovation, policy, np.pad(shifts, ((0, 0), (1, 0))))
            found |= details
        # The change in costs outlasts the policy. Demand then stays as it was last observed.
        induced_mw, afterwards_mw = short_mw * effects, observed_mw[-1] * effects[:, -1]
        induced_usd = (
            -np.tensordot(induced_mw, worth.in_sample_usd, ([1, 2], [1, 2])) - afterwards_mw @ worth.afterwards_usd.T
        )
        by_path = {
            "induced_total_mw": induced_mw.sum(axis=2),
            "induced_mw": induced_mw.sum(axis=1),
            "induced_afterwards_mw": afterwards_mw,
            "induced_usd": induced_usd,
        }
        return found | {name: mean_and_error(values) for name, values in by_path.items()}

    def _induced(self, model: Innovation, policy: Policy, shifts: FloatArray) -> tuple[FloatArray, Bundle]:
        """The proportional change in quantity by path, quarter and market."""
        solved, contrary = model.baseline, False
        if shifts.any():
            beliefs = Data(self.markets, None).require_stationary(
                model.beliefs_after(shifts), f" under '{policy.name}'"
            )
            contrary = bool(((beliefs.means - model.game.beliefs.means) * shifts.mean(axis=0) < 0).any())
            try:
                solved = equilibrium.solve_changed(
                    model.game, beliefs, model.cost_usd, model.scale_usd, model.observed, solved, model.seed
                )
            except NumericalError as error:
                raise NumericalError(f"'{policy.name}': {error}") from None
        before = model.simulate(model.baseline.strategy, model.observed.exogenous)[0]
        prices, means = model.simulate(solved.strategy, model.observed.exogenous + shifts)
        checks = [solved.iterations, solved.bellman_residual_usd, solved.mean_value_usd, model.scale_usd]
        own_sample = not np.array_equal(solved.sample.efficiency, model.baseline.sample.efficiency)
        details = {"induced_means": mean_and_error(means), "checks": np.array([*checks, own_sample, contrary])}
        return (prices / before) ** self.demand[0] - 1, details
