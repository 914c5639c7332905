"""The HTML report: plain blocks in, one self-contained page out. It knows nothing of any job kind."""

from solarcompute.report.blocks import Block, Cell, Figure, Frames, Notice, Paragraph, Section, Table, attempt
from solarcompute.report.charts import Chart, Series
from solarcompute.report.maps import ColourScale, StateMap, state_panel

__all__ = [
    "Block",
    "Cell",
    "Chart",
    "ColourScale",
    "Figure",
    "Frames",
    "Notice",
    "Paragraph",
    "Section",
    "Series",
    "StateMap",
    "Table",
    "attempt",
    "state_panel",
]
