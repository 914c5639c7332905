import json

import numpy as np
import pandas as pd
import pytest

import solarcompute
from solarcompute import InputError
from solarcompute.framework.study import KeyResult
from solarcompute.service import alternatives, kinds
from solarcompute.service.points import points_of
from tests.helpers import assert_same_tables, editing_job, read_input, run_serial
from tests.service.variations import VARIATIONS, small_job

CHANGED = {
    "dispatch": "monotone",
    "subsidy": "discount_rate",
    "hurdle": "instruments",
    "kink": "schedule",
    "installers": "incentives",
    "innovation": "benefits",
    "pathway": "carbon_usd_per_tonne",
}


def key_results(run):
    ((_, settings, tables),) = points_of(run.manifest, run.tables)
    return {key.name: key.estimate for key in kinds.study(run.kind).key_results(settings, tables)}


@pytest.mark.parametrize("kind", kinds.KINDS)
def test_an_alternative_equals_its_standalone_run(kind, example_job, tiny_folder):
    job = small_job(kind, tiny_folder if kind in ("dispatch", "subsidy") else example_job(kind).parent)
    job, change = job | {"bootstrap": {"replications": 0}}, {CHANGED[kind]: VARIATIONS[kind][CHANGED[kind]]}
    run, alone = run_serial(job | {"alternatives": [{"name": "other", **change}]}), run_serial(job | change)
    found = run["alternatives"].set_index(["alternative", "quantity"])["estimate"]
    assert found["main"].to_dict() == key_results(run) != key_results(alone) == found["other"].to_dict()
    main_table = kinds.study(kind).headline[0]
    own = run[f"alternative_{main_table}"].query("alternative == 'other'").reset_index(drop=True)
    pd.testing.assert_frame_equal(own[alone[main_table].columns], alone[main_table])
    page = run.folder.report.read().decode()
    assert "('other')" in " ".join(run.answer()) and "under each alternative" in page and "Left out" not in page


def test_alternatives_share_stages_change_inputs_and_may_fail(tiny_job, tiny_run):
    states = read_input(tiny_job.parent / "states.csv")
    states.assign(subsidy_usd_per_panel=0).to_csv(tiny_job.parent / "lean.csv", index=False)
    with editing_job(tiny_job) as job:
        job["alternatives"] = [
            {"name": "dear carbon", "note": "if carbon is dear", "carbon_usd_per_tonne": 2000},
            {"name": "lean", "inputs": {"states": "lean.csv"}, "reforms": []},
            {"name": "idle", "prices.censored_share": 0.1},
            {"name": "impossible", "reforms": [{"name": "welfare", "floor_usd": 50_000}]},
        ]
    run = run_serial(tiny_job)
    for name in tiny_run.tables.keys() - {"warnings"}:
        pd.testing.assert_frame_equal(run[name], tiny_run[name], check_exact=True)
    stages = run.manifest["stages"]
    assert stages["plant fits"]["computed"] == 2 * tiny_run.manifest["stages"]["plant fits"]["computed"]
    assert [text for text in run.warnings if "tests nothing" in text] == [
        "The alternative 'idle' changes no result, so it tests nothing."
    ]
    assert any(text.startswith("Not firm in size") and "(if carbon is dear)" in text for text in run.answer())
    assert stages["bootstrap"]["computed"] == 6
    assert any("'impossible' failed" in text and "over its budget" in text for text in run.warnings)
    assert "it can fail under 'dear carbon', and there is no value under 'impossible'" in " ".join(run.answer())
    pd.testing.assert_frame_equal(run.whatif({})["outcomes"], tiny_run.whatif({})["outcomes"])

    assert_same_tables(run_serial(tiny_job), run)
    states.to_csv(tiny_job.parent / "lean.csv", index=False)
    with pytest.raises(InputError, match=r"the input 'states \(lean\)' has changed"):
        run_serial(tiny_job)
    with pytest.raises(InputError, match="alternatives has changed"):
        run_serial(tiny_job, alternatives=[{"name": "other", "seed": 9}])


def test_each_point_of_a_sweep_has_its_alternatives(example_job):
    job = small_job("hurdle", example_job("hurdle").parent) | {"sweep": {"market.elasticity": [-1, -2]}}
    table = run_serial(job, alternatives=[{"name": "half", "market.pass_through": 0.5}])["alternatives"]
    changes = table[table["quantity"].str.contains("half_rebate")]
    assert changes["market.elasticity"].tolist() == [-1, -1, -2, -2] and changes["estimate"].nunique() == 4


@pytest.mark.parametrize(
    ("values", "sentence"),
    [
        ([(2, 1, 3), (9, np.nan, np.nan)], "Firm across the alternative and the main job's 95% intervals: it gains."),
        ([(2, -1, 3), (9, np.nan, np.nan)], "It is not firm that it gains: its 95% interval allows the opposite."),
        ([(-2, -3, -1), (9, np.nan, np.nan)], "It is not firm that it loses: it can fail under 'b'."),
    ],
)
def test_a_claim_is_firm_only_if_nothing_crosses_its_pivot(values, sentence):
    rows = pd.DataFrame(values, ["main", "b"], ["estimate", "ci_low", "ci_high"])
    key = KeyResult("gain", "the gain", *values[0], claims=("it loses", "it gains"))
    assert list(alternatives._what_is_firm([(key, rows)])) == [sentence]


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"a": 1}, "alternatives: should list named changes"),
        ([{"seed": 2}], "alternatives.0.name: this setting is required"),
        ([{"name": "main", "seed": 2}], "'main' is taken"),
        ([{"name": "a"}], "it changes nothing"),
        ([{"name": "a", "kind": "dispatch"}], "alternatives.0.kind: an alternative cannot change this"),
        ([{"name": "a", "household": {"method": "moments"}}], "alternative 'a', .*Did you mean 'households'"),
        ([{"name": "a", "households.covariates": ["age"]}], "the column age is missing"),
        ([{"name": "a", "inputs": {"plants": None}}], "alternative 'a', .*the table 'plants' is missing"),
    ],
)
def test_bad_alternatives_are_found_by_check(tiny_job, stated, message):
    with pytest.raises(InputError, match=message):
        solarcompute.check(tiny_job, overrides={"alternatives": stated})


def test_a_run_stored_under_a_former_default_still_answers_its_job(tiny_job):
    first = run_serial(tiny_job, reforms=[], bootstrap__replications=0, bootstrap__cluster="tract")
    with pytest.raises(InputError, match="cluster was tract"):
        run_serial(tiny_job, reforms=[], bootstrap__replications=0)
    (first.folder.root / "run.json").write(json.dumps(first.manifest | {"code": "earlier"}).encode())
    again = run_serial(tiny_job, reforms=[], bootstrap__replications=0)
    assert again.manifest["started"] == first.manifest["started"] and "Another version" in again.warnings[0]
