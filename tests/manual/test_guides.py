"""Each kind's guide shows what its commands really print."""

import re

import pytest

from solarcompute.service.kinds import KINDS
from tests.manual.test_manual import COMMAND, PAGES, commands


def folded(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def run_it(kind):
    """The commands under the guide's "Run it", and the lines that it says they print."""
    section = PAGES[kind].read_text().split("\n## Run it\n")[1].split("\n## ")[0]
    script, shown = (re.search(rf"```{language}\n(.*?)```", section, re.DOTALL)[1] for language in ("sh", "text"))
    return commands(script), [line for line in folded(shown) if line != "..."]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_guide_shows_the_real_output(kind, tmp_path, monkeypatch, capsys):
    script, shown = run_it(kind)
    assert script and shown
    monkeypatch.chdir(tmp_path)
    for words in script:
        assert not COMMAND.main(words, standalone_mode=False)
    printed = folded(capsys.readouterr().out)
    assert [line for line in shown if line not in printed] == [], "\n".join(printed)
