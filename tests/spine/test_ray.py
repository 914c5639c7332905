"""Results do not depend on where tasks run or where files are."""

import os

import pytest

import solarcompute
from solarcompute.runtime.engine import start_engine
from solarcompute.storage.location import locate
from solarcompute.studies.subsidy import pipeline
from tests.helpers import assert_same_tables


@pytest.fixture(scope="module", autouse=True)
def cluster(s3_server):
    with solarcompute.connection(cpus=2):
        yield


def test_two_workers_and_small_shards_give_the_serial_tables(tiny_job, tiny_run, monkeypatch):
    monkeypatch.setattr(pipeline, "_FEWEST_TRACTS_PER_SHARD", 70)
    assert_same_tables(solarcompute.run(tiny_job, progress=False), tiny_run)


def test_a_job_wholly_on_s3_gives_the_serial_tables(tiny_job, tiny_run, bucket):
    for file in tiny_job.parent.iterdir():
        (locate(bucket) / file.name).write(file.read_bytes())
    solarcompute.run(f"{bucket}/job.yaml", progress=False)
    assert_same_tables(solarcompute.open_run(f"{bucket}/run"), tiny_run)


def test_workers_have_the_real_home_folder():
    with start_engine() as engine:
        assert list(engine.as_completed(os.getenv, [("HOME",)])) == [os.environ["HOME"]]
