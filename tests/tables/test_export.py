import io

import pandas as pd
import pytest

from solarcompute.tables.export import export
from tests.helpers import command_line

HOSTILE = pd.DataFrame({"=name": ["=1+1", " @x", "-a|b\nc", r"[\input{x}] 5% & $_", "<b>*a*</b>", None], "n_usd": -1.5})


def test_a_spreadsheet_gets_no_formula_and_numbers_stay_numbers():
    back = pd.read_csv(io.StringIO(export(HOSTILE, "csv")))
    assert list(back) == ["'=name", "n_usd"]
    assert back.iloc[:4, 0].tolist() == ["'=1+1", "' @x", "'-a|b\nc", HOSTILE.iloc[3, 0]]
    assert (back.n_usd == -1.5).all()


def test_markdown_keeps_its_cells():
    lines = export(HOSTILE, "markdown").splitlines()
    assert lines[:2] == ["| =name | n_usd |", "| --- | ---: |"]
    assert lines[4] == r"| -a\|b c | -1.5 |"
    assert lines[6:] == [r"| \<b\>\*a\*\</b\> | -1.5 |", "|  | -1.5 |"]


def test_latex_runs_no_command_of_the_users():
    lines = export(HOSTILE, "latex").splitlines()
    assert lines[2] == r"=name & n\_usd \\"
    assert lines[7] == r"{[}\textbackslash{}input\{x\}] 5\% \& \$\_ & -1.5 \\"


@pytest.mark.parametrize("format", ["csv", "markdown", "latex"])
def test_every_table_exports_whole_and_labelled(tiny_run, format):
    for name in tiny_run.tables:
        if name not in ("hourly_output", "marginal_damages"):
            text = tiny_run.export(name, format)
            assert "synthetic" in text.lower()
            assert text.count("\n") > len(tiny_run[name])


def test_csv_from_the_command_keeps_every_digit(tiny_run):
    text = command_line("show", tiny_run.uri, "state_outcomes", "--format", "csv").stdout
    back = pd.read_csv(io.StringIO(text)).drop(columns="synthetic")
    pd.testing.assert_frame_equal(back, tiny_run["state_outcomes"], check_exact=True)
