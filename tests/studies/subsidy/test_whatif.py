import numpy as np
import pandas as pd
import pytest

from solarcompute import InputError
from tests.helpers import command_line


def test_replaying_a_runs_own_schedules_gives_its_outcomes(tiny_run):
    answer = tiny_run.whatif(tiny_run["subsidies"].query("policy != 'baseline'"))
    for name in answer.keys() - {"warnings", "impacts"}:
        pd.testing.assert_frame_equal(
            answer[name], tiny_run[name].filter(regex="^(?!.*_ci_|probability)"), check_exact=True
        )
    pd.testing.assert_series_equal(answer["impacts"].change, tiny_run["impacts"].change, check_exact=True)


def test_an_empty_policy_changes_nothing(tiny_run):
    today, unchanged = tiny_run.whatif({})["outcomes"].drop(columns="policy").to_numpy()
    np.testing.assert_array_equal(today, unchanged)


def test_tracts_override_states_which_override_everywhere(tiny_run, tmp_path):
    (tmp_path / "policy.yaml").write_text(
        "name: mine\nsubsidy_usd_per_panel: 100\n"
        "states:\n  AL: {subsidy_usd_per_panel: 200, subsidy_panel_cap_usd: 2500}\n"
        "tracts:\n  01000001: {subsidy_cost_share: 0, subsidy_panel_cap_usd: null}\n"
    )
    result = command_line("whatif", tiny_run.uri, tmp_path / "policy.yaml", "--output", tmp_path / "answer")
    assert result.stdout.startswith("Synthetic")
    tracts = (
        pd.read_parquet(tmp_path / "answer" / "tract_outcomes.parquet").query("policy == 'mine'").set_index("tract")
    )
    credit = 0.3 * (7197 + 15 * 763)
    chosen = ["01000000", "01000001", tracts.query("state == 'GA'").index[0]]
    np.testing.assert_allclose(tracts.subsidy_15_panels_usd[chosen], [credit + 2500, 3000, credit + 1500])


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"states": {"CAL": {}}}, "the policy, states.CAL: the run has no state 'CAL'. Did you mean '(CA|AL)'"),
        ({"subsidy_cost_shar": 0.1}, "Did you mean 'subsidy_cost_share'"),
        ({"subsidy_cost_share": 30}, "less than or equal to 1"),
        (pd.DataFrame({"state": ["CA", "ZZ"], "subsidy_cost_share": 0}), "row 2, states.ZZ: the run has no state 'ZZ'"),
        (pd.DataFrame({"state": "CA", "tract": ["01000000"], "subsidy_cost_share": 0}), "is not in CA"),
        (pd.DataFrame({"state": ["CA", "CA"], "subsidy_cost_share": 0}), "duplicate"),
        (pd.DataFrame({"state": ["CA"], "subsidy_cost_share": 0, "subsidy_usd_per_kw": 1}), "Did you mean"),
        (pd.DataFrame({"state": ["CA"]}), "no subsidy to set"),
        (pd.DataFrame({"add_usd_per_w": [1, 2]}), "row 2: add a column policy"),
        (pd.DataFrame({"state": ["CA"], "solve_for_installations": 5}), "row 1: solve_for is for a whole policy"),
        ({"subsidy_scale": 4}, "subsidy_scale: the cost subsidy in AL would be 120%"),
        ({"solve_for": {"spending_usd_per_year": 5}}, "no meaning .* Use solve_for.spending_usd"),
        ({"objective": "welfare", "add_usd_per_w": 1}, "add_usd_per_w: this key has no meaning .* budget_share"),
        ({"budget_share": 2}, "budget_share: this is a key of a reform"),
        ({"reforms": [{"name": "a", "floor_usd": 90_000}]}, "reforms.0: .* over its budget"),
        ({"reforms": [{"name": "a"}], "policies": [{"name": "a"}]}, "policies.0.name: one of the `reforms`"),
    ],
)
def test_bad_policies(tiny_run, policy, message):
    with pytest.raises(InputError, match=message):
        tiny_run.whatif(policy)


@pytest.mark.parametrize("column", ["state_code", "geoid", "subsidy_kwh"])
def test_a_policy_table_may_have_no_other_column(tiny_run, column):
    with pytest.raises(InputError, match=f"header: unknown column '{column}'"):
        tiny_run.whatif(pd.DataFrame({column: ["AL"], "subsidy_cost_share": [0.1]}))
