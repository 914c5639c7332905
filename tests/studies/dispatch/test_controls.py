"""Month-by-hour effects in the plants' Tobits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from solarcompute.errors import InputError
from solarcompute.estimators import tobit
from solarcompute.storage.bundles import flatten, restore
from solarcompute.studies.dispatch.model.fitted import DispatchModel
from solarcompute.studies.dispatch.model.fitting import OK, STATUSES, PlantFits, fit_block, load_basis, refit_block
from tests.helpers import prepared, run_serial
from tests.studies.dispatch.seasonal import hidden_supply

HOURS = 59 * 24  # January and February
ODD = ("seasonal", "switch", "rare", "scheduled")


@pytest.fixture(scope="module")
def small():
    """Four ordinary plants, and four that strain the effects."""
    job, _ = hidden_supply(plants=4, hours=HOURS)
    inputs, rng = job["inputs"], np.random.default_rng(1)
    times = pd.DatetimeIndex(inputs["load"].time.unique())
    load = inputs["load"].load_mwh.to_numpy()[:HOURS]
    usual = np.clip(5 + 3 * stats.zscore(load) + 2 * rng.standard_normal(HOURS), 0, 10)
    outputs = {
        "seasonal": np.where(times.hour < 3, 10.0, np.where(times.month == 2, 0.0, usual)),
        "switch": np.where(times.hour == 5, 10.0 * (usual > 4), usual),
        "rare": np.where(np.arange(HOURS) % 23 == 0, np.clip(usual, 1, 9), 0.0),
        "scheduled": 1 + times.hour / 3,
    }
    odd = [pd.DataFrame({"plant_id": k, "time": times, "mwh": y, "co2e_kg": 400 * y}) for k, y in outputs.items()]
    plants = pd.DataFrame({"plant_id": ODD, "region": "CAL", "capacity_mw": 10.0})
    extended = {"plants": pd.concat([inputs["plants"], plants]), "generation": pd.concat([inputs["generation"], *odd])}
    return job | {"inputs": inputs | extended, "controls": "month_hour"}


@pytest.fixture(scope="module")
def fitted(small):
    settings, observations = prepared(small)
    (block,), fleet = observations.blocks(), observations.fleet
    return block, DispatchModel.of(settings, fleet, fit_block(block, True, 50, fleet.month_hours))


def row_of(model, plant_id):
    return list(model.fleet.plant_ids).index(plant_id)


def test_effects_recover_damages_that_a_hidden_supply_distorts():
    job, truth = hidden_supply()
    plain, controlled = run_serial(job), run_serial(job, controls="month_hour", bootstrap__replications=5)
    assert (abs(controlled["estimates"].estimate / truth - 1) < 0.05).all()
    assert (abs(plain["estimates"].estimate / truth - 1) > 0.15).all()
    assert (controlled["estimates"].std_error / truth).between(1e-3, 0.05).all()
    assert any("disagrees" in warning and "controls: month_hour" in warning for warning in plain.warnings)
    assert not any("disagrees" in warning or "far from one" in warning for warning in controlled.warnings)


@pytest.mark.parametrize("monotone", [True, False])
@pytest.mark.parametrize("drawn", [False, True])
def test_effects_agree_with_a_tobit_on_explicit_dummies(fitted, monotone, drawn):
    block, model = fitted
    cells, weights = model.fleet.month_hours, np.ones(HOURS)
    fits = fit_block(block, monotone, 50, cells)
    if drawn:
        weights = np.random.default_rng(2).integers(0, 3, HOURS // 24).repeat(24).astype(float)
        fits = refit_block(block, monotone, weights, fits, cells)
    design, means = load_basis(block.excess_load_mwh)
    terms = pd.DataFrame(design[:, 1:] + means, columns=list("abcd"))
    assert fits.has_effects.sum() == 6
    assert (fits.slopes_mwh[fits.has_effects] == 0).any() == monotone
    for plant in np.flatnonzero(fits.has_effects):
        y, capacity = block.output_mwh[plant], block.capacity_mw[plant]
        seen = pd.Series(y).where(weights > 0).groupby(cells)
        off, full = seen.transform("max") <= 0, seen.transform("min") >= capacity
        levels, used = fits.constant_mwh[plant] + fits.effects_mwh[plant], (~off & ~full).to_numpy()
        np.testing.assert_array_equal(levels[cells] == -np.inf, off)
        np.testing.assert_array_equal(levels[cells] == np.inf, full)
        x = terms[used].join(pd.get_dummies(pd.Series(cells)[used], dtype=float))
        peer = tobit(y[used], x, upper=capacity, weights=weights[used], nonnegative=list("abcd") * monotone)
        ours = np.r_[fits.slopes_mwh[plant].ravel(), levels[np.unique(cells[used])]]
        np.testing.assert_allclose(ours / capacity, peer.coefficients / capacity, atol=1e-6)
        assert fits.sigma_mwh[plant] == pytest.approx(peer.sigma, rel=1e-7)
        assert fits.loglik[plant] == pytest.approx(peer.loglik, abs=1e-6)


def test_derivatives_match_finite_differences_in_any_hours(fitted):
    block, model = fitted
    plants, splines, load = model.plants_of(model.fleet.grids[0]), model.usd_per_mwh[:, :1], block.excess_load_mwh
    levels, margins = plants.respond(load, splines, splines)
    inside = ((load > load.min(axis=1)[:, None]) & (load < load.max(axis=1)[:, None])).all(axis=0)
    for region, step in enumerate(0.01 * np.eye(2)[:, :, None]):
        up, down = (plants.respond(load + sign * step, splines, splines)[0] for sign in (1, -1))
        np.testing.assert_allclose(margins[:, region, inside], ((up - down) / 0.02)[:, inside], rtol=1e-6)
    hours = np.random.default_rng(0).random(HOURS) < 0.4
    some = plants.in_hours(hours).respond(load[:, hours], splines, splines)
    np.testing.assert_allclose(some[0], levels[:, hours], rtol=1e-12)
    np.testing.assert_allclose(some[1], margins[:, :, hours], rtol=1e-12)
    with pytest.raises(ValueError, match="in_hours"):
        plants.respond(load[:, hours], splines, splines)


def test_a_plant_does_not_respond_where_it_is_always_off_or_full(fitted):
    block, model = fitted
    plant, cells = row_of(model, "seasonal"), model.fleet.month_hours
    spline = np.zeros((8, 1, 2))
    spline[plant, 0, 0] = 1
    levels, margins = model.plants_of(model.fleet.grids[0]).respond(1.5 * block.excess_load_mwh, spline, spline)
    stuck = (cells % 24 < 3) | (cells >= 24)
    np.testing.assert_allclose(levels[0, stuck], block.output_mwh[plant, stuck], atol=1e-12)
    np.testing.assert_allclose(margins[0][:, stuck], 0, atol=1e-100)


def test_a_month_that_is_not_drawn_keeps_its_index_at_its_mean_load(fitted):
    block, model = fitted
    cells = model.fleet.month_hours
    draw = refit_block(block, True, 2.0 * (cells >= 24), model.fits, cells)
    assert STATUSES[draw.status[row_of(model, "seasonal")]] == "few_interior_hours"
    design, means = load_basis(block.excess_load_mwh)
    terms = (design[:, 1:] + means)[cells == 7].mean(axis=0)
    before, after = (
        (fits.constant_mwh + fits.effects_mwh[:, 7] + fits.slopes_mwh.reshape(8, -1) @ terms)[draw.has_effects]
        for fits in (model.fits, draw)
    )
    np.testing.assert_allclose(after, before, rtol=1e-9)
    assert np.isfinite(replace(model, fits=draw).marginal_effects()).all()


def test_a_plant_with_few_hours_to_spare_is_fitted_without_effects(fitted):
    block, model = fitted
    plant, plain = row_of(model, "rare"), fit_block(block, True, 50)
    assert model.fits.status[plant] == OK
    assert not model.fits.has_effects[plant]
    np.testing.assert_array_equal(model.fits.slopes_mwh[plant], plain.slopes_mwh[plant])
    scheduled = model.fits[np.array([row_of(model, "scheduled")])]
    assert STATUSES[scheduled.status[0]] == "no_maximum"
    assert not scheduled.slopes_mwh.any()


def test_the_tables_give_the_expected_output(small):
    run = run_serial(small)
    assert any("1 plants" in warning and "fitted without them" in warning for warning in run.warnings)
    time = small["inputs"]["load"].time.iloc[1000]
    load, total = small["inputs"]["load"].set_index("time").load_mwh[time].to_numpy(), 0.0
    effects = run["plant_effects"].query("month == @time.month and hour == @time.hour").set_index("plant_id").effect_mwh
    for plant in run["plant_fits"].merge(small["inputs"]["plants"], on="plant_id").itertuples():
        psi = run["plant_coefficients"].query("plant_id == @plant.plant_id").estimate.to_numpy()
        index = psi @ np.r_[1, load, load**2] + (effects[plant.plant_id] if plant.controls == "month_hour" else 0)
        if plant.status == "ok" and np.isfinite(index):
            z = (index - np.array([0, plant.capacity_mw])) / plant.sigma
            index = plant.sigma * (z * stats.norm.cdf(z) + stats.norm.pdf(z)) @ [1, -1]
        total += np.clip(index, 0, plant.capacity_mw)
    assert run["hourly_output"].query("time == @time").predicted_mwh.sum() == pytest.approx(total, rel=1e-9)


def test_stored_fits_restore_with_and_without_effects(fitted):
    block, model = fitted
    np.testing.assert_array_equal(restore(DispatchModel, flatten(model)).marginal_effects(), model.marginal_effects())
    assert restore(PlantFits, flatten(fit_block(block, True, 50))).effects_mwh is None


def test_samples_that_cannot_tell_load_from_the_effects_are_refused_or_warned_of():
    with pytest.raises(InputError, match=r"only 3\.0 days.*controls: none"):
        prepared(hidden_supply(plants=4, hours=72)[0], controls="month_hour")
    job, _ = hidden_supply(plants=4, hours=240)
    assert any("only 10.0 days" in warning for warning in run_serial(job, controls="month_hour").warnings)
    load = job["inputs"]["load"]
    typical = load.groupby(["region", load.time.dt.hour]).load_mwh.transform("mean")
    job["inputs"]["load"] = load.assign(load_mwh=0.99 * typical + 0.01 * load.load_mwh)
    assert any("leaves little" in warning for warning in run_serial(job, controls="month_hour").warnings)
    job["inputs"]["load"] = load.assign(load_mwh=typical)
    with pytest.raises(InputError, match="cannot be told from the effects"):
        prepared(job, controls="month_hour")
    run = run_serial(job)
    assert run["regression"].query("controls == 'month_hour'").usd_per_mwh.isna().all()
    assert any("could not be checked" in warning for warning in run.warnings)
