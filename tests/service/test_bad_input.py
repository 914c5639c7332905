"""A bad job or table is refused before anything starts, by file, place and cause."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import solarcompute
from solarcompute import InputError
from tests.helpers import command_line, edit_table, run_serial


def cell(column, value, row=3):
    def change(frame):
        frame = frame.astype({column: object}) if isinstance(value, str) else frame
        frame.loc[row, column] = value
        return frame

    return change


def repeat_row(frame):
    return pd.concat([frame, frame.iloc[[2]]], ignore_index=True)


BAD_TABLES = [
    ("tracts.csv", cell("installations", 10**8), r"tracts.csv, row 5: installations \(100000000\) exceeds households"),
    ("tracts.csv", cell("households", "many"), r"tracts.csv, row 5: households \('many'\) is not a number"),
    ("tracts.csv", cell("households", 0), r"tracts.csv, row 5: households \(0\) must be above 0"),
    ("tracts.csv", cell("college", np.nan), "tracts.csv, row 5: college is empty"),
    ("tracts.csv", cell("college", np.inf), r"tracts.csv, row 5: college \(inf\) is not finite"),
    ("tracts.csv", cell("state", "ZZ"), "tracts.csv, row 5: state 'ZZ' is not in states.csv"),
    ("tracts.csv", cell("region", "MARS"), "tracts.csv, row 5: region 'MARS' is not in load.parquet"),
    ("tracts.csv", repeat_row, "tracts.csv, row 302: tract '01000002' is a duplicate of tracts.csv, row 4"),
    ("tracts.csv", lambda t: t.rename(columns={"households": "househlds"}), "households is missing. Is it 'househlds'"),
    (
        "tracts.csv",
        lambda t: t.assign(democrat=2 * t.college),
        "tracts.csv, column democrat: it is constant or repeats",
    ),
    ("tracts.csv", lambda t: t.assign(installations=0), "tracts.csv, column installations: it is 0 in every tract"),
    ("tracts.csv", lambda t: t.iloc[:0], "tracts.csv: the table has no rows"),
    ("roofs.csv", cell("tract", "7"), "roofs.csv, row 5: tract '7' is not in tracts.csv"),
    ("roofs.csv", lambda r: r.iloc[9:], "tracts.csv, row 2: tract '01000000' has no households in roofs.csv"),
    ("states.csv", cell("subsidy_cost_share", 30), r"states.csv, row 5: subsidy_cost_share \(30\) .* 30% as 0.3"),
    ("states.csv", cell("export_usd_per_kwh", 0.9), r"states.csv, row 5: export_usd_per_kwh \(0.9\) exceeds"),
    ("plants.csv", cell("capacity_mw", -5), r"plants.csv, row 5: capacity_mw \(-5\) must be above 0"),
    ("plants.csv", cell("region", "MARS"), "plants.csv, row 5: region 'MARS' is not in load.parquet"),
    ("plants.csv", lambda p: p.drop(columns="nox_usd_per_tonne"), "plants.csv, header: the column nox_usd_per_tonne"),
    ("generation.parquet", cell("mwh", -1.0), r"generation.parquet, row 4: mwh \(-1\) must be at least 0"),
    (
        "generation.parquet",
        cell("plant_id", "ghost"),
        "generation.parquet, row 4: plant_id 'ghost' is not in plants.csv",
    ),
    ("generation.parquet", repeat_row, r"generation.parquet, row \d+: plant_id '00001', time .* is a duplicate"),
    ("generation.parquet", cell("time", pd.Timestamp("2031-01-01", tz="UTC")), "row 4: time 2031.* is not in load"),
    (
        "generation.parquet",
        cell("time", pd.Timestamp("2019-01-01 00:30", tz="UTC")),
        "row 4: .* not the start of an hour",
    ),
    ("load.parquet", lambda t: t.drop(index=7), "load.parquet, region 'MRO': there is a gap .* 2019-01-01 07:00 UTC"),
    ("load.parquet", lambda t: t[t.time != t.time[7]], "load.parquet, row 8: there is a gap .* 2019-01-01 07:00 UTC"),
    ("load.parquet", lambda t: t.replace({"region": {"TRE": "ERCOT"}}), "'ERCOT' is not in any interconnection"),
    ("load.parquet", lambda t: t.assign(load_mwh=5.0, wind_mwh=0, solar_mwh=0), "region 'MRO': the load never changes"),
    ("solar_profiles.parquet", lambda t: t[t.state != "AL"], "tracts.csv, row 2: state 'AL' is not in solar_profiles"),
    ("solar_profiles.parquet", lambda t: t.drop(index=20), "solar_profiles.parquet, state 'AL': there is a gap"),
]


@pytest.mark.parametrize(("file", "change", "message"), BAD_TABLES, ids=[case[2][:45] for case in BAD_TABLES])
def test_bad_tables(tiny_job, file, change, message):
    edit_table(tiny_job.parent / file, change)
    with pytest.raises(InputError, match=message):
        solarcompute.check(tiny_job)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("carbon_usd_per_ton: 51", "carbon_usd_per_ton: unknown key. Did you mean 'carbon_usd_per_tonne'"),
        ("households: {covariate: []}", "households.covariate: unknown key. Did you mean 'covariates'"),
        ("carbon_usd_per_tonne: lots", "carbon_usd_per_tonne: should be a valid number, not 'lots'"),
        ("carbon_usd_per_tonne: true", "carbon_usd_per_tonne: should be a number, not true"),
        ("carbon_usd_per_tonne: -1", "carbon_usd_per_tonne: should be greater than or equal to 0, not -1"),
        ("households: 3", "households: should hold `name: value` settings"),
        ("households: {parameters: {sigma: 8}}", "households.parameters: 'constant' is missing"),
        ("interconnections: {all: [MRO, XX]}", "interconnections.all: the region 'XX' is not in load.parquet"),
        ("grid: {line_loss_share: {MRO: 7}}", "grid.line_loss_share.MRO: should be less than 0.5"),
        ("seed: 4", "'seed' is set twice"),
        ("title: [unclosed: 1]]", "this is not valid YAML"),
        ("sweep: {carbon_usd_per_tonne: [1, -1]}", "carbon_usd_per_tonne: should be greater"),
        ("sweep: {carbon: [1]}", "carbon: unknown key"),
    ],
)
def test_bad_settings_name_their_line(tiny_job, line, message):
    text = tiny_job.read_text()
    tiny_job.write_text(f"{text}{line}\n")
    with pytest.raises(InputError, match=f"job.yaml, line {text.count(chr(10)) + 1}[,:] {message}"):
        solarcompute.check(tiny_job)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("kind=subsidies", "Did you mean 'subsidy'"),
        ("reforms.1.level=county", "--set, reforms.1.level: should be 'national', 'state' or 'tract', not 'county'"),
        ("reforms.1.name=welfare", "two reforms are named 'welfare'"),
        ("reforms.9.level=tract", "'reforms' has no '9'"),
        ("reforms=[{objective: welfare}]", "reforms.0.name: this setting is required"),
        ("reforms.0.fixed_states=[XX]", "no tract is in a state 'XX'"),
        ("reforms.0={name: a, floor_usd: 20000, max_change_usd: 10}", "its limits leave state AL no subsidy"),
        ("inputs.tracts=absent.csv", "inputs.tracts: .*absent.csv does not exist"),
        ("inputs.load=null", "the table 'load' is missing"),
        ("inputs.marginal_damages=states.csv", "but not both"),
        ("inputs.roof=roofs.csv", "Did you mean 'roofs'"),
        ("households.covariates=[age]", "tracts.csv, header: the column age is missing"),
        ("bootstrap.block_days=20", "42 days of load hold fewer than 4 blocks"),
        ("output=gs://bucket/run", "gs:// locations are not supported"),
        ("seed", "write it as name=value"),
    ],
)
def test_bad_overrides(tiny_job, override, message):
    with pytest.raises(InputError, match=message):
        solarcompute.check(tiny_job, overrides=[override])


def test_a_job_that_expands_without_end_is_refused(tmp_path):
    (tmp_path / "job.yaml").write_text("kind: subsidy\ntitle: &loop [*loop]\n")
    with pytest.raises(InputError, match="nest deeper"):
        solarcompute.check(tmp_path / "job.yaml")


def test_the_command_exits_with_2_before_ray_starts_and_touches_nothing(tiny_job):
    run_serial(tiny_job)
    before = {file: file.read_bytes() for file in (tiny_job.parent / "run").rglob("*") if file.is_file()}
    edit_table(tiny_job.parent / "tracts.csv", cell("installations", 10**8))
    command = [sys.executable, "-X", "importtime", "-m", "solarcompute", "run", tiny_job, "--overwrite"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2
    assert "Error: tracts.csv, row 5: installations" in result.stderr
    assert "Traceback" not in result.stderr
    assert not [line for line in result.stderr.splitlines() if line.rsplit("|", 1)[-1].strip() == "ray"]
    assert before == {file: file.read_bytes() for file in (tiny_job.parent / "run").rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    "arguments",
    [["run", "absent.yaml"], ["show", "."], ["example", "sudsidy", "x"], ["run", "x", "--serial", "--cpus", 2]],
)
def test_bad_arguments_exit_with_2(tmp_path, arguments):
    result = command_line(*arguments, cwd=tmp_path)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
