"""The list of files, the jobs' text, and the steps that are the sets' own."""

import re
import tomllib
from collections import Counter

import pandas as pd
import pytest
import yaml

from solarcompute.sources.sets import counties, prices, us2017, us2022
from solarcompute.sources.sets.catalogue import SETS
from solarcompute.sources.sets.job_text import beside_its_tables, shipped_job
from solarcompute.sources.sets.origins import ORIGINS, public_files
from tests.conftest import REPOSITORY


def test_every_file_has_a_commit_a_checksum_and_a_set():
    files = public_files()
    counts = Counter(file.source for file in files)
    assert set(counts) == set(ORIGINS) == {source for each in SETS.values() for source in each.sources}
    assert counts["cems"] == 49 * 12
    assert {file.name for file in files if file.source == "weather"} == {f"{state}.csv" for state in prices.STATES}
    assert len({(file.source, file.name) for file in files}) == len(files)
    assert all(
        re.fullmatch("[0-9a-f]{64}", file.sha256) and re.search("/[0-9a-f]{40}/", file.address) for file in files
    )


@pytest.mark.parametrize("name", SETS)
def test_a_sets_job_is_the_shipped_one_beside_its_tables(name):
    text = shipped_job(SETS[name].job_file)
    shipped, job = yaml.safe_load(text), yaml.safe_load(beside_its_tables(text, name, ["A note: $1."]))
    inputs = {table: path.rsplit("/", 1)[1] for table, path in shipped["inputs"].items()}
    assert job == shipped | {"inputs": inputs, "output": "run", "notes": ["A note: $1."]}
    packaging = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())
    assert f"jobs/{SETS[name].job_file}" in packaging["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]


def test_the_federal_credit_is_the_whole_subsidy_where_the_paper_has_no_other():
    table = prices.paper_prices()
    assert (len(table), table.isna().sum().sum()) == (48, 0)
    assert table.loc[["VA", "WY", "ME", "MI"], "subsidy_usd_per_panel"].tolist() == [0] * 4  # one in each region
    system_usd = table.install_fixed_usd + 15 * table.install_usd_per_panel
    assert (0.3 * system_usd + 15 * table.subsidy_usd_per_panel)["NJ"] == pytest.approx(29_000, abs=8)


def test_county_names_match_across_spellings():
    assert counties.name_key("Doña Ana County, NM") == counties.name_key("Dona Ana County, NM")
    assert counties.name_key("Saint Mary's County, MD") == counties.name_key("St. Marys County, MD")
    assert counties.name_key("St. Louis city, MO") != counties.name_key("St. Louis County, MO")


def test_a_county_takes_the_region_of_most_nearby_plants_in_its_state():
    plants = pd.DataFrame(
        {"state": ["TX"] * 3 + ["NM"] * 3, "ba_code": ["SWPP", "ERCO", "ERCO"] + ["PNM"] * 3, "latitude": 32.0}
    ).assign(longitude=[-102.9, -102, -101, -103.1, -103.1, -103.1])
    places = pd.DataFrame({"state": ["TX", "NM"], "lat_avg": 32.0, "lng_avg": -103.0})
    assert counties.nearest_regions(places, plants) == ["TRE", "WECC"]


def test_a_plants_pm25_rate_weights_its_units_by_heat(tmp_path):
    columns = {"ORSPL": [1, 1, 2], "2017 - Generation": [10, 30, 0], "2017 - Heat Input": [100, 200, 50]}
    pd.DataFrame(columns | {"2017 - PM2.5": [0.02, 0.01, 0.01]}).to_csv(tmp_path / "avert.txt", sep="\t", index=False)
    assert us2017.pm25_rates(tmp_path / "avert.txt").dropna().to_dict() == {1: 0.1}


def test_capacity_filed_in_order_of_names_returns_to_its_states(tmp_path):
    by_name = ["ID", "IL", "IN", "IA", "ME", "MD", "MA", "MS", "MO", "VT", "VA"]
    rows = pd.DataFrame({"sector_abbr": "res", "observed_solar_mw": range(len(by_name))})
    years = [rows.assign(year=2020, state_abbr=by_name), rows.assign(year=2022, state_abbr=sorted(by_name))]
    pd.concat(years).to_csv(tmp_path / "dgen.csv", index=False)
    table = us2022.capacity_mw(tmp_path / "dgen.csv")
    assert table[2022].tolist() == table[2020].tolist()
