"""The table `installations`, from registers of installed systems."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.sources.intake import Intake, Role, plain, published
from solarcompute.sources.regions import postal_codes
from solarcompute.sources.repeats import NUMBER, Repeats
from solarcompute.tables.schema import Column

_EARLIEST = pd.Timestamp("1980-01-01")  # registers write 1900 or the like for an unknown date
_AMOUNTS = ("price_usd", "rebate_usd", "module_efficiency")
_TEXTS = ("state", "county", "city", "zip", "installer", "sector", "mounting", "manufacturer", "module_model")
_FLAGS = ("self_installed", "third_party_owned")
_UNKNOWN = ("-1", "-1.0", "-9999", "-9999.0", "NA", "N/A", "NULL", "Unknown", "unknown", "Redacted", "redacted")
_FOR_JOBS = {
    "price_usd": "hurdle and installers",
    "rebate_usd": "as hurdle's instrument, and for installers' policies",
    "installer": "installers",
    "county": "installers",
    "hardware_usd": "installers, beyond demand",
    "households": "installers, here or in markets",
}


def _text(name: str, *titles: str) -> Column:
    return published(name, *titles, kind="text")


# The bulk export gives codes from the register's catalogue in place of names.
_MASTR_SOURCES = {"2495": "Solare Strahlungsenergie"}
_MASTR_STATUSES = {
    "31": "In Planung",
    "35": "In Betrieb",
    "37": "Vorübergehend stillgelegt",
    "38": "Endgültig stillgelegt",
}
_MASTR = (
    _text(NUMBER, "EinheitMastrNummer", "MaStR-Nr. der Einheit", "MaStRNummer"),
    published("capacity_kw", "Bruttoleistung", "bruttoleistung_kW", "Bruttoleistung der Einheit"),
    published("capacity_mw", "electrical_capacity"),
    published(
        "date",
        "InbetriebnahmeDatum",
        "inbetriebnahme",
        "Inbetriebnahmedatum der Einheit",
        "commissioning_date",
        kind="date",
    ),
    _text("energy_source", "EnergietraegerName", "Energieträger", "Energietraeger", "energy_source_level_2"),
    _text("status", "BetriebsStatusName", "Betriebs-Status", "EinheitBetriebsstatus"),
    _text("zip", "Plz", "Postleitzahl", "postcode"),
    _text("city", "Ort"),
)
_TRACKING_THE_SUN = (
    _text(NUMBER, "system_ID_1", "System ID (from first Data Provider)"),
    _text("register_name", "data_provider_1", "Data Provider"),
    published("battery_power", "battery_rated_capacity_kW"),
    published("battery_energy", "battery_rated_capacity_kWh"),
    _text("has_battery", "Battery System"),
    published("date", "installation_date", "PTODate_orProxy_", kind="date"),
    published("capacity_kw", "PV_system_size_DC", "system_size_DC", "system_size", "systemSizeInDCSTC_KW_"),
    published("price_usd", "total_installed_price", "totalInstalledCost___"),
    published("rebate_usd", "rebate_or_grant", "Up_FrontCashIncentive___"),
    published("module_efficiency", "efficiency_module_1", "mod_efficiency1", "Module Efficiency #1"),
    _text("state"),
    _text("county"),
    _text("city", "hostCustomerCity"),
    _text("zip", "zip_code", "hostCustomerZip__4_"),
    _text("sector", "customer_segment"),
    _text("technology", "technology_type"),
    _text("installer", "installer_name", "installer_clean"),
    _text("ground_mounted", "ground_mounted_Y_N_"),
    _text("self_installed", "self_install_Y_N_"),
    _text("third_party_owned", "x3rdPartyOwned_1_0_"),
    _text("manufacturer", "module_manufacturer_1", "mod_manuf1_clean"),
    _text("module_model", "module_model_1", "mod_model1_clean"),
)
_DGSTATS = (
    _text(NUMBER, "Application Id", "Application Number"),
    _text("register_name", "Utility"),
    published("battery_power", "Storage Size (kW AC)"),
    published("battery_energy", "Storage Capacity (kWh)"),
    published("date", "App Approved Date", "First Completed Date", kind="date"),
    published("capacity_kw", "System Size DC", "Nameplate Rating"),
    published("price_usd", "Total System Cost", "Total Cost"),
    published("rebate_usd", "Incentive Amount"),
    _text("county", "Service County", "Host Customer Physical Address County"),
    _text("city", "Service City", "Host Customer Physical Address City"),
    _text("zip", "Service Zip", "Host Customer Physical Zip Code"),
    _text("sector", "Customer Sector", "Host Customer Sector"),
    _text("technology", "Technology Type"),
    _text("status", "Application Status"),
    _text("installer", "Installer Name", "Solar Contractor Company Name"),
    _text("mounting", "Mounting Method"),
    _text("self_installed", "Self Installer"),
    _text("third_party_owned", "3rd Party Owner"),
    _text("manufacturer", "Generator Manufacturer 1", "Module Manufacturer 1", "PV Module#1 Manufacturer"),
    _text("module_model", "Generator Model 1", "Module Model 1", "PV Module#1 Model"),
)
_RSIP = (
    published("date", "approved_date", "completed_date", kind="date"),
    published("capacity_kw", "kw_stc"),
    published("price_usd", "total_system_cost"),
    published("rebate_usd", "incentive_amount"),
    _text("county"),
    _text("city", "municipality"),
    _text("zip", "zip_code", "host_customer_zip_code"),
    _text("installer", "contractor"),
    _text("financing", "system_financing_type"),
)
_ALL = (
    *map(published, ("capacity_kw", *_AMOUNTS, "battery_power", "battery_energy")),
    *map(_text, (*_TEXTS, *_FLAGS, "technology", "status", "has_battery", NUMBER)),
)


def mastr(intake: Intake) -> None:
    roles = Role("units", ("date", "capacity_kw")), Role("opsd", ("date", "capacity_mw"), marks=("capacity_mw",))
    repeats = Repeats(intake)
    # The web export writes dates as the browser's language does, so no order is usual.
    for rows in _records(intake, _MASTR, repeats, roles, xml_record="EinheitSolar"):
        sizes = rows["capacity_kw"].fillna((1000 * rows["capacity_mw"]).round(6))
        technology, status = rows["energy_source"].replace(_MASTR_SOURCES), rows["status"].replace(_MASTR_STATUSES)
        intake.tally("units have an unknown code for their status, and count as built", _says(status, r"^\d+$").sum())
        _write(rows.assign(capacity_kw=sizes, technology=technology, status=status), intake, repeats)


def tracking_the_sun(intake: Intake) -> None:
    repeats = Repeats(intake, ("register_name", "date"))  # an expansion may keep its system's number
    for rows in _records(intake, _TRACKING_THE_SUN, repeats, date_order="month_first"):
        mounting = _flag(rows["ground_mounted"]).map({0: "rooftop", 1: "ground"}).astype("str")
        _write(rows.assign(state=postal_codes(rows["state"]), mounting=mounting), intake, repeats)
    _list_needs(intake)


def dgstats(intake: Intake) -> None:
    repeats = Repeats(intake, ("register_name",))
    for rows in _records(intake, _DGSTATS, repeats, date_order="month_first"):
        _write(rows.assign(state="CA"), intake, repeats)
    _list_needs(intake)


def rsip(intake: Intake) -> None:
    repeats = Repeats(intake)
    for rows in _records(intake, _RSIP, repeats, date_order="month_first"):
        leased = _says(rows["financing"], "lease|ppa").map({True: "yes", False: "no"}).where(rows["financing"].notna())
        _write(rows.assign(state="CT", third_party_owned=leased.astype("str")), intake, repeats)
    _list_needs(intake)


def _records(
    intake: Intake, columns: Sequence[Column], repeats: Repeats, roles: Sequence[Role] = (), **usual: Any
) -> Iterator[pd.DataFrame]:
    table = ("", "")
    for _, batch in intake.read(
        columns, roles or [Role("systems", ("date", "capacity_kw"))], missing=_UNKNOWN, **usual
    ):
        if table != (intake.current, batch.label):  # files in two folders may have one label
            table = intake.current, batch.label
            repeats.end_file()
        yield plain(batch, (*columns, *_ALL))
    repeats.end_file()


def _says(texts: pd.Series, pattern: str) -> pd.Series:
    return texts.str.contains(pattern, case=False).fillna(False).astype(bool)


def _flag(texts: pd.Series) -> pd.Series:
    """Some registers give the owner's name for a yes."""
    no, yes = _says(texts, r"^(?:0|0\.0|no?|f|false|none)$"), _says(texts, r"^1(?:\.0)?$|[a-z]")
    return (~no).astype(float).where(no | yes)


def _write(rows: pd.DataFrame, intake: Intake, repeats: Repeats) -> None:
    """A row that does not say its technology, status or sector is kept."""
    photovoltaic = _says(rows["technology"], "solar|pv|photovolt") & ~_says(rows["technology"], "therm")
    rows = intake.drop(rows, "not photovoltaic", rows["technology"].notna() & ~photovoltaic)
    rows = intake.drop(rows, "not built", _says(rows["status"], "planung|pending|cancel|withdrawn"))
    if not intake.options.all_sectors:
        other = rows["sector"].notna() & ~_says(rows["sector"], "^res")
        rows = intake.drop(rows, "not residential (--all-sectors keeps them)", other)
    rows = intake.drop(rows, f"no date, or one before {_EARLIEST.year}", ~(rows["date"] >= _EARLIEST))
    rows = intake.drop(rows, "no size", ~(rows["capacity_kw"] > 0))
    digits = rows["zip"].str.extract(r"^(\d{3,5})(?:\.0|-\d*)?$")[0]
    rows = rows.assign(
        price_usd=rows["price_usd"].where(rows["price_usd"] > 0),
        rebate_usd=rows["rebate_usd"].where(rows["rebate_usd"] >= 0),
        module_efficiency=rows["module_efficiency"].where(rows["module_efficiency"].between(0, 1, "right")),
        zip=digits.str.zfill(5).fillna(rows["zip"]),
        **{name: _flag(rows[name]) for name in _FLAGS},
    )
    rows = repeats.without(rows)
    sized = (rows[["battery_power", "battery_energy"]] > 0).any(axis=1)
    batteries = sized | (_flag(rows["has_battery"]) == 1) | _says(rows["technology"], "storage|batter")
    intake.tally("systems have a battery, which their price may include. Their `storage` is 1", batteries.sum())
    rows["storage"] = np.where(batteries, 1.0, np.nan)
    intake.tally(
        "prices are below their own rebate, and are left empty", (low := rows["rebate_usd"] > rows["price_usd"]).sum()
    )
    rows["price_usd"] = rows["price_usd"].mask(low)
    intake.output.append(
        "installations", rows[["date", "capacity_kw", *_AMOUNTS, *_TEXTS, *_FLAGS, "storage", *intake.options.keep]]
    )


def _list_needs(intake: Intake) -> None:
    intake.needed["installations"] = [
        f"{name} ({_FOR_JOBS[name]})" for name in intake.output.lacks("installations", _FOR_JOBS)
    ]
