"""What every estimator makes of a user's frame."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from solarcompute import InputError
from solarcompute.arrays import as_float64
from solarcompute.estimators import hurdle, iv, logit, nested_logit, poisson, tobit, truncated_poisson


def sample(rows=600):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["x", "z1", "z2"])
    data = data.assign(kind=pd.Categorical(rng.choice([1, 2, 7], rows), [1, 2, 7, 9]), town=np.arange(rows) // 10)
    y = rng.poisson(np.exp(0.5 - 0.3 * data.x + 0.6 * (data.kind == 2)))
    return data.assign(y=y, one=1.0, share=rng.uniform(0.01, 0.05, rows))


MODELS = {
    "iv": lambda data, more, **roles: iv(data, "y", ["x", *more], **roles),
    "logit": lambda data, more, **roles: logit(data, "y", ["x", *more], **roles),
    "poisson": lambda data, more, **roles: poisson(data, "y", ["x", *more], **roles),
    "truncated_poisson": lambda data, more, **roles: truncated_poisson(data, "y", ["x", *more], **roles),
    "hurdle": lambda data, more, **roles: hurdle(data, "y", "x", more, **roles),
    "nested_logit": lambda data, more, **roles: nested_logit(
        data, "share", "x", "town", instruments=["z1", "z2"], characteristics=more, **roles
    ),
    "tobit": lambda data, more: tobit(
        data["y"], data[["one", "x", *more]] if isinstance(data, pd.DataFrame) else data.select(["one", "x", *more])
    ),
}
WITH_ROLES = [name for name in MODELS if name != "tobit"]


def test_float32_widens_to_the_decimal_that_numpy_prints():
    edges = [np.nan, np.inf, 0, -20.1, *2.0 ** np.arange(-60, 60), *10.0 ** np.arange(-20, 20)]
    values = np.r_[np.exp(np.random.default_rng(0).normal(0, 12, 50_000)), edges].astype(np.float32)
    np.testing.assert_array_equal(as_float64(values), values.astype(str).astype(float))
    assert as_float64(np.float32(20.1)) == 20.1


@pytest.mark.parametrize("limits", [(20.1, 30.3), (np.log(5e8), np.log(1e13))])
@pytest.mark.parametrize(
    "store",
    [np.float32, lambda y: pd.Series(y, dtype="Float32"), lambda y: pl.Series(y, dtype=pl.Float32), "cast up", "limit"],
)
def test_tobit_censors_in_single_precision(limits, store):
    x = sample()[["one", "x"]]
    y = np.clip(24 - 4.5 * x.x.to_numpy() + 3 * sample().z1.to_numpy(), *limits)
    expected = tobit(y, x, lower=limits[0], upper=limits[1])
    stored = y if store == "limit" else np.float32(y).astype(float) if store == "cast up" else store(y)
    lower, upper = np.float32(limits) if store == "limit" else limits
    found = tobit(stored, x, lower=lower, upper=upper)
    assert (found.rows_below, found.rows_above) == ((y == limits[0]).sum(), (y == limits[1]).sum())
    np.testing.assert_allclose(found.coefficients, expected.coefficients, rtol=1e-6)


def test_tobit_points_out_a_limit_that_misses_the_heap():
    data = sample()
    assert "rows equal 0.25. Is that the limit?" in repr(tobit(np.maximum(data.x + data.z1, 0.25), data[["one", "x"]]))


def test_float32_shares_that_sum_to_one_leave_no_outside_good():
    with pytest.raises(InputError, match="no outside good"):
        MODELS["nested_logit"](sample().assign(town=np.arange(600) // 12, share=np.float32(1 / 12)), [])


@pytest.mark.parametrize("model", MODELS)
def test_categories_become_dummies_in_any_frame(model):
    data = sample()
    dummies = {f"kind[{k}]": (data.kind == k) * 1.0 for k in (2, 7)}
    expected = MODELS[model](data.assign(**dummies), list(dummies)).summary()
    for frame in (data, pa.Table.from_pandas(data)):
        pd.testing.assert_frame_equal(MODELS[model](frame, ["kind"]).summary(), expected)
    text = data.assign(kind="type " + data.kind.astype(str))
    for frame in (text, pl.from_pandas(text).with_columns(pl.col("kind").cast(pl.Categorical))):
        found = MODELS[model](frame, ["kind"]).summary()
        pd.testing.assert_frame_equal(found.assign(term=found.term.str.replace("type ", "")), expected)


def test_dummies_match_statsmodels():
    import statsmodels.formula.api as smf

    data = sample()
    peer = smf.poisson("y ~ x + C(kind)", data.astype({"kind": int})).fit(disp=False).params
    np.testing.assert_allclose(poisson(data, "y", ["kind", "x"]).values, peer, rtol=1e-7)


def test_without_a_constant_every_category_has_a_dummy():
    data = sample()
    full, based = (tobit(data.y, data[names]) for names in (["kind", "x"], ["one", "kind", "x"]))
    assert list(full.coefficients.index) == ["kind[1]", "kind[2]", "kind[7]", "x"]
    assert full.loglik == pytest.approx(based.loglik)


@pytest.mark.parametrize("model", MODELS)
def test_dates_count_days_and_may_not_be_missing(model):
    data = sample().assign(day=np.arange(600) % 37)
    dated = data.assign(day=pd.to_datetime(data.day, unit="D"))
    pd.testing.assert_frame_equal(MODELS[model](dated, ["day"]).summary(), MODELS[model](data, ["day"]).summary())
    with pytest.raises(InputError, match=r"5: day \(NaT\) is missing"):
        MODELS[model](dated.assign(day=dated.day.mask(dated.index == 5)), ["day"])


@pytest.mark.parametrize("model", WITH_ROLES)
def test_the_cause_is_named(model):
    data, fit = sample(), MODELS[model]
    with pytest.raises(InputError, match=r"cluster: give the name of one column.*pyfixest"):
        fit(data, [], cluster=["town", "kind"])
    blank = data.assign(area=data.town.astype("Int64").mask(data.index == 5))
    for frame in (blank, blank.astype({"area": "category"}), pl.from_pandas(blank).lazy()):
        with pytest.raises(InputError, match="row 5: area is empty"):
            fit(frame, [], group="area")
    with pytest.raises(InputError, match="several columns named 'x'"):
        fit(pd.concat([data, data.x], axis=1), [])
    with pytest.raises(InputError, match=r"row 5: z1 \(n/a\) is not a finite number"):
        fit(data.assign(z1=data.z1.astype(str).mask(data.index == 5, "n/a")), ["z1"] * (model != "nested_logit"))
    with pytest.raises(InputError, match="Arrow table, not ndarray"):
        fit(data.to_numpy(), [])


def test_polars_is_not_imported():
    code = "import sys, solarcompute.frames as f; assert not f.is_frame(1) and 'polars' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
