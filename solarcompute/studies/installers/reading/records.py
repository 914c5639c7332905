"""From one row for each system to one for each installer, county and quarter (appendices B.2 and B.3)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from solarcompute.caveats import note
from solarcompute.errors import InputError
from solarcompute.framework.batteries import battery_columns, with_battery
from solarcompute.framework.systems import SYSTEM_PRICE, SYSTEM_SIZE
from solarcompute.studies.installers.model.incentives import credit_caps_usd, tax_credit
from solarcompute.studies.installers.model.panel import CREDIT, HARDWARE, KEYS, PRICE, REBATE
from solarcompute.studies.installers.settings import InstallersSettings
from solarcompute.tables.reader import Inputs
from solarcompute.tables.schema import Column, Schema

MODULE_TYPES, HIGH_EFFICIENCY = "module_types", "high_efficiency"
_BATTERY = "_battery"
INSTALLATIONS = Schema(
    "installations",
    (
        *(Column(name, "text", blanks=True) for name in ("installer", "county")),
        Column("date", "date", blanks=True),
        SYSTEM_SIZE,
        SYSTEM_PRICE,
        *(Column(name, optional=True, blanks=True, at_least=0) for name in ("rebate_usd", "hardware_usd")),
        Column("module_efficiency", optional=True, blanks=True, above=0, at_most=1, unit_hint="Is it in percent?"),
        *(
            Column(name, "text", optional=True, blanks=True)
            for name in ("manufacturer", "module_model", "sector", "mounting")
        ),
        *(Column(name, "flag", optional=True, blanks=True) for name in ("self_installed", "third_party_owned")),
    ),
)


@dataclass(frozen=True)
class Cells:
    rows: pd.DataFrame  # with the data to be in the sample, if their quarter is
    history: pd.DataFrame
    sample: pd.DataFrame | None = None  # how many records each rule removed


def read_records(settings: InstallersSettings, inputs: Inputs, named: list[str]) -> Cells:
    """`named` columns are averaged where the records have them."""
    batteries, extra = settings.sample.batteries, (Column(name, optional=True, blanks=True) for name in named)
    table = inputs.read(INSTALLATIONS.adding(*battery_columns(batteries), *extra))
    records, removed = table.plain().assign(**{_BATTERY: with_battery(table, batteries)}), dict[str, int]()
    records["quarter"] = 4 * records["date"].dt.year + records["date"].dt.quarter - 1

    def column(name: str, absent: object) -> pd.Series:
        return records[name] if name in records else pd.Series(absent, records.index)

    def remove(rule: str, failing: pd.Series) -> None:
        nonlocal records
        removed[rule], records = int(failing.sum()), records[~failing]

    remove("not residential", ~column("sector", "res").fillna("res").str.lower().str.startswith("res"))
    remove("ground-mounted", column("mounting", "").fillna("").str.lower().str.startswith("ground"))
    remove("self-installed", column("self_installed", 0) == 1)
    remove("owned by a third party", column("third_party_owned", 0) == 1)
    remove("no installer, county or date", records[KEYS].isna().any(axis=1))
    remove("no capacity", ~(records["capacity_kw"] > 0))
    remove(f"above {settings.sample.max_capacity_kw:g} kW", records["capacity_kw"] > settings.sample.max_capacity_kw)
    if batteries == "drop":
        remove("with a battery", records[_BATTERY])
    remove("no price or rebate", ~(records["price_usd"] > 0) | column("rebate_usd", 0).isna())
    remove("rebate above the price", column("rebate_usd", 0) > records["price_usd"])
    per_w, trim = (records["price_usd"] / records["capacity_kw"]).mask(records[_BATTERY]), settings.sample.price_trim
    per_w /= per_w.groupby(records["quarter"]).transform("median")  # or falling prices would lose the first quarters
    remove("outlying price", (per_w < per_w.quantile(trim)) | (per_w > per_w.quantile(1 - trim)))
    lost = ", ".join(f"{rule} ({count:,})" for rule, count in removed.items() if count)
    if records.empty:
        raise InputError(f"{table.label}: the sample rules leave no record. Removed: {lost}.")
    if lost:
        text = f"{table.label}: {len(table) - len(records):,} of {len(table):,} records are left out: {lost}."
        inputs.warn(note("rows_left_out", text))

    records = records.assign(
        quarter=records["quarter"].astype(np.int64), manufacturer=column("manufacturer", "").fillna("")
    )
    # Sorting every column keeps sums independent of the order of the file's rows.
    everything = records = records.sort_values(list(records))
    if "hardware_usd" in records and settings.stop_after != "demand":
        remove("no hardware cost (kept as experience)", ~(records["hardware_usd"] > 0))
        if records.empty:
            raise InputError(f"{table.label}, column hardware_usd: no record has a cost. Set `stop_after: demand`.")
        if missing := len(everything) - len(records):
            text = f"{table.label}: {missing:,} records have no hardware cost. They count as experience only."
            inputs.warn(note("no_hardware_cost", text))
    if records[_BATTERY].any():
        alone, count = records.groupby(KEYS)[_BATTERY].transform("all"), records[_BATTERY].sum()
        remove("only batteries in the row (kept as experience)", alone)
        if records.empty:
            raise InputError(f"{table.label}: every system has a battery. Set `sample.batteries: keep`.")
        text = (
            f"{table.label}: {count:,} systems have a battery, so their prices are not used. {alone.sum():,} of them "
            "are in rows with no other price, and count as experience only."
        )
        inputs.warn(note("batteries", text))
    sample = pd.DataFrame({"rule": [*removed, "kept"], "records": [*removed.values(), len(records)]})
    return Cells(_averaged(records, settings, named), _totals(everything.drop(records.index)).reset_index(), sample)


def _totals(records: pd.DataFrame) -> pd.DataFrame:
    """A cell takes the manufacturer of most of its capacity."""
    cells = records.groupby(KEYS)["capacity_kw"].agg(installations="size", capacity_kw="sum")
    makers = records.groupby([*KEYS, "manufacturer"])["capacity_kw"].sum().sort_values(kind="stable")
    named_last = makers.reset_index("manufacturer").sort_values(
        "manufacturer", key=lambda name: name != "", kind="stable"
    )
    return cells.assign(manufacturer=named_last.groupby(KEYS)["manufacturer"].last())


def _averaged(records: pd.DataFrame, settings: InstallersSettings, named: list[str]) -> pd.DataFrame:
    rules, rebate = settings.incentives, records.get("rebate_usd", 0.0)
    caps = credit_caps_usd(rules, records["quarter"].to_numpy())
    dollars = {
        PRICE: records["price_usd"],
        REBATE: rebate,
        CREDIT: tax_credit(rules.tax_credit_rate, records["price_usd"] - rebate, caps),
    }
    dollars |= {HARDWARE: records["hardware_usd"]} if "hardware_usd" in records else {}
    cells, groups = _totals(records), records.groupby(KEYS)
    priced = records.assign(**dollars)[~records[_BATTERY]].groupby(KEYS)[[*dollars, "capacity_kw"]].sum(skipna=False)
    cells[list(dollars)] = priced[list(dollars)].div(1000 * priced["capacity_kw"], axis=0)
    for name in (name for name in named if name in records and name not in cells):
        cells[name] = groups[name].mean()
    if "module_model" in records:
        cells[MODULE_TYPES] = groups["module_model"].nunique().clip(lower=1)
    if "module_efficiency" in records:
        efficiency = groups["module_efficiency"].mean()
        cells[HIGH_EFFICIENCY] = efficiency > efficiency.quantile(0.75)
    return cells.reset_index()
