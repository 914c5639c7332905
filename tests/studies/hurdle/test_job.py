import json

import numpy as np
import pandas as pd
import pytest

import solarcompute
from solarcompute import InputError
from solarcompute.estimators.panels.hurdles import SampleMeans
from solarcompute.studies.hurdle.model.fitted import PolicyModel
from solarcompute.studies.hurdle.model.market import Baseline
from solarcompute.studies.hurdle.model.scenarios import Scenario
from solarcompute.studies.hurdle.results.policy_tables import policies_table
from solarcompute.studies.hurdle.settings import RebatePolicy
from tests.conftest import REPOSITORY
from tests.helpers import command_line, edit_table, run_serial

CONNECTICUT = Baseline("2014", 1974, 7.817, 2.95, 0.935, 0.0, 32.26, 0.000258)
TABLE_9 = [
    RebatePolicy(name="small", rebate_usd_per_w=0.675),
    RebatePolicy(name="moderate", rebate_share=0.5),
    RebatePolicy(name="permits", fee_change_usd_per_w=-0.052),
]


@pytest.fixture(scope="module")
def paper_run(tmp_path_factory):
    job = solarcompute.example("hurdle", tmp_path_factory.mktemp("paper"), size="paper")
    return job, run_serial(job, bootstrap__replications=100)


@pytest.fixture
def job(tmp_path):
    return solarcompute.example("hurdle", tmp_path / "job")


def test_the_papers_elasticities_follow_from_its_tables():
    means = SampleMeans(
        outcome=0.4781, price=3.7645, share_positive=3238 / 10738, positive_outcome=1.5855, positive_price=3.8945
    )
    coefficients = {"linear": -0.079, "poisson": -0.286, "logit": -0.201, "count": -0.292}
    found = [means.elasticity(model, value) for model, value in coefficients.items()]
    assert found == pytest.approx([-0.622, -1.077, -0.528, -0.477], abs=6e-4)


def test_the_count_elasticity_is_the_derivative_of_the_truncated_mean():
    def mean(price):
        return np.exp(1.5 - 0.3 * price) / -np.expm1(-np.exp(1.5 - 0.3 * price))

    assert SampleMeans(1, 4, 0.5, mean(4), 4).elasticity("count", -0.3) == pytest.approx(
        (mean(4.0001) - mean(3.9999)) / 2e-4 * 4 / mean(4)
    )


def test_the_papers_policy_figures():
    model = PolicyModel(CONNECTICUT, np.full(3, -0.65), np.full(3, 0.84))
    table = policies_table(model, [Scenario.of(model, policy) for policy in TABLE_9])
    assert table.installations_change_pct[:3].tolist() == pytest.approx([0, -4.81, -8.66], abs=0.01)
    assert table.installations.round().tolist() == [1974, 1879, 1803, 1993]
    assert table.capacity_change_mw.round(2).tolist() == [0, -0.74, -1.34, 0.15]
    assert [round(CONNECTICUT.unit_costs(usd)["usd_per_tonne"]) for usd in (3.03, 4.95)] == [364, 595]
    assert table.usd_per_added_w[0] == pytest.approx(2.95 / (0.65 * 0.84))
    spending = table.rebate_usd_per_w * table.installations * 7817
    np.testing.assert_allclose(table.spending_change_usd[:3], spending[:3] - spending[0], atol=1e-6)
    np.testing.assert_allclose(
        table.usd_per_added_w[1:], table.spending_change_usd[1:] / table.capacity_change_mw[1:] / 1e6
    )


def test_a_cost_has_no_upper_end_when_demand_may_not_respond():
    row = policies_table(PolicyModel(CONNECTICUT, np.r_[-0.3, np.linspace(-1, 0.4, 99)], np.ones(100)), []).iloc[0]
    assert 0 < row.usd_per_tonne_ci_low < row.usd_per_tonne < row.usd_per_tonne_ci_high == np.inf


def test_the_example_has_the_papers_shape_and_recovers_its_truth(paper_run):
    job, run = paper_run
    counts, estimates = run["counts"].set_index("count").cells, run["estimates"].set_index(["model", "term"])
    assert (counts.sum(), round(counts[0] / counts.sum(), 1)) == (1534 * 7, 0.7)
    for model, terms in json.loads((job.parent / "truth.json").read_text()).items():
        for term, truth in terms.items():
            assert abs(estimates.estimate[model, term] - truth) < 3 * estimates.std_error[model, term], (model, term)
    elasticities = estimates.estimate.xs("elasticity", level="term")
    assert list(elasticities.index) == ["linear", "poisson", "logit", "count", "hurdle"]
    assert elasticities["hurdle"] == pytest.approx(elasticities["logit"] + elasticities["count"])
    assert (
        estimates.estimate["pass_through", "pass_through"] == 1 - estimates.estimate["pass_through", "rebate_usd_per_w"]
    )
    assert any("drop out" in warning for warning in run.warnings)
    assert "Left out" not in run.folder.report.read().decode()


def test_the_bootstrap_agrees_with_the_analytic_errors(paper_run, tmp_path):
    analytic = run_serial(paper_run[0], tmp_path, bootstrap__replications=0)
    np.testing.assert_allclose(paper_run[1]["estimates"].std_error, analytic["estimates"].std_error, rtol=0.25)
    half = analytic["policies"].set_index("policy").loc["half_rebate"]
    assert (
        half.installations_change_pct_ci_low < half.installations_change_pct < half.installations_change_pct_ci_high < 0
    )


def test_what_ifs_equal_the_jobs_own_policies(paper_run, tmp_path):
    run = paper_run[1]
    levers = {
        "rebate_usd_per_w": [0.675, None, None],
        "rebate_share": [None, 0.5, None],
        "fee_change_usd_per_w": [0, 0, -0.052],
    }
    answer = run.whatif(pd.DataFrame({"name": run["policies"].policy[1:], **levers}))
    pd.testing.assert_frame_equal(answer["policies"], run["policies"], check_exact=True)
    pd.testing.assert_frame_equal(answer["impacts"], run["impacts"], check_exact=True)
    (tmp_path / "policy.yaml").write_text("name: none\nrebate_share: 0\n")
    assert " none " in command_line("whatif", run.uri, tmp_path / "policy.yaml").stdout


def test_sweeping_a_policy_setting_refits_nothing(job):
    run = run_serial(job, bootstrap__replications=5, sweep={"market.kwh_per_w": [20, 40]})
    assert [stage["computed"] for name, stage in run.manifest["stages"].items() if "pass-through" in name] == [1, 5]
    low, high = run["policies"].query("policy == 'baseline'").usd_per_kwh
    assert low == pytest.approx(2 * high)


def test_a_pooled_job_matches_the_reference(shared_data):
    folder = shared_data / "reference" / "hurdle_biochemists"
    roles = {"outcome": "art", "price": "ment", "regressors": ["female", "married", "kid5", "phd"]}
    run = run_serial(
        {"kind": "hurdle", "inputs": {"panel": str(folder / "data.csv")}, **roles}, standard_errors="hessian"
    )
    count, expected = (
        run["estimates"].query("model == 'count'").set_index("term"),
        json.loads((folder / "expected.json").read_text()),
    )
    assert count.std_error.drop("elasticity").to_dict() == pytest.approx(expected["newton"]["se_count"], rel=1e-6)
    assert "Left out" not in run.folder.report.read().decode()
    with pytest.raises(InputError, match="today's rebate is unknown"):
        run.whatif({"rebate_share": 0.5})
    with pytest.raises(InputError, match=r"areas: .* Set its `group`"):
        run.whatif({"areas": "north", "add_usd_per_w": 0.1})
    assert run.whatif({"add_usd_per_w": 0.1})["impacts"].quantity.tolist() == ["installations"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda p: p.assign(installations=p.installations.mask(p.index == 3, -1)),
            r"panel.csv, row 5: installations \(-1\)",
        ),
        (
            lambda p: p.assign(installations=p.installations + 0.5),
            r"panel.csv, row 2: installations \(.*5\) is not a count",
        ),
        (lambda p: pd.concat([p, p[:1]]), "panel.csv, row 3502: block_group .*, year '2008' is a duplicate"),
        (lambda p: p.assign(solarize=p.year), "panel.csv, linear: 'solarize' has no variation left"),
        (
            lambda p: p.assign(roofer_usd_per_week=p.year),
            "panel.csv, first stage: 'roofer_usd_per_week' has no variation",
        ),
        (lambda p: p.assign(installations=p.installations.clip(upper=1)), "column installations: the count part needs"),
        (lambda p: p.assign(town=p.year), "panel.csv, row 3: block_group .* must hold whole groups"),
    ],
)
def test_bad_panels(job, change, message):
    edit_table(job.parent / "panel.csv", change)
    with pytest.raises(InputError, match=message):
        solarcompute.check(job)


def test_a_zip_by_week_panel_from_california(shared_data, tmp_path):
    file = shared_data / "public" / "california" / "pge_contra_costa_2022.csv.gz"
    run = run_serial(
        REPOSITORY / "jobs" / "california-hurdle.yaml",
        tmp_path,
        inputs__installations=str(file),
        bootstrap__replications=20,
    )
    records, panel = pd.read_csv(file).query("system_size_dc <= 25 and service_zip.notna()"), run["panel"]
    assert panel.installations.sum() == len(records)
    assert len(panel) == records.service_zip.nunique() * panel.period.nunique() > 2000
    assert np.isfinite(run["estimates"].iloc[:, 2:]).all(axis=None)
    assert run["failed_replications"].empty


def test_a_short_monte_carlo_study_extends(tmp_path):
    study = {"kind": "hurdle", "monte_carlo": {"replications": 10, "areas": 300}}
    run_serial(study, tmp_path)
    run = run_serial(study, tmp_path, monte_carlo__replications=30)
    assert (run.synthetic, run.manifest["stages"]["monte carlo"]["computed"]) == (True, 20)
    bias = run["monte_carlo"].query("term == 'price'").groupby("instrumented").bias
    assert bias.max()[True] < 0.06 < bias.min()[False]
    assert "Left out" not in run.folder.report.read().decode()


@pytest.mark.slow
def test_the_monte_carlo_study(tmp_path):
    table = solarcompute.run(REPOSITORY / "jobs" / "hurdle-monte-carlo.yaml", output=tmp_path)["monte_carlo"]
    print(table.to_string())
    prices = table.query("term == 'price'")
    instrumented, naive = prices.query("instrumented"), prices.query("not instrumented")
    assert (prices.panels == 5000).all()
    assert (instrumented.bias.abs() < 0.1 * instrumented.truth.abs()).all()
    assert instrumented.coverage.between(0.90, 0.98).all()
    assert (naive.bias.abs() > 0.3 * naive.truth.abs()).all()


def test_empty_rebates_are_counted_and_leave_pass_through_alone(job, tmp_path):
    def pass_through(run):
        return run["estimates"].set_index("term").loc["pass_through"]

    before = pass_through(run_serial(job, tmp_path / "whole", bootstrap__replications=0))
    edit_table(job.parent / "installations.csv", lambda r: r.assign(rebate_usd=r.rebate_usd.mask(r.index % 5 == 0)))
    run = run_serial(job, bootstrap__replications=0)
    assert abs(pass_through(run).estimate - before.estimate) < 2 * before.std_error
    assert any("empty rebate_usd" in warning for warning in run.warnings)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda p: p.assign(year="t" + (p.year - 2002).astype(str)), "no known order, and policies start from 't9'"),
        (lambda p: p[(p.year < 2014) | (p.index < 200)], "policies start from '2014', which has only"),
    ],
)
def test_a_doubtful_starting_period_is_named(job, change, words):
    edit_table(job.parent / "panel.csv", change)
    warnings = solarcompute.check(job, overrides={"inputs.installations": None})["warnings"]
    assert any(words in warning for warning in warnings)


def test_policies_far_from_today_warn_or_fail(paper_run, job):
    assert "over half" in paper_run[1].whatif({"rebate_usd_per_w": 3.3}).warnings[0]
    with pytest.raises(InputError, match="nothing to pay"):
        paper_run[1].whatif({"rebate_usd_per_w": 9})
    early = run_serial(job, bootstrap__replications=0, market__period="2008", policies=[])
    assert any("its cost a watt is an extrapolation" in warning for warning in early.warnings)
