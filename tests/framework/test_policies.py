"""The shared keys, forms and tables, on a model whose answers are known in closed form."""

import pickle

import numpy as np
import pandas as pd
import pytest

from solarcompute.caveats import caution, invalid, note, worst_first
from solarcompute.errors import InputError, NumericalError
from solarcompute.estimators.inference.draws import Draws
from solarcompute.framework import impacts
from solarcompute.framework.impacts import DRAWN, Effect, Impacts, Ledger, impacts_with_intervals
from solarcompute.framework.policies import BasePolicy
from solarcompute.framework.policy_files import PolicyForms, locating_errors
from solarcompute.framework.solving import solve_addition
from solarcompute.sections import Section
from solarcompute.storage.bundles import flatten, restore
from solarcompute.storage.locating import locate

LEDGER = Ledger(np.array(["AZ", "MA"]), np.array([2030, 2030, 2031, 2031]), np.array([1, 0.9, 0.8, 0.7]))
SYSTEMS, SYSTEM_W = np.array([[10.0, 20.0]] * 4), 5000


class Listing(Section):
    policies: tuple[BasePolicy, ...]


FORMS = PolicyForms(BasePolicy, Listing)


def flows_under(policy, response=1.0):
    """Each dollar a watt multiplies systems by exp(response). Over $3, the model has no solution."""
    added = (policy.add_usd_per_w or 0) * policy.applies_in(LEDGER.areas)
    if added.max() > 3:
        raise NumericalError("No equilibrium.")
    systems = SYSTEMS * np.exp(response * added)
    spending = systems * SYSTEM_W * (0.1 + added)
    return {"installations": systems, "spending_usd": spending, "net_benefit_usd": 7 - spending.sum(axis=1)}


def effect_of(policy, response):
    baseline, solved = flows_under(BasePolicy()), None
    if policy.solve_for:
        solved = solve_addition(policy, flows_under, baseline, LEDGER)
        policy = policy.adding(solved)
    return Effect(baseline, flows_under(policy, response), policy.named_areas(LEDGER.areas), solved)


def evaluated(policy, response=1.0):
    document = FORMS.read(policy)
    with locating_errors(document):
        return Impacts(LEDGER, {each.name: effect_of(each, response) for each in document.validate(Listing).policies})


def test_money_is_discounted_over_the_horizon_alone_and_only_named_areas_have_years():
    table = evaluated({"areas": "Massachusetts", "add_usd_per_w": 1}).tables()["impacts"]
    rows = table.fillna({"year": 0}).set_index(["area", "year", "quantity"])
    per_period = 20 * SYSTEM_W * (1.1 * np.e - 0.1)
    assert rows.loc[("MA", 0, "spending_usd"), "change"] == pytest.approx(3.4 * per_period)
    assert rows.loc[("MA", 2031, "spending_usd"), "change"] == pytest.approx(2 * per_period)
    assert rows.loc[("all", 0, "installations"), "value"] == pytest.approx(40 + 80 * np.e)
    assert rows.loc[("all", 0, "net_benefit_usd"), ["baseline", "value"]].tolist() == pytest.approx(
        [0, -3.4 * per_period]
    )
    assert set(rows.loc["AZ"].index) == {(0, "installations"), (0, "spending_usd")}


@pytest.mark.parametrize(
    "target",
    [
        {"installations": 80 * np.exp(2.5)},
        {"spending_usd": 3.4 * 20 * np.exp(2.5) * SYSTEM_W * 2.6},
        {"spending_usd_per_year": 2 * 20 * np.exp(2.5) * SYSTEM_W * 2.6},
    ],
)
def test_a_target_is_reached_even_close_to_where_the_model_fails(target):
    solved = evaluated({"areas": ["MA"], "solve_for": target}).tables()["solved"]
    assert solved["add_usd_per_w"].tolist() == pytest.approx([2.5])


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"solve_for": {"installations": 5}}, "the policy, solve_for.installations: .* already 120.* subsidy_scale"),
        ({"solve_for": {"installations": 1e9}}, "no addition reaches 1,000,000,000"),
        ({"solve_for": {"installations": 200, "spending_usd": 5}}, "exactly one"),
        ({"solve_for": "installations"}, "give the level too"),
        ({"areas": []}, "at least one area"),
        ({"policies": [{"name": "a"}, {"name": "b", "areas": ["NY"]}]}, "policies.1.areas: the run has no area 'NY'"),
        (pd.DataFrame({"policy": ["a", "b"], "add_usd_per_w": [1, -1]}), "row 2, add_usd_per_w"),
        (pd.DataFrame({"add_usd_per_w": [1], "colour": ["red"]}), "unknown column 'colour'"),
    ],
)
def test_a_fault_is_named_where_the_user_wrote_it(policy, message):
    with pytest.raises(InputError, match=message):
        evaluated(policy)


def test_a_policy_is_the_same_in_every_form(tmp_path):
    policy = {"name": "a", "areas": ["AZ", "MA"], "subsidy_scale": 0.5, "solve_for": {"installations": 200}}
    (tmp_path / "p.yaml").write_text("name: a\nareas: [AZ, MA]\nsubsidy_scale: 0.5\nsolve_for: {installations: 200}\n")
    (tmp_path / "p.csv").write_text("policy,areas,subsidy_scale,solve_for.installations\na,AZ; MA,0.5,200\n")
    frame = pd.DataFrame({"name": ["a"], "areas": "AZ, MA", "subsidy_scale": 0.5, "solve_for_installations": 200})
    forms = [{"policies": [policy]}, {"policies": policy}, locate(tmp_path / "p.yaml"), locate(tmp_path / "p.csv")]
    for form in (*forms, frame):
        assert FORMS.read(form).validate(Listing) == FORMS.read(policy).validate(Listing)


def test_a_tables_targets_are_read_as_its_other_numbers_are_and_a_skipped_row_is_told(tmp_path):
    rows = ["name;subsidy_scale;solve_for_spending_usd", "a;0,5;500.000", "b;0,5;Baseline", "Total;0;1"]
    (tmp_path / "p.csv").write_text("\n".join(rows))
    document = FORMS.read(locate(tmp_path / "p.csv"))
    assert [each.solve_for.level for each in document.validate(Listing).policies] == [500_000, "baseline"]
    assert [(each.severity, each.code) for each in document.warnings] == [("caution", "totals_skipped")]


@pytest.mark.parametrize("most_areas", [1, 500])
def test_intervals_stand_in_their_own_rows_and_kept_draws_come_back_whole(monkeypatch, most_areas):
    monkeypatch.setattr(impacts, "MOST_AREAS_WITH_INTERVALS", most_areas)
    policy = {"areas": ["MA"], "add_usd_per_w": 1}
    changes = np.array([evaluated(policy, response).changes() for response in (0.5, 1.0, 2.0)])
    draws = Draws("draws", np.arange(3), {DRAWN: changes}, np.array([3]), np.array(["No equilibrium."]))
    draws = restore(Draws, flatten(draws))
    table = impacts_with_intervals(evaluated(policy).tables(), draws)
    rows = table[table["year"].isna() & (table["quantity"] == "installations")].set_index("area")
    assert rows.loc["MA", ["change_ci_low", "change_ci_high"]].tolist() == pytest.approx(80 * np.expm1([0.5, 2]))
    assert np.isnan(rows.loc["AZ", "change_ci_low"]) == (most_areas == 1)
    assert draws.failure_warnings("draws")[0].startswith("1 of 4 draws failed")


def test_warnings_keep_their_class_between_processes_and_the_worst_comes_first():
    warnings = pickle.loads(pickle.dumps([note("a", "One."), "Two.", invalid("b", "Three."), caution("c", "Two.")]))
    found = [(each.severity, each.code, each) for each in worst_first(warnings)]
    assert found == [("invalid", "b", "Three."), ("caution", "unclassified", "Two."), ("note", "a", "One.")]
