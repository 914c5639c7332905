"""The supply side from end to end: states, the exit policy, and the iteration between costs and values."""

from dataclasses import dataclass, field, replace

import numpy as np

from solarcompute.arrays import Bundle, FloatArray, IntArray, run_edges
from solarcompute.errors import NumericalError
from solarcompute.estimators.dynamics.lasso import Logit, Selection
from solarcompute.estimators.inference.resampling import keyed_stream, student_interval
from solarcompute.numerics.splines import quartile_knots
from solarcompute.studies.installers.model.demand import first_stage
from solarcompute.studies.installers.model.demand.expected import locate
from solarcompute.studies.installers.model.demand.first_stage import Position
from solarcompute.studies.installers.model.experience import MAKER, OWN, Learning, spillover_terms
from solarcompute.studies.installers.model.panel import HARDWARE, PRICE, InstallerPanel
from solarcompute.studies.installers.model.supply import entry
from solarcompute.studies.installers.model.supply.costs import EXPONENT, RETENTION, SERIAL, TREND, CostFit, CostMoments
from solarcompute.studies.installers.model.supply.exit_policy import Terms
from solarcompute.studies.installers.model.supply.levels import LevelMoments, shock_law
from solarcompute.studies.installers.model.supply.markdown import Learners, experience_values
from solarcompute.studies.installers.model.supply.states import EXPERIENCE, States, draw_donors
from solarcompute.studies.installers.model.supply.values import Bellman, Values, fit_scrap
from solarcompute.studies.installers.settings import InstallersSettings, Supply

_MOST_ROUNDS, _TOLERANCE_USD_PER_W = 100, 1e-7
WITH_TREND, WITHOUT_TREND = "supply_with_trend", "supply_without_trend"
COMPARED = (EXPONENT, "initial_cost", TREND)


def select_exit_terms(panel: InstallerPanel, position: Position, settings: InstallersSettings) -> Selection:
    states = States.of(panel, position, 1.0, settings.supply.scale_state)
    return Terms(panel, states.values()).select(keyed_stream(settings.seed, 0, 0), settings.supply.folds)


class Dynamics:
    """All of the second stage that stays the same as the cost parameters move, at one rate of retention."""

    def __init__(
        self,
        panel: InstallerPanel,
        position: Position,
        settings: InstallersSettings,
        chosen: IntArray,
        retention: float,
    ) -> None:
        self.panel, self.position, self.supply, self.retention = panel, position, settings.supply, retention
        self.states = States.of(panel, position, retention, self.supply.scale_state)
        donors = draw_donors(
            keyed_stream(settings.seed, 0, 1), panel, len(self.states.by_name), self.supply.simulated_states
        )
        # The exit policy is one of undepreciated experience, like the terms that were chosen for it.
        plain = self.states if retention == 1 else States.of(panel, position, 1.0, self.supply.scale_state)
        terms = Terms(panel, plain.values())
        self.exit_logit: Logit = terms.fit(chosen)
        self.exits = self.exit_logit.chance(terms.values(terms.states, np.arange(len(panel)), chosen))
        simulated = self.exit_logit.chance(terms.values(plain.values(donors), donors[0], chosen))
        exits = np.append(self.exits, np.clip(simulated, self.exits.min(), self.exits.max()))
        self.bellman = Bellman(panel, self.states, donors, exits, self.supply.discount)
        self._markups, self._watts = (self.bellman.predicted(x) for x in (position.markup_usd_per_w, panel.watts))
        self.knots_w = quartile_knots(np.append(0, self.states.by_name[EXPERIENCE].now))
        self._stocks_w = panel.stocks_w(retention)
        self._quarters = [np.flatnonzero(panel.quarter == each) for each in np.unique(panel.quarter)]

    def at(self, learning: Learning, markdowns: FloatArray, scrap_usd: float | None = None) -> "Valuation":
        """Values at these costs, with the scrap value estimated unless it is given. `markdowns` is a first guess."""
        panel, supply, own_w = self.panel, self.supply, self._stocks_w[OWN]
        effective_w = learning.effective_w(self._stocks_w)
        borrowed_w, fade = learning.fading(own_w, effective_w, self.states.growth[panel.quarter])
        cost_slopes = learning.exponent * learning.cost(effective_w) / effective_w
        rules = (self.knots_w, self.position.nesting, supply.discount, self.retention, *learning.local_spillovers())
        own = np.empty((4, len(panel)))
        for rows in self._quarters:
            edges = run_edges(panel.county[rows])
            firms = Learners(edges, panel.accounts[rows, MAKER], cost_slopes[rows], own_w[rows], fade[rows], *rules)
            own[:, rows] = experience_values(firms, panel.shares[rows], panel.watts[rows], self.exits[rows])
        for _ in range(_MOST_ROUNDS):
            markdowns = own[0] if supply.markdown == "derivative" else markdowns
            part, per_scrap = (
                self.bellman.of_profits(self._markups, self._watts, markdowns, own[1:3]),
                self.bellman.per_scrap,
            )
            scrap = scrap_usd or fit_scrap(part.continuation, per_scrap.continuation, self.exits)
            values, before = part.plus(scrap, per_scrap), markdowns
            if supply.markdown == "omega":
                next_w = self.states.by_name[EXPERIENCE].mean + borrowed_w
                markdowns = (before + self.retention * values.continuation / next_w) / 2
            if np.abs(markdowns - before).max() < _TOLERANCE_USD_PER_W / 10:
                return Valuation(self, learning, scrap, values, markdowns)
        raise NumericalError("Values and markdowns did not settle. Try `supply.markdown: derivative`.")


def static_costs(panel: InstallerPanel, position: Position) -> FloatArray:
    """The installation cost that each price would imply if firms ignored the future."""
    if (counted := position.counted) is not None:
        return np.asarray(counted.price_usd_per_w - counted.markup_usd_per_w - panel.columns[HARDWARE])
    return np.asarray(panel.columns[PRICE] - position.markup_usd_per_w - panel.columns[HARDWARE])


@dataclass(frozen=True)
class Valuation:
    dynamics: Dynamics
    learning: Learning
    scrap_usd: float
    values: Values
    markdowns_usd_per_w: FloatArray

    def curve_usd_per_w(self) -> FloatArray:
        panel, learning = self.dynamics.panel, self.learning
        return learning.cost(learning.effective_w(panel.stocks_w(learning.retention))) + learning.trend * panel.quarter

    def implied_usd_per_w(self) -> FloatArray:
        return static_costs(self.dynamics.panel, self.dynamics.position) + self.markdowns_usd_per_w

    def shocks_usd_per_w(self) -> FloatArray:
        """With any noise in prices and markups."""
        return self.implied_usd_per_w() - self.curve_usd_per_w()

    def shock_sd(self) -> float:
        dynamics, shocks = self.dynamics, self.shocks_usd_per_w()
        in_levels = dynamics.supply.moments == "levels"
        return shock_law(dynamics.panel, dynamics.position, shocks)[1] if in_levels else float(shocks.std())

    def market_part(self, basis: FloatArray, but: list[str]) -> FloatArray:
        """The intercept and every spline but those named, averaged by county and quarter."""
        dynamics, coefficients = self.dynamics, self.values.coefficients.copy()
        for name in but:
            coefficients[dynamics.bellman.terms(name)] = 0
        return dynamics.panel.means(coefficients @ basis) + self.values.intercepts[:, None]

    def newcomer_basis(self, name: str) -> FloatArray:
        """By county, quarter and term."""
        state = self.dynamics.states.newcomers[name]
        return self.dynamics.bellman.splines[name].basis(state.mean.ravel(), state.sd).T.reshape(*state.mean.shape, -1)

    def entrants_part(self, but: list[str]) -> FloatArray:
        """What an entrant expects to be worth, by county and quarter, less the named splines of its own states."""
        bellman, own = self.dynamics.bellman, list(self.dynamics.states.newcomers)
        parts = [
            self.newcomer_basis(name) @ self.values.coefficients[bellman.terms(name)] for name in own if name not in but
        ]
        return np.asarray(self.market_part(bellman.expected, own) + sum(parts))

    def entry_fits(self) -> dict[str, entry.EntryFit]:
        panel, worth = self.dynamics.panel, self.dynamics.supply.discount * self.entrants_part([])[:, :-1]
        if self.dynamics.position.counted is not None:  # some of the last entrants have not sold yet
            worth = worth[:, : max(worth.shape[1] - 1, 1)]
        entered, pools = entry.entries(panel)[:, : worth.shape[1]], entry.potential_entrants(panel)
        return {rule: entry.EntryFit.of(entered, pool, worth) for rule, pool in pools.items()}


@dataclass(frozen=True)
class SupplyFit:
    valuation: Valuation
    costs: CostFit
    entry: dict[str, entry.EntryFit]
    rounds: int
    compared: dict[str, CostFit | str] = field(default_factory=dict)  # with and without a trend, or why one failed

    @classmethod
    def of(
        cls, panel: InstallerPanel, position: Position, settings: InstallersSettings, chosen: IntArray
    ) -> "SupplyFit":
        supply, static = settings.supply, static_costs(panel, position)
        built: dict[float, Dynamics] = {}

        def agree(moments: CostMoments) -> SupplyFit:
            """Costs given markdowns, and values and markdowns given costs, until they agree."""
            markdowns, start = 0 * static, None
            for rounds in range(1, _MOST_ROUNDS + 1):
                costs = moments.fit(static + markdowns, start)
                if (retention := costs.learning.retention) not in built:
                    built.clear()
                    built[retention] = Dynamics(panel, position, settings, chosen, retention)
                valuation = built[retention].at(costs.learning, markdowns)
                change = valuation.markdowns_usd_per_w - markdowns
                if np.abs(change).max() < _TOLERANCE_USD_PER_W:
                    if isinstance(moments, LevelMoments):
                        costs = moments.concluded(costs, static + markdowns)
                    return cls(replace(valuation, learning=costs.learning), costs, {}, rounds)
                markdowns, start = markdowns + change / (1 + (rounds > 10)), costs.free
            raise NumericalError(
                f"Costs and values did not agree after {_MOST_ROUNDS} rounds. The data may not separate the base cost "
                "from spillovers: try supply.fixed_spillovers."
            )

        if supply.moments != "levels":
            fit = agree(CostMoments(panel, supply, static))
            return replace(fit, entry=fit.valuation.entry_fits())
        fits: dict[str, SupplyFit | str] = {}
        for name in (WITHOUT_TREND, WITH_TREND):
            try:
                fits[name] = agree(LevelMoments(panel, supply, position, name == WITH_TREND))
            except NumericalError as error:
                fits[name] = str(error)
        used = fits[WITH_TREND if supply.trend else WITHOUT_TREND]
        if isinstance(used, str):
            if isinstance(fits[WITHOUT_TREND if supply.trend else WITH_TREND], SupplyFit):
                used += f" It can be fitted with `supply.trend: {str(not supply.trend).lower()}`."
            raise NumericalError(used)
        compared = {name: each if isinstance(each, str) else each.costs for name, each in fits.items()}
        return replace(used, entry=used.valuation.entry_fits(), compared=compared)

    def estimates(self) -> dict[tuple[str, str], float]:
        """By model and term."""
        valuation, supply = self.valuation, self.valuation.dynamics.supply
        found = learning_terms(valuation.learning, supply) | {"cost_shock_sd": valuation.shock_sd()}
        compared = {
            (name, term): np.nan if isinstance(fit, str) else learning_terms(fit.learning, supply)[term]
            for name, fit in self.compared.items()
            for term in COMPARED[: 2 + (name == WITH_TREND)]
        }
        found |= {"scrap_value": valuation.scrap_usd}
        found |= {"entry_cost": self.entry[entrant_rule(valuation.dynamics.panel, supply)].mean_cost_usd}
        entries = {("entry", rule): fit.mean_cost_usd for rule, fit in self.entry.items()}
        transitions = {
            ("transitions", name): each.slope for name, each in valuation.dynamics.states.transitions.items()
        }
        return {("supply", term): value for term, value in found.items()} | compared | entries | transitions


def has_trend(fit: CostFit) -> bool:
    """Whether it differs from zero at the 5% level."""
    interval = student_interval(np.array(fit.learning.trend), np.array(fit.std_errors[TREND]), fit.degrees)
    return bool(interval["ci_low"] > 0 or interval["ci_high"] < 0)


def learning_terms(learning: Learning, supply: Supply) -> dict[str, float]:
    terms = {"base_cost": learning.base_cost, "learning_exponent": learning.exponent}
    terms |= zip(spillover_terms(learning.model), learning.spillovers.tolist(), strict=True)
    terms |= {RETENTION: learning.retention} if supply.forgetting else {}
    terms |= {TREND: learning.trend} if supply.moments != "innovations" else {}
    # A first-quarter entrant's cost, with the last source of spillovers standing for the whole industry.
    initial = float(learning.base_cost * (learning.spillovers[-1] * learning.remembered) ** learning.exponent)
    return terms | {
        SERIAL: learning.serial_correlation,
        "initial_cost": initial,
        "spence_coefficient": 1 - 2**learning.exponent,
    }


def entrant_rule(panel: InstallerPanel, supply: Supply) -> str:
    return supply.potential_entrants or (
        "twice_median" if np.isnan(panel.counties.potential_entrants).any() else "given"
    )


def learning_from(terms: dict[str, float], panel: InstallerPanel, supply: Supply) -> Learning:
    """The inverse of `learning_terms`."""
    spillovers = np.array([terms[name] for name in spillover_terms(supply.spillovers)])
    rest = (terms.get(RETENTION, 1.0), terms.get(TREND, 0.0), terms[SERIAL])
    curve = (terms["base_cost"], terms[EXPONENT], spillovers, panel.ledger.initial_w)
    return Learning(supply.spillovers, *curve, *rest, panel.ledger.remembered(rest[0]))


def valuation_at(
    terms: dict[str, float], panel: InstallerPanel, settings: InstallersSettings, chosen: IntArray
) -> Valuation:
    """With `price`, `nesting` and the supply terms given, and nothing else estimated but beliefs."""
    panel, position = locate(panel, settings, terms["price"], terms["nesting"])
    learning = learning_from(terms, panel, settings.supply)
    dynamics = Dynamics(panel, position, settings, chosen, learning.retention)
    return dynamics.at(learning, np.zeros(len(panel)), terms["scrap_value"])


def replicate(
    rng: np.random.Generator, panel: InstallerPanel, settings: InstallersSettings, chosen: IntArray
) -> Bundle:
    """Demand and supply on counties drawn with replacement. The exit policy keeps its terms, and is refitted."""
    drawn = panel.of_counties(rng.integers(panel.shape[0], size=panel.shape[0]))
    fits = list(first_stage.fit_main(drawn, settings.demand).values())
    values = [fit.values for fit in fits]
    if settings.stop_after != "demand":
        drawn, position = locate(drawn, settings, *fits[-1].values[:2])
        supply = SupplyFit.of(drawn, replace(position, influence=fits[-1].influence[:, :2]), settings, chosen)
        values.append(np.array(list(supply.estimates().values())))
    return {"values": np.concatenate(values)}
