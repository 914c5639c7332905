"""A synthetic state like the paper's Connecticut, with its Table 6 and Table 8 as the truth."""

from pathlib import Path

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.estimators.panels.hurdles import TOTAL_ELASTICITY, SampleMeans
from solarcompute.framework.example_job import write_job
from solarcompute.studies.hurdle.model.simulation import draw_counts, true_total_elasticity

AREAS_BY_SIZE = {"small": 500, "paper": 1534}
_COEFFICIENTS = {
    "logit": {"price_usd_per_w": -0.201, "solarize": 0.863, "income_1000_usd": -0.0014},
    "count": {"price_usd_per_w": -0.292, "solarize": 0.877, "income_1000_usd": 0.0013},
}
_PASS_THROUGH = 1 - 0.156
_YEARS = np.arange(2008, 2015)
_REBATES_USD_PER_W = np.array([4.0, 3.0, 2.4, 2.2, 2.1, 1.7, 0.935])
_NET_PRICES_USD_PER_W = np.array([4.6, 4.8, 4.2, 3.6, 3.2, 3.0, 2.95])
_AREAS_PER_TOWN, _COUNTIES = 9, 8


def draw_tables(rng: np.random.Generator, areas: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The panel, and one record for each of its installations."""
    panel, _ = draw_cells(rng, areas)
    return panel, _draw_records(rng, panel)


def draw_cells(
    rng: np.random.Generator, areas: int, net_prices_usd_per_w: FloatArray = _NET_PRICES_USD_PER_W
) -> tuple[pd.DataFrame, FloatArray]:
    """The panel, and its rows' true indices in the logit and the count part."""
    shape, town = (areas, len(_YEARS)), np.arange(areas) // _AREAS_PER_TOWN
    taste, shock = rng.normal(size=(areas, 1)), rng.normal(0, 0.5, shape)
    rebate = _REBATES_USD_PER_W + rng.uniform(-0.9, 0.9, shape)
    wage = rng.normal(1030, 120, (_COUNTIES, len(_YEARS)))[town % _COUNTIES]
    solarize = (rng.random((town[-1] + 1, len(_YEARS))) < 0.14 * (_YEARS >= 2012))[town].astype(float)
    price = (
        net_prices_usd_per_w - _PASS_THROUGH * (rebate - _REBATES_USD_PER_W) + 0.002 * (wage - 1030) - 0.547 * solarize
    )
    columns = {
        "price_usd_per_w": np.maximum(price + 0.2 * taste + shock, 0.05),
        "solarize": solarize,
        "income_1000_usd": rng.lognormal(4.4, 0.4, (areas, 1)) + rng.normal(0, 8, shape),
    }
    logit, count = (sum(value * columns[name] for name, value in terms.items()) for terms in _COEFFICIENTS.values())
    common = np.linspace(-0.3, 0.3, len(_YEARS)) + 0.3 * shock
    indices = np.stack([logit + common + 0.8 * taste - 0.2, count + common + 0.3 * taste + 0.5])
    counts = draw_counts(rng, indices[0], indices[1])

    area, year = np.indices(shape).reshape(2, -1)
    columns |= {"rebate_usd_per_w": rebate, "roofer_usd_per_week": wage, "capacity_kw": rng.gamma(16, 7 / 16, shape)}
    panel = pd.DataFrame(
        {
            "block_group": [f"09{number:05d}" for number in area],
            "town": [f"T{number:03d}" for number in town[area]],
            "year": _YEARS[year],
            "installations": counts.ravel().astype(np.int64),
            **{name: values.ravel().round(4) for name, values in columns.items()},
        }
    )
    return panel, indices.reshape(2, -1)


def _draw_records(rng: np.random.Generator, panel: pd.DataFrame) -> pd.DataFrame:
    sold = panel.loc[panel.index.repeat(panel["installations"])].reset_index(drop=True)
    watts = 1000 * sold["capacity_kw"]
    return sold[["block_group", "capacity_kw", "solarize"]].assign(
        date=pd.to_datetime(sold["year"].astype(str)) + pd.to_timedelta(rng.integers(365, size=len(sold)), unit="D"),
        price_usd=((sold["price_usd_per_w"] + sold["rebate_usd_per_w"]) * watts).round(),
        rebate_usd=(sold["rebate_usd_per_w"] * watts).round(),
    )


def write_example(folder: Path, size: str, seed: int) -> None:
    rng = np.random.default_rng(seed)
    panel, indices = draw_cells(rng, AREAS_BY_SIZE[size])
    records = _draw_records(rng, panel)
    panel.to_csv(folder / "panel.csv", index=False)
    records.to_csv(folder / "installations.csv", index=False)
    means = SampleMeans.of(panel["installations"].to_numpy(), panel["price_usd_per_w"].to_numpy())
    truth = {
        part: {**terms, "elasticity": means.elasticity(part, terms["price_usd_per_w"])}
        for part, terms in _COEFFICIENTS.items()
    }
    truth["hurdle"] = {"elasticity": sum(terms["elasticity"] for terms in truth.values())}
    logit_price, count_price = (terms["price_usd_per_w"] for terms in _COEFFICIENTS.values())
    prices = panel["price_usd_per_w"].to_numpy()
    truth["hurdle"][TOTAL_ELASTICITY] = true_total_elasticity(indices, prices, logit_price, count_price)
    truth["pass_through"] = {"pass_through": _PASS_THROUGH}
    settings = {
        "outcome": "installations",
        "price": "price_usd_per_w",
        "regressors": ["solarize", "income_1000_usd"],
        "instruments": ["rebate_usd_per_w", "roofer_usd_per_week"],
        "group": "block_group",
        "period": "year",
        "cluster": "town",
        "records": {"pass_through_controls": ["solarize"]},
        "bootstrap": {"replications": 200},
        "policies": [
            {"name": "small_reduction", "rebate_usd_per_w": 0.675},
            {"name": "half_rebate", "rebate_share": 0.5},
            {"name": "no_permit_fees", "fee_change_usd_per_w": -0.052},
        ],
    }
    write_job(folder, "hurdle", seed, settings, truth)
