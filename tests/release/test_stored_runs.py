import shutil

import pandas as pd
import pytest

import solarcompute
from solarcompute.service.kinds import KINDS
from solarcompute.storage.run_folder import FORMAT_VERSION
from tests.release.stored import RUNS


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_run_opens_whole(kind, version, tmp_path):
    shutil.unpack_archive(RUNS / f"{kind}-format{version}.zip", tmp_path)
    run = solarcompute.open_run(tmp_path / "run")
    assert (run.kind, run.synthetic) == (kind, True) and run.answer() and len(run.headline())
    for file in (tmp_path / "run" / "tables").iterdir():
        stored = pd.read_parquet(file)
        pd.testing.assert_frame_equal(run[file.stem][stored.columns], stored)
    run.report()
    assert "Left out" not in (tmp_path / "run" / "report.html").read_text()
    if kind != "dispatch":
        answer, files = run.whatif(tmp_path / "policy.json"), list((tmp_path / "answer").iterdir())
        assert files
        for file in files:
            # How a search ends can vary by processor.
            stored = pd.read_parquet(file).drop(columns=["iterations", "rounds", "budget_gap_usd"], errors="ignore")
            pd.testing.assert_frame_equal(answer[file.stem][stored.columns], stored, rtol=1e-4, atol=1e-6)
