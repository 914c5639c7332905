"""The page: one file with no script, which fetches nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import count

import jinja2

from solarcompute.report.blocks import Block, Drawing, Figure, Key, Section, left_out
from solarcompute.report.currency import in_currency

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
    return _filled("page.html", page.sections, bool(page.synthetic_notice), page=page, css=style_sheet(), numbered=True)


def render_sections(sections: Sequence[Section], synthetic: bool) -> str:
    """For another page, which must have the `style_sheet`."""
    return _filled("sections.html", sections, synthetic, numbered=False)


def style_sheet() -> str:
    return (files("solarcompute.report") / "page.css").read_text("utf-8")


def _filled(template: str, sections: Sequence[Section], synthetic: bool, **values: object) -> str:
    stamp, numbers = _STAMP if synthetic else "", count()
    drawn = [
        (section.title, blocks, section.currency)
        for section in sections
        if (blocks := [_drawn(block, stamp, numbers) for block in section.blocks if block is not None])
    ]
    html = _templates().get_template(template).render(sections=drawn, stamp=stamp, **values)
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
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (files("solarcompute.report") / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["in_currency"] = in_currency
    return environment
