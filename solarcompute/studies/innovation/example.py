"""A synthetic world market, played by the solved equilibrium at the paper's estimates (Tables 2, 3, 4 and A1).

Each tariff has the persistence of its market's other shocks, so that demand states are the AR(1) that firms expect.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from solarcompute.framework.example_job import write_job
from solarcompute.quarters import quarter_names
from solarcompute.studies.innovation.model import cournot
from solarcompute.studies.innovation.model.equilibrium import Sample, Strategy, solve_afresh
from solarcompute.studies.innovation.model.estimation import SUPPLY_TERMS
from solarcompute.studies.innovation.model.primitives import Beliefs, Game, Improvements
from solarcompute.studies.innovation.model.race import basis

COST_USD, SCALE_USD, FIRMS = 107.1e6, 21.3e6, 15
_MARKETS = pd.DataFrame(
    {
        "elasticity": [-1.88, -1.51, -1.41, -1.48],
        "tariff_effect": [0.05, 0.025, 0.012, 0.0],
        "mean_tariff": [20.0, 30.0, 25.0, 0.0],
        "price_subsidy": [0.0, 0.0, 0.0, 0.4],
        "kwh_per_kw_year": [900.0, 1150.0, 1250.0, 1450.0],
    },
    ["Germany", "Japan", "Rest", "USA"],
)
_COST_ELASTICITY, _EFFICIENCY, _COST_SHOCK_SD, _TARIFF_SHOCK_SD = -0.18, 0.15, 0.003, 4.0
_SLOPES, _VARIANCES = np.array([0.96, 0.742, 0.531, 0.428, 0.722]), np.array([0.0032, 0.16, 0.054, 0.075, 0.076])
_OFFSET = -_COST_ELASTICITY * np.log(_EFFICIENCY)  # w plus this is the log cost of a typical firm
_MEANS, _FIRST_COST_USD_PER_W = np.array([-0.875 + _OFFSET, 5.2, 6.15, 7.39, 5.77]), 1.9
GAME = Game(
    _MARKETS["elasticity"].to_numpy(),
    _COST_ELASTICITY,
    Beliefs(_MEANS * (1 - _SLOPES), _SLOPES, np.sqrt(_VARIANCES)),
    Improvements(2.0, 0.004, 1.0),
    0.9**0.25,
)


Solver = Callable[[Sample, int], Strategy | basis.Strategy]  # from the first state and the seed


def _papers_strategy(start: Sample, seed: int) -> Strategy:
    return solve_afresh(GAME, COST_USD, SCALE_USD, start, -1.5, 600, seed).strategy


def play(seed: int, quarters: int, solver: Solver | None = None) -> tuple[Sample, np.ndarray]:
    """The states of each quarter, and its tariffs."""
    rng, effects = np.random.default_rng(seed), _MARKETS["tariff_effect"].to_numpy()
    efficiency = _EFFICIENCY * rng.lognormal(0, 0.05, (1, FIRMS)).round(4)
    exogenous, tariffs = np.append(np.log(_FIRST_COST_USD_PER_W) + _OFFSET, _MEANS[1:])[None], np.zeros(len(effects))
    strategy = (solver or _papers_strategy)(Sample(efficiency, exogenous), seed)
    other_sds, history = np.sqrt(_VARIANCES - np.append(0, effects * _TARIFF_SHOCK_SD) ** 2), []
    for _ in range(quarters):
        history.append((efficiency[0], exogenous[0], tariffs))
        invests = rng.random(efficiency.shape) < expit(strategy.index(GAME, efficiency, exogenous))
        efficiency = efficiency + invests * GAME.improvements.draw(rng, efficiency.shape)
        news = _TARIFF_SHOCK_SD * rng.normal(size=len(effects)) * (effects > 0)
        exogenous = (
            GAME.beliefs.forecast(exogenous) + other_sds * rng.normal(size=len(_MEANS)) + np.append(0, effects * news)
        )
        tariffs = _SLOPES[1:] * tariffs + news
    by_firm, outside, deviations = (np.array(each) for each in zip(*history, strict=True))
    return Sample(by_firm, outside), np.maximum(_MARKETS["mean_tariff"].to_numpy() + deviations, 0)


def write_world(folder: Path, seed: int, quarters: int, solver: Solver | None = None, **settings: object) -> None:
    (states, tariffs), rng = play(seed, quarters, solver), np.random.default_rng([seed, 1])
    common, calendar = np.exp(states.exogenous[:, :1]), quarter_names(4 * 2010 + np.arange(quarters))
    names = np.array([f"Firm {number + 1:02d}" for number in range(FIRMS)])
    polysilicon = (25 * common[:, 0] ** 1.5 * rng.lognormal(0, 0.1, quarters)).round(2)
    markets, sales, total_mw = [], [], np.zeros(states.efficiency.shape)
    for index, market in enumerate(_MARKETS.itertuples()):
        costs = common * states.efficiency**_COST_ELASTICITY * rng.lognormal(0, _COST_SHOCK_SD, states.efficiency.shape)
        price = cournot.price(costs, market.elasticity)
        quantity_mw = np.exp(states.exogenous[:, index + 1]) * price**market.elasticity
        sold_mw = quantity_mw[:, None] * cournot.shares(costs, market.elasticity)
        given = {
            "price_subsidy": market.price_subsidy,
            "input_price": polysilicon,
            "kwh_per_kw_year": market.kwh_per_kw_year,
        }
        columns = {"price_usd_per_w": price, "quantity_mw": quantity_mw, "tariff": tariffs[:, index], **given}
        markets.append(pd.DataFrame({"market": market.Index, "quarter": calendar, **columns}))
        keys = {"firm": np.tile(names, quarters), "market": market.Index, "quarter": calendar.repeat(FIRMS)}
        sales.append(pd.DataFrame({**keys, "quantity_mw": sold_mw.ravel()}))
        total_mw += sold_mw
    firms = {
        "efficiency": states.efficiency,
        "mean_efficiency": states.efficiency * rng.uniform(0.92, 0.96, total_mw.shape),
        "capacity_mw": 250 * rng.lognormal(0, 0.3, FIRMS) * rng.lognormal(0.04, 0.05, total_mw.shape).cumprod(axis=0),
        "cumulative_mw": 500 + total_mw.cumsum(axis=0) - total_mw,
        "location": np.tile(np.where(np.arange(FIRMS) % 3, "China", "Elsewhere"), quarters),
    }
    by_firm = pd.DataFrame(
        {"firm": np.tile(names, quarters), "quarter": calendar.repeat(FIRMS)}
        | {name: x.ravel() for name, x in firms.items()}
    )
    for name, frame in {"markets": pd.concat(markets), "sales": pd.concat(sales), "firms": by_firm}.items():
        frame.to_csv(folder / f"{name}.csv", index=False, float_format="%.10g")

    demand = {f"elasticity_{name}": value for name, value in _MARKETS["elasticity"].items()}
    demand |= {f"tariff_{name}": value for name, value in _MARKETS["tariff_effect"].items() if value}
    supply = (COST_USD, SCALE_USD, _COST_ELASTICITY, GAME.improvements.mean, GAME.improvements.shape)
    exogenous = ["input_price", *(f"demand_{name}" for name in _MARKETS.index)]
    truth = {
        "demand_other_prices": demand,
        "supply": dict(zip(SUPPLY_TERMS, supply, strict=True)),
        "transitions": dict(zip(exogenous, _SLOPES.tolist(), strict=True)),
    }
    write_job(folder, "innovation", seed, {"investment": {"max_persistence": 0.98}, **settings}, truth)


def write_example(folder: Path, size: str, seed: int) -> None:
    """The paper's data are small already, so the sizes differ in the bootstrap alone."""
    write_world(folder, seed, 24, bootstrap={"replications": 500 if size == "paper" else 0})
