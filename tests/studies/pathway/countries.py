import numpy as np

from solarcompute.studies.pathway.example import draw_tables
from tests.helpers import prepared

SETTINGS = {
    "first_year": 2026,
    "years": 8,
    "discount_rate": 0.03,
    "cost_of_funds": 0.2,
    "carbon_usd_per_tonne": {2020: 190, 2030: 260},
    "panel": {"lifetime_years": 5, "yearly_loss": 0.005},
    "households": {"sigma_usd": 6000, "discount_rate": 0.06, "foresight": True},
    "installers": {"learning_exponent": -0.3, "spillover": 0.4, "yearly_change": -0.01},
    "manufacturers": {
        "hardware_usd_per_w": 0.4,
        "learning_exponent": -0.3,
        "cumulative_gw": 300,
        "yearly_change": -0.02,
    },
    "elsewhere": {
        "added_gw": 90,
        "growth": 0.03,
        "price_usd_per_w": 1,
        "elasticity": -1.4,
        "surplus_weight": 0.7,
        "benefit_usd_per_w": 1,
    },
}
RANGES = {"cost_of_funds": [0, 0.4], "carbon_usd_per_tonne": {"low": 0.2, "high": 9, "scales": True}}
# The illustrative settings behind the published figures for the United States.
ORIENTATION = {
    "first_year": 2023,
    "carbon_usd_per_tonne": {2020: 218, 2030: 260, 2050: 348, 2080: 460},
    "households": {"sigma_usd": 10570},
    "installers": {"learning_exponent": -0.1, "spillover": 0.5},
    "manufacturers": {"hardware_usd_per_w": 0.35, "learning_exponent": -0.319, "cumulative_gw": 1073},
    "elsewhere": {"benefit_usd_per_w": 1.5},
}


def small_job(areas=2, seed=0, **changes):
    """Short lives and high rates of adoption, so that every term of the model matters within a few years."""
    table, damages = draw_tables(np.random.default_rng(seed), areas + 1)
    table = table.iloc[1:].reset_index(drop=True)
    table = table.assign(added_mw=8 * table.added_mw, avoided_usd_per_kwh=0.9 * table.electricity_usd_per_kwh)
    inputs = {"areas": table, "damages": damages[damages.area.isin(table.area)]}
    return {"kind": "pathway", "inputs": inputs, **SETTINGS} | changes


def model_of(job, **changes):
    return prepared(job, **changes)[1].model
