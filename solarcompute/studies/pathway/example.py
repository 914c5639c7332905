"""A synthetic country with the scale of the United States.

Nothing is estimated, so the truth is the job's own settings.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from solarcompute.framework.example_job import write_job
from solarcompute.tables.places import POSTAL_CODES

AREAS_BY_SIZE = {"small": 48, "paper": 57_000}
_HOUSEHOLDS = 90e6
_DAMAGE_YEARS, _CLEANING = (2025, 2035, 2050), (1.0, 0.6, 0.4)
ASSUMPTIONS = {
    "first_year": 2026,
    "cost_of_funds": 0.15,
    "carbon_usd_per_tonne": {2020: 190, 2050: 310},
    "households": {"sigma_usd": 10_000},
    "installers": {"learning_exponent": -0.1, "spillover": 0.5},
    "manufacturers": {"hardware_usd_per_w": 0.3, "learning_exponent": -0.25, "cumulative_gw": 2200},
    "elsewhere": {"added_gw": 550, "benefit_usd_per_w": 1.0},
    "avoided_cost": {"between": ["wholesale_usd_per_kwh", "electricity_usd_per_kwh"], "position": 0.75},
}


def draw_tables(rng: np.random.Generator, count: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Areas and damages. As in real data, some areas have next to no solar, and one in fifty has none."""
    states = sorted(set(POSTAL_CODES) - {"AK", "HI", "DC", "PR"})
    names = states[:count] if count <= len(states) else [f"{number:011d}" for number in range(count)]
    sizes, system_kw, price = rng.lognormal(0, 0.8, count), rng.uniform(5.5, 8.5, count), rng.uniform(2.9, 4.4, count)
    households, retail = np.ceil(_HOUSEHOLDS * sizes / sizes.sum()), rng.lognormal(-1.9, 0.25, count)
    rate = np.minimum(0.004 * (retail / 0.15) ** 2 * rng.lognormal(0, 0.9, count), 0.05) * (np.arange(count) % 50 != 0)
    columns = {
        "area": names,
        "households": households,
        "installed_mw": households * rate * system_kw / 1000 * rng.uniform(3, 9, count),
        "added_mw": households * rate * system_kw / 1000,
        "system_kw": system_kw,
        "kwh_per_kw_year": rng.uniform(1050, 1650, count),
        "price_usd_per_w": price,
        "subsidy_usd_per_w": 0.3 * price,
        "electricity_usd_per_kwh": retail,
        "wholesale_usd_per_kwh": rng.uniform(0.025, 0.06, count),
    }
    carbon = np.outer(rng.uniform(150, 600, count), _CLEANING)
    local = carbon * rng.uniform(0.01, 0.06, (count, 1))
    damages = {
        "area": np.repeat(names, len(_CLEANING)),
        "year": np.tile(_DAMAGE_YEARS, count),
        "usd_per_mwh": local.ravel(),
        "co2e_kg_per_mwh": carbon.ravel(),
    }
    return pd.DataFrame(columns).round(5), pd.DataFrame(damages).round(2)


def write_example(folder: Path, size: str, seed: int) -> None:
    areas, damages = draw_tables(np.random.default_rng(seed), AREAS_BY_SIZE[size])
    areas.to_csv(folder / "areas.csv", index=False)
    damages.to_csv(folder / "damages.csv", index=False)
    policies: list[dict[str, object]] = [{"name": "best", "level": "area"}]
    settings = ASSUMPTIONS | {"policies": policies}
    if size == "small":
        policies += [
            {"name": "enactable", "level": "national", "never_rises": True, "last_year": 2040, "budget_usd": 5e10},
            {"name": "ends_2032", "subsidy_scale": 1, "last_year": 2032},
        ]
        ranges = {
            "avoided_cost.position": [0.25, 1],
            "carbon_usd_per_tonne": {"low": 0.6, "high": 1.7, "shape": "lognormal", "scales": True},
            "cost_of_funds": [0, 0.3],
            "installers.learning_exponent": [-0.2, 0],
        }
        settings["uncertainty"] = {"draws": 128, "ranges": ranges}
    truth = {name: ASSUMPTIONS[name] for name in ("households", "installers", "manufacturers")}
    write_job(folder, "pathway", seed, settings, truth)
