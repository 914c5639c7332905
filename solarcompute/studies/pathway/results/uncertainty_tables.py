"""What the draws show: bands on the path, where today's subsidy is too high, what matters most, and regret."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.estimators.inference.draws import Draws
from solarcompute.framework.impacts import NET_BENEFIT
from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import Tables
from solarcompute.studies.pathway.model.uncertainty import Design, variance_shares
from solarcompute.studies.pathway.model.worlds import Enacted
from solarcompute.studies.pathway.settings import NO_SUBSIDIES

SUBSIDY = "first_year_subsidy_usd_per_w"
INTERACTIONS = "interactions"
_PERCENTS = (5, 25, 50, 75, 95)


def draw_tables(design: Design, ranks: FloatArray, found: Draws, policies: Sequence[Enacted]) -> Tables:
    """`ranks` are those of the draws that succeeded. A policy with assumptions of its own has no regret in them."""
    model = design.model
    values = design.values(ranks)
    welfare = {each.name: found["welfare_usd"][:, k] for k, each in enumerate(policies) if not each.assumptions}
    without = welfare[NO_SUBSIDIES]
    welfare = {NO_SUBSIDIES: without, BASELINE: found["baseline_welfare_usd"]} | welfare
    benefits = {name: own - without for name, own in welfare.items()}
    best = found["best_welfare_usd"] - without
    outcomes = {SUBSIDY: found["path"][:, 0], NET_BENEFIT: best}
    by_area = {
        "area": model.places.names,
        "market_share": model.economy.market_shares,
        "todays_subsidy_usd_per_w": model.places.subsidy_usd_per_w,
        "probability_too_high": found["too_high"].mean(axis=0),
    }
    regret = [
        (name, own.mean(), (own < 0).mean(), (best - own).mean(), np.percentile(best - own, 95))
        for name, own in benefits.items()
    ]
    return {
        "bands": pd.DataFrame({"year": model.calendar, **_percentiles(found["path"])}),
        "area_bands": pd.DataFrame(by_area | _percentiles(found["first_year"])),
        "sensitivity": _sensitivity(design, ranks, values, outcomes),
        "regret": pd.DataFrame(
            regret,
            columns=["policy", "mean_net_benefit_usd", "probability_of_net_loss", "mean_regret_usd", "regret_p95_usd"],
        ),
        "draws": pd.DataFrame(
            {
                "draw": found.numbers,
                **dict(zip(design.ranges, values.T, strict=True)),
                **outcomes,
                "fiscal_cost_usd": found["fiscal_cost_usd"],
            }
        ),
    }


def _percentiles(subsidies: FloatArray) -> dict[str, FloatArray]:
    names = (f"subsidy_p{percent:02d}_usd_per_w" for percent in _PERCENTS)
    return dict(zip(names, np.percentile(subsidies, _PERCENTS, axis=0), strict=True))


def _sensitivity(
    design: Design, ranks: FloatArray, values: FloatArray, outcomes: Mapping[str, FloatArray]
) -> pd.DataFrame:
    """An input's low and high cases are the fifths of the draws in which it is least and greatest."""
    order = np.argsort(ranks, axis=0)
    fifth = max(len(ranks) // 5, 1)
    cases = {"low": order[:fifth], "high": order[-fifth:]}
    frames = []
    for name, outcome in outcomes.items():
        shares = variance_shares(ranks, outcome)
        columns = {"outcome": name, "input": list(design.ranges), "variance_share": shares}
        for case, rows in cases.items():
            columns |= {
                f"input_when_{case}": np.take_along_axis(values, rows, 0).mean(axis=0),
                f"outcome_when_{case}": outcome[rows].mean(axis=0),
            }
        rest = {"outcome": [name], "input": [INTERACTIONS], "variance_share": [max(1 - shares.sum(), 0) * shares.any()]}
        frames += [
            pd.DataFrame(columns).sort_values("variance_share", ascending=False, kind="stable"),
            pd.DataFrame(rest),
        ]
    return pd.concat(frames, ignore_index=True)


def ranked_inputs(sensitivity: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows for the first year's subsidy: those of the inputs, and that of their interactions."""
    rows = sensitivity[sensitivity["outcome"] == SUBSIDY]
    return rows[rows["input"] != INTERACTIONS], rows[rows["input"] == INTERACTIONS]
