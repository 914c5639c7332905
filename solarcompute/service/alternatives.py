"""A job beside its alternatives: their tables, and what the answer and the report say of them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from solarcompute.caveats import Caveat, caution, note
from solarcompute.errors import some_of
from solarcompute.framework.settings import JobSettings
from solarcompute.framework.study import AnyStudy, KeyResult, Tables
from solarcompute.report import Cell, Chart, Figure, Frames, Section, Series, Table, attempt
from solarcompute.report.currency import in_currency
from solarcompute.report.numbers import counted, span, with_interval
from solarcompute.report.style import INK
from solarcompute.service.job import MAIN

_MOST_SPOKEN, _MOST_DRAWN, _MOST_COLUMNS = 3, 6, 8
_ENDS = ["ci_low", "ci_high"]


@dataclass(frozen=True)
class Variant:
    """The result of the job itself or of one alternative. One that failed has no tables, and its cause as a warning."""

    settings: JobSettings
    tables: Tables
    warnings: list[Caveat]
    note: str = ""


def comparison_tables(study: AnyStudy, variants: Mapping[str, Variant]) -> Tables:
    """`variants` starts with the job itself. A key result that an alternative lacks is empty there."""
    found = {
        name: {key.name: key for key in study.key_results(each.settings, each.tables)} if each.tables else {}
        for name, each in variants.items()
    }
    rows = [
        (name, quantity, key.estimate, key.ci_low, key.ci_high, variants[name].note)
        for name, own in found.items()
        for quantity in found[MAIN]
        for key in [own.get(quantity, KeyResult(quantity, "", np.nan))]
    ]
    main_table, usual = study.headline[0], variants[MAIN].warnings
    headlines = {name: each.tables[main_table] for name, each in variants.items() if each.tables}
    warnings = [
        (name, in_currency(str(text), each.settings.currency))
        for name, each in variants.items()
        for text in each.warnings
        if text not in usual
    ]
    return {
        "alternatives": pd.DataFrame(rows, columns=["alternative", "quantity", "estimate", *_ENDS, "note"]),
        f"alternative_{main_table}": pd.concat(headlines, names=["alternative"]).reset_index(0).reset_index(drop=True),
        "alternative_warnings": pd.DataFrame(warnings, columns=["alternative", "warning"], dtype="str"),
    }


def comparison_warnings(variants: Mapping[str, Variant], tables: Tables) -> Iterator[Caveat]:
    for name, each in variants.items():
        if not each.tables:
            text = f"The alternative '{name}' failed, and the ranges leave it out. {each.warnings[-1]}"
            yield caution("alternative_failed", text)
        elif name != MAIN and _repeats(each.tables, variants[MAIN].tables):
            yield note("idle_alternative", f"The alternative '{name}' changes no result, so it tests nothing.")
    warned = [f"'{name}'" for name in tables["alternative_warnings"]["alternative"].unique() if variants[name].tables]
    if warned:
        text = f"The table alternative_warnings has further warnings, for {some_of(warned, limit=3)}."
        yield note("alternative_warnings", text)


def _repeats(tables: Tables, main: Tables) -> bool:
    """Intervals are not compared unless both have them, as only the job itself may have had a bootstrap."""
    same_bootstrap = ("failed_replications" in tables) == ("failed_replications" in main)
    return all(
        name in main and (column in main[name] and values.equals(main[name][column]))
        for name, table in tables.items()
        for column, values in table.items()
        if same_bootstrap or not column.endswith(("std_error", *_ENDS))
    )


def _compared(study: AnyStudy, settings: JobSettings, tables: Frames) -> list[tuple[KeyResult, pd.DataFrame]]:
    """Each key result, with its rows by alternative."""
    rows = dict(iter(tables["alternatives"].set_index("alternative").groupby("quantity")))
    return [(key, rows[key.name]) for key in study.key_results(settings, tables) if key.name in rows]


def full_answer(study: AnyStudy, settings: JobSettings, tables: Frames) -> list[str]:
    """The kind's own sentences. What the alternatives show comes second, so that no reader stops before it."""
    first, *rest = study.answer(settings, tables)
    if "alternatives" not in tables:
        return [first, *rest]
    compared = [(key, rows) for key, rows in _compared(study, settings, tables) if np.isfinite(key.estimate)]
    return [first, *_what_is_firm(compared), *(_range(*each) for each in compared[:_MOST_SPOKEN]), *rest]


def _what_is_firm(compared: list[tuple[KeyResult, pd.DataFrame]]) -> Iterator[str]:
    """A claim is firm if every alternative has a value, and no value or interval reaches the other side."""
    firm, doubts = [], []
    for key, rows in compared:
        if key.claims is None:
            continue
        above = bool(key.estimate > key.pivot)
        against = ((rows[["estimate", *_ENDS]] - key.pivot) * (1 if above else -1) <= 0).any(axis=1)
        causes = ["its 95% interval allows the opposite"] if against[MAIN] else []
        for wording, marked in (("it can fail", against), ("there is no value", rows["estimate"].isna())):
            if names := [f"'{name}'" for name in rows.index[marked] if name != MAIN]:
                causes.append(f"{wording} under {some_of(names, limit=3)}")
        if causes:
            doubts.append(f"It is not firm that {key.claims[above]}: {', and '.join(causes)}.")
        else:
            firm.append(key.claims[above])
    if firm:
        has_intervals = any(np.isfinite(key.ci_low) for key, _ in compared if key.claims)
        sampled = " and the main job's 95% intervals" if has_intervals else ""
        every = "the alternative" if len(compared[0][1]) == 2 else f"all {len(compared[0][1]) - 1} alternatives"
        yield f"Firm across {every}{sampled}: {'; '.join(firm)}."
    yield from doubts


def _range(key: KeyResult, rows: pd.DataFrame) -> str:
    values = rows["estimate"].dropna()
    main = f"{key.title} is {with_interval(key.estimate, key.ci_low, key.ci_high, key.show)}"
    if len(values) == 1:
        return f"{main}. No alternative has a value for it."
    if key.show(values.min()) == key.show(values.max()):
        return f"{main}, and no alternative moves it."
    causes = {name: "" if name == MAIN else f" ({text or repr(name)})" for name, text in rows["note"].items()}
    low, high = (key.show(values[name]) + causes[name] for name in (values.idxmin(), values.idxmax()))
    if key.ci_low <= values.min() and values.max() <= key.ci_high:
        return f"{main}. The alternatives stay within that interval, from {low} to {high}."
    opening = f"Not firm in size: {main[0].lower()}{main[1:]}" if np.isfinite(key.ci_low) else main
    return f"{opening}, but the alternatives move it from {low} to {high}."


def comparison_section(study: AnyStudy, settings: JobSettings, tables: Frames) -> Section:
    parts = (_alternatives_chart, _alternatives_table, _alternatives_warnings) if "alternatives" in tables else ()
    return Section("Alternatives", [attempt(part, study, settings, tables) for part in parts])


def _alternatives_chart(study: AnyStudy, settings: JobSettings, tables: Frames) -> Figure | None:
    panels = []
    for key, rows in _compared(study, settings, tables)[:_MOST_DRAWN]:
        y = np.arange(len(rows))
        label = "95% interval" if rows["ci_low"].notna().any() else ""
        series = [
            Series("", [key.estimate] * 2, [-1, len(rows)], "dashed", INK),
            Series(label, rows["ci_low"], y, "spans", upper=rows["ci_high"]),
            Series("estimate", rows["estimate"], y, "dots"),
        ]
        panels.append(Chart(key.title, re.sub(r"[-\d.,]", "", key.show(1.0)), "", series, y_names=rows.index.tolist()))
    caption = "The dashed line is the main job's estimate. Intervals cover sampling error only."
    return Figure("The main results under each alternative", panels, caption) if panels else None


def _alternatives_table(study: AnyStudy, settings: JobSettings, tables: Frames) -> Table | None:
    if not (compared := _compared(study, settings, tables)[:_MOST_COLUMNS]):
        return None
    columns = [
        [Cell(key.show(row.estimate), span(row.ci_low, row.ci_high, key.show)) for row in rows.itertuples()]
        for key, rows in compared
    ]
    return Table(
        f"The job and its {counted(len(compared[0][1]) - 1, 'alternative')}",
        ["", *(key.title for key, _ in compared)],
        list(zip(compared[0][1].index, *columns, strict=True)),
        "Small figures are 95% intervals. The settings under Provenance say what each alternative changes.",
    )


def _alternatives_warnings(study: AnyStudy, settings: JobSettings, tables: Frames) -> Table | None:
    rows = tables["alternative_warnings"].to_numpy().tolist()
    return (
        Table("Warnings that the main job does not give", ["Alternative", "Warning"], rows, text_columns=2)
        if rows
        else None
    )
