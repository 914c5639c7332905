"""The table `impacts` in brief: what policies change in total and in the areas that they name."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.framework.impacts import NET_BENEFIT, of_totals_and_named_areas
from solarcompute.framework.policies import ALL_AREAS, DEFAULT_NAME
from solarcompute.report import Cell, Chart, Figure, Frames, Section, Series, Table, attempt
from solarcompute.report.numbers import Format, dollar_unit, dollars, fixed, significant, span, with_interval
from solarcompute.report.style import INK

_MOST_AREAS_SPOKEN = 3
_MOST_TABLES = 12
_MOST_YEARS = 15
_ROUNDING = 1e-8  # as a share of the baseline: what is left of a level that a policy holds
_ENDS = ["change_ci_low", "change_ci_high"]
_LABELS: dict[str, tuple[str, Format]] = {
    "installations": ("Systems", lambda count: fixed(count) if abs(count) >= 100 else significant(count)),
    "capacity_mw": ("Capacity (MW)", significant),
    "spending_usd": ("Public spending", dollars),
    "own_spending_usd": ("Own spending", dollars),
    "federal_spending_usd": ("Federal spending", dollars),
    "co2e_tonnes": ("Tonnes of CO₂e avoided", fixed),
    "damages_offset_usd": ("Damage prevented", dollars),
    "bill_shift_usd": ("Shifted onto other customers' bills", dollars),
    NET_BENEFIT: ("Net benefit to society", dollars),
}
_TARGETS: dict[str, tuple[str, Format]] = {
    "installations": ("installations", fixed),
    "spending_usd": ("spending", dollars),
    "spending_usd_per_year": ("yearly spending", dollars),
}


def main_changes(tables: Frames) -> pd.DataFrame:
    """Over the whole horizon, with the named areas before the total. Empty intervals are left out."""
    impacts = tables["impacts"]
    rows = impacts[of_totals_and_named_areas(tables) & impacts["year"].isna()]
    cases = list(rows.columns[: rows.columns.get_loc("area")])  # any swept settings, and the policy
    order = np.lexsort([rows["area"] == ALL_AREAS, rows.groupby(cases, sort=False).ngroup()])
    empty = ["year", *(end for end in _ENDS if rows[end].isna().all())]
    changes = rows[["change", *_ENDS]]
    is_rounding = changes.abs().le(_ROUNDING * rows["baseline"].abs(), axis=0)
    return rows.assign(**changes.mask(is_rounding, 0.0)).iloc[order].drop(columns=empty).reset_index(drop=True)


def local_policies(tables: Frames) -> list[str]:
    """Those that name areas or solve for a target, of which a kind's own totals say too little."""
    if "impacts" not in tables:
        return []
    return list(dict.fromkeys([*tables["policy_areas"]["policy"], *tables["solved"]["policy"]]))


def change_sentences(tables: Frames, policies: list[str], stated: Sequence[Mapping[str, Any]]) -> list[str]:
    """For one point of any sweep. `stated` has the policies' keys."""
    sentences = []
    for policy, places in _by_policy_and_area(tables, policies):
        keys = next((each for each in stated if each.get("name", DEFAULT_NAME) == policy), {})
        for usd_per_w in tables["solved"].query("policy == @policy")["add_usd_per_w"]:
            sentences.append(_solution(policy, keys, usd_per_w))
        *named, total = places.items()
        spoken = [*named[:_MOST_AREAS_SPOKEN], total]
        sentences += [_sentence(policy, area, rows, bool(named), _horizon(tables)) for area, rows in spoken]
        if len(named) > _MOST_AREAS_SPOKEN:
            sentences.append(f"The table impacts has all {len(named):,} areas that '{policy}' names.")
    return sentences


def _horizon(tables: Frames) -> str:
    years = tables["impacts"]["year"].dropna()
    return f", from {years.min()} to {years.max()}" if years.nunique() > 1 else ""


def _solution(policy: str, keys: Mapping[str, Any], usd_per_w: float) -> str:
    target = "its target"
    for key, level in (keys.get("solve_for") or {}).items():
        if level is not None:
            noun, show = _TARGETS[key]
            target = f"today's {noun}" if isinstance(level, str) else f"{noun} of {show(level)}"
    text = f"To reach {target} in its areas and years, '{policy}' adds ${significant(usd_per_w)} a watt"
    if stated_usd_per_w := keys.get("add_usd_per_w"):
        return f"{text}, in place of the ${stated_usd_per_w:g} that it states."
    return f"{text}."


def _by_policy_and_area(tables: Frames, policies: list[str]) -> Iterator[tuple[str, dict[str, pd.DataFrame]]]:
    if not policies:
        return
    changes = main_changes(tables)
    for policy, own in changes[changes["policy"].isin(policies)].groupby("policy", sort=False):
        yield policy, {area: rows.set_index("quantity") for area, rows in own.groupby("area", sort=False)}


def _signed(show: Format) -> Format:
    return lambda value: f"+{show(value)}" if value > 0 else show(value)


def _change(row: pd.Series) -> str:
    low, high = row.reindex(_ENDS)
    return with_interval(row["change"], low, high, _signed(_LABELS[row.name][1]))


def _sentence(policy: str, area: str, rows: pd.DataFrame, has_named: bool, horizon: str) -> str:
    def moved(quantity: str) -> str:
        row = rows.loc[quantity]
        level = _LABELS[quantity][1](row["value"])
        if row["change"] == 0 and not row.reindex(_ENDS).fillna(0).any():
            return f"stays at {level}"
        return f"changes by {_change(row)}, to {level}"

    built = "installations" if "installations" in rows.index else "capacity_mw"
    subjects = {built: "the number of systems" if built == "installations" else "capacity in MW"}
    if "federal_spending_usd" in rows.index:
        subjects["own_spending_usd"] = "the areas' own spending" if area == ALL_AREAS else f"{area}'s own spending"
        subjects["federal_spending_usd"] = "federal spending"
    else:
        subjects["spending_usd"] = "public spending"
    parts = [f"{subject} {moved(quantity)}" for quantity, subject in subjects.items() if quantity in rows.index]
    if NET_BENEFIT in rows.index:
        parts.append(f"the net benefit to society as a whole is {_change(rows.loc[NET_BENEFIT])}")
    where = f" in {area}" if area != ALL_AREAS else ", in all areas together" if has_named else ""
    sentence = f"Under '{policy}'{where}{horizon}, {'; '.join(parts)}."
    if rows.loc[built].get("change_ci_low", 0) < -rows.loc[built, "baseline"]:
        return f"{sentence} An interval can reach a loss above today's level, because that level is uncertain too."
    return sentence


def changes_section(tables: Frames, policies: list[str]) -> Section:
    cases = [(policy, *each) for policy, places in _by_policy_and_area(tables, policies) for each in places.items()]
    blocks = [attempt(_changes_table, *case) for case in cases[:_MOST_TABLES]]
    for policy in policies[:_MOST_TABLES]:
        blocks += [attempt(part, tables, policy) for part in (_yearly_chart, _yearly_table)]
    return Section("What the policies change", blocks)


def _changes_table(policy: str, area: str, rows: pd.DataFrame) -> Table:
    lines: list[list[str | Cell]] = []
    for quantity, row in rows.iterrows():
        label, show = _LABELS[quantity]
        levels = ["", ""] if quantity == NET_BENEFIT else [show(row["baseline"]), show(row["value"])]
        low, high = row.reindex(_ENDS)
        lines.append([label, *levels, Cell(_signed(show)(row["change"]), span(low, high, _signed(show)))])
    title = f"'{policy}', in {'all areas together' if area == ALL_AREAS else area}"
    note = "Money is a present value over the whole horizon. Any small figures are 95% intervals."
    return Table(title, ["", "Today's policy", "This policy", "Change"], lines, note)


def _by_year(tables: Frames, policy: str) -> tuple[str, dict[str, pd.DataFrame]]:
    """Where, and each quantity's sums: in the areas that the policy names, taken together, or else in all."""
    yearly = tables["impacts"].query("policy == @policy").dropna(subset="year")
    named = yearly[yearly["area"] != ALL_AREAS]
    rows = named if len(named) else yearly
    sums = {
        quantity: own.groupby("year")[["baseline", "value", "change"]].sum()
        for quantity, own in rows.groupby("quantity", sort=False)
    }
    return "in the areas that it names" if len(named) else "in all areas", sums


def _yearly_chart(tables: Frames, policy: str) -> Figure | None:
    where, sums = _by_year(tables, policy)
    panels = []
    for quantity in ("installations" if "installations" in sums else "capacity_mw", "spending_usd"):
        if quantity in sums and len(rows := sums[quantity]) > 1:
            years = rows.index.to_numpy(float)
            unit, unit_name = dollar_unit(rows["value"]) if quantity.endswith("_usd") else (1.0, "")
            today = Series("Today's policy", years, rows["baseline"] / unit, "dashed", INK)
            panels.append(
                Chart(_LABELS[quantity][0], "Year", unit_name, [today, Series(policy, years, rows["value"] / unit)])
            )
    return Figure(f"'{policy}' in each year, {where}", panels) if panels else None


def _yearly_table(tables: Frames, policy: str) -> Table | None:
    where, sums = _by_year(tables, policy)
    if not sums:
        return None
    changes = pd.DataFrame({quantity: rows["change"] for quantity, rows in sums.items()}).head(_MOST_YEARS)
    lines = [
        [str(year), *(_signed(_LABELS[quantity][1])(change) for quantity, change in row.items())]
        for year, row in changes.iterrows()
    ]
    note = "Money is not discounted. The table impacts has every year, and any intervals."
    return Table(
        f"What '{policy}' changes in each year, {where}", ["Year", *(_LABELS[name][0] for name in changes)], lines, note
    )
