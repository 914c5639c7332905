"""The table `impacts` in brief: what policies change in total and in the areas that they name."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from solarcompute.framework.impacts import NET_BENEFIT, of_totals_and_named_areas
from solarcompute.framework.policies import ALL_AREAS
from solarcompute.report import Cell, Chart, Figure, Frames, Section, Series, Table, attempt
from solarcompute.report.numbers import Format, dollars, fixed, significant, span, with_interval

_MOST_AREAS_SPOKEN, _MOST_TABLES = 3, 12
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
    NET_BENEFIT: ("Net benefit", dollars),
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


def change_sentences(tables: Frames, policies: list[str]) -> list[str]:
    """For one point of any sweep."""
    sentences, solved = [], dict(tables["solved"].itertuples(index=False)) if policies else {}
    for policy, places in _by_policy_and_area(tables, policies):
        if policy in solved:
            sentences.append(f"To reach its target, '{policy}' adds ${significant(solved[policy])} a watt.")
        *named, total = places.items()
        spoken = [*named[:_MOST_AREAS_SPOKEN], total]
        sentences += [_sentence(policy, area, rows, has_named=bool(named)) for area, rows in spoken]
        if len(named) > _MOST_AREAS_SPOKEN:
            sentences.append(f"The table impacts has all {len(named):,} areas that '{policy}' names.")
    return sentences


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


def _sentence(policy: str, area: str, rows: pd.DataFrame, has_named: bool) -> str:
    def moved(quantity: str) -> str:
        row, show = rows.loc[quantity], _LABELS[quantity][1]
        if show(row["value"]) == show(row["baseline"]):
            return f"{show(row['value'])}, as under today's policy"
        return f"{show(row['value'])} in place of {show(row['baseline'])}"

    own_payer = "the areas themselves pay" if area == ALL_AREAS else f"{area} pays"
    wordings = {"installations": "the number of systems is", "capacity_mw": "the capacity in MW is"}
    if "installations" in rows.index:
        del wordings["capacity_mw"]
    if "federal_spending_usd" in rows.index and rows.loc["federal_spending_usd", ["baseline", "value"]].any():
        wordings |= {"own_spending_usd": own_payer, "federal_spending_usd": "the federal government pays"}
    else:
        wordings["spending_usd"] = "public spending is"
    parts = [f"{wording} {moved(quantity)}" for quantity, wording in wordings.items() if quantity in rows.index]
    if NET_BENEFIT in rows.index:
        parts.append(f"the net benefit of the change is {_change(rows.loc[NET_BENEFIT])}")
    where = f" in {area}" if area != ALL_AREAS else ", in all areas together" if has_named else ""
    return f"Under '{policy}'{where}, {'; '.join(parts)}."


def changes_section(tables: Frames, policies: list[str]) -> Section:
    cases = [(policy, *each) for policy, places in _by_policy_and_area(tables, policies) for each in places.items()]
    blocks = [attempt(_changes_table, *case) for case in cases[:_MOST_TABLES]]
    blocks += [attempt(_yearly_changes, tables, policy) for policy in policies[:_MOST_TABLES]]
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


def _yearly_changes(tables: Frames, policy: str) -> Figure | None:
    """In the areas that the policy names, taken together, or else in all."""
    yearly = tables["impacts"].query("policy == @policy").dropna(subset="year")
    named = yearly[yearly["area"] != ALL_AREAS]
    sums = (named if len(named) else yearly).groupby(["quantity", "year"], sort=False)[["baseline", "value"]].sum()
    panels = []
    for quantity in ("installations" if "installations" in sums.index else "capacity_mw", "spending_usd"):
        if quantity in sums.index and len(rows := sums.loc[quantity]) > 1:
            years = rows.index.to_numpy(float)
            series = [Series("Today's policy", years, rows["baseline"]), Series(policy, years, rows["value"])]
            panels.append(Chart(_LABELS[quantity][0], "Year", "$" if quantity.endswith("_usd") else "", series))
    where = "in the areas that it names" if len(named) else "in all areas"
    return Figure(f"'{policy}' in each year, {where}", panels) if panels else None
