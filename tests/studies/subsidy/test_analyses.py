from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from solarcompute.studies.subsidy import pipeline
from solarcompute.studies.subsidy.model.decomposition import decompose
from solarcompute.studies.subsidy.model.market import Schedule
from solarcompute.studies.subsidy.results import breakdown_tables
from solarcompute.studies.subsidy.settings import SubsidySettings
from tests.helpers import edit_table, read_input, run_serial
from tests.plain.households import adopt, preferences, small_market

FACTORS = SubsidySettings(kind="subsidy").decomposition


def test_elasticities_match_the_logits_closed_forms():
    market = small_market(1, states=1, tracts_per_state=1, roofs=(np.inf,))
    installations, panels, _, _ = adopt(market, market.baseline)[:, 0]
    rate, found = (
        installations / market.households[0],
        breakdown_tables.elasticities(market, preferences(), 250).iloc[0],
    )
    price = market.install_fixed_usd[0] + market.install_usd_per_panel[0] * panels / installations
    assert found.price_elasticity == pytest.approx(
        -(1 - rate) * (1 - market.baseline.rates[0, 0]) * price / 7000, rel=1e-6
    )
    assert found.rebate_1000_usd_pct == pytest.approx(100 / (rate + (1 - rate) * np.exp(-1 / 7)) - 100)
    richer = Schedule(market.baseline.rates + np.array([0, 0, 250]), market.baseline.caps_usd)
    assert found.rebate_usd_per_w_pct == pytest.approx(
        100 * (adopt(market, richer)[0, 0] / installations - 1), rel=1e-6
    )


def test_equalising_everything_leaves_no_spread_and_keeps_the_total():
    market = small_market(2, states=8, caps=True, roofs=(np.inf,))
    table = decompose(market, preferences(), FACTORS)
    assert table.relative_sd.iloc[[0, -1]].tolist() == pytest.approx([1, 0], abs=1e-12)
    np.testing.assert_allclose(table.installations, adopt(market, market.baseline)[0].sum(), rtol=1e-7)


def test_the_decomposition_finds_the_one_factor_that_differs():
    market = small_market(3, states=8, roofs=(np.inf,))
    alike = ("kwh_per_panel", "electricity_usd_per_kwh", "export_usd_per_kwh", "covariates")
    market = replace(market, **{name: getattr(market, name)[[0] * 16] for name in alike})
    market = replace(market, baseline=Schedule(market.baseline.rates[[0] * 16], market.baseline.caps_usd))
    order = ["sunlight", "electricity_prices", "demographics", "installation_prices"]
    np.testing.assert_allclose(decompose(market, preferences(), order).relative_sd, [1, 1, 1, 1, 0], atol=1e-8)


def test_quantiles_weigh_households_and_keep_ties_together():
    values, households = np.array([5, 1, 1, np.nan, 9, 7]), np.array([10, 20, 30, 99, 30, 10.0])
    assert breakdown_tables.household_quantiles(values, households, 2).tolist() == [2, 1, 1, 0, 2, 2]


def test_the_distribution_and_the_types_add_up(tiny_job):
    edit_table(tiny_job.parent / "tracts.csv", lambda t: t.assign(income_usd=t.income_usd.mask(t.index < 4)))
    run = run_serial(tiny_job, distribution={"columns": ["income_usd"], "quantiles": 4})
    table, national = run["distribution"], run["outcomes"].set_index("policy")
    columns = ["fiscal_cost_usd", "household_surplus_usd", "installations"]
    np.testing.assert_allclose(table.groupby("policy", sort=False)[columns].sum(), national[columns])
    top = table.query("policy == 'welfare' and quantile == 4").iloc[0]
    tracts = run["tract_outcomes"].merge(read_input(tiny_job.parent / "tracts.csv")[["tract", "income_usd"]])
    richest = tracts[tracts.income_usd >= top.lowest].groupby("policy").household_surplus_usd.sum()
    assert top.surplus_gain_usd == pytest.approx(richest["welfare"] - richest["baseline"])
    assert top.households / national.households["welfare"] == pytest.approx(0.25, abs=0.015)
    types = run["subsidy_types"].set_index(["policy", "instrument"])
    np.testing.assert_allclose(
        types.subsidy_15_panels_usd.groupby("policy", sort=False).sum(), national.subsidy_15_panels_usd
    )
    assert types.share["unconstrained", "kwh"] == pytest.approx(1)


def test_the_frontier_is_concave_and_passes_through_its_reform(tiny_job):
    run = run_serial(tiny_job, reforms=[{"name": "d", "objective": "damages", "frontier": [2, 0.5, 1, 1.5]}])
    frontier, national = run["frontier"], run["outcomes"].set_index("policy")
    np.testing.assert_allclose(frontier.fiscal_cost_usd, frontier.budget_share * national.fiscal_cost_usd["baseline"])
    assert frontier.damages_offset_usd[1] == national.damages_offset_usd["d"]
    slopes = np.diff(frontier.damages_offset_usd) / np.diff(frontier.fiscal_cost_usd)
    assert (frontier.multiplier[1:] < slopes).all()
    assert (slopes < frontier.multiplier[:-1]).all()


def test_limits_hold_in_the_tables(tiny_job):
    reform = {"name": "x", "max_change_usd": 3000, "floor_usd": 7000, "instruments": ["panel"], "fixed_states": ["NJ"]}
    run = run_serial(tiny_job, reforms=[reform])
    subsidy = run["state_outcomes"].pivot(index="state", columns="policy", values="subsidy_15_panels_usd")
    assert (subsidy.x - subsidy.baseline).abs().max() == pytest.approx(3000)
    assert subsidy.x.min() >= 7000
    assert subsidy.x["NJ"] == subsidy.baseline["NJ"]
    assert not run["subsidies"].query("policy == 'x' and state != 'NJ'").subsidy_cost_share.any()
    assert run["state_outcomes"].query("policy == 'x' and state == 'NJ'").probability_over_subsidised.item() == 0


def test_intervals_summarise_the_replications(tiny_job, monkeypatch):
    draws, replicate = [], pipeline.replicate
    monkeypatch.setattr(pipeline, "replicate", lambda *arguments: draws.append(replicate(*arguments)) or draws[-1])
    run = run_serial(tiny_job, bootstrap__replications=39)  # so that the 95% interval is the range
    states = run["state_outcomes"].set_index("policy")
    widening = stats.t.ppf(0.975, 20) / stats.norm.ppf(0.975) * np.sqrt(21 / 20)  # 42 days in blocks of 2
    welfare = np.array([draw["state_subsidy_usd"][1] for draw in draws])
    welfare = states.subsidy_15_panels_usd["welfare"].to_numpy() + widening * (welfare - np.median(welfare, axis=0))
    np.testing.assert_allclose(states.subsidy_ci_low_usd["welfare"], welfare.min(axis=0))
    over = (welfare < states.subsidy_15_panels_usd["baseline"].to_numpy()).mean(axis=0)
    np.testing.assert_array_equal(states.probability_over_subsidised["welfare"], over)
    assert states.probability_over_subsidised["baseline"].isna().all()

    gains = [100 * (draw["national"][2, 1] / draw["national"][0, 1] - 1) for draw in draws]
    row = run["intervals"].set_index(["policy", "quantity"]).loc["damages_tract", "damages_offset_gain_pct"]
    np.testing.assert_allclose(
        [row.ci_low, row.ci_high], row.estimate + widening * (np.quantile(gains, [0, 1]) - np.median(gains))
    )
    assert row.ci_low < row.estimate < row.ci_high
    with_interval = run["tract_outcomes"].dropna(subset="subsidy_ci_low_usd")
    assert with_interval.policy.value_counts().to_dict() == {"damages_tract": 300}
    assert with_interval.subsidy_15_panels_usd.between(
        with_interval.subsidy_ci_low_usd, with_interval.subsidy_ci_high_usd
    ).all()
