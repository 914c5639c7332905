"""The page: one file with no script, which fetches nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import count

import jinja2

from solarcompute.report.blocks import Block, Drawing, Figure, Key, Section, left_out

_STAMP = "Synthetic data"


@dataclass(frozen=True)
class Answer:
    label: str  # which case it answers, if there are several
    sentences: Sequence[str]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    synthetic_notice: str  # empty for real data
    answers: Sequence[Answer]
    warnings: Sequence[str]
    sections: Sequence[Section]


@dataclass(frozen=True)
class DrawnFigure:
    title: str
    note: str
    drawings: list[Drawing]

    @property
    def shared_keys(self) -> tuple[Key, ...]:
        """One legend for the figure, if its panels' legends agree."""
        legends = {drawing.keys for drawing in self.drawings if drawing.keys}
        return legends.pop() if len(legends) == 1 else ()

    @property
    def credits(self) -> list[str]:
        return list(dict.fromkeys(drawing.credit for drawing in self.drawings if drawing.credit))


def render(page: Page) -> str:
    stamp, numbers = _STAMP if page.synthetic_notice else "", count()
    sections = [
        (section.title, blocks)
        for section in page.sections
        if (blocks := [_drawn(block, stamp, numbers) for block in section.blocks if block is not None])
    ]
    html = _template().render(page=page, sections=sections, stamp=stamp)
    # A file name that is not UTF-8 reaches us as lone surrogates, which could not be written.
    return html.encode(errors="replace").decode()


def _drawn(block: Block, stamp: str, numbers: Iterator[int]) -> Block | DrawnFigure:
    if not isinstance(block, Figure):
        return block
    try:
        drawings = [panel.draw(stamp, f"panel{next(numbers)}") for panel in block.panels]
    except Exception as error:
        return left_out(block.title, error)
    return DrawnFigure(block.title, block.note, drawings)


@cache
def _template() -> jinja2.Template:
    folder = files("solarcompute.report")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    css = (folder / "page.css").read_text("utf-8")
    return environment.from_string((folder / "page.html").read_text("utf-8"), {"css": css})
