"""1,534 areas by 7 years on one core, from a DataFrame to standard errors (synthetic)"""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pyfixest
from statsmodels.discrete.conditional_models import ConditionalLogit

from benchmarks.measuring import Result, timed
from solarcompute.estimators import hurdle, logit, poisson
from solarcompute.studies.hurdle.example import draw_tables

CONTROLS = [f"control_{number}" for number in range(6)]  # the paper has nine regressors
REGRESSORS = ["price_usd_per_w", "solarize", "income_1000_usd", *CONTROLS]
EFFECTS = {"group": "block_group", "period": "year"}


def panel(areas):
    rng = np.random.default_rng(1)
    data = draw_tables(rng, areas)[0]
    data = data.assign(**{name: rng.normal(size=len(data)) for name in CONTROLS})
    return data.assign(
        income_1000_usd=data.income_1000_usd / 10,
        **{name: pd.factorize(data[name])[0] for name in ("block_group", "town")},
    )


def statsmodels_logit(data, method):
    x = data[REGRESSORS].join(pd.get_dummies(data.year, drop_first=True, dtype=float))
    x -= x.groupby(data.block_group).transform("mean")  # which helps its optimisers
    options = {"gtol": 1e-6} if method == "bfgs" else {}
    fit = ConditionalLogit((data.installations > 0).astype(int), x, groups=data.block_group).fit(
        method=method, disp=False, **options
    )
    return fit.params[REGRESSORS], fit.bse[REGRESSORS]


def pyfixest_poisson(data):
    fit = pyfixest.fepois(f"installations ~ {' + '.join(REGRESSORS)} | block_group + year", data, vcov={"CRV1": "town"})
    return fit.coef()[REGRESSORS]


def whole_hurdle(data):
    instruments = ["rebate_usd_per_w", "roofer_usd_per_week"]
    return hurdle(data, "installations", REGRESSORS[0], REGRESSORS, instruments=instruments, cluster="town", **EFFECTS)


def peak_bytes(data):
    tracemalloc.start()
    whole_hurdle(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure():
    data = panel(1534)
    with warnings.catch_warnings(action="ignore"):  # both peers say which groups they drop
        ours, fit = timed(logit, data, "installations", REGRESSORS, repeats=10, **EFFECTS)
        peer, (coefficients, errors) = min(
            (timed(statsmodels_logit, data, method) for method in ("bfgs", "newton")), key=lambda run: run[0]
        )
        np.testing.assert_allclose([fit.coefficients, fit.std_errors("hessian")], [coefficients, errors], atol=1e-3)
        yield Result(
            "conditional logit, times as fast as statsmodels",
            peer / ours,
            f"{1000 * ours:.1f} ms against {peer:.2f} s",
            at_least=50,
        )

        ours, fit = timed(poisson, data, "installations", REGRESSORS, cluster="town", repeats=10, **EFFECTS)
        peer, coefficients = timed(pyfixest_poisson, data, repeats=10)
        np.testing.assert_allclose(fit.coefficients, coefficients, atol=1e-6)
        yield Result(
            "Poisson, times as fast as pyfixest",
            peer / ours,
            f"{1000 * ours:.1f} against {1000 * peer:.1f} ms",
            at_least=3,
        )

    large = panel(15_340)
    before, after = (timed(whole_hurdle, each, repeats=7)[0] for each in (data, large))
    yield Result(
        "ten times the areas: the hurdle's time",
        after / before,
        f"{1000 * before:.0f} and {1000 * after:.0f} ms",
        at_most=12,
    )
    before, after = peak_bytes(data) / 2**20, peak_bytes(large) / 2**20
    yield Result("ten times the areas: its memory", after / before, f"{before:.1f} and {after:.1f} MiB", at_most=12)
