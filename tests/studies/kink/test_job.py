import json

import numpy as np
import pandas as pd
import pytest

import solarcompute
from solarcompute import InputError
from tests.helpers import edit_table, run_serial

GERMANY = [{"from_kw": 0, "rate": 1}, {"from_kw": 30, "rate": 0.95}, {"from_kw": 100, "rate": 0.9405}]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    job = solarcompute.example("kink", tmp_path_factory.mktemp("kink"), size="paper")
    return job, run_serial(job, bootstrap__replications=8, by_year=True, brackets=[2], grid_points=300)


@pytest.fixture
def job(tmp_path):
    return solarcompute.example("kink", tmp_path / "job")


def test_the_example_recovers_its_truth(example):
    job, run = example
    estimates = run["estimates"].set_index(["model", "term"])
    for model, terms in json.loads((job.parent / "truth.json").read_text()).items():
        for term, truth in terms.items():
            assert abs(estimates.estimate[model, term] - truth) < 3.5 * estimates.std_error[model, term], (model, term)
    assert {f"kink_30_{year}" for year in range(2004, 2009)} < set(run["estimates"].model)
    assert "Left out" not in run.folder.report.read().decode()


def test_the_chosen_specification_has_the_least_error_and_is_not_the_linear_one(example):
    table = example[1]["specifications"]
    (chosen,) = table[table.chosen].itertuples()
    assert chosen.mse == table.mse.min()
    assert chosen.order > 1
    assert chosen.intensive_elasticity == example[1]["estimates"].estimate[0]
    linear = table.query("order == 1")  # the untreated data foretell its error
    np.testing.assert_allclose(linear.participation_elasticity - 69.24, linear.bias, rtol=0.5)


def test_placebos_find_nothing(example):
    placebos = example[1]["checks"].query("check == 'placebo' and term == 'excess_mass'")
    assert len(placebos) == 3
    assert (placebos.estimate.abs() < 3.5 * placebos.std_error).all()


def test_the_calibration_matches_the_sizes(example):
    job, run = example
    sizes = pd.read_csv(job.parent / "installations.csv").query("date >= '2004'").capacity_kw
    model = run["schedules"].query("policy == 'observed'")
    for size in (10, 50, 120):
        share = np.interp(size, model.capacity_kw, model.cumulative_capacity_kw) / sizes.sum()
        assert share == pytest.approx(sizes[sizes <= size].sum() / sizes.sum(), abs=0.05)


def test_every_saving_has_an_interval(example):
    policies = example[1]["policies"].set_index("policy").drop("optimal_linear")
    assert (policies.cost_vs_linear_pct_ci_low < policies.cost_vs_linear_pct_ci_high).all()
    assert example[1]["failed_replications"].empty


def test_a_what_if_gets_the_intervals_of_the_same_policy_in_the_job(example):
    run = example[1]
    policy = {"name": "kink_at_10", "new_kink": {"at_kw": 10, "ratio": 0.95}}
    answer = run.whatif(policy, intervals=True, serial=True)
    for name in ("policies", "impacts"):
        found, expected = (each[name].query("policy == 'kink_at_10'").reset_index(drop=True) for each in (answer, run))
        pd.testing.assert_frame_equal(found, expected, rtol=1e-12)
    assert (answer["impacts"].change_ci_low < answer["impacts"].change_ci_high).all()


def test_one_kink_alone_gives_estimates_and_says_why_there_is_no_policy(job):
    run = run_serial(job, kinks=[{"at_kw": 30}], calibrating={}, bootstrap__replications=0)
    assert any("Set calibrating.fixed_cost_sd" in warning for warning in run.warnings)
    assert run["policies"].empty and run["impacts"].empty and run["solved"].empty
    assert run["warnings"].query("code == 'no_policy'").severity.tolist() == ["invalid"]
    assert "intensive elasticity" in run.answer()[0]
    with pytest.raises(InputError, match="no policy to vary"):
        run.whatif({"schedule": GERMANY})


@pytest.mark.parametrize(
    ("change", "overrides", "message"),
    [
        (lambda t: t[::2000], {}, r"kinks.0: installations.csv: too few units around 30"),
        (lambda t: t[t.capacity_kw < 90], {}, "kinks.1: installations.csv: the threshold at 100 is outside the data"),
        (
            lambda t: t.assign(capacity_kw=t.capacity_kw.mask(t.index == 4, -2)),
            {},
            "installations.csv, row 6: capacity_kw",
        ),
        (lambda t: t[:9], {"kinks.0.at_kw": 31}, "kinks.0.at_kw: list each threshold"),
        (lambda t: t[:9], {"schedule.1.from_kw": 200}, "schedule.2.from_kw: brackets must rise"),
        (lambda t: t[::2000], {"schedule.1.rate": 1.1}, "the rate does not fall"),
        (lambda t: t[:9], {"kinks.0.bandwidth_kw": [10, 120]}, "takes in the threshold at 100"),
        (lambda t: t, {"kinks.0.untreated_at_kw": 15}, "which the threshold at 30 treats"),
        (lambda t: t[:9], {"treated_from": None}, "needs untreated data"),
        (lambda t: t[:9], {"kinks": None, "schedule": [{"from_kw": 0, "rate": 1}]}, "without a threshold"),
    ],
)
def test_bad_jobs(job, change, overrides, message):
    edit_table(job.parent / "installations.csv", change)
    with pytest.raises(InputError, match=message):
        solarcompute.check(job, overrides=overrides)


def test_real_german_units_bunch_at_30_and_are_too_few_to_be_precise(shared_data, tmp_path):
    solarcompute.import_files("mastr", shared_data / "public" / "germany", tmp_path)
    inputs = {"installations": tmp_path / "installations.parquet"}
    period = {"treated_from": "2004-01-01", "treated_to": "2008-12-31"}
    run = run_serial(
        {"kind": "kink", "inputs": inputs, "schedule": GERMANY, **period, "bootstrap": {"replications": 200}}
    )
    assert run["estimates"].set_index(["model", "term"]).ci_low["kink_30", "excess_mass"] > 0
    assert any(warning.startswith("kink_30: the estimates are imprecise") for warning in run.warnings)
