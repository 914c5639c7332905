"""The moment states that an installer tracks, and what it expects of them (sections 5.1.3 and 5.1.4)."""

from dataclasses import dataclass, replace

import numpy as np

from solarcompute.arrays import FloatArray, IntArray, group_sums
from solarcompute.estimators.dynamics.autoregression import Autoregression
from solarcompute.studies.installers.model.demand.first_stage import Position
from solarcompute.studies.installers.model.experience import OWN, TOTAL, rivals
from solarcompute.studies.installers.model.panel import HARDWARE, InstallerPanel

QUALITY, COST, SCALE, EXPERIENCE = "quality", "hardware", "scale", "experience"


@dataclass(frozen=True)
class State:
    """By row: its value, and the mean and standard deviation of its next."""

    now: FloatArray
    mean: FloatArray
    sd: FloatArray


@dataclass(frozen=True)
class Newcomers:
    """An entrant's state a quarter after it decides: a mean by county and quarter of the decision, and a spread."""

    mean: FloatArray
    sd: float


@dataclass(frozen=True)
class States:
    by_name: dict[str, State]
    transitions: dict[str, Autoregression]
    newcomers: dict[str, Newcomers]
    growth: FloatArray  # of the industry's experience, by quarter

    @classmethod
    def of(cls, panel: InstallerPanel, position: Position, retention: float, with_scale: bool) -> "States":
        stocks_w = panel.stocks_w(retention)
        flows_w = panel.ledger.flows_w[:, panel.ledger.earlier :]
        next_w = retention * (stocks_w + flows_w[panel.accounts.T, panel.quarter])
        certain = np.zeros(len(panel))
        states = {EXPERIENCE: State(stocks_w[OWN], retention * (stocks_w[OWN] + panel.watts), certain)}
        pairs = zip(("county", "elsewhere"), rivals("county", stocks_w), rivals("county", next_w), strict=True)
        states |= {f"rival_experience_{where}": State(now, then, certain) for where, now, then in pairs}

        transitions, newcomers, counted = {}, {}, position.counted
        known = {} if counted is None else {QUALITY: counted.quality, COST: counted.hardware}
        own = {QUALITY: position.quality, COST: panel.columns[HARDWARE]} | ({SCALE: panel.watts} if with_scale else {})
        for name, values in own.items():
            process = known[name] if name in known else Autoregression.fit(values, panel.previous, panel.county)
            transitions[name] = process
            if name in known:
                process = _centred(process, panel, values, name == QUALITY)
            states[name] = State(values, process.forecast(values, panel.county), certain + process.shock_sd)
            newcomers[name] = _newcomers(panel, values, process)
            if name == QUALITY and counted is not None:  # expected quality is shrunk, so entrants' would be too
                newcomers[name] = _unshrunk(newcomers[name], counted.quality, 1 - position.nesting)
            if name != SCALE:
                averages = zip(("county", "elsewhere"), _rival_averages(panel, states[name]), strict=True)
                states |= {f"rival_{name}_{where}": state for where, state in averages}
        first, demand = panel.edges[:-1], group_sums(panel.market, panel.installations)[panel.market]
        for name, values in {"demand": demand, "inclusive_value": position.inclusive_value}.items():
            transitions[name] = process = Autoregression.fit(values[first], panel.market_before(), panel.county[first])
            states[name] = State(values, process.forecast(values, panel.county), certain + process.shock_sd)
        growth = retention * (1 + flows_w[TOTAL] / panel.ledger.stocks_w(retention)[TOTAL])
        return cls(states, transitions, newcomers, growth)

    def values(self, donors: IntArray | None = None) -> FloatArray:
        """By state and row. `donors`, of that shape, gives each state from a row of its own."""
        values = np.array([state.now for state in self.by_name.values()])
        return values if donors is None else np.take_along_axis(values, donors, axis=1)


def _rival_averages(panel: InstallerPanel, own: State) -> tuple[State, State]:
    """In the county and elsewhere. Where one has no rivals, the quarter's average stands in."""
    parts = np.array([own.now, own.mean, np.ones(len(panel))])
    local, everywhere = (np.array([group_sums(by, x)[by] for x in parts]) for by in (panel.market, panel.quarter))

    def average(sums: FloatArray) -> State:
        now, mean, count = np.where(sums[2] > 0, sums, everywhere)
        return State(now / count, mean / count, own.sd / np.sqrt(count))

    return average(local - parts), average(everywhere - local)


def _newcomers(panel: InstallerPanel, values: FloatArray, process: Autoregression) -> Newcomers:
    """Entrants differ from the forecast for their county's average as the observed ones did."""
    forecast = process.forecast(panel.means(values), np.arange(panel.shape[0])[:, None])
    rows = panel.enters if panel.enters.sum() > 1 else panel.quarter > 0
    gaps = values[rows] - forecast[panel.county[rows], panel.quarter[rows] - 1]
    return Newcomers(forecast + gaps.mean(), float(gaps.std()))


def _centred(process: Autoregression, panel: InstallerPanel, values: FloatArray, is_shrunk: bool) -> Autoregression:
    """The same persistence around the panel's own values, since firms must expect no drift that is not in them."""
    counties = panel.shape[0]
    intercepts = (1 - process.slope) * group_sums(panel.county, values) / np.bincount(panel.county)
    if is_shrunk:
        spread = np.std(values - intercepts[panel.county] / (1 - process.slope)) * np.sqrt(1 - process.slope**2)
        return replace(process, intercepts=intercepts, shock_sd=float(spread))
    later = np.flatnonzero(panel.previous >= 0)
    pairs = np.bincount(panel.county[later], minlength=counties)
    steps = group_sums(panel.county[later], values[later] - process.slope * values[panel.previous[later]], counties)
    return replace(process, intercepts=np.where(pairs > 0, steps / np.maximum(pairs, 1), intercepts))


def _unshrunk(newcomers: Newcomers, process: Autoregression, scale: float) -> Newcomers:
    """With the process's own spread, and the same mean of exp(quality / scale)."""
    spread = process.shock_sd / np.sqrt(1 - process.slope**2)
    return Newcomers(newcomers.mean - (spread**2 - newcomers.sd**2) / (2 * scale), float(spread))


def draw_donors(rng: np.random.Generator, panel: InstallerPanel, states: int, count: int) -> IntArray:
    """Simulated states: a county at random, and then each state from any row of that county (appendix E)."""
    starts = np.searchsorted(panel.county, np.arange(panel.shape[0] + 1))
    county = rng.integers(panel.shape[0], size=count)
    return starts[county] + (rng.random((states, count)) * np.diff(starts)[county]).astype(np.int64)
