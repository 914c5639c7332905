"""The fitted model as the actor holds it, and what one policy does to it (section 7).

In the short run costs are as observed, so prices are too, and quantities move with the demand states alone. The long
run multiplies those quantities by the effect of the prices that the policy's equilibrium paths give, against the
baseline's paths on the same draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.resampling import mean_and_error
from solarcompute.framework.systems import lifetime_factor
from solarcompute.studies.innovation.model.estimation import NO_GAME, Data
from solarcompute.studies.innovation.model.long_run import Innovation
from solarcompute.studies.innovation.model.markets import Markets
from solarcompute.studies.innovation.model.subsidies import Subsidies
from solarcompute.studies.innovation.settings import Assumptions, InnovationSettings, MarketPolicy

ASSUMPTIONS = ("low", "central", "high")
CENTRAL = ASSUMPTIONS.index("central")
_MOST_GROWTH = 1000


@dataclass(frozen=True)
class Valuation:
    """The present value of one more MW."""

    in_sample_usd: FloatArray  # by assumptions, quarter and market
    afterwards_usd: FloatArray  # by assumptions and market, for a MW in each quarter of a panel's life after the sample

    @classmethod
    def of(cls, markets: Markets, each: list[Assumptions]) -> "Valuation":
        during, after = [], []
        quarters = len(markets.calendar)
        local = markets.kwh_per_kw_year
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


def summary(by_repeat: FloatArray) -> FloatArray:
    """The mean over repeats, and its standard error. One repeat gives no error."""
    return mean_and_error(by_repeat) if len(by_repeat) > 1 else np.array([by_repeat[0], np.nan * by_repeat[0]])


def has_long_run(data: Data, settings: InnovationSettings, found: Bundle) -> bool:
    return (data.firms or data.given_states) is not None and settings.stop_after is None and NO_GAME not in found


@dataclass(frozen=True)
class Repeats:
    each: tuple[Innovation, ...]


@dataclass(frozen=True)
class _Response:
    """What one repeat's firms make of a policy. Arrays are by path and quarter first."""

    quantity_growth: FloatArray  # by market: the proportional change from the short run
    revenue_growth: FloatArray
    means: FloatArray  # of efficiency and of investment
    checks: FloatArray  # on the equilibrium alone


def _independent(by_repeat: list[FloatArray]) -> FloatArray:
    """Rows whose spread gives the simulation error: each repeat's mean, or else the only repeat's paths."""
    return by_repeat[0] if len(by_repeat) == 1 else np.array([paths.mean(axis=0) for paths in by_repeat])


@dataclass(frozen=True)
class Economy:
    markets: Markets
    demand: FloatArray  # elasticities, and the effects of tariffs
    valuation: Valuation
    has_long_run: bool
    innovation: Innovation | None = None  # with a long run and without this, efficiency does nothing
    later: Repeats | None = None  # the repeats after that first one

    @classmethod
    def of(cls, data: Data, settings: InnovationSettings, found: Bundle, repeats: Sequence[Innovation]) -> "Economy":
        """`found` has the estimates, or one replication's."""
        valuation = Valuation.of(data.markets, [getattr(settings.benefits, name) for name in ASSUMPTIONS])
        solved = (repeats[0], Repeats(tuple(repeats[1:]))) if repeats else (None, None)
        return cls(data.markets, found["demand"], valuation, has_long_run(data, settings, found), *solved)

    @property
    def repeats(self) -> tuple[Innovation, ...]:
        return () if self.innovation is None else (self.innovation, *(self.later.each if self.later else ()))

    def short_run(self, shifts: FloatArray) -> Bundle:
        """Sales by quarter and market, and by assumptions what today's subsidies deliver beyond them."""
        observed_mw = self.markets.quantities_mw
        benefits_usd = np.tensordot(self.valuation.in_sample_usd, -observed_mw * np.expm1(shifts)) + 0.0
        return {"short_mw": observed_mw * np.exp(shifts), "short_usd": benefits_usd}

    def evaluate(self, policy: MarketPolicy) -> Bundle:
        """Arrays that start with `induced` hold a mean, and then its standard error: over repeats, or one's paths."""
        shifts = Subsidies.under(policy, self.markets).shifts(self.demand)
        if shifts.max() > np.log(_MOST_GROWTH):
            raise NumericalError(
                f"'{policy.name}' multiplies demand in {self.markets.names[shifts.max(axis=0).argmax()]} by more than "
                f"{_MOST_GROWTH:,}, which is far beyond the data."
            )
        found = self.short_run(shifts)
        if not self.has_long_run:
            return found
        growth = np.zeros((2, *shifts.shape))
        if self.repeats:
            responses = [self._response(model, policy, np.pad(shifts, ((0, 0), (1, 0)))) for model in self.repeats]
            growth = _independent([each.quantity_growth for each in responses])
            found |= {
                "quantity_growth": growth.mean(axis=0),
                "revenue_growth": _independent([each.revenue_growth for each in responses]).mean(axis=0),
                "induced_means": mean_and_error(_independent([each.means for each in responses])),
                "checks": np.array([each.checks for each in responses]),
            }
        worth = self.valuation
        induced_mw = found["short_mw"] * growth
        # The change in costs outlasts the policy. Demand then stays as it was last observed.
        afterwards_mw = self.markets.quantities_mw[-1] * growth[:, -1]
        induced_usd = (
            -np.tensordot(induced_mw, worth.in_sample_usd, ([1, 2], [1, 2])) - afterwards_mw @ worth.afterwards_usd.T
        )
        by_path = {
            "induced_total_mw": induced_mw.sum(axis=2),
            "induced_mw": induced_mw.sum(axis=1),
            "induced_afterwards_mw": afterwards_mw,
            "induced_usd": induced_usd,
        }
        if self.repeats:
            found["repeat_usd"] = induced_usd.reshape(len(self.repeats), -1, len(ASSUMPTIONS)).mean(axis=1)
        return found | {name: mean_and_error(values) for name, values in by_path.items()}

    def _response(self, model: Innovation, policy: MarketPolicy, shifts: FloatArray) -> _Response:
        solved = model.solved
        paths = model.baseline_paths
        contrary = False
        if shifts.any():
            beliefs = Data(self.markets).require_stationary(model.beliefs_after(shifts), f" under '{policy.name}'")
            contrary = bool(((beliefs.means - model.game.beliefs.means) * shifts.mean(axis=0) < 0).any())
            try:
                solved = model.solve_under(beliefs, shifts)
            except NumericalError as error:
                raise NumericalError(f"'{policy.name}': {error}") from None
            paths = model.simulate(solved, shifts)
        growth = model.effects(paths)
        revenue_growth = (1 + growth) * model.price_ratios(paths) - 1
        checks = [solved.iterations, solved.bellman_residual_usd, solved.mean_value_usd, model.scale_usd]
        own_sample = not np.array_equal(solved.sample.efficiency, model.solved.sample.efficiency)
        checks += [own_sample, contrary, solved.restarts]
        return _Response(growth, revenue_growth, paths[..., -2:], np.array(checks))
