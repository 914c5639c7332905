"""Plant fits and marginal damages, against the paper's formulas applied to the result tables."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.optimize import minimize

import solarcompute
from solarcompute.studies.dispatch.example import SyntheticSystem
from solarcompute.studies.dispatch.model.fitted import DispatchModel
from solarcompute.studies.dispatch.model.fitting import STATUSES, PlantFits, fit_block, refit_block
from solarcompute.studies.dispatch.results import estimate_tables
from solarcompute.studies.dispatch.settings import POLLUTANTS
from tests.helpers import prepared, run_serial
from tests.plain.tobit import row_logliks

EAST = ["MRO", "NPCC", "RFC", "SERC"]


@pytest.fixture(scope="module")
def system():
    return SyntheticSystem.draw(np.random.default_rng(5), plants=20, hour_count=700)


@pytest.fixture(scope="module")
def inputs(system):
    generation = pd.concat(system.generation_tables(np.random.default_rng(6)), ignore_index=True)
    return {"plants": system.plants_table(), "generation": generation, "load": system.load_table()}


@pytest.fixture(scope="module")
def run(inputs, tmp_path_factory):
    return run_serial({"kind": "dispatch", "inputs": inputs}, tmp_path_factory.mktemp("dispatch"))


def excess_load(inputs):
    load = inputs["load"]
    return load.assign(excess=load.load_mwh - load.wind_mwh - load.solar_mwh).pivot(
        index="time", columns="region", values="excess"
    )[EAST]


def eastern_plants(inputs, run):
    fits, coefficients = run["plant_fits"].set_index("plant_id"), run["plant_coefficients"]
    for plant in inputs["plants"].query("region in @EAST").itertuples():
        yield plant, fits.loc[plant.plant_id], coefficients.query("plant_id == @plant.plant_id").estimate.to_numpy()


def hourly(inputs, plant_id):
    rows = inputs["generation"].query("plant_id == @plant_id").set_index("time")
    return rows.mwh.astype(float).reindex(excess_load(inputs).index, fill_value=0.0).to_numpy()


def test_constrained_fits_match_a_general_solver(inputs, run):
    load = excess_load(inputs).to_numpy()
    z = (load - load.mean(axis=0)) / load.std(axis=0)
    x = np.column_stack([np.ones(len(z)), z, z**2])
    slopes = np.vstack([np.c_[np.zeros(4), np.eye(4), np.diag(2 * end), np.zeros(4)] for end in (z.min(0), z.max(0))])
    assert run["plant_fits"].binding_constraints.sum() > 10
    for plant, fit, psi in list(eastern_plants(inputs, run))[::2]:
        y, capacity = hourly(inputs, plant.plant_id), plant.capacity_mw
        general = minimize(
            lambda p, y=y / capacity: -row_logliks(p[:-1], p[-1], x, y, 0, 1).mean(),
            np.r_[np.zeros(9), -1],
            method="SLSQP",
            jac="3-point",
            constraints={"type": "ineq", "fun": lambda p: slopes @ p, "jac": lambda p: slopes},
            options={"ftol": 1e-15, "maxiter": 500},
        )
        raw = np.column_stack([np.ones(len(z)), load, load**2])
        np.testing.assert_allclose(raw @ psi / capacity, x @ general.x[:-1], atol=1e-5)
        assert fit.loglik == pytest.approx(row_logliks(psi, np.log(fit.sigma), raw, y, 0, capacity).sum(), abs=1e-6)
        assert fit.loglik >= -general.fun * len(y) - fit.hours_interior * np.log(capacity) - 1e-7


def test_dropping_the_constraints_raises_the_likelihood(inputs, run):
    free = run_serial({"kind": "dispatch", "inputs": inputs, "monotone": False})["plant_fits"]
    gain, binding = free.loglik - run["plant_fits"].loglik, run["plant_fits"].binding_constraints > 0
    assert (gain[binding] > 0).all()
    np.testing.assert_allclose(gain[~binding], 0, atol=1e-7)


def test_splines_are_least_squares_on_reporting_hours(inputs):
    generation = inputs["generation"].copy()
    generation.loc[::3, "nox_kg"] = np.nan
    rates = run_serial({"kind": "dispatch", "inputs": {**inputs, "generation": generation}})["emission_rates"]
    for plant_id in ("00001", "00006"):
        rows = generation[generation.plant_id == plant_id].astype({"mwh": float})
        median, rows = rows.mwh.median(), rows.dropna()
        expected = np.linalg.lstsq(np.c_[rows.mwh, np.maximum(rows.mwh - median, 0)], rows.nox_kg.astype(float))[0]
        found = rates.query("plant_id == @plant_id and pollutant == 'nox'").iloc[0]
        np.testing.assert_allclose([found.kg_per_mwh, found.extra_kg_per_mwh_above_median], expected, rtol=1e-8)
        assert found.reporting_hours == len(rows)


def test_closed_forms_match_quadrature_and_its_finite_differences(inputs, run):
    rates = run["emission_rates"].set_index(["plant_id", "pollutant"])

    def expected_totals(load):
        """Output, CO2 and dollars."""
        totals = np.zeros(3)
        for plant, fit, psi in eastern_plants(inputs, run):
            survival = stats.norm(psi @ np.r_[1, load, load**2], fit.sigma).sf
            moments = [integrate.fixed_quad(survival, low, plant.capacity_mw, n=60)[0] for low in (0, fit.median_mwh)]
            kg = [rates.loc[(plant.plant_id, name)].iloc[:2].to_numpy(float) @ moments for name in POLLUTANTS]
            prices = [51, plant.so2_usd_per_tonne, plant.nox_usd_per_tonne, plant.pm25_usd_per_tonne]
            totals += [moments[0], kg[0], np.dot(kg, prices) / 1000]
        return totals

    time, load = excess_load(inputs).index[301], excess_load(inputs).to_numpy()[301]
    predicted = run["hourly_output"].query("interconnection == 'East' and time == @time").predicted_mwh.sum()
    assert predicted == pytest.approx(expected_totals(load)[0], rel=1e-9)
    margins = run["marginal_damages"].set_index("time").loc[time].set_index("region")
    for region, step in zip(EAST, np.eye(4), strict=True):
        differences = (expected_totals(load + step) - expected_totals(load - step)) / 2
        np.testing.assert_allclose(
            margins.loc[region, ["mwh", "co2e_kg", "usd_per_mwh"]].to_numpy(float), differences, rtol=1e-6
        )


def test_output_is_held_flat_past_a_turning_point(system):
    grid = system.model.fleet.grids[2]
    plants = system.model.plants_of(grid)
    count = len(plants.capacity_mw)
    spline, position = np.tile([[[1.0, 0.0]]], (count, 1, 1)), np.linspace(-3, 4, 701)
    for ends, flat in (((0.1, 0.2), position < -1), ((0.2, 0.1), position > 2)):
        bent = replace(plants, slopes_mwh=plants.capacity_mw[:, None, None] * ends)
        levels, margins = bent.respond((plants.lowest_load_mwh + plants.load_span_mwh * position)[None], spline, spline)
        assert np.ptp(levels[0, flat]) == pytest.approx(0, abs=1e-9)
        np.testing.assert_allclose(margins[0, 0, flat], 0, atol=1e-14)
        assert (np.diff(levels[0]) >= -1e-9).all()
        assert np.ptp(levels[0]) > 1


def test_plants_without_a_maximum_get_a_status_and_no_slope(inputs):
    times = excess_load(inputs).index
    outputs = {"never": [], "rare": np.linspace(1, 9, 20), "full": np.full(700, 10.0), "steady": np.full(700, 4.0)}
    odd = pd.concat(
        pd.DataFrame({"plant_id": name, "time": times[: len(mwh)], "mwh": mwh, "co2e_kg": np.nan})
        for name, mwh in outputs.items()
        if len(mwh)
    )
    plants = inputs["plants"].iloc[[0] * 4].assign(plant_id=list(outputs), capacity_mw=10.0, fuel="gas")
    extended = {"plants": pd.concat([inputs["plants"], plants]), "generation": pd.concat([inputs["generation"], odd])}
    run = run_serial({"kind": "dispatch", "inputs": {**inputs, **extended}})
    fits = run["plant_fits"].set_index("plant_id").loc[list(outputs)]
    assert fits.status.tolist() == ["never_ran", "few_interior_hours", "few_interior_hours", "no_maximum"]
    assert fits.fallback.str.contains("mean output").all()
    coefficients = run["plant_coefficients"].set_index("plant_id").loc[list(outputs)]
    assert (coefficients.query("term != 'constant'").estimate == 0).all()
    np.testing.assert_allclose(coefficients.query("term == 'constant'").estimate, [0, 100 / 700, 10, 4])
    assert "4 of 24 plants" in run["warnings"].set_index("code").text["plants_not_fitted"]
    assert run["emission_rates"].query("plant_id == 'rare'").source.tolist() == ["fuel_median"] * 4


@pytest.mark.parametrize(
    ("status", "share", "expected"),
    [
        ("few_interior_hours", 0.01, ("note", "plants_not_fitted")),
        ("few_interior_hours", 0.03, ("caution", "plants_not_fitted")),
        ("not_converged", 0.01, ("caution", "not_converged")),
        ("not_converged", 0.03, ("invalid", "not_converged")),
    ],
)
def test_a_plant_without_a_fit_is_as_grave_as_its_output(inputs, status, share, expected):
    settings, observations = prepared({"kind": "dispatch", "inputs": inputs})
    fits = PlantFits.joined([fit_block(block, True, 1) for block in observations.blocks()])
    fits.status[0] = STATUSES.index(status)
    output = observations.output_mwh.copy()
    output[0] *= share / (1 - share) * output[1:].sum() / output[0].sum()
    model = DispatchModel.of(settings, observations.fleet, fits)
    warning = next(estimate_tables.warnings(model, replace(observations, output_mwh=output)))
    assert (warning.severity, warning.code) == expected


def test_an_absent_pollutant_is_a_caution_only_if_it_has_a_price(inputs):
    plants = inputs["plants"].drop(columns="so2_usd_per_tonne")
    generation = inputs["generation"].drop(columns=["so2_kg", "nox_kg"])
    run = run_serial({"kind": "dispatch", "inputs": {**inputs, "plants": plants, "generation": generation}})
    found = run["warnings"].query("code == 'pollutant_left_out'")
    assert found.text.str.extract(r"(\w+)_kg")[0].tolist() == ["nox", "so2"]
    assert found.severity.tolist() == ["caution", "note"]


def test_a_weighted_refit_equals_a_fit_on_repeated_hours(inputs):
    block = prepared({"kind": "dispatch", "inputs": inputs})[1].blocks()[0]
    counts = np.random.default_rng(0).integers(0, 3, 700)
    counts[[*block.excess_load_mwh.argmin(axis=1), *block.excess_load_mwh.argmax(axis=1)]] = 1
    hourly_arrays = ("excess_load_mwh", "output_mwh", "emissions_kg")
    repeated = replace(block, **{name: getattr(block, name).repeat(counts, axis=-1) for name in hourly_arrays})
    expected = fit_block(repeated, True, 1)
    start = replace(fit_block(block, True, 1), median_mwh=expected.median_mwh)
    found = refit_block(block, True, counts.astype(float), start)
    for name in ("constant_mwh", "slopes_mwh", "sigma_mwh", "loglik", "kg_per_mwh"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-6, atol=1e-3, err_msg=name)


def test_fit_is_the_r_squared_of_hourly_totals(run):
    totals = run["hourly_output"].query("interconnection == 'West'").groupby("time").sum(numeric_only=True)
    expected = 1 - ((totals.observed_mwh - totals.predicted_mwh) ** 2).mean() / totals.observed_mwh.var(ddof=0)
    assert run["fit"].query("interconnection == 'West' and by == 'all'").r_squared.item() == pytest.approx(expected)
    assert set(run["fit"].by) == {"all", "region", "fuel", "hour", "season"}


def test_the_example_recovers_its_truth(tmp_path):
    """Standard errors are a yardstick only without the constraints, whose bias test_coverage.py measures."""
    run = run_serial(solarcompute.example("dispatch", tmp_path), sweep={"monotone": [False, True]})
    estimates, monotone = (table.set_index("term") for _, table in run["estimates"].groupby("monotone"))
    truth = pd.Series(json.loads((tmp_path / "truth.json").read_text()))
    assert ((monotone.estimate - estimates.estimate).abs() < 3.5 * monotone.std_error).all()
    assert list(estimates.index) == list(truth.index)
    assert ((estimates.estimate - truth).abs() < 3.5 * estimates.std_error).all()
    assert (monotone.std_error < 0.04 * truth).all()


@pytest.mark.parametrize(
    ("table", "change", "words"),
    [
        ("generation", lambda g: g[g.time.dt.day != 9], "no plant in East has output from 2019-01-09 00:00 UTC"),
        ("generation", lambda g: g.assign(co2e_kg=g.co2e_kg / 1000), "Check the units"),
        ("generation", lambda g: g[g.plant_id == "00001"], "far from one MWh"),
        ("load", lambda t: t.assign(load_mwh=t.load_mwh.mask(t.index == 5, 1e6)), "far above its other hours"),
    ],
)
def test_implausible_records_get_a_warning(inputs, run, table, change, words):
    changed = run_serial({"kind": "dispatch", "inputs": {**inputs, table: change(inputs[table])}})
    assert any(words in text for text in changed["warnings"].query("severity == 'caution'").text)
    assert not any(words in warning for warning in run.warnings)
