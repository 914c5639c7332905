"""What a page is made of. Every string here is plain text, which the page escapes."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd

Frames = Mapping[str, pd.DataFrame]  # a run's tables


@dataclass(frozen=True)
class Key:
    """One entry of a legend."""

    label: str
    colour: str
    style: str  # a series' style, or `fill` for a class of a map


@dataclass(frozen=True)
class Drawing:
    title: str
    svg: str
    keys: tuple[Key, ...] = ()
    credit: str = ""


class Panel(Protocol):
    def draw(self, stamp: str, name: str) -> Drawing:
        """`stamp` is written on the picture, and `name` is unique in the page."""


@dataclass(frozen=True)
class Paragraph:
    """A paragraph of the report.

    Attributes
    ----------
    text
        Plain text, which the page escapes.
    """

    text: str


@dataclass(frozen=True)
class Notice:
    """A remark on the page itself, such as what it leaves out.

    Attributes
    ----------
    text
        Plain text, which the page escapes.
    """

    text: str


@dataclass(frozen=True)
class Figure:
    """Pictures under one title. They sit side by side where there is room, and stack on a phone.

    Attributes
    ----------
    title
        The heading of the whole figure.
    panels
        The pictures: each a `Chart`, a `StateMap` or another object with their `draw` method.
    note
        A caption. By default there is none.
    """

    title: str
    panels: Sequence[Panel]
    note: str = ""


@dataclass(frozen=True)
class Cell:
    """A cell of a `Table` with a second line.

    Attributes
    ----------
    text
        The value, already formatted.
    below
        Small print under it, such as an interval.
    """

    text: str
    below: str = ""


@dataclass(frozen=True)
class Table:
    """A table of values that are already formatted as text.

    Attributes
    ----------
    title
        The table's heading.
    columns
        The columns' headings.
    rows
        Each row has a string or a `Cell` for every column. A row that is one string heads the rows under it.
    note
        A caption. By default there is none.
    groups
        Headings above the columns, each with how many columns it spans.
    text_columns
        How many of the first columns hold words. The rest are numbers, set flush right.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | Cell] | str]
    note: str = ""
    groups: Sequence[tuple[str, int]] = ()
    text_columns: int = 1


Block = Paragraph | Notice | Figure | Table


@dataclass(frozen=True)
class Section:
    """A titled part of the report.

    Attributes
    ----------
    title
        The section's heading.
    blocks
        Its paragraphs, notices, figures and tables, in order. None is skipped, and so is a section with nothing in it.
    currency
        The code of the money that its dollar signs stand for. The service sets it.
    """

    title: str
    blocks: Sequence[Block | None]
    currency: str = "USD"


def left_out(what: str, error: Exception) -> Notice:
    # The error's own words may name a path or an address, so they go to the log and not to the page.
    logging.getLogger("solarcompute.report").info("Left out of the report: %s", what, exc_info=error)
    return Notice(f"Left out: {what}. It could not be made from these results ({type(error).__name__}).")


def attempt(build: Callable[..., Block | None], *arguments: Any) -> Block | None:
    """Build a block, or a notice in its place if that fails: no figure is worth losing a finished run for.

    Parameters
    ----------
    build
        A function that returns a block or None. The notice is named after it.
    *arguments
        What to pass to `build`.

    Returns
    -------
    Block or None
        What `build` returned, or a `Notice`. The error itself goes to the logger ``solarcompute.report``.

    Examples
    --------
    >>> from solarcompute.report import Paragraph, attempt
    >>> def cost_per_system(cost_usd, systems):
    ...     return Paragraph(f"Each system cost ${cost_usd / systems:.0f}.")
    >>> attempt(cost_per_system, 900, 3).text
    'Each system cost $300.'
    >>> attempt(cost_per_system, 900, 0).text
    'Left out: cost per system. It could not be made from these results (ZeroDivisionError).'
    """
    try:
        return build(*arguments)
    except Exception as error:
        return left_out(build.__name__.strip("_").replace("_", " "), error)
