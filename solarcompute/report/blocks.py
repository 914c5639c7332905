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
    text: str


@dataclass(frozen=True)
class Notice:
    """A remark on the page itself, such as what it leaves out."""

    text: str


@dataclass(frozen=True)
class Figure:
    """Panels sit side by side where there is room, and stack on a phone."""

    title: str
    panels: Sequence[Panel]
    note: str = ""


@dataclass(frozen=True)
class Cell:
    text: str
    below: str = ""  # small print, such as an interval


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | Cell] | str]  # a row that is one string heads the rows under it
    note: str = ""
    groups: Sequence[tuple[str, int]] = ()  # headings above the columns, and how many columns each spans
    text_columns: int = 1  # these come first; the rest are numbers, set flush right


Block = Paragraph | Notice | Figure | Table


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block | None]  # None is skipped, and so is a section with nothing in it


def left_out(what: str, error: Exception) -> Notice:
    # The error's own words may name a path or an address, so they go to the log and not to the page.
    logging.getLogger("solarcompute.report").info("Left out of the report: %s", what, exc_info=error)
    return Notice(f"Left out: {what}. It could not be made from these results ({type(error).__name__}).")


def attempt(build: Callable[..., Block | None], *arguments: Any) -> Block | None:
    """The block, or a notice named after `build`: no figure is worth losing a finished run for."""
    try:
        return build(*arguments)
    except Exception as error:
        return left_out(build.__name__.strip("_").replace("_", " "), error)
