"""Identifiers that mean the same, however each table spells them."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from solarcompute.tables.places import STATE_FIPS, region_code, state_code

_STANDARD: dict[str, Callable[[str], str]] = {"state": state_code, "region": region_code, "fuel": str.lower}
_FIPS_COLUMNS = ("tract", "county", "fips", "block_group")
_FIPS_LENGTHS = (5, 11, 12)
_INVISIBLE = dict.fromkeys((0, 0x200B, 0xFEFF))
ROUNDED = re.compile(r"\d[.,]\d+E\+\d\d")  # what a spreadsheet makes of a long code


def _clean(text: str) -> str:
    """Less doubled spaces, a spreadsheet's guard around digits, and a code's decimals."""
    return re.sub(
        r"""^(?:="(\d+)"|'(\d+)|(\d+)\.0)$""",
        r"\1\2\3",
        " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split()),
    )


def folded(text: str) -> str:
    """What two spellings of one identifier have in common."""
    text = _clean(unicodedata.normalize("NFKC", text))
    return text.lstrip("0") or "0" if text.isdigit() else text.casefold()


def _with_leading_zeros(texts: list[str]) -> list[str]:
    """Only if every one is then a FIPS code of the same length."""
    for length in _FIPS_LENGTHS:
        padded = [text.zfill(length) for text in texts]
        if all(
            len(code) == length and code.isdigit() and code[:2] in STATE_FIPS and 0 < int(code[2:5]) <= 840
            for code in padded
        ):
            return padded
    return texts


class Spellings:
    """Each identifier's one spelling, by column: the standard one, or else the commonest where it first came."""

    def __init__(self) -> None:
        self._by_cell: dict[str, dict[str, str]] = {}
        self._by_meaning: dict[str, dict[str, str]] = {}

    def unify(
        self, column: str, cells: Sequence[str], counts: Sequence[int], note: Callable[[str, str], None]
    ) -> list[str]:
        """`note` hears of the first cell that is taken for another."""
        known = self._by_cell.setdefault(column, {"": ""})
        meanings = self._by_meaning.setdefault(column, {})
        new = sorted((-count, -len(cell), cell) for cell, count in zip(cells, counts, strict=True) if cell not in known)
        spelt = [_STANDARD.get(column, str)(_clean(cell)) for *_, cell in new]
        changed = []
        for (*_, cell), text in zip(new, _with_leading_zeros(spelt) if column in _FIPS_COLUMNS else spelt, strict=True):
            known[cell] = meanings.setdefault(folded(text), text)
            if known[cell] != text:
                changed.append(cell)
        if changed:
            note(changed[0], known[changed[0]])
        return [known[cell] for cell in cells]
