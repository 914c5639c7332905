"""The shared keys and `impacts`, against the table `policies`, closed forms and equivalent policies."""

import shutil

import numpy as np
import pandas as pd
import pytest

import solarcompute
from solarcompute import InputError
from solarcompute.studies.hurdle.reading.starting import periods_per_year
from tests.helpers import read_input, run_serial
from tests.release.stored import RUNS

CREDIT = 0.8
NORTH = [f"09{number:05d}" for number in range(200)]
SOUTH = [f"09{number:05d}" for number in range(200, 500)]
CHANGES = ["change", "change_ci_low", "change_ci_high"]


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    return solarcompute.example("hurdle", tmp_path_factory.mktemp("hurdle"))


@pytest.fixture(scope="module")
def cells(job):
    return read_input(job.parent / "panel.csv").query("year == 2014").set_index("block_group")


@pytest.fixture(scope="module")
def run(job):
    return run_serial(job, bootstrap__replications=0, market__tax_credit_usd_per_w=CREDIT, policies=[])


def impacts(run, **policy):
    return run.whatif(policy)["impacts"].set_index(["quantity", "area"]).sort_index()


def test_an_area_starts_from_its_own_count_and_moves_only_with_its_own_price(run, cells):
    everywhere, north, south = (impacts(run, add_usd_per_w=0.5, areas=areas) for areas in (None, NORTH, SOUTH))
    assert north.baseline["installations"].drop("all").to_dict() == pytest.approx(cells.installations.to_dict())
    assert not north.query("area in @SOUTH")[CHANGES].any(axis=None)
    np.testing.assert_allclose(north.change + south.change, everywhere.change, rtol=1e-9)
    np.testing.assert_allclose(*(each.query("area in @NORTH")[CHANGES] for each in (north, everywhere)), rtol=1e-9)
    assert ((north.change_ci_low <= north.change) & (north.change <= north.change_ci_high)).all()


@pytest.mark.parametrize("market", [{"price_usd_per_w": 3.5, "installations": 1000}, {"method": "paper"}])
def test_impacts_agree_with_the_table_policies(job, tmp_path, market):
    policies = [
        {"name": "north", "areas": NORTH, "subsidy_scale": 0.5, "fee_change_usd_per_w": -0.1},
        {"name": "steep", "fee_change_usd_per_w": 25},
    ]
    market = market | {"tax_credit_usd_per_w": CREDIT}
    run = run_serial(job, tmp_path, bootstrap__replications=0, market=market, policies=policies)
    totals = run["impacts"].query("area == 'all'").set_index(["quantity", "policy"]).sort_index()
    own = run["policies"].set_index("policy").drop("baseline")
    np.testing.assert_allclose(totals.value["installations"], own.installations, rtol=1e-9)
    for quantity, column in (("capacity_mw", "capacity_change_mw"), ("spending_usd", "spending_change_usd")):
        expected = own[[column, f"{column}_ci_low", f"{column}_ci_high"]]
        np.testing.assert_allclose(totals.loc[quantity, CHANGES], expected, rtol=1e-9)
    tonne = totals.change["spending_usd", "north"] / totals.change["co2e_tonnes", "north"]
    assert tonne == pytest.approx(own.usd_per_tonne["north"])
    assert (run["impacts"].query("quantity == 'installations'").value >= 0).all()


def test_the_scale_takes_in_the_credit_and_leaves_a_stated_rebate_alone(run):
    rebate = run["market"].rebate_usd_per_w[0]
    halved = impacts(run, subsidy_scale=0.5).xs("all", level="area").value
    same = impacts(run, fee_change_usd_per_w=(rebate + CREDIT) / 2).xs("all", level="area").value
    assert halved.installations == pytest.approx(same.installations)
    watts = 1e6 * halved.capacity_mw
    assert [halved.own_spending_usd, halved.federal_spending_usd] == pytest.approx(
        [watts * rebate / 2, watts * CREDIT / 2]
    )
    stated = run.whatif({"subsidy_scale": 0, "rebate_usd_per_w": 0.3, "add_usd_per_w": 0.2})
    assert stated["policies"].rebate_usd_per_w[1] == pytest.approx(0.5)


def test_the_rebate_that_makes_up_for_the_credit_is_the_credit(run):
    policy = {"areas": NORTH, "subsidy_scale": 0, "rebate_share": 1, "solve_for": {"installations": "baseline"}}
    answer = run.whatif(policy)
    assert answer["solved"].add_usd_per_w[0] == pytest.approx(CREDIT)
    assert np.isnan(answer["policies"].usd_per_added_w[1])
    change = answer["impacts"].query("area == 'all'").set_index("quantity").change
    assert 0 < change.own_spending_usd == pytest.approx(-change.federal_spending_usd)


def test_a_yearly_budget_is_spread_over_the_years_periods(job, tmp_path):
    panel = read_input(job.parent / "panel.csv")
    quarters = panel.year.map(lambda year: f"{year // 4 + 1510}Q{year % 4 + 1}")
    policy = {"areas": NORTH, "solve_for": {"spending_usd_per_year": 8e6}}
    inputs = {"panel": panel.assign(year=quarters)}
    run = run_serial(job, tmp_path, inputs=inputs, bootstrap__replications=0, policies=[policy])
    assert run["impacts"].query("area in @NORTH and quantity == 'own_spending_usd'").value.sum() == pytest.approx(2e6)
    overrides = {"inputs": {"panel": panel.assign(year=panel.year - 2007)}, "policies": [policy]}
    with pytest.raises(InputError, match=r"spending_usd_per_year: .* how long its period is"):
        solarcompute.check(job, overrides=overrides)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["2013", "2014"], 1),
        (["2013-12", "2014-01"], 12),
        (["2014-07-07", "2014-07-14"], 365.25 / 7),
        (["2010", "2015"], np.nan),
        (["2014-01", "2014-04"], np.nan),
        (["2012-13", "2013-14"], np.nan),
    ],
)
def test_a_periods_length_is_known_only_from_plain_labels(labels, expected):
    np.testing.assert_equal(periods_per_year(pd.Series(labels)), expected)


def test_areas_that_say_little_or_are_unlike_the_market_get_a_caution(run, cells):
    def codes(areas):
        return set(
            run.whatif({"areas": list(areas), "add_usd_per_w": 0.2})["warnings"].query("severity == 'caution'").code
        )

    usual = codes(SOUTH)
    assert codes(cells.query("installations == 0").index) - usual == {"few_installations"}
    assert codes(cells.query("rebate_usd_per_w > 1.3").index) - usual == {"areas_unlike_market"}


def test_an_unknown_area_is_found_before_the_fit(job):
    with pytest.raises(InputError, match=r"policies.0.areas: the run has no area 'north'"):
        solarcompute.check(job, overrides={"policies.0.areas": ["north"]})


def test_an_older_run_gives_totals_and_refuses_areas(tmp_path):
    shutil.unpack_archive(RUNS / "hurdle-format1.zip", tmp_path)
    run = solarcompute.open_run(tmp_path / "run")
    answer = run.whatif({"solve_for": {"installations": 450}})
    assert set(answer["impacts"].area) == {"all"}
    assert answer["policies"].installations[1] == pytest.approx(450)
    with pytest.raises(InputError, match="without its areas"):
        run.whatif({"areas": NORTH, "add_usd_per_w": 0.1})
