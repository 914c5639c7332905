"""The model against history: calibrated on 2014 to 2016, it predicts each state's capacity in 2022."""

import numpy as np
import pandas as pd

from solarcompute.studies.pathway.model.equilibrium import solve
from tests.conftest import REPOSITORY
from tests.studies.pathway.countries import ORIENTATION, model_of

# As known in 2016, in 2022 dollars. Berkeley Lab's median price was 4.174 then, and 3.718 in the tables' year.
_PRICE_FACTOR = 4.174 / 3.718
_MAKERS = {"hardware_usd_per_w": 0.62, "learning_exponent": -0.319, "cumulative_gw": 301}
_ELSEWHERE = {"added_gw": 72, "price_usd_per_w": 0.9 + 0.62 - 0.35}


def test_the_published_errors_are_those_of_the_model(shared_data):
    areas, history = (pd.read_csv(shared_data / "us2022" / f"{name}.csv") for name in ("areas", "history"))
    capacity = history.pivot(index="area", columns="year", values="installed_mw").loc[areas.area]
    first, last, actual = (capacity[year].to_numpy() for year in (2014, 2016, 2022))
    added = (last - first).clip(0) / 2
    areas = areas.assign(
        households=areas.households + 1000 * (actual - last) / areas.system_kw,
        installed_mw=last,
        added_mw=added,
        price_usd_per_w=_PRICE_FACTOR * areas.price_usd_per_w,
        subsidy_usd_per_w=_PRICE_FACTOR * areas.subsidy_usd_per_w,
    )
    inputs = {"areas": areas, "damages": shared_data / "us2022" / "damages.csv"}
    job = ORIENTATION | {
        "kind": "pathway",
        "inputs": inputs,
        "first_year": 2017,
        "manufacturers": _MAKERS,
        "elsewhere": _ELSEWHERE,
    }
    model = model_of(job)
    predictions = {
        "The model": last + solve(model.economy, model.todays_path()).added_w[:6].sum(axis=0) / 1e6,
        "A straight line": last + 6 * added,
    }
    page = (REPOSITORY / "docs" / "pathway-method.md").read_text()
    for name, predicted in predictions.items():
        errors = np.log(np.maximum(predicted, 0.01) / actual)
        figures = (
            f"{predicted.sum() / actual.sum() - 1:+.0%}",
            f"{np.abs(predicted - actual).mean():.0f} MW",
            f"{np.exp(np.median(np.abs(errors))):.2f}",
            f"{(errors < 0).sum()} of 48",
        )
        assert f"| {name} | {' | '.join(figures)} |" in page
