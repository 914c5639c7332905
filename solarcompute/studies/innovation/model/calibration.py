"""An industry made from given parameters, in place of data and estimates.

The common cost follows its expected path. Each market's demand state is constant, at the level that gives its total
sales at the prices which the firms' first efficiencies imply.
"""

import numpy as np
from scipy.special import ndtri

from solarcompute.arrays import Bundle
from solarcompute.quarters import parse_quarter
from solarcompute.studies.innovation.model import cournot
from solarcompute.studies.innovation.model.equilibrium import Sample
from solarcompute.studies.innovation.model.estimation import Data
from solarcompute.studies.innovation.model.markets import Markets
from solarcompute.studies.innovation.settings import Calibration


def _log_cost(given: Calibration, usd_per_w: float) -> float:
    """The w at which a firm of the typical first efficiency has this cost."""
    return float(np.log(usd_per_w) - given.efficiency_elasticity * np.log(given.first_efficiency))


def given_data(given: Calibration, kwh_per_kw_year: float) -> Data:
    each, quarters = given.markets.values(), np.arange(given.quarters)
    spread = given.efficiency_spread * ndtri((np.arange(given.firms) + 0.5) / given.firms)
    efficiency, elasticities = given.first_efficiency * np.exp(spread), np.array([x.elasticity for x in each])
    first, last = (_log_cost(given, cost) for cost in (given.first_cost_usd_per_w, given.long_run_cost_usd_per_w))
    w = last + (first - last) * given.cost_persistence**quarters
    prices = np.outer(np.exp(w), [cournot.price(efficiency**given.efficiency_elasticity, a) for a in elasticities])
    levels = np.array([x.total_mw for x in each]) / (prices**elasticities).sum(axis=0)
    markets = Markets(
        np.array(list(given.markets)),
        (parse_quarter(given.first_quarter) or 0) + quarters,
        prices,
        levels * prices**elasticities,
        np.tile([float(x.tariff_share > 0) for x in each], (given.quarters, 1)),
        np.tile([x.price_subsidy for x in each], (given.quarters, 1)),
        np.zeros((0, *prices.shape)),
        np.array([x.kwh_per_kw_year or kwh_per_kw_year for x in each]),
        tariffs_in_logs=False,
        tariff_effects_given=True,
    )
    exogenous = np.column_stack([w, np.tile(np.log(levels), (given.quarters, 1))])
    return Data(markets, None, Sample(np.tile(efficiency, (given.quarters, 1)), exogenous))


def given_parameters(given: Calibration, states: Sample) -> Bundle:
    """In the form of `estimation.as_bundle`."""
    each = given.markets.values()
    levels = zip(each, states.exogenous[0, 1:], strict=True)
    means = [level if x.long_run_demand_mw is None else np.log(x.long_run_demand_mw) for x, level in levels]
    slopes = np.array([given.cost_persistence, *(x.persistence for x in each)])
    intercepts = (1 - slopes) * np.array([_log_cost(given, given.long_run_cost_usd_per_w), *means])
    money, steps = (given.investment_cost_usd, given.shock_scale_usd), (given.improvement_mean, given.improvement_shape)
    return {
        "demand": np.array([[x.elasticity for x in each], [-np.log1p(-x.tariff_share) for x in each]]),
        "fitted": np.array(True),
        "beliefs": np.array([intercepts, slopes, [given.cost_shock_sd, *(x.shock_sd for x in each)]]),
        "supply": np.array([*money, given.efficiency_elasticity, *steps]),
    }
