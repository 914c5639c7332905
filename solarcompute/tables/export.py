"""A table as CSV, Markdown or LaTeX. Users' text stays text in each."""

import math
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from solarcompute.errors import InputError, suggest

FORMATS = ("csv", "markdown", "latex")
SYNTHETIC_NOTICE = "Synthetic data: these results describe no real place."
_FORMULA_START = re.compile(r"^(?=[\t\r]|\s*[=+\-@])")
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, these two would be read as options of the \\ before them
    "*": "{*}",
}


def readable_number(value: float) -> str:
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def export(frame: pd.DataFrame, format: str, synthetic: bool = False) -> str:
    """CSV keeps every digit. The other two round for reading."""
    if format not in FORMATS:
        raise InputError(f"unknown format '{format}'. {suggest(format, FORMATS)}")
    return {"csv": _csv, "markdown": _markdown, "latex": _latex}[format](frame, synthetic)


def _csv(frame: pd.DataFrame, synthetic: bool) -> str:
    """An apostrophe stops a spreadsheet from running text as a formula."""

    def inert(value: Any) -> Any:
        return _FORMULA_START.sub("'", value) if isinstance(value, str) else value

    texts = {name: frame[name].map(inert) for name in frame if pd.api.types.is_string_dtype(frame[name].dtype)}
    labelled = frame.assign(**texts, **({"synthetic": True} if synthetic else {}))
    return str(labelled.rename(columns=inert).to_csv(index=False, lineterminator="\r\n"))


def _cells(frame: pd.DataFrame, escape: Callable[[str], str]) -> list[list[str]]:
    """The header, then the rows."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return readable_number(value)
        return "" if pd.isna(value) else escape(" ".join(str(value).split()))

    return [[cell(value) for value in row] for row in (frame.columns, *frame.itertuples(index=False))]


def _is_number(frame: pd.DataFrame) -> list[bool]:
    return [dtype.kind in "iuf" for dtype in frame.dtypes]


def _markdown(frame: pd.DataFrame, synthetic: bool) -> str:
    def escape(text: str) -> str:  # an underscore inside a word marks nothing
        return re.sub(r"[\\`*\[\]<>|&~$!]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)

    header, *rows = _cells(frame, escape)
    rule = ["---:" if number else "---" for number in _is_number(frame)]
    notice = f"\n{SYNTHETIC_NOTICE}\n" if synthetic else ""
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows)) + notice


def _latex(frame: pd.DataFrame, synthetic: bool) -> str:
    header, *rows = (
        " & ".join(row) + r" \\" for row in _cells(frame, lambda text: text.translate(str.maketrans(_LATEX)))
    )
    alignment = "".join("r" if number else "l" for number in _is_number(frame))
    notice = [rf"\multicolumn{{{frame.shape[1]}}}{{l}}{{{SYNTHETIC_NOTICE}}} \\"] if synthetic else []
    lines = [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        header,
        r"\hline",
        *rows,
        r"\hline",
        *notice,
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
