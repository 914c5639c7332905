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

_WIDTH, _HEIGHT, _ROW_HEIGHT = 250.0, 180.0, 11.5  # points
_LONGEST_NAME, _LONGEST_LABEL = 22, 40
_TAG = re.compile(r"<[^>]+>")
_NEEDLESS = re.compile(r' id="[\w.]+_\d+"|font-family: [^;"]*;? ?')
_LONG_DECIMAL = re.compile(r"(\.\d\d)\d+")


@dataclass(frozen=True)
class Series:
    """One set of points in a `Chart`, and how to draw it.

    Attributes
    ----------
    label
        Its entry in the legend, or empty for none.
    x, y
        The points, in the units of the chart's axes.
    style
        ``line``, ``dashed``, ``dots``, ``rings``, or ``cloud`` for very many points. A pale ``band`` or a solid
        ``area`` fills from `y` to `upper`, and ``spans`` are level lines from `x` to `upper`.
    colour
        As ``#rrggbb``. By default it is the first of the report's palette.
    upper
        The far ends of a band or of spans.
    sizes
        The areas of dots, in square points. By default all are alike.
    """

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "dashed", "dots", "rings", "cloud", "band", "area", "spans"] = "line"
    colour: str = PALETTE[0]
    upper: ArrayLike | None = None
    sizes: ArrayLike | None = None


@dataclass(frozen=True)
class Chart:
    """One panel of a `Figure`, with series on a pair of axes.

    Attributes
    ----------
    title
        The panel's heading.
    x_label, y_label
        The axes' names with their units. They are cut at 40 characters.
    series
        What to draw.
    x_ticks
        Where to mark the x axis. By default round values are chosen.
    y_limits
        The (low, high) ends of the y axis. By default they fit the data.
    y_names
        Names for the rows at y = 0, 1, ..., from the top, in place of numbers.
    log_x, log_y
        Whether that axis is logarithmic.
    diagonal
        Give both axes the same range, and draw the line on which they agree.
    finish
        A function that is given the matplotlib axes, to add any other artists.

    Examples
    --------
    >>> from solarcompute.report import Chart, Series
    >>> chart = Chart("Prices", "Year", "$ per W", [Series("Observed", [2010, 2015], [7.1, 4.2])])
    >>> [key.label for key in chart.draw("", "prices").keys]
    ['Observed']
    """

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    x_ticks: Sequence[float] = ()
    y_limits: tuple[float, float] | None = None
    y_names: Sequence[str] = ()
    log_x: bool = False
    log_y: bool = False
    diagonal: bool = False
    finish: "Callable[[Axes], object] | None" = None

    def draw(self, stamp: str, name: str) -> Drawing:
        """Draw the chart as SVG. The page calls this.

        Parameters
        ----------
        stamp
            Text to write on the picture, such as a mark of synthetic data. It may be empty.
        name
            A name that is unique in the page.

        Returns
        -------
        Drawing
            The ``title``, the ``svg``, the legend's ``keys`` and any ``credit``.
        """
        from matplotlib.figure import Figure

        height, text = _ROW_HEIGHT * len(self.y_names) + 50 if self.y_names else _HEIGHT, io.StringIO()
        with style.matplotlib_style(name):
            figure = Figure(figsize=(_WIDTH / 72, height / 72))
            axes = figure.add_axes((0, 0, 1, 1))
            for series in self.series:
                _plot(axes, series)
            if self.finish is not None:
                self.finish(axes)
            self._set_limits(axes)
            self._frame(axes, height, stamp)
            figure.savefig(text, format="svg", transparent=True, metadata={"Date": None})
        keys = dict.fromkeys(Key(each.label, each.colour, each.style) for each in self.series if each.label)
        return Drawing(self.title, _inline(text.getvalue(), height), tuple(keys))

    def _set_limits(self, axes: "Axes") -> None:
        if self.log_x:
            axes.set_xscale("log")
        if self.log_y:
            axes.set_yscale("log")
        x_limits, y_limits = axes.get_xlim(), axes.get_ylim()
        if self.diagonal:
            x_limits = y_limits = (min(x_limits[0], y_limits[0]), max(x_limits[1], y_limits[1]))
            axes.plot(x_limits, y_limits, color=style.MUTED, linewidth=0.7)
        axes.set_xlim(x_limits)
        axes.set_ylim((len(self.y_names) - 0.4, -0.6) if self.y_names else self.y_limits or y_limits)

    def _frame(self, axes: "Axes", height: float, stamp: str) -> None:
        """The grid and the labels, as plain lines and text: matplotlib's own ticks would double the drawing time."""
        (x_low, x_high), (y_low, y_high) = axes.get_xlim(), axes.get_ylim()
        x_ticks = _labelled([x for x in self.x_ticks if x_low <= x <= x_high] or _ticks(x_low, x_high, self.log_x))
        names = {float(row): _clipped(name, _LONGEST_NAME) for row, name in enumerate(self.y_names)}
        y_ticks = names or _labelled(_ticks(y_low, y_high, self.log_y))
        left, right, bottom, top = 20 + 0.62 * style.FONT_POINTS * max(map(len, ["", *y_ticks.values()])), 14, 30, 12
        wide, tall = _WIDTH - left - right, height - bottom - top
        axes.set_position((left / _WIDTH, bottom / height, wide / _WIDTH, tall / height))
        axes.set_axis_off()
        axes.set_title("", y=1)  # or matplotlib measures the hidden ticks to place it

        grid = [point for x in x_ticks for point in ((x, y_low), (x, y_high), (np.nan, np.nan))]
        grid += [point for y in y_ticks for point in ((x_low, y), (x_high, y), (np.nan, np.nan))]
        axes.plot(*np.transpose(grid), color=style.GRID, linewidth=0.6, zorder=0)
        axes.plot((x_low, x_low, x_high), (y_high, y_low, y_low), color=style.MUTED, linewidth=0.6, clip_on=False)

        def write(x: float, y: float, label: str, **options: Any) -> None:
            """In points from the lower left corner of the axes."""
            if label:
                axes.text(x / wide, y / tall, label, transform=axes.transAxes, **options)

        to_shares = (axes.transData - axes.transAxes).transform
        for x, label in x_ticks.items():
            write(wide * to_shares((x, y_low))[0], -12, label, ha="center", color=style.MUTED)
        for y, label in y_ticks.items():
            write(-4, tall * to_shares((x_low, y))[1] - 3, label, ha="right", color=style.MUTED)
        write(wide / 2, -26, _clipped(self.x_label, _LONGEST_LABEL), ha="center")
        upright = {"rotation": 90, "rotation_mode": "anchor"}
        write(9 - left, tall / 2, _clipped(self.y_label, _LONGEST_LABEL), ha="center", **upright)
        write(wide, tall + 4, stamp, ha="right", color=style.STAMP, size=8)


def _plot(axes: "Axes", series: Series) -> None:
    x, y, upper = (np.asarray(values, dtype=float) for values in (series.x, series.y, series.upper))
    colour = series.colour
    match series.style:
        case "line" | "dashed":
            dashes = "-" if series.style == "line" else (0, (2.5, 1.5))
            axes.plot(x, y, color=colour, linestyle=dashes, marker="o" if len(x) == 1 else "", markersize=3)
        case "dots" if series.sizes is not None:
            axes.scatter(x, y, np.asarray(series.sizes), color=colour, alpha=0.55, linewidths=0, clip_on=False)
        case "dots" | "rings":
            face = colour if series.style == "dots" else "white"
            axes.plot(x, y, "o", color=colour, markerfacecolor=face, markersize=4)
        case "cloud":
            # One path of very short strokes takes a fraction of the bytes of as many markers.
            x, y = (np.column_stack([values, values, values * np.nan]).ravel() for values in (x, y))
            (line,) = axes.plot(x, y, color=colour, alpha=0.5, linewidth=2, solid_capstyle="round", snap=False)
            path: Any = line.get_path()
            path.should_simplify = False
        case "band" | "area":
            axes.fill_between(x, y, upper, color=colour, alpha=0.18 if series.style == "band" else 0.75, linewidth=0)
        case "spans":
            axes.hlines(y, x, upper, color=colour, alpha=0.45, linewidth=3)


def _ticks(low: float, high: float, log: bool) -> list[float]:
    from matplotlib.ticker import MaxNLocator

    if log and high / low > 8:
        powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        steps = (1,) if high / low > 1000 else (1, 3) if high / low > 60 else (1, 2, 5)
        values = np.outer(10 ** powers[:: len(powers) // 8 + 1], steps).ravel()
    else:
        values = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
    return [float(value) for value in values if low <= value <= high]


def _labelled(ticks: Sequence[float]) -> dict[float, str]:
    largest = max(map(abs, ticks), default=0)
    unit, suffix = next(((u, s) for u, s in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if largest >= 10 * u), (1, ""))
    form = "g" if 1000 <= min(ticks, default=0) <= largest < 2500 else ",.6g"  # these may be years
    return {tick: f"{tick / unit:{form}}{suffix}" if abs(tick) > 1e-12 * largest else "0" for tick in ticks}


def _clipped(text: str, length: int) -> str:
    plain = "".join(character if character.isprintable() else " " for character in text)
    return plain if len(plain) <= length else plain[: length - 1] + "…"


def _inline(document: str, height: float) -> str:
    """Without the prologue, whose style sheet would apply to the whole page. Only tags are edited, never text."""
    body = document[document.index('<g id="figure_1"') :]
    body = _TAG.sub(lambda tag: " ".join(_LONG_DECIMAL.sub(r"\1", _NEEDLESS.sub("", tag[0])).split()), body)
    return f'<svg class="chart" viewBox="0 0 {_WIDTH:g} {height:g}">' + re.sub(r">\s+<", "><", body)
