"""The report's colours and its matplotlib style."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

INK, MUTED, GRID, NO_DATA, STAMP = "#1d2733", "#5a6673", "#e4e8ec", "#dcdfe3", "#a8410a"
# The first seven are Okabe and Ito's, which readers with colour blindness can tell apart.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#222222", "#7b52ab", "#8c6d31", "#8a949e")
SEQUENTIAL = ("#f6f8d5", "#bfe3b9", "#68bfbc", "#2b8cbe", "#24519c", "#12235a")
DIVERGING = ("#22609f", "#6ba6cf", "#c3dcec", "#f7f4ec", "#f8d2ac", "#e8914f", "#ad480f")
FONT_POINTS = 9

_STYLE = {
    "svg.fonttype": "none",  # text stays text, set in the browser's fonts
    "text.parse_math": False,
    "font.size": FONT_POINTS,
    "text.color": INK,
    "axes.xmargin": 0.03,
    "lines.linewidth": 1.5,
}
_LOCK = threading.RLock()  # matplotlib's settings belong to the whole process


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


@contextmanager
def matplotlib_style(salt: str) -> Iterator[None]:
    """Ours alone, whatever the user has set, and theirs again afterwards. `salt` fixes the SVG's identifiers."""
    import matplotlib

    ours: Any = {**_STYLE, "svg.hashsalt": salt}
    with _LOCK, matplotlib.rc_context(), warnings.catch_warnings():
        # The browser draws the text, so glyphs that matplotlib's font lacks do no harm.
        warnings.filterwarnings("ignore", category=UserWarning)
        for name, default in dict.items(matplotlib.rcParamsDefault):
            if name != "backend" and dict.get(matplotlib.rcParams, name) != default:
                matplotlib.rcParams[name] = default
        matplotlib.rcParams.update(ours)
        yield
