"""The regression that checks the plant model, and the warnings that follow from it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import solarcompute
from tests.helpers import run_serial
from tests.studies.dispatch.seasonal import hidden_supply


def test_the_regression_agrees_with_statsmodels():
    job, _ = hidden_supply(plants=6, hours=45 * 24)
    inputs = job["inputs"]
    complete = inputs["generation"].assign(so2_kg=lambda rows: rows.mwh / 2)
    inputs["generation"] = complete.assign(so2_kg=complete.so2_kg.mask(complete.index % 5 == 0))  # the spline fills in
    inputs["plants"] = inputs["plants"].assign(so2_usd_per_tonne=30_000.0)
    table = run_serial(job, carbon_usd_per_tonne=100)["regression"].set_index("controls")
    totals = complete.assign(usd=0.1 * complete.co2e_kg + 30 * complete.so2_kg).groupby("time")[["usd", "mwh"]].sum()
    load = inputs["load"].pivot(index="time", columns="region", values="load_mwh")
    dummies = pd.get_dummies(load.index.strftime("%m %H"), dtype=float).set_index(load.index)
    weeks = {"groups": np.arange(len(load)) // (7 * 24)}
    for controls, x in (("none", load.assign(constant=1.0)), ("month_hour", load.join(dummies))):
        usd, mwh = (sm.OLS(totals[y], x).fit(cov_type="cluster", cov_kwds=weeks, use_t=True) for y in ("usd", "mwh"))
        expected = np.column_stack([usd.params, usd.bse, mwh.params, mwh.bse, usd.conf_int()])[:2]
        columns = ["usd_per_mwh", "std_error", "mwh", "mwh_std_error", "ci_low", "ci_high"]
        np.testing.assert_allclose(table.loc[controls, columns], expected, rtol=1e-6)


def test_the_clean_example_gives_no_warning(tmp_path):
    run = run_serial(solarcompute.example("dispatch", tmp_path), bootstrap__replications=0)
    assert not run.warnings


def test_npcc_is_flagged_with_and_without_the_constraints(shared_data):
    folder = shared_data / "us2017"
    files = {"plants": "plants.csv", "generation": "generation.parquet", "load": "load.parquet"}
    job = {"kind": "dispatch", "inputs": {name: str(folder / file) for name, file in files.items()}}
    bound, free = (run_serial(job, monotone=monotone) for monotone in (True, False))
    for run, usd in ((bound, 49.4), (free, -12.6)):
        assert run["estimates"].set_index("term").estimate["usd_per_mwh[NPCC]"] == pytest.approx(usd, abs=0.05)
        assert "ill determined in NPCC" in run.warnings[0]
    assert "negative in NPCC (-$13)" in free.warnings[0]
    assert "WECC ($22 against $30)" in bound.warnings[1]
    assert "0.68 in MRO, 0.50 in WECC" in bound.warnings[2]
    assert bound["warnings"].severity.tolist() == ["caution"] * 3 + ["note"] * 2
    mwh = bound["regression"].query("controls == 'month_hour'").set_index("region").mwh
    np.testing.assert_allclose(mwh[["WECC", "MRO"]], [0.75, 0.97], atol=0.005)
