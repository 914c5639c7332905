import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import yaml

import solarcompute
from solarcompute import InputError, NumericalError
from solarcompute.studies.innovation.example import write_world
from solarcompute.studies.innovation.model.equilibrium import Sample
from solarcompute.studies.innovation.model.long_run import Innovation
from solarcompute.studies.innovation.model.primitives import Beliefs, Game
from tests.conftest import REPOSITORY
from tests.helpers import edit_table, run_serial
from tests.studies.innovation.impacts import whole_horizon

QUICK = {"investment__folds": 5, "simulation": {"paths": 300, "industries": 150, "repeats": 2, "parameter_draws": 3}}
BUDGET = {"name": "budget", "areas": ["USA"], "subsidy_scale": 0, "solve_for": {"spending_usd": "baseline"}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return solarcompute.example("innovation", tmp_path_factory.mktemp("innovation"), seed=3).parent


@pytest.fixture(scope="module")
def run(folder, tmp_path_factory):
    policies = [{"name": "us_half", "price_subsidy": {"USA": 0.2}}, BUDGET]
    return run_serial(
        folder / "job.yaml", tmp_path_factory.mktemp("run"), bootstrap__replications=3, policies=policies, **QUICK
    )


@pytest.fixture
def job(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "job") / "job.yaml"


@pytest.mark.parametrize(("tariff", "elasticity", "digits"), [("levels", -1.628, 3), ("logs", -1.47, 2)])
def test_japan_gives_the_papers_elasticities(shared_data, tmp_path, tariff, elasticity, digits):
    changes = {"inputs__markets": str(shared_data / "public" / "japan" / "solar-data.csv"), "demand__tariff": tariff}
    run = run_serial(REPOSITORY / "jobs" / "japan-innovation.yaml", tmp_path, bootstrap__replications=40, **changes)
    found = run["estimates"].set_index(["model", "term"]).loc["demand_ols", "elasticity_Japan"]
    assert round(found["estimate"], digits) == elasticity and found["ci_low"] < elasticity < found["ci_high"]
    assert round(run["adoption"]["short_run_mw"][0] / 1000, 1) == 22.3
    assert "long_run_usd" not in run["benefits"] and "Left out" not in run.folder.report.read().decode()
    assert (
        run.whatif({"remove": ["Japan"]}).headline()["short_run_usd"].tolist()
        == run["benefits"]["short_run_usd"][:3].tolist()
    )


def test_demand_and_costs_match_statsmodels(folder, run):
    from statsmodels.sandbox.regression.gmm import IV2SLS

    found, markets = run["estimates"].set_index(["model", "term"]), pd.read_csv(folder / "markets.csv")
    logs, japan = (
        np.log(markets.pivot(index="quarter", columns="market", values="price_usd_per_w")),
        markets.query("market == 'Japan'"),
    )
    for model, z in {
        "input_prices": np.log(japan["input_price"]),
        "other_prices": logs.drop(columns="Japan").mean(axis=1),
    }.items():
        x, z = (np.column_stack([each, japan["tariff"], np.ones(24)]) for each in (logs["Japan"], z))
        expected = IV2SLS(np.log(japan["quantity_mw"]).to_numpy(), x, z).fit().params[:2]
        np.testing.assert_allclose(found["estimate"][f"demand_{model}"][["elasticity_Japan", "tariff_Japan"]], expected)
    costs = run["costs"].merge(pd.read_csv(folder / "firms.csv")).merge(markets)
    for model, terms in {
        "pooled": "1",
        "firm_input_price": "np.log(input_price) + firm",
        "period_location": "quarter:location",
        "firm_period_scale": "np.log(capacity_mw) + firm + quarter",
    }.items():
        errors = {"groups": pd.factorize(costs["firm"])[0], "use_correction": False}
        peer = smf.ols(f"np.log(cost_usd_per_w) ~ np.log(efficiency) + {terms}", costs).fit(
            cov_type="cluster", cov_kwds=errors
        )
        expected = [peer.params["np.log(efficiency)"], peer.bse["np.log(efficiency)"] * np.sqrt(15 / 14)]
        np.testing.assert_allclose(
            found.loc[(f"cost_{model}", "efficiency"), ["estimate", "std_error"]].astype(float), expected, rtol=1e-6
        )


def test_a_long_industry_recovers_its_truth(tmp_path):
    write_world(tmp_path, 1, 96, stop_after="supply")
    found = run_serial(tmp_path / "job.yaml")["estimates"].set_index(["model", "term"])["estimate"]
    for term, value in json.loads((tmp_path / "truth.json").read_text())["supply"].items():
        assert found["supply", term] == pytest.approx(value, rel=0.3), term


def test_the_short_run_and_its_benefits_by_hand(folder, run):
    usa, central = (
        pd.read_csv(folder / "markets.csv").query("market == 'USA'"),
        run["benefits"].set_index(["policy", "assumptions"]),
    )
    elasticity = run["estimates"].set_index(["model", "term"])["estimate"]["demand_other_prices", "elasticity_USA"]
    lost_mw = usa["quantity_mw"].to_numpy() * (1 - (0.8 / 0.6) ** elasticity)
    changes = run["adoption"].query("policy == 'us_half'")["short_run_change_mw"]
    np.testing.assert_allclose(changes, [0, 0, 0, -lost_mw.sum()])
    for name, (kwh, usd, years, rate) in {"central": (1450, 0.0203, 25, 1.03), "low": (900, 0.0203, 20, 1.07)}.items():
        expected = sum(
            1000 * mw * kwh * usd / rate ** (quarter / 4 + year)
            for quarter, mw in enumerate(lost_mw)
            for year in range(years)
        )
        assert central["short_run_usd"]["us_half", name] == pytest.approx(expected)


def test_subsidies_spill_over_through_innovation(run):
    matrix, benefits = (
        run["spillovers"].set_index(["subsidy_in", "adoption_in"]),
        run["benefits"].query("policy == 'no_subsidies'"),
    )
    assert (matrix["innovation_mw"]["USA"] > 2 * matrix["innovation_error_mw"]["USA"]).all()
    assert (matrix["direct_mw"]["USA"] > 0).tolist() == [False, False, False, True]
    assert (benefits["long_run_usd"] > benefits["short_run_usd"]).all() and benefits[
        "long_run_usd_ci_high"
    ].notna().all()
    assert run["estimates"].query("model == 'supply'")["std_error"].gt(0).all()
    assert (run["equilibria"]["bellman_residual_usd"] < 0.01 * run["equilibria"]["mean_value_usd"]).all()
    assert "Left out" not in run.folder.report.read().decode()


def test_errors_come_from_repeats_that_invest_as_often_as_the_data(run):
    repeats, central = (
        run["repeats"],
        run["benefits"].set_index(["policy", "assumptions"]).loc["no_subsidies", "central"],
    )
    assert repeats["shock_scale_usd"].is_unique and "2 independent repeats" in " ".join(run.answer())
    assert central["innovation_usd"] == pytest.approx(repeats["innovation_usd"].mean())
    assert central["innovation_error_usd"] == pytest.approx(repeats["innovation_usd"].sem())
    np.testing.assert_allclose(repeats["investment_rate"], run["observed"]["investment_rate"].mean(), rtol=0.06)


def test_one_more_watt_is_worth_about_what_a_policys_watts_are(folder, run):
    found = run["marginal_benefits"].set_index(["beliefs", "market"])
    np.testing.assert_allclose(found["home_usd_per_w"] + found["abroad_usd_per_w"], found["total_usd_per_w"])
    lasting, temporary = (found["total_usd_per_w"][beliefs] for beliefs in ("lasting", "temporary"))
    assert (lasting > temporary).all() and temporary["Rest"] > 0
    policy, usa = (
        run["benefits"].set_index(["policy", "assumptions"]).loc["without_USA", "central"],
        found.loc["lasting", "USA"],
    )
    assert lasting["USA"] / usa["own_benefit_usd_per_w"] == pytest.approx(policy["difference_pct"] / 100, rel=0.25)


def test_the_answer_gives_a_watts_benefit_with_its_error(run):
    error = 100 * run["marginal_benefits"].query("beliefs == 'temporary'")["total_usd_per_w_error"].max()
    (sentence,) = (each for each in run.answer() if "order of magnitude" in each)
    assert f"(simulation error up to {error:.1g})" in sentence


def test_a_run_shows_its_benefits_first_if_it_has_a_long_run(run, job):
    assert run.headline()["innovation_usd"].equals(run["benefits"]["innovation_usd"])
    assert "elasticity_Japan" in set(run_serial(job, stop_after="demand").headline()["term"])


@pytest.mark.parametrize("method", ["race", "paper"])
def test_a_calibration_needs_no_data(tmp_path, monkeypatch, method):
    monkeypatch.setattr("solarcompute.service.runner.render_report", lambda *_: "")
    job = yaml.safe_load((REPOSITORY / "jobs" / "innovation-calibrated.yaml").read_text())
    job["calibration"]["markets"] = {"Japan": job["calibration"]["markets"]["Japan"] | {"long_run_demand_mw": 2000}}
    run = run_serial(job, tmp_path, simulation={"method": method, "industries": 100, "paths": 50, "repeats": 1})
    np.testing.assert_allclose(run["adoption"]["short_run_mw"], 22300 * np.array([1, 0.492, 0.492]))
    assert run["marginal_benefits"]["total_usd_per_w_error"].isna().all() and "one repeat" in " ".join(run.warnings)
    assert run["repeats"]["solved_cost_usd"][0] == 107.1e6 and set(run["equilibria"]["method"]) == {method}
    for unused in ({"simulation__anchor": True}, {"investment__max_persistence": 0.5}):
        with pytest.raises(InputError, match="for a job with data"):
            run_serial(job, tmp_path, **unused)


def test_cost_parameters_without_firms_are_not_ignored_in_silence(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("solarcompute.service.runner.render_report", lambda *_: "")
    job = {"kind": "innovation", "inputs": {"markets": pd.read_csv(folder / "markets.csv")}}
    warnings = run_serial(job, tmp_path, costs__efficiency_elasticity=-0.2).warnings
    assert "not used: costs.efficiency_elasticity" in " ".join(warnings)


def test_what_ifs_repeat_the_jobs_numbers(run):
    answer = run.whatif(
        {
            "policies": [
                {"name": "us_half", "subsidy_scale": {"USA": 0.5}},
                {"name": "same", "subsidy_scale": {"Japan": 1}},
            ]
        }
    )
    benefits = answer["benefits"].set_index("policy")["long_run_usd"]
    assert benefits["us_half"].tolist() == run["benefits"].query("policy == 'us_half'")["long_run_usd"].tolist()
    assert not benefits["same"].any()
    with pytest.raises(InputError, match=r"no market 'Japn'. Did you mean 'Japan'"):
        run.whatif({"remove": ["Japn"]})


def test_impacts_show_the_long_run_and_its_intervals(run):
    for row in run["benefits"].query("assumptions == 'central'").itertuples():
        damages = whole_horizon(run, row.policy, "damages_offset_usd").loc["all"]
        expected = [-row.long_run_usd, -row.long_run_usd_ci_high, -row.long_run_usd_ci_low]
        assert damages[["change", "change_ci_low", "change_ci_high"]].tolist() == pytest.approx(expected)
        adoption = run["adoption"].query("policy == @row.policy")
        capacity = whole_horizon(run, row.policy, "capacity_mw")
        np.testing.assert_allclose(capacity["value"][adoption["market"]], adoption["long_run_mw"])
    paths = run["paths"].query("policy == 'us_half'")
    yearly = run["impacts"].query("policy == 'us_half' and quantity == 'capacity_mw'").dropna(subset="year")
    expected = paths.groupby(paths["quarter"].str[:4].astype(int))["long_run_mw"].sum()
    assert dict(zip(yearly["year"], yearly["value"], strict=True)) == pytest.approx(expected.to_dict())


def test_a_solved_budget_holds_in_the_long_run_and_only_known_spending_is_given(run):
    spending = whole_horizon(run, "budget", "spending_usd")
    assert spending.index.tolist() == ["USA"] and whole_horizon(run, "no_subsidies", "spending_usd").empty
    assert spending["value"]["USA"] == pytest.approx(spending["baseline"]["USA"], rel=1e-4)
    # With nothing but the addition, a year's spending is that times the year's watts.
    yearly = run["impacts"].query("policy == 'budget' and area == 'USA' and year == 2015").set_index("quantity")
    (usd_per_w,) = run["solved"]["add_usd_per_w"]
    assert yearly["value"]["spending_usd"] == pytest.approx(1e6 * usd_per_w * yearly["value"]["capacity_mw"])


def test_a_price_subsidy_is_paid_on_the_price_that_innovation_brings(folder, run):
    answer = run.whatif({"areas": "USA", "price_subsidy": 0.2})
    usa = pd.read_csv(folder / "markets.csv").query("market == 'USA'")[-4:]
    elasticity = run["estimates"].set_index(["model", "term"])["estimate"]["demand_other_prices", "elasticity_USA"]
    short_mw = usa["quantity_mw"] * (0.8 / 0.6) ** elasticity
    found = answer["impacts"].query("area == 'USA' and year == 2015").set_index("quantity")["value"]
    growth = found["capacity_mw"] / short_mw.sum()
    spending_growth = found["spending_usd"] / (0.2e6 * usa["price_usd_per_w"] @ short_mw)
    # Sales move as price ^ a, and revenue as price ^ (1 + a). A year averages four quarters and many paths.
    assert np.log(spending_growth) / np.log(growth) == pytest.approx(1 + 1 / elasticity, rel=0.05)


def test_a_what_if_gets_the_jobs_intervals(run):
    answer = run.whatif(BUDGET, intervals=True, serial=True, progress=False)
    for table in ("benefits", "impacts", "solved"):
        expected = run[table].query("policy == 'budget'").reset_index(drop=True)
        pd.testing.assert_frame_equal(answer[table], expected, check_exact=True)
    assert answer["impacts"]["change_ci_low"].notna().all()


@pytest.mark.parametrize("given", [{}, {"investment__cost_usd": 3e7, "investment__shock_scale_usd": 2e7}])
def test_when_efficiency_does_not_lower_cost_the_long_run_is_the_short_run(job, given):
    run = run_serial(job, costs__efficiency_elasticity=0, **QUICK, **given)
    assert ("equilibria" in run.tables) == bool(given)
    for table, unit in {"benefits": "usd", "adoption": "mw", "paths": "mw"}.items():
        assert run[table][f"long_run_{unit}"].tolist() == run[table][f"short_run_{unit}"].tolist()
    assert run["benefits"]["short_run_usd"].all()


@pytest.mark.parametrize(
    ("table", "change", "error", "message"),
    [
        (
            "firms",
            lambda t: t.assign(efficiency=t["efficiency"].mask(t.index == 40, 0.1)),
            InputError,
            r"row 42: efficiency falls .*keep_best",
        ),
        ("firms", lambda t: t.assign(efficiency=100 * t["efficiency"]), InputError, "Is it in percent"),
        ("firms", lambda t: t.drop(index=20), InputError, "firm 'Firm 06': no row covers 2010Q2"),
        ("sales", lambda t: t.assign(quantity_mw=1000 * t["quantity_mw"]), InputError, "not in MW"),
        (
            "markets",
            lambda t: t.assign(price_usd_per_w=1.0),
            InputError,
            "demand in Germany: the price has no variation",
        ),
        (
            "markets",
            lambda t: t.assign(price_usd_per_w=t["quantity_mw"] ** 0.2 * (2 + np.sin(t.index))),
            NumericalError,
            "too inelastic",
        ),
    ],
)
def test_bad_input_is_named(job, table, change, error, message):
    edit_table(job.parent / f"{table}.csv", change)
    with pytest.raises(error, match=message):
        run_serial(job, demand__estimator="ols")


def test_negative_costs_and_explosive_series_are_explained(job):
    from solarcompute.studies.innovation.results import estimate_tables
    from tests.helpers import prepared

    settings, data = prepared(job, investment__max_persistence=None)
    with pytest.raises(NumericalError, match=r"implied costs are negative, most of them in"):
        estimate_tables.supply_findings(data, settings, np.array([[-0.07] * 4, [0] * 4]))
    assert data.costs(np.array([-0.1, -1, -1, -1])).negative > 0
    edit_table(
        job.parent / "markets.csv",
        lambda t: t.assign(price_usd_per_w=t["price_usd_per_w"] * np.exp(-0.02 * 1.25 ** (t.index % 24))),
    )
    with pytest.raises(NumericalError, match=r"input_price is explosive.*max_persistence"):
        estimate_tables.supply_findings(prepared(job)[1], settings, np.array([[-1.5] * 4, [0] * 4]))


def test_ending_a_falling_tariff_lowers_the_demand_that_firms_expect():
    rng, falling = np.random.default_rng(0), np.linspace(3, 0, 24)[:, None]
    states = 5 + falling + rng.normal(0, 0.05, (24, 1))
    game = Game(np.array([-1.5]), -0.2, Beliefs.fit(states).capped(0.98, states), None, 0.97)
    model = Innovation(game, 1, 1, Sample(None, states), None, 2, 0, 0.98)
    assert model.beliefs_after(-falling).means == pytest.approx(game.beliefs.means - 1.5)
    assert replace(model, refits_beliefs=True).beliefs_after(-falling).means > game.beliefs.means


def test_estimates_survive_when_no_shock_scale_fits(job):
    def catch_up(firms):
        rng, efficiency = np.random.default_rng(0), [np.linspace(0.14, 0.17, 15)]
        for _ in range(23):
            behind = efficiency[-1] < np.median(efficiency[-1])
            efficiency.append(efficiency[-1] + (rng.random(15) < 0.05 + 0.6 * behind) * rng.gamma(2, 0.002, 15))
        return firms.assign(efficiency=np.ravel(efficiency), capacity_mw=np.nan)

    edit_table(job.parent / "firms.csv", catch_up)
    run = run_serial(job, costs__efficiency_elasticity=-0.2, bootstrap__replications=5, **QUICK)
    warnings = " ".join(run.warnings)
    assert "laggards catch up" in warnings and "period with scale: fewer than two firms" in warnings
    assert "long_run_usd" not in run["benefits"] and run["benefits"]["short_run_usd_ci_low"].notna().all()
    assert "cost_period" in set(run["estimates"]["model"])
    with pytest.raises(NumericalError, match="multiplies demand in Germany"):
        run.whatif({"subsidy_scale": {"Germany": 1000}})
    with pytest.raises(InputError, match="both removed and changed"):
        run.whatif({"remove": ["USA"], "price_subsidy": {"USA": 0.4}})


def test_one_world_price_leaves_the_other_estimators(job):
    edit_table(
        job.parent / "markets.csv",
        lambda t: t.assign(price_usd_per_w=t.groupby("quarter")["price_usd_per_w"].transform("mean")),
    )
    assert set(run_serial(job, stop_after="demand", benefits__low__discount_rate=0.05)["estimates"]["model"]) == {
        "demand_ols",
        "demand_input_prices",
    }


@pytest.mark.slow
@pytest.mark.parametrize("quarters", [24, 96])
def test_twenty_industries(tmp_path, quarters):
    found = []
    for seed in range(1, 21):
        (folder := tmp_path / str(seed)).mkdir()
        write_world(folder, seed, quarters, stop_after="supply")
        try:
            found.append(run_serial(folder / "job.yaml")["estimates"].set_index(["model", "term"])["estimate"])
        except NumericalError as error:
            # The paper's 24 quarters can be too few for demand to slope down.
            assert quarters == 24 and "too inelastic" in str(error)
    truth = pd.DataFrame(json.loads((folder / "truth.json").read_text())).unstack().dropna()
    table = pd.DataFrame(found)[truth.index].agg(["count", "mean", "std", "min", "max"]).T.assign(truth=truth)
    print(f"\n{quarters} quarters\n{table.to_string(float_format='{:.4g}'.format)}")
    for term in ("investment_cost", "shock_scale"):
        row = table.loc["supply", term]
        assert row["min"] < row["truth"] < row["max"]
        if quarters == 96:  # the paper's size is run for its spread, which the manual gives with its bias
            assert row["mean"] == pytest.approx(row["truth"], rel=0.2)
