"""Numbers as people write them: with a decimal point or comma, grouped thousands, or a currency or percent sign."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from solarcompute.arrays import FloatArray
from solarcompute.tables.reading import Habits
from solarcompute.tables.schema import Table

BLANKS = ("", ".", "-", "–", "—", "na", "n/a", "n.a.", "#n/a", "#na", "nan", "nat", "<na>", "null", "none")
_OTHER = {".": ",", ",": "."}
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}%?$"  # 1,234 is a thousand or one


def _pattern(decimal: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{_OTHER[decimal]}]\d{{2,3}})*[{_OTHER[decimal]}]\d{{3}})"
    return rf"^[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?%?$"


def _bare(texts: Any) -> Any:
    """Less currency signs and the spaces or apostrophes that group digits, with a plain minus sign."""
    for pattern, replacement in (
        (r"^[$€£]\s*-$|^-\s*[$€£]$", "0"),  # an accountant's zero
        (r"^(?:US)?[$€£]\s*|[\s\x{a0}]*[$€£]$|^='?\"|\"$", ""),
        (r"^[−–]", "-"),
        (r"^\(\$?(.*)\)$|^-\$(.*)$", r"-\1\2"),
        (r"[ '’\x{a0}\x{202f}\x{2009}](\d{3}|%)", r"\1"),
    ):
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


def _matches(texts: Any, pattern: str) -> Any:
    return pc.match_substring_regex(texts, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def learn_decimals(columns: Mapping[str, Any], habits: Habits) -> None:
    """From the cells that can be read only one way. Only a comma, or a semicolon between cells, raises the question."""
    if habits.given.decimal or not (
        habits.delimiter == ";" or any(pc.any(pc.match_substring(x, ",")).as_py() for x in columns.values())
    ):
        return
    for name, texts in columns.items():
        if name not in habits.decimals:
            bare = _bare(pc.utf8_trim_whitespace(texts))
            point, comma = (_matches(bare, _pattern(mark)) for mark in ".,")
            if (point != comma).any():
                habits.decimals[name] = "." if (point & ~comma).sum() >= (comma & ~point).sum() else ","


def parse_numbers(texts: Any, name: str, rows: Table, habits: Habits) -> FloatArray:
    texts = pc.utf8_trim_whitespace(texts)
    texts = pc.if_else(pc.is_in(pc.utf8_lower(texts), pa.array(BLANKS, texts.type)), None, texts)
    shown = set(habits.decimals.values())
    decimal = habits.given.decimal or habits.decimals.get(name) or (shown.pop() if len(shown) == 1 else None)
    if decimal == "." or (decimal is None and habits.delimiter != ";" and "," not in habits.decimals.values()):
        try:
            return np.asarray(texts.cast(pa.float64()).to_numpy(zero_copy_only=False))
        except pa.ArrowInvalid:
            pass
    bare = _bare(texts)
    if decimal is None and (habits.delimiter != "," or habits.decimals):
        doubtful = _matches(bare, _EITHER) & (_matches(bare, ",") | (habits.delimiter == ";") | bool(habits.decimals))
        rows.refuse(
            doubtful,
            lambda row: (
                f"{name} ('{texts[row]}') could have a decimal mark or a thousands separator. To say which mark is "
                f"the decimal one, {habits.remedy('decimal')}."
            ),
        )
    decimal = decimal or "."
    rows.refuse(
        ~_matches(bare, _pattern(decimal)) & bare.is_valid().to_numpy(zero_copy_only=False),
        lambda row: f"{name} ('{texts[row]}') is not a number. Write it like 1234{decimal}5.",
    )
    bare = pc.replace_substring(pc.replace_substring(bare, _OTHER[decimal], ""), decimal, ".")
    return np.asarray(pc.replace_substring(bare, "%", "e-2").cast(pa.float64()).to_numpy(zero_copy_only=False))
