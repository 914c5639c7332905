"""The tables `installations` and `areas`, read and checked."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from solarcompute.arrays import BoolArray, FloatArray
from solarcompute.caveats import caution, note
from solarcompute.errors import InputError, some_of
from solarcompute.framework.batteries import battery_columns, warn_of_batteries, with_battery
from solarcompute.framework.settings import SettingError
from solarcompute.framework.systems import SYSTEM_PRICE, SYSTEM_SIZE
from solarcompute.studies.hurdle.reading import building
from solarcompute.studies.hurdle.settings import CAPACITY, COUNT, PERIOD, PRICE, REBATE, HurdleSettings
from solarcompute.tables.reader import Inputs
from solarcompute.tables.schema import Column, Schema, Table

_BUILT = (COUNT, PRICE, CAPACITY, REBATE, PERIOD)
_STATED = (PRICE, CAPACITY, REBATE)
_MOST_CELLS = 20_000_000


@dataclass(frozen=True)
class Installations:
    """`frame` has the columns that `building.count_cells` takes, and keeps the positions of `table` as its index."""

    table: Table
    frame: pd.DataFrame
    periods: list[str]


def _wanted(settings: HurdleSettings) -> tuple[list[str], list[str]]:
    """The text and number columns that a built panel must get from the records or from `areas`."""
    texts = [*settings.records.wider_areas, settings.cluster]
    numbers = [*settings.terms, *settings.instruments, settings.offset]
    texts_left, numbers_left = (
        list(dict.fromkeys(name for name in names if name not in (None, settings.group, *_BUILT)))
        for names in (texts, numbers)
    )
    return [str(name) for name in texts_left], [str(name) for name in numbers_left]


def read_installations(settings: HurdleSettings, inputs: Inputs) -> Installations:
    names = settings.records
    texts, numbers = ([], []) if "panel" in inputs else _wanted(settings)
    columns = (
        Column(str(settings.group), "text", blanks=True),
        Column(names.date, "date"),
        replace(SYSTEM_SIZE, name=names.capacity_kw),
        replace(SYSTEM_PRICE, name=names.price_usd),
        Column(names.rebate_usd, optional="rebate_usd" not in names.model_fields_set, blanks=True, at_least=0),
        *(Column(name) for name in names.pass_through_controls),
        *(Column(name, "text", optional=True, blanks=True) for name in texts),
        *(Column(name, optional=True, blanks=True) for name in numbers),
        *battery_columns(names.batteries),
    )
    table = inputs.read(Schema("installations", ()).adding(*columns))
    frame = table.plain()
    capacity, gross = table.numbers(names.capacity_kw), table.numbers(names.price_usd)
    rebate = table.numbers(names.rebate_usd, blank=0.0)
    if names.rebate_usd in table and rebate.any() and (blanks := int(frame[names.rebate_usd].isna().sum())):
        inputs.warn(
            note(
                "rebate_read_as_zero",
                f"{table.label}: {blanks:,} records have an empty {names.rebate_usd}, which is read as no rebate. "
                "If it is unknown instead, empty their price too.",
            )
        )
    table.refuse(
        (rebate > gross) & (gross > 0), lambda row: f"the rebate ({rebate[row]:g}) exceeds the price ({gross[row]:g})."
    )
    known = (capacity > 0) & (gross > 0)
    frame = frame.assign(
        **{CAPACITY: np.where(capacity > 0, capacity, np.nan)},
        net_usd=np.where(known, gross - rebate, np.nan),
        rebate_usd=rebate,
    )
    if names.max_capacity_kw is not None and (large := capacity > names.max_capacity_kw).any():
        inputs.warn(
            note(
                "rows_left_out",
                f"{table.label}: {large.sum():,} of {len(table):,} systems are above {names.max_capacity_kw:g} kW "
                "and are left out.",
            )
        )
        frame = frame[~large]
    if (nowhere := frame[settings.group].isna()).any():
        inputs.warn(
            note(
                "rows_left_out", f"{table.label}: {nowhere.sum():,} records have no {settings.group} and are left out."
            )
        )
        frame = frame[~nowhere]
    battery = with_battery(table, names.batteries) & np.isin(np.arange(len(table)), frame.index)
    warn_of_batteries(table, battery, names.batteries, inputs)
    if names.batteries == "drop":
        frame = frame[~battery[frame.index]]
    if unpriced := int((frame["net_usd"].isna() & ~battery[frame.index]).sum()):
        inputs.warn(
            note(
                "rows_unpriced",
                f"{table.label}: {unpriced:,} records lack a price or a size. They are counted, but not priced.",
            )
        )
    frame = frame.assign(net_usd=frame["net_usd"].mask(battery[frame.index]))
    if not frame["net_usd"].notna().any():
        unless = ", but for those with a battery" if battery.any() else ""
        raise InputError(f"{table.label}: no record has both a price and a size above zero{unless}.")
    if names.max_price_ratio is not None:
        usd_per_w = ((frame["net_usd"] + frame["rebate_usd"]) / (1000 * frame[CAPACITY])).to_numpy()
        if (outlying := _outlying(usd_per_w, frame[names.date], names.max_price_ratio)).any():
            inputs.warn(
                note(
                    "rows_unpriced",
                    f"{table.label}: {outlying.sum():,} prices per watt are over {names.max_price_ratio:g} times their "
                    f"year's median, or under 1/{names.max_price_ratio:g} of it. Those systems are counted, "
                    "but not priced.",
                )
            )
            frame = frame.assign(net_usd=frame["net_usd"].mask(outlying))
    labels, periods = building.label_periods(frame[names.date], names.period)
    return Installations(table, frame.assign(**{PERIOD: labels}), periods)


def _outlying(usd_per_w: FloatArray, dates: pd.Series, most: float) -> BoolArray:
    """By year whatever the panel's period, because a week may have too few prices for a steady median."""
    years = pd.DatetimeIndex(dates).year.to_numpy()
    ratios = usd_per_w / pd.Series(usd_per_w).groupby(years).transform("median").to_numpy()
    return np.asarray((ratios > most) | (ratios < 1 / most))


def build_panel(settings: HurdleSettings, records: Installations, inputs: Inputs) -> pd.DataFrame:
    group = str(settings.group)
    label = records.table.label
    texts, numbers = _wanted(settings)
    for role, built in (("outcome", COUNT), ("period", PERIOD)):
        if getattr(settings, role) not in (None, built):
            raise SettingError(f"a panel built from {label} calls this column '{built}'.", role)
    areas = _read_areas(settings, records, inputs) if "areas" in inputs else records.frame[[group]].drop_duplicates()
    ids = np.unique(areas[group].to_numpy(dtype=str))
    if len(ids) * len(records.periods) > _MOST_CELLS:
        raise SettingError(
            f"{len(ids):,} areas from {records.periods[0]} to {records.periods[-1]} make too many cells. Check the "
            "dates.",
            "records",
            "period",
        )
    cells = pd.MultiIndex.from_product([ids, records.periods], names=[group, PERIOD]).to_frame(index=False)
    cells = cells.merge(areas, how="left", on=[name for name in (group, PERIOD) if name in areas], indicator="_found")
    if len(absent := cells[cells.pop("_found") != "both"]):
        place = f"{group} '{absent[group].iloc[0]}', period '{absent[PERIOD].iloc[0]}'"
        raise InputError(f"{inputs.label('areas')}: there is no row for {place} ({len(absent):,} missing in all).")

    for name in (name for name in (*texts, *numbers) if name not in cells and name not in records.frame):
        where = f"{label} and {inputs.label('areas')}" if "areas" in inputs else label
        raise InputError(f"{where}, header: the column {name} is missing.")
    for name in (name for name in texts if name not in cells):
        cells[name] = cells[group].map(_commonest(records, group, name, inputs))
        if cells[name].isna().any():
            raise InputError(
                f"{label}: no record gives the {name} of {group} '{cells[group][cells[name].isna()].iloc[0]}'."
            )
    averaged = [name for name in numbers if name not in cells]
    stated = {name: cells.pop(name) for name in _STATED if name in cells}
    panel = building.count_cells(records.frame, cells, group, averaged)
    unpriced = panel[PRICE].isna()
    for name, values in stated.items():
        # A stated rebate is the programme's rate, which is a better instrument than what its takers were paid.
        panel[name] = values.fillna(panel[name]) if name == REBATE else panel[name].fillna(values)
    return _filled(settings, panel, averaged, unpriced & panel[PRICE].notna(), label, inputs)


def _filled(
    settings: HurdleSettings,
    cells: pd.DataFrame,
    averaged: list[str],
    from_areas: pd.Series,
    label: str,
    inputs: Inputs,
) -> pd.DataFrame:
    """Unless one of the paper's fills is named, unknown instruments stay NaN. For two-sample IV, so do prices."""
    unfilled = [settings.price, *settings.instruments] if settings.fill == "two_sample" else []
    used = [name for name in (*averaged, REBATE, CAPACITY) if name in (*settings.terms, *settings.instruments)]
    if filled := [name for name in used if name not in unfilled and cells[name].isna().any()]:
        inputs.warn(
            caution(
                "cells_filled",
                f"{label}: cells without records take {some_of(filled)} from their neighbours, which can hide most "
                "of an effect on whether an area installs. Give every cell's values in the table `areas`.",
            )
        )
    panel = building.fill_cells(cells, averaged, settings.records.wider_areas, settings.fill, settings.terms[1:])
    panel[building.SOURCE] = panel[building.SOURCE].mask(from_areas, "areas")
    empty = panel[[PRICE, *averaged]].isna().any(axis=1)
    if empty.all():
        raise InputError(f"{label}: no period has values for all of {some_of([PRICE, *averaged])}.")
    if empty.any():
        periods = panel[PERIOD][empty].unique()
        inputs.warn(
            note(
                "rows_left_out",
                f"{label}: {len(periods):,} periods have no record to fill cells from, and are left out "
                f"({some_of(periods)}).",
            )
        )
    if unfilled:
        instruments = list(settings.instruments)
        panel[instruments] = cells[instruments]
        if panel[instruments][~empty].notna().all().any():
            panel[settings.price] = cells[settings.price]
            panel[building.SOURCE] = panel[building.SOURCE].mask(panel[settings.price].isna(), building.PREDICTED)
            _warn_of_partial_instruments(settings, panel[~empty], label, inputs)
        else:
            _warn_of_count_only(settings, panel[~empty], label, inputs)
    return panel[~empty].reset_index(drop=True)


def _warn_of_count_only(settings: HurdleSettings, panel: pd.DataFrame, label: str, inputs: Inputs) -> None:
    remedy = f"Give {some_of(settings.instruments)} for every area and period in the table `areas`."
    if settings.records.fill == "two_sample":
        raise InputError(f"{label}: no instrument is known for every cell, which two-sample IV needs. {remedy}")
    sold = panel[panel[COUNT] > 0]
    known = sold[list(settings.instruments)].notna().all(axis=1) & sold[building.SOURCE].isin(building.OWN_SOURCES)
    inputs.warn(
        caution(
            "not_instrumented",
            f"{label}: no instrument is known for every cell, so only the count part is instrumented, on the "
            f"{known.sum():,} of {len(sold):,} cells with sales that have a price and every instrument. The linear, "
            f"Poisson and logit models are not instrumented. {remedy}",
        )
    )


def _warn_of_partial_instruments(settings: HurdleSettings, panel: pd.DataFrame, label: str, inputs: Inputs) -> None:
    for name in (name for name in settings.instruments if panel[name].isna().any()):
        unused = panel[name][panel[COUNT] > 0].isna().any()
        inputs.warn(
            note(
                "instrument_incomplete",
                f"{label}: the instrument {name} is unknown in {panel[name].isna().sum():,} cells, so "
                f"{'no model' if unused else 'only the count part'} uses it. Give it for every cell in the table "
                "`areas`.",
            )
        )


def _read_areas(settings: HurdleSettings, records: Installations, inputs: Inputs) -> pd.DataFrame:
    group = str(settings.group)
    texts, numbers = _wanted(settings)
    columns = (
        Column(group, "text"),
        *(Column(name, "text", optional=True) for name in (PERIOD, *texts)),
        *(Column(name, optional=True) for name in numbers),
        *(Column(name, optional=True, blanks=True, at_least=0) for name in _STATED),
    )
    table = inputs.read(Schema("areas", columns, key=(group, PERIOD)))
    records.table.positions_in(group, np.unique(table.texts(group)), table.label)
    return table.plain()


def _commonest(records: Installations, group: str, name: str, inputs: Inputs) -> pd.Series:
    """An area belongs to the wider area that most of its records name."""
    counts = records.frame.groupby([group, name]).size().sort_values(ascending=False, kind="stable").reset_index()
    if split := counts[group][counts[group].duplicated()].nunique():
        inputs.warn(
            note(
                "areas_split",
                f"{records.table.label}: {split:,} of the areas in {group} span more than one {name}. Each takes its "
                "commonest.",
            )
        )
    return counts.drop_duplicates(group).set_index(group)[name]
