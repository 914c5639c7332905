"""A grid whose plants serve load less a seasonal and daily supply that the inputs leave out, as hydro power is."""

import numpy as np
import pandas as pd
from scipy import signal, stats


def hidden_supply(plants=40, hours=8760, seed=0):
    """A job, and the true mean marginal damages of its two regions, from the formulas that drew it."""
    rng, times = np.random.default_rng(seed), pd.date_range("2019-01-01", periods=hours, freq="h", tz="UTC")
    season = np.cos(2 * np.pi * (times.month.to_numpy() - np.array([[7], [5]])) / 12)
    day = np.cos(2 * np.pi * (times.hour.to_numpy() - np.array([[22], [18]])) / 24)
    weather = signal.lfilter([0.3], [1, -0.95], rng.standard_normal((2, hours)))
    load = 10_000 + 900 * season + 1000 * day + 800 * weather
    supply = 500 * season + 400 * day + 200 * season * day

    home = np.arange(plants) % 2
    shares = rng.uniform(0.7, 1.3, (plants, 1)) * np.where(home[:, None] == [0, 1], 1.0, 0.1)
    index = rng.uniform(-0.1, 0.9, (plants, 1)) + shares @ (load - supply - 10_000) / 6000
    sigma, kg_per_mwh = rng.uniform(0.1, 0.2, (plants, 1)), rng.uniform(400, 1000, plants)
    interior = (stats.norm.cdf(index / sigma) - stats.norm.cdf((index - 1) / sigma)).mean(axis=1)
    response = shares * interior[:, None] / 6000
    capacity = 2 / response.sum()  # so that output follows load about one for one
    output = capacity * np.clip(index + sigma * rng.standard_normal(index.shape), 0, 1)

    ids, regions = [f"{n:03d}" for n in range(plants)], np.array(["CAL", "WECC"])
    emitted = {"mwh": output.ravel(), "co2e_kg": (output * kg_per_mwh[:, None]).ravel()}
    inputs = {
        "plants": pd.DataFrame({"plant_id": ids, "region": regions[home], "capacity_mw": capacity}),
        "generation": pd.DataFrame(
            {"plant_id": np.repeat(ids, hours), "time": times.append([times] * (plants - 1)), **emitted}
        ),
        "load": pd.DataFrame({"region": regions.repeat(hours), "time": times.append(times), "load_mwh": load.ravel()}),
    }
    return {"kind": "dispatch", "inputs": inputs}, 0.051 * capacity * kg_per_mwh @ response
