"""Charts, drawn by matplotlib one small panel at a time, so that a phone can stack them at full size.

Titles and legends are left to the page, where they wrap. Margins are computed, since matplotlib's layout engines
would draw everything twice.
"""

import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from solarcompute.report import style
from solarcompute.report.blocks import Drawing, Key
from solarcompute.report.style import PALETTE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_WIDTH, _HEIGHT, _ROW_HEIGHT = 250.0, 180.0, 11.5  # points
_LONGEST_NAME, _LONGEST_LABEL = 16, 44
_TAG = re.compile(r"<[^>]+>")
_NEEDLESS = re.compile(r' id="[\w.]+_\d+"|font-family: [^;"]*;? ?')
_LONG_DECIMAL = re.compile(r"(\.\d\d)\d+")


@dataclass(frozen=True)
class Series:
    """A `band` fills from `y` to `upper`, and `spans` are level lines from `x` to `upper`."""

    label: str  # empty for no entry in the legend
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "dashed", "dots", "rings", "cloud", "band", "spans"] = "line"
    colour: str = PALETTE[0]
    upper: ArrayLike | None = None
    sizes: ArrayLike | None = None  # of dots, as areas in square points


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    x_ticks: Sequence[float] = ()
    y_limits: tuple[float | None, float | None] = (None, None)
    y_names: Sequence[str] = ()  # of the rows at y = 0, 1, ..., from the top
    log_x: bool = False
    log_y: bool = False
    diagonal: bool = False  # equal axes, and the line on which they agree
    finish: "Callable[[Axes], object] | None" = None  # for anything else that matplotlib can draw

    def draw(self, stamp: str, name: str) -> Drawing:
        from matplotlib.figure import Figure

        height = _ROW_HEIGHT * len(self.y_names) + 50 if self.y_names else _HEIGHT
        with style.matplotlib_style(name):
            figure = Figure(figsize=(_WIDTH / 72, height / 72))
            axes = figure.add_axes((0, 0, 1, 1))
            for series in self.series:
                _plot(axes, series)
            left, bottom, top = self._set_axes(axes), 30, 12
            axes.set_position((left / _WIDTH, bottom / height, 1 - (left + 10) / _WIDTH, 1 - (bottom + top) / height))
            x_label, y_label = _clipped(self.x_label, _LONGEST_LABEL), _clipped(self.y_label, _LONGEST_LABEL)
            figure.text((_WIDTH + left - 10) / 2 / _WIDTH, 4 / height, x_label, ha="center")
            figure.text(0.004, (height + bottom - top) / 2 / height, y_label, va="center", rotation=90)
            figure.text(1 - 10 / _WIDTH, 1 - 8 / height, stamp, ha="right", color=style.STAMP, size=8)
            if self.finish is not None:
                self.finish(axes)
            text = io.StringIO()
            figure.savefig(text, format="svg", transparent=True, metadata={"Date": None})
        keys = dict.fromkeys(Key(each.label, each.colour, each.style) for each in self.series if each.label)
        return Drawing(self.title, _inline(text.getvalue(), height), tuple(keys))

    def _set_axes(self, axes: "Axes") -> float:
        """Returns the left margin that the labels need."""
        if self.log_x:
            axes.set_xscale("log")
        if self.log_y:
            axes.set_yscale("log")
        if self.diagonal:
            ends = (*axes.get_xlim(), *axes.get_ylim())
            both = (min(ends), max(ends))
            axes.plot(both, both, color=style.MUTED, linewidth=0.7)
            axes.set(xlim=both, ylim=both)
        if self.y_limits != (None, None):
            axes.set_ylim(*self.y_limits)
        _label_ticks(axes.xaxis, self.x_ticks or _ticks(axes.get_xlim(), self.log_x))
        # Placing an axis's own label and title measures every tick again, so the figure holds the labels.
        axes.xaxis.set_label_coords(0, 0)
        axes.yaxis.set_label_coords(0, 0)
        axes.set_title("", y=1)
        if self.y_names:
            labels = [_clipped(name, _LONGEST_NAME) for name in self.y_names]
            axes.set_yticks(range(len(labels)), labels)
            axes.set_ylim(len(labels) - 0.4, -0.6)
        else:
            labels = _label_ticks(axes.yaxis, _ticks(axes.get_ylim(), self.log_y))
        return 20 + 0.62 * style.FONT_POINTS * max(map(len, labels), default=0)


def _plot(axes: "Axes", series: Series) -> None:
    x, y, upper = (np.asarray(values, dtype=float) for values in (series.x, series.y, series.upper))
    colour = series.colour
    match series.style:
        case "line" | "dashed":
            dashes = "-" if series.style == "line" else (0, (2.5, 1.5))
            axes.plot(x, y, color=colour, linestyle=dashes, marker="o" if len(x) == 1 else "", markersize=3)
        case "dots" if series.sizes is not None:
            axes.scatter(x, y, np.asarray(series.sizes), color=colour, alpha=0.55, linewidths=0)
        case "dots" | "rings":
            face = colour if series.style == "dots" else "white"
            axes.plot(x, y, "o", color=colour, markerfacecolor=face, markersize=4)
        case "cloud":
            # One path of very short strokes takes a fraction of the bytes of as many markers.
            x, y = (np.column_stack([values, values, values * np.nan]).ravel() for values in (x, y))
            (line,) = axes.plot(x, y, color=colour, alpha=0.5, linewidth=2, solid_capstyle="round", snap=False)
            path: Any = line.get_path()
            path.should_simplify = False
        case "band":
            axes.fill_between(x, y, upper, color=colour, alpha=0.18, linewidth=0)
        case "spans":
            axes.hlines(y, x, upper, color=colour, alpha=0.45, linewidth=3)


def _ticks(limits: tuple[float, float], log: bool) -> list[float]:
    from matplotlib.ticker import MaxNLocator

    low, high = limits
    if log and high / low > 8:
        powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        steps = (1,) if high / low > 1000 else (1, 3) if high / low > 60 else (1, 2, 5)
        values = np.outer(10 ** powers[:: len(powers) // 8 + 1], steps).ravel()
    else:
        values = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
    return [float(value) for value in values if low <= value <= high]


def _label_ticks(axis: "Axis", ticks: Sequence[float]) -> list[str]:
    largest = max(map(abs, ticks), default=0)
    unit, suffix = next(((u, s) for u, s in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if largest >= 10 * u), (1, ""))
    labels = [f"{tick / unit:,.6g}{suffix}" if abs(tick) > 1e-12 * largest else "0" for tick in ticks]
    axis.set_ticks(ticks, labels)
    axis.set_ticks([], minor=True)
    return labels


def _clipped(text: str, length: int) -> str:
    plain = "".join(character if character.isprintable() else " " for character in text)
    return plain if len(plain) <= length else plain[: length - 1] + "…"


def _inline(document: str, height: float) -> str:
    """Without the prologue, whose style sheet would apply to the whole page. Only tags are edited, never text."""
    body = document[document.index('<g id="figure_1"') :]
    body = _TAG.sub(lambda tag: " ".join(_LONG_DECIMAL.sub(r"\1", _NEEDLESS.sub("", tag[0])).split()), body)
    return f'<svg class="chart" viewBox="0 0 {_WIDTH:g} {height:g}">' + re.sub(r">\s+<", "><", body)
