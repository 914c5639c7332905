"""A small job of each kind, and another value for each of its settings. None marks one that its inputs fix."""

import yaml

from tests.helpers import read_input

_COMMON = {"seed": 11, "bootstrap": {"replications": 3}}
_DISPATCH = _COMMON | {
    "bootstrap": {"block_days": 3},
    "carbon_usd_per_tonne": 185,
    "interconnections": {"A": ["MRO", "NPCC"], "B": ["RFC", "SERC"], "C": ["CAL", "WECC", "TRE"]},
    "monotone": False,
    "controls": "month_hour",
    "min_interior_hours": 700,
    "unreported_emissions": "zero",
}
VARIATIONS = {
    "dispatch": _DISPATCH,
    "subsidy": _DISPATCH
    | {
        "discount_rate": 0.04,
        "cost_of_funds": 0.3,
        "avoided_usd_per_kwh": 0.05,
        "damages_yearly_change": -0.02,
        "welfare_weights": "college",
        "todays_federal_credit_share": 0.2,
        "panel": {"lifetime_years": 20},
        "households": {"covariates": ["college"]},
        "prices": {"censored_share": 0.1},
        "grid": {"storage_share": 0.5},
        "reforms": [{"name": "damages", "objective": "damages"}],
        "policies": [{"name": "more", "add_usd_per_w": 0.5}],
        "decomposition": ["sunlight"],
        "distribution": {"columns": ["college"]},
    },
    "hurdle": _COMMON
    | dict.fromkeys(("outcome", "price", "group", "period", "offset", "monte_carlo"))
    | {
        "regressors": ["solarize"],
        "instruments": ["rebate_usd_per_w"],
        "cluster": "block_group",
        "control_function": "quadratic",
        "standard_errors": "cluster_raw",
        "records": {"pass_through_controls": []},
        "market": {"pass_through": 0.5, "kwh_per_w": 20, "period": "2013"},
        "policies": [{"name": "none", "rebate_share": 0}],
    },
    "kink": _COMMON
    | {
        "bootstrap": {"replications": 3, "max_failure_share": 0.5},
        "schedule": [{"from_kw": 0, "rate": 1}, {"from_kw": 30, "rate": 0.94}, {"from_kw": 100, "rate": 0.93}],
        "kinks": [{"at_kw": 30, "window_kw": [28, 30.5], "bandwidth_kw": [15, 60]}],
        "treated_from": "2004-06-01",
        "treated_to": "2008-06-01",
        "by_year": True,
        "estimator": "plain",
        "calibration": None,
        "calibrating": {"fixed_cost_sd": 2.0, "upper_kw": [110, 350]},
        "rent_weight": 0.5,
        "brackets": [2],
        "grid_points": 120,
        "policies": [{"name": "kink_at_20", "new_kink": {"at_kw": 20, "ratio": 0.9}}],
    },
    "installers": _COMMON
    | {
        "stop_after": "supply",
        "sample": {"last_quarter": "2013Q3"},
        "incentives": {"tax_credit_rate": 0.25},
        "demand": {"time_effects": "none"},
        "supply": {"annual_discount_factor": 0.8},
        "simulation": {"income_nodes": 2, "discount_rate": 0.05},
        "policies": [{"name": "no_rebate", "rebate": "flat"}],
        "calibration": None,  # it takes no inputs
    },
    "innovation": _COMMON
    | {
        "stop_after": "supply",
        "demand": {"estimator": "ols"},
        "costs": {"model": "pooled"},
        "investment": {"annual_discount_factor": 0.85},
        "forward_simulation": {"paths": 30},
        "simulation": {"paths": 25, "industries": 120, "repeats": 2},
        "benefits": {"central": {"usd_per_kwh": 0.03}},
        "policies": [{"name": "us_half", "price_subsidy": {"USA": 0.2}}],
        "calibration": None,
    },
    "pathway": _COMMON
    | {
        "first_year": 2027,
        "years": 12,
        "discount_rate": 0.03,
        "cost_of_funds": 0.3,
        "carbon_usd_per_tonne": {2025: 51, 2040: 100},
        "panel": {"lifetime_years": 20},
        "households": {"foresight": False},
        "installers": {"spillover": 0.2},
        "manufacturers": {"yearly_change": -0.02},
        "elsewhere": {"growth": 0},
        "avoided_cost": {"position": 0.5},
        "from_runs": {"added_share": 0.1},
        "policies": [{"name": "best", "level": "national"}],
        "uncertainty": {"draws": 6},
    },
}
_SMALL = {
    "pathway": {
        "years": 10,
        "policies": [{"name": "best"}],
        "uncertainty": {"draws": 4, "ranges": {"cost_of_funds": [0, 0.3]}},
    },
    "dispatch": {"bootstrap": {"replications": 2, "block_days": 2}},
    "subsidy": {
        "bootstrap": {"replications": 2, "block_days": 2, "scope": "households"},
        "reforms": [{"name": "welfare"}],
    },
    "kink": {"grid_points": 100, "brackets": []},
    "installers": {
        "policies": [{"name": "no_rebate", "rebate": "none"}],
        "supply": {"simulated_states": 2000},
        "simulation": {"paths": 2, "parameter_draws": 0},
    },
    "innovation": {
        "investment": {"max_persistence": 0.98, "folds": 5},
        "forward_simulation": {"paths": 20},
        "simulation": {"paths": 20, "industries": 100, "repeats": 1, "parameter_draws": 0},
    },
}


def small_job(kind, folder):
    job = yaml.safe_load((folder / "job.yaml").read_text())
    frames = {name: read_input(folder / file) for name, file in job["inputs"].items()}
    if kind == "dispatch":
        job, frames = {"kind": kind}, {name: frames[name] for name in ("plants", "generation", "load")}
    if kind == "installers":
        frames = {name: frame[frame["county"] <= "County 05"] for name, frame in frames.items()}
    job.pop("output", None)
    return job | {"inputs": frames, "bootstrap": {"replications": 2}} | _SMALL.get(kind, {})
