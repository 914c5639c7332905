"""Rows at the edges of a table that are no data: units under the header, and totals."""

import re
from collections.abc import Mapping, Sequence

from solarcompute.caveats import note
from solarcompute.tables.headers import Layout
from solarcompute.tables.numerals import BLANKS
from solarcompute.tables.times import is_date

_TOTAL = re.compile(r"((grand |sub-?)?totals?|sum|summe|gesamt(summe|ergebnis)?|insgesamt):?", re.IGNORECASE)
_NUMBER = re.compile(r"[-−+($€£ ]*[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?[%)$€£ ]*")
_UNIT = re.compile(
    r"[$€£%]|\b([kmg]?w[hp]?(dc|ac)?|usd|eur|dollars?|cents?|kg|lbs?|tons?|tonnes?|mmbtu|percent|hours?)\b",
    re.IGNORECASE,
)


def is_total(cells: Sequence[str], layout: Layout) -> bool:
    """A label and then only numbers. A firm that is called Total has a date or other text beside it."""
    label, *rest = [cell.strip() for cell in cells if cell.strip().lower() not in BLANKS] or [""]
    found = bool(_TOTAL.fullmatch(label)) and all(_NUMBER.fullmatch(cell) and not is_date(cell) for cell in rest)
    if found:
        text = f"{layout.label}: the row of totals is skipped ({', '.join([label, *rest])[:40]})."
        layout.habits.warn(note("totals_skipped", text))
    return found


def is_units(cells: Sequence[str], chosen: Mapping[str, int], layout: Layout) -> bool:
    """A unit stands where a number belongs, and no cell holds a number or a date."""
    places = [chosen[each.name] for each in layout.schema.columns if each.kind == "number" and each.name in chosen]
    units = [cells[k].strip() for k in places if k < len(cells) and _UNIT.search(cells[k])]
    found = bool(units) and not any(_NUMBER.fullmatch(cell.strip()) or is_date(cell) for cell in cells)
    found = found and not any(re.match(r"\W*\d", unit) for unit in units)  # `5 kW` is a bad number
    if found:
        text = (
            f"{layout.label}: the row of units under the header is skipped ({', '.join(units)[:60]}). No value is "
            "converted, so check that they are the units of the columns."
        )
        layout.habits.warn(note("row_skipped", text))
    return found
