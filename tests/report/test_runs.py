import pandas as pd
import pytest

import solarcompute
from solarcompute.report.numbers import percent
from solarcompute.service.reporting import render_report
from solarcompute.studies.subsidy.example import TABLE_1
from solarcompute.studies.subsidy.results import figures
from tests.helpers import read_input, run_serial
from tests.report.pages import Parsed, whole_page

HOSTILE = "_<script>alert(1)</script>$\\frac{$ & \"'{{7*7}} 太阳"
PLANT_FILES = {"plants": "plants.csv", "generation": "generation.parquet", "load": "load.parquet"}


@pytest.fixture
def bare(tiny_folder):
    """Ready damages, and no bootstrap."""
    inputs = {name: read_input(tiny_folder / f"{name}.csv") for name in ("tracts", "states", "roofs")}
    inputs["marginal_damages"] = pd.DataFrame({"region": inputs["tracts"]["region"].unique(), "usd_per_mwh": 50.0})
    return {"kind": "subsidy", "inputs": inputs, "reforms": [{"name": "welfare"}]}


def test_the_page_opens_with_its_answer_and_has_every_part(tiny_run, tiny_folder):
    page = whole_page(tiny_run)
    parts = [
        "Synthetic data:",
        *tiny_run.answer(),
        *tiny_run.warnings,
        "Subsidy for a 15-panel system",
        "Misallocation",
        "Probability that a state is over-subsidised",
        "II. Installations per 1,000 households",
        "Dispersion of tastes",
        "Fuel mix",
        "Marginal damages by hour and season",
        tiny_run.manifest["inputs"]["tracts"]["fingerprint"][:16],
        "6 replications, of which 0 failed",
    ]
    places = [page.text.index(part) for part in parts]
    assert places == sorted(places)
    assert "tracts.csv" in page.text
    assert str(tiny_folder) not in page.html
    assert page.html.count(">Synthetic data</text>") == page.count("svg")
    identifiers = [found["id"] for _, found in page.elements if "id" in found]
    assert len(identifiers) == len(set(identifiers))
    assert len(page.html.encode()) < 1_000_000


def test_rebuilding_gives_the_page_that_the_run_wrote(tiny_run):
    stored = solarcompute.open_run(tiny_run.uri)
    assert whole_page(stored).html == stored.folder.report.read().decode()


def test_the_answer_quotes_the_tables(tiny_run):
    row = tiny_run["intervals"].set_index(["policy", "quantity"]).loc["welfare", "damages_offset_gain_pct"]
    expected = f"{percent(row.estimate)} more damage ({percent(row.ci_low)} to {percent(row.ci_high)})"
    assert expected in tiny_run.answer()[1]
    row = tiny_run["intervals"].set_index(["policy", "quantity"]).loc["unconstrained", "damages_offset_gain_pct"]
    assert f"less damage ({percent(-row.ci_high)} to {percent(-row.ci_low)})" in tiny_run.answer()[3]


def test_users_text_stays_text(bare, tmp_path):
    tracts, states = bare["inputs"]["tracts"], bare["inputs"]["states"]
    for frame in (tracts, states):
        frame["state"] = "$<b>$" + frame["state"]
    tracts["$x^$<i>太"] = tracts["college"]
    bare |= {
        "title": HOSTILE,
        "reforms": [{"name": HOSTILE, "frontier": [0.5, 1]}],
        "households": {"covariates": ["$x^$<i>太"]},
        "distribution": {"columns": ["$x^$<i>太"]},
    }
    run = run_serial(bare, tmp_path)
    run.manifest["warnings"].append(HOSTILE)
    page = whole_page(run)
    assert page.count("script") == page.count("svg", "map") == 0
    assert page.texts.count(HOSTILE) >= 5
    assert {"$<b>$AL", "$x^$<i>太"} <= set(page.texts)
    assert "<b>$AL" not in page.html
    assert "Benefits against budget" in page.text
    assert "Synthetic" not in page.text


def test_a_dispatch_run_with_odd_names(tiny_folder, tmp_path):
    inputs = {name: read_input(tiny_folder / file) for name, file in PLANT_FILES.items()}
    for name in ("plants", "load"):
        inputs[name]["region"] = HOSTILE + inputs[name]["region"]
    inputs["plants"]["fuel"] = HOSTILE + inputs["plants"]["fuel"]
    grids = {HOSTILE: sorted(inputs["load"]["region"].unique())}
    page = whole_page(run_serial({"kind": "dispatch", "inputs": inputs, "interconnections": grids}, tmp_path))
    assert page.count("figure", "figure") == 6
    assert page.count("script") == 0
    assert {f"{HOSTILE}TRE", f"{HOSTILE}coal", "Hour (UTC)"} <= set(page.texts)


def test_a_run_with_nothing_optional(bare, tmp_path):
    del bare["inputs"]["roofs"]
    bare["inputs"]["tracts"] = bare["inputs"]["tracts"].drop(columns=["installations", "panels_per_installation"])
    parameters = {name: TABLE_1[name] for name in ("sigma", "constant", "panels", "panels_squared")}
    run = run_serial(bare | {"reforms": [], "households": {"covariates": [], "parameters": parameters}}, tmp_path)
    page = whole_page(run)
    assert len(run.answer()) == 1
    assert "given, not estimated" in page.text
    assert "no observed installations" in page.text
    assert "interval" not in page.text


def test_one_state_with_no_subsidies_and_no_damages(bare, tmp_path):
    inputs = bare["inputs"]
    del inputs["roofs"]
    inputs["tracts"] = inputs["tracts"].query("state == 'CA'")
    inputs["states"] = inputs["states"].assign(subsidy_cost_share=0.0, subsidy_usd_per_panel=0.0)
    inputs["marginal_damages"]["usd_per_mwh"] = 0.0
    bare |= {"households": {"parameters": TABLE_1}, "reforms": [{"name": "some", "budget_usd": 1e6}]}
    words = whole_page(run_serial(bare, tmp_path)).text.replace("%", " ").split()
    assert not {"nan", "inf", "$nan"} & set(words)


def test_estimated_prices_and_a_changed_grid(tiny_folder, tmp_path):
    files = PLANT_FILES | {"solar_profiles": "solar_profiles.parquet", "tracts": "tracts.csv", "states": "states.csv"}
    inputs = {name: read_input(tiny_folder / file) for name, file in files.items()}
    records = inputs["tracts"][["state"]].assign(panels=lambda rows: 8 + rows.index % 17)
    inputs["installations"] = records.assign(price_usd=5000 + 900 * records["panels"] + 100 * (records.index % 7))
    job = {"kind": "subsidy", "inputs": inputs, "grid": {"clean_coal_share": 0.5}, "reforms": []}
    page = whole_page(run_serial(job | {"households": {"parameters": TABLE_1}}, tmp_path))
    assert "Installation prices" in page.text
    assert "The change itself avoids $" in page.text


def test_a_reform_that_did_not_converge_is_never_called_optimal(tiny_run):
    tables = dict(tiny_run.tables)
    tables["planner"]["converged"] = tables["planner"]["policy"] != "welfare"
    text = Parsed(render_report(tiny_run.manifest, tables)).text
    assert "'welfare' did not converge" in text
    assert "('welfare')" not in text


def test_many_reforms_keep_the_answer_short(bare, tmp_path):
    reforms = [{"name": f"r{n}", "budget_share": n / 5, "ceiling_usd": 40_000} for n in range(1, 11)]
    run = run_serial(bare | {"reforms": reforms}, tmp_path)
    assert len(run.answer()) <= 6
    assert "first 8 of 10 reforms" in whole_page(run).text


def test_a_sweep_answers_every_point_and_draws_a_few(bare, tmp_path):
    rates = [0.01, 0.02, 0.03, 0.04]
    page = whole_page(run_serial(bare | {"sweep": {"discount_rate": rates}}, tmp_path))
    assert all(f"At discount_rate = {rate} In the model" in page.text for rate in rates)
    assert page.text.count("Misallocation") == 3
    assert "first 3 of the 4 points" in page.text


def test_a_failure_in_a_kinds_figures_loses_nothing_else(tiny_run, monkeypatch):
    monkeypatch.setattr(figures.state_figures, "map_section", lambda settings, tables: 1 / 0)
    page = Parsed(render_report(tiny_run.manifest, tiny_run.tables))
    assert "Left out: the figures" in page.text
    assert tiny_run.answer()[0] in page.text
    assert "Provenance" in page.text
