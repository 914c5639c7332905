"""Single-precision columns, and polars and Arrow tables as a job's inputs."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import solarcompute
from solarcompute.service.loading import load_job
from solarcompute.service.submitting import stage
from solarcompute.storage.locating import locate
from solarcompute.tables.reader import Inputs
from solarcompute.tables.reading import Reading
from solarcompute.tables.schema import Column, Schema

TYPED = pd.DataFrame({"kw": [20.1, 0.7, np.nan]})


def fingerprinted(source, schema):
    inputs = Inputs({"sizes": source})
    inputs.read(schema)
    return inputs.records["sizes"]["fingerprint"], inputs.former_fingerprints("sizes")


@pytest.mark.parametrize("form", ["parquet", "stata"])
def test_float32_meets_limits_as_it_was_typed_and_stored_runs_are_recognised(form, tmp_path):
    getattr(TYPED.astype("float32"), f"to_{form}")(tmp_path / "sizes")
    limited = Schema("sizes", (Column("kw", blanks=True, at_least=0.7, at_most=20.1),))
    free = Schema("sizes", (Column("kw", blanks=True),))
    now, former = fingerprinted(locate(tmp_path / "sizes"), limited)
    assert now == fingerprinted(TYPED, free)[0]
    assert fingerprinted(TYPED.astype("float32").astype(float), free)[0] in former - {now}


def test_a_streamed_float32_is_cast_plainly_and_still_finds_its_code_for_a_blank():
    inputs = Inputs({"sizes": TYPED.astype("float32")}, {"sizes": Reading(missing=("0.7",))})
    (batch,) = inputs.stream(Schema("sizes", (Column("kw", blanks=True),)))
    np.testing.assert_array_equal(batch.numbers("kw"), np.float32([20.1, np.nan, np.nan]))


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda frame: pl.from_pandas(frame).lazy(), pa.Table.from_pandas])
def test_a_job_reads_and_stages_any_frame(convert, tmp_path):
    frame = pd.DataFrame({"capacity_kw": np.float32([20.1, 5]), "date": pd.to_datetime(["2011-03-01"] * 2).date})
    job = {"kind": "kink", "schedule": [{"from_kw": 0, "rate": 1}, {"from_kw": 30, "rate": 0.9}]}
    source = load_job(job | {"inputs": {"installations": convert(frame)}}).sources["installations"]
    schema = Schema("sizes", (Column("capacity_kw"), Column("date", "date")))
    for each in (source, stage(source, "sizes", locate(tmp_path))):
        assert fingerprinted(each, schema)[0] == fingerprinted(frame, schema)[0]


def test_a_policy_may_be_any_frame(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "release/runs/subsidy-format1.zip", tmp_path)
    run = solarcompute.open_run(next(tmp_path.rglob("run.json")).parent)
    policy = pd.DataFrame({"state": [run["state_outcomes"]["state"].iloc[0]], "subsidy_cost_share": [0.4]})
    for frame in (pl.from_pandas(policy), pa.Table.from_pandas(policy)):
        pd.testing.assert_frame_equal(run.whatif(frame)["outcomes"], run.whatif(policy)["outcomes"])
    with pytest.raises(solarcompute.InputError, match="Arrow table, not list"):
        run.whatif([1])
