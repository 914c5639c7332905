import pytest

import solarcompute
from solarcompute.report.currency import in_currency
from tests.helpers import run_serial


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("USD", "Dollars: -$1.50 for each dollar ($ million)"),
        ("GBP", "Pounds: -£1.50 for each pound (£ million)"),
        ("SEK", "SEK: -SEK\N{NO-BREAK SPACE}1.50 for each SEK (SEK million)"),
    ],
)
def test_signs_and_words_are_reworded(code, expected):
    assert in_currency("Dollars: -$1.50 for each dollar ($ million)", code) == expected


def test_a_job_in_pounds_shows_no_dollars_but_those_in_its_own_notes(example_job, tmp_path):
    job, note = example_job("hurdle"), "Converted at $1.30."
    dollars = run_serial(job, tmp_path, bootstrap__replications=0)
    answer, policies = " ".join(dollars.answer()), dollars["policies"]
    run = run_serial(job, tmp_path, bootstrap__replications=0, currency="gbp", notes=[note])
    assert "$" in answer and run["policies"].equals(policies)
    report = run.folder.report.read().decode()
    result = run.whatif({"add_usd_per_w": 0.1})
    for text in (report.replace(note, ""), " ".join(run.answer()), " ".join(result.answer())):
        assert "£" in text and "$" not in text and "dollar" not in text.lower()
    assert note in report
    with pytest.raises(solarcompute.InputError, match="currency: 'pounds' is not a currency's code"):
        solarcompute.check(job, overrides={"currency": "pounds"})
