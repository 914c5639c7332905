"""A job that is too large is told so at once."""

import pytest

import solarcompute
from solarcompute import InputError
from solarcompute.service import runner, sizing
from tests.helpers import run_serial


def test_a_large_sweep_with_many_alternatives_is_refused_before_any_table_is_read(tiny_job):
    (tiny_job.parent / "tracts.csv").write_text("")
    large = {"sweep": {"seed": list(range(1000))}, "alternatives": [{"name": n, "seed": n} for n in range(50)]}
    with pytest.raises(InputError, match=r"sweep: its 1,000 points, each with 50 alternatives, make 51,000 runs"):
        solarcompute.check(tiny_job, overrides=large)


def test_a_sweep_that_fills_memory_gets_advice_and_is_stopped(tiny_job, monkeypatch, capsys):
    monkeypatch.setattr(runner, "_MANY_RUNS", 3)
    monkeypatch.setattr(sizing, "memory_limit_bytes", lambda: 10**6)
    with pytest.raises(InputError, match=r"full after 2 of the job's 4 .* Split the sweep"):
        solarcompute.run(tiny_job, overrides={"sweep": {"seed": [1, 2, 3, 4]}}, serial=True)
    assert "This job is 4 runs" in capsys.readouterr().err


def test_results_that_cannot_fit_stop_a_run_but_not_a_check(example_job, tmp_path, monkeypatch):
    job, changes = example_job("pathway"), {"years": 400}
    small = {"years": 20, "uncertainty__draws": 0}
    finished = run_serial(job, tmp_path / "finished", **small)
    monkeypatch.setattr(sizing, "memory_limit_bytes", lambda: 5 * 10**6)
    with pytest.raises(InputError, match=r"job.yaml: its results need at least .* 400 years .* lower `years`"):
        run_serial(job, tmp_path / "run", **changes)
    assert not (tmp_path / "run").exists()
    assert "its results need at least" in solarcompute.check(job, overrides=changes)["warnings"][0]
    assert not any("memory" in text for text in solarcompute.check(job, overrides={"years": 20})["warnings"])
    monkeypatch.setattr(sizing, "memory_limit_bytes", lambda: 10**4)
    assert run_serial(job, tmp_path / "finished", **small).manifest == finished.manifest
