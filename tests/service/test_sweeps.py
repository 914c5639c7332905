"""A member of a sweep equals its standalone run, whichever setting is swept.

It would not if a stage claimed to ignore a setting that it reads. Those settings are tried in every run of the tests.
The rest, which share no stage, are slow tests.
"""

import shutil
from unittest import mock

import pandas as pd
import pytest

from solarcompute.runtime.stages import Stages
from solarcompute.service import kinds
from solarcompute.service.points import points_of
from tests.helpers import run_serial
from tests.service.variations import VARIATIONS, small_job

NOT_SWEPT = {"kind", "title", "notes", "currency", "synthetic", "read"}


@pytest.mark.parametrize("kind", kinds.KINDS)
def test_every_setting_has_a_variation(kind):
    assert set(VARIATIONS[kind]) == set(kinds.study(kind).settings.model_fields) - NOT_SWEPT


def changed(job, name, value):
    return {**job[name], **value} if isinstance(value, dict) and name in job else value


@pytest.mark.parametrize("shared", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", kinds.KINDS)
def test_each_member_of_a_sweep_equals_its_standalone_run(
    kind, shared, tmp_path, example_job, tiny_folder, monkeypatch
):
    monkeypatch.setattr("solarcompute.service.runner.render_report", lambda *_: "")  # most of a small run's time
    job = small_job(kind, tiny_folder if kind in ("dispatch", "subsidy") else example_job(kind).parent)
    with mock.patch.object(Stages, "_key", autospec=True, side_effect=Stages._key) as keys:
        first = run_serial(job, tmp_path / "first")
    ignored = {name for call in keys.call_args_list for name in call.args[1]}
    assert ignored
    for name, value in VARIATIONS[kind].items():
        if value is None or (name in ignored) != shared:
            continue
        before, after = first.manifest["settings"][name], changed(job, name, value)
        assert before != after, name
        # The first member's checkpoints are those of `first`, so only the second member costs time.
        output = shutil.copytree(tmp_path / "first", tmp_path / name)
        swept = run_serial(job | {"sweep": {name: [before, after]}}, output, overwrite=True)
        for (_, _, member), alone in zip(
            points_of(swept.manifest, swept.tables), (first, run_serial(job, **{name: after})), strict=True
        ):
            assert list(member) == list(alone.tables), name
            for table in member:
                pd.testing.assert_frame_equal(
                    member[table], alone[table], check_exact=True, check_dtype=False, obj=f"{name}: {table}"
                )
