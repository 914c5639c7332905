import csv
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from solarcompute import InputError, import_files
from solarcompute.sources.load import without_outliers
from tests.helpers import command_line, run_serial

LB = 0.45359237
# us2017 holds whole MWh, short tons and pounds, and rounds again after converting: to 10 kg, and to 0.1 kg.
ROUNDING = {"mwh": 0.5, "co2e_kg": 1000 * LB + 5, "so2_kg": LB / 2 + 0.05, "nox_kg": LB / 2 + 0.05}
HOURS = pd.date_range("2019-03-01", periods=24 * 21, freq="h")


@pytest.fixture(scope="module")
def cems(shared_data, tmp_path_factory):
    return import_files("cems", shared_data / "public" / "cems", tmp_path_factory.mktemp("cems"))


def legacy_rows(file):
    with zipfile.ZipFile(file) as archive:
        return list(csv.DictReader(io.StringIO(archive.read(archive.namelist()[0]).decode())))


def test_cems_totals_match_plain_sums(shared_data, cems):
    rows = [row for file in sorted((shared_data / "public" / "cems").iterdir()) for row in legacy_rows(file)]
    running = {(r["ORISPL_CODE"], r["OP_DATE"], r["OP_HOUR"]) for r in rows if float(r["GLOAD (MW)"] or 0) > 0}
    kept = [r for r in rows if (r["ORISPL_CODE"], r["OP_DATE"], r["OP_HOUR"]) in running and float(r["OP_TIME"])]
    totals = cems["generation"][["mwh", "co2e_kg", "so2_kg", "nox_kg"]].sum()
    expected = [
        sum(float(r["GLOAD (MW)"] or 0) * float(r["OP_TIME"] or 0) for r in rows),
        sum(float(r["CO2_MASS (tons)"] or 0) for r in kept) * 907.18474,
        *(sum(float(r[f"{gas}_MASS (lbs)"] or 0) for r in kept) * LB for gas in ("SO2", "NOX")),
    ]
    np.testing.assert_allclose(totals, expected, rtol=1e-12)
    assert cems.rows_read == len(rows) == len(kept) + sum(cems.dropped.values())
    assert "lack some of those hours for DE, RI" in repr(cems)


def test_cems_hours_agree_with_us2017(shared_data, cems):
    ours, folder = cems["generation"].set_index(["plant_id", "time"]), shared_data / "us2017"
    plants = pd.read_csv(folder / "plants.csv", dtype={"plant_id": str}).query("state in ('DE', 'RI')")
    theirs = pd.read_parquet(folder / "generation.parquet", filters=[("plant_id", "in", list(plants["plant_id"]))])
    theirs = theirs[(theirs["time"] - pd.Timedelta(hours=5)).dt.month.isin([1, 7])]
    theirs = theirs.astype({"plant_id": str}).set_index(["plant_id", "time"])
    ours = ours[ours.index.get_level_values("time") >= "2017-01-01 08:00Z"]  # where us2017 starts
    both = ours.join(theirs.add_suffix("_theirs"), how="outer").fillna({"mwh": 0, "mwh_theirs": 0})
    assert len(both) > 7000
    np.testing.assert_allclose(both["mwh"], both["mwh_theirs"], atol=ROUNDING["mwh"])
    running = both[(both["mwh"] > 0) & (both["mwh_theirs"] > 0)]
    for name in ("co2e_kg", "so2_kg", "nox_kg"):
        np.testing.assert_allclose(running[name], running[f"{name}_theirs"], atol=ROUNDING[name], rtol=1e-6)
    merged = cems["plants"].merge(plants, on="plant_id")
    assert merged["region_x"].equals(merged["region_y"]) and merged["fuel_x"].equals(merged["fuel_y"])


def test_campd_gives_what_the_legacy_layout_gives(shared_data, tmp_path):
    legacy = shared_data / "public" / "cems" / "epacems2017ri07.zip"
    titles = {
        "STATE": "State",
        "ORISPL_CODE": "Facility ID",
        "UNITID": "Unit ID",
        "OP_DATE": "Date",
        "OP_HOUR": "Hour",
        "OP_TIME": "Operating Time",
        "GLOAD (MW)": "Gross Load (MW)",
        "SO2_MASS (lbs)": "SO2 Mass (lbs)",
        "NOX_MASS (lbs)": "NOx Mass (lbs)",
        "CO2_MASS (tons)": "CO2 Mass (short tons)",
        "HEAT_INPUT (mmBtu)": "Heat Input (mmBtu)",
    }
    campd = pd.DataFrame(legacy_rows(legacy))[list(titles)].rename(columns=titles)
    campd["Date"] = pd.to_datetime(campd["Date"], format="%m-%d-%Y")
    campd.to_csv(tmp_path / "campd.csv.gz", index=False)
    old, twice = (
        import_files("cems", files, tmp_path / str(k))
        for k, files in enumerate((legacy, [tmp_path / "campd.csv.gz", legacy]))
    )
    pd.testing.assert_frame_equal(twice["generation"], old["generation"])
    assert twice.dropped["an hour that came before, in any file"] == old.rows_read - old.dropped["idle units"]


def unit_hours(plants):
    rows = pd.MultiIndex.from_product([plants, HOURS[:48]], names=["Facility ID", "time"]).to_frame(index=False)
    time = rows.pop("time")
    steady = {"Unit ID": "1", "Operating Time": 0.5, "CO2 Mass (short tons)": 10}
    return rows.assign(State=rows["Facility ID"].map(plants), Date=time.dt.date, Hour=time.dt.hour, **steady).assign(
        **{"Gross Load (MW)": 100 + time.dt.hour}
    )


def test_clocks_and_regions_follow_each_plants_attributes(tmp_path):
    unit_hours({1: "TX", 2: "TX", 3: "CA", 4: "AK"}).to_csv(tmp_path / "hours.csv", index=False)
    (tmp_path / "egrid.csv").write_text("Plant code,Authority,,\nORISPL,BACODE,LAT,LON\n2,EPE,31.8,-106.4\n")
    found = import_files("cems", tmp_path, tmp_path / "out")
    midnights = found["generation"].query("mwh == 50").groupby("plant_id")["time"].last()
    assert midnights.dt.hour.to_dict() == {"1": 6, "2": 7, "3": 8}
    assert found["plants"]["region"].tolist() == ["TRE", "WECC", "CAL"]
    assert found["generation"].groupby("plant_id").size().tolist() == [46] * 3
    assert found.dropped["outside the three grids of the contiguous United States"] == 48
    assert "1 plants are in states with two time zones (TX)" in repr(found)


def test_ap3_prices_counties_and_plants(shared_data, tmp_path):
    folder = shared_data / "public" / "ap3"
    plants = {
        "plant_id": list("abcd"),
        "state": ["AL", "FL", "AL", "DE"],
        "county": ["Autauga", "12086", None, None],
        "latitude": [None, None, 30.9, None],
        "longitude": [None, None, -87.7, None],
    }
    pd.DataFrame(plants).to_parquet(tmp_path / "plants.parquet")
    found, raw = (
        import_files("ap3", folder, tmp_path, price_factor=1.174),
        np.loadtxt(next(folder.glob("md_*")), delimiter=","),
    )
    raw, counties = raw * 1.174 / 0.90718474, pd.read_csv(folder / "fips_apeep.csv")
    np.testing.assert_allclose(found["county_damages"].filter(like="usd").sum(), raw.sum(axis=0))
    rows = [raw[0], raw[counties["fips"] == 12025][0], raw[1], np.median(raw[counties["state"] == "DE"], axis=0)]
    prices = found["plants"].filter(like="usd")
    np.testing.assert_allclose(prices, np.array(rows)[:, [3, 1, 2]])
    us2017 = pd.read_csv(shared_data / "us2017" / "plants.csv", index_col="plant_id")["so2_usd_per_tonne"]
    new_castle = found["county_damages"].set_index("fips")["so2_usd_per_tonne"]["10003"]
    assert us2017[591] == pytest.approx(new_castle, rel=1e-4)
    with pytest.raises(InputError, match="one stack height"):
        import_files("ap3", folder / "fips_apeep.csv", tmp_path / "other")


def test_outliers_take_the_hour_before_then_the_day_before_then_the_limit():
    series = pd.Series(100 + np.arange(2000) % 24, dtype=float)
    series[[0, 100, 101, 124, 125]] = 1e6
    cleaned, count = without_outliers(series)
    assert (count, cleaned[[0, 100, 101, 124, 125]].tolist()) == (5, [1.5 * 123, 103, 105, 103, 1.5 * 123])


def balances(authority, demand, hours=HOURS, **more):
    ends = (hours + pd.Timedelta(hours=1)).strftime("%m/%d/%Y %I:%M:%S %p")
    columns = {"Balancing Authority": authority, "UTC Time at End of Hour": ends, "Demand (MW) (Adjusted)": demand}
    return pd.DataFrame(columns | {f"Net Generation (MW) from {name}": values for name, values in more.items()})


def test_eia930_sums_authorities_across_its_layouts(tmp_path):
    split = {
        "Solar without Integrated Battery Storage (Adjusted)": 30,
        "Solar witho Integrated Battery Storage (Adjusted)": 4,
        "Solar without Integrated Battery Storage": 999,
    }
    patchy = balances("BANC", 1000.0 + HOURS.hour)
    patchy.loc[[50, 60], "Demand (MW) (Adjusted)"] = np.nan, 9e6
    first = [
        balances("CISO", "21,500", HOURS[:240], Solar=20),
        patchy,
        balances("HECO", 900),
        balances("ERCO", 40_000, HOURS[2:], Wind=7),
    ]
    pd.concat(first).to_csv(tmp_path / "a.csv", index=False)
    balances("CISO", "21,500", HOURS[240:], **split).to_csv(tmp_path / "b.csv", index=False)
    found = import_files("eia930", [tmp_path / "a.csv", tmp_path / "b.csv"], tmp_path / "out")
    load = found["load"].set_index(["region", "time"])
    assert load.loc["CAL"].index.tolist() == HOURS[2:].tz_localize("UTC").tolist()
    assert load["load_mwh"]["CAL"].tolist() == (22_500 + HOURS.hour - (np.arange(504) == 60))[2:].tolist()
    assert load["solar_mwh"]["CAL"].tolist() == [20] * 238 + [34] * 264 and set(load["wind_mwh"]["TRE"]) == {7}
    for text in ("Dropped 504: 'HECO'", "1 outliers", "1 missing hours of BANC", "CAL is without the load of IID"):
        assert text in repr(found)
    with pytest.raises(InputError, match="no row covers 2019-02-01 00:00 UTC"):
        import_files("eia930", tmp_path / "a.csv", tmp_path / "gap", start="2019-02-01")
    assert not (tmp_path / "gap").exists()


def test_open_grid_emissions_is_cleaned_as_in_the_paper_and_feeds_dispatch(tmp_path):
    rng, times = np.random.default_rng(0), HOURS.strftime("%Y-%m-%d %H:%M:%S+00:00")
    load = 5000 + 1000 * np.sin(np.arange(len(HOURS)) / 4) + rng.normal(0, 200, len(HOURS))
    outputs = [np.clip(0.2 * load - 800 + rng.normal(0, 40, len(load)), -2, 380) for _ in range(3)]
    outputs += [load / 50, np.full(len(load), 90.0), -np.ones(len(load))]  # wind, steady, and a net consumer
    plants = pd.concat(
        pd.DataFrame({"plant_id_eia": k, "datetime_utc": times, "net_generation_mwh": mwh})
        for k, mwh in enumerate(outputs)
    )
    for gas, rate in {"co2": 900, "ch4": 0.02, "n2o": 0.002, "so2": 0.01, "nox": 0.4}.items():
        plants[f"{gas}_mass_lb_for_electricity"] = rate * plants["net_generation_mwh"].clip(lower=0)
    attributes = {
        "plant_id_eia": range(6),
        "ba_code": "ERCO",
        "state": "TX",
        "fuel_category": ["natural_gas"] * 3 + ["wind", "nuclear", "hydro"],
        "capacity_mw": 380,
        "pm25_lb_per_mwh": [0.1, 0.3, None, None, None, None],
    }
    sector = pd.concat(
        pd.DataFrame({"fuel_category": fuel, "datetime_utc": times, "net_generation_mwh": mwh})
        for fuel, mwh in {"natural_gas": load, "wind": load[::-1] / 9, "total": load + load[::-1] / 9}.items()
    )
    with zipfile.ZipFile(tmp_path / "oge.zip", "w") as archive:
        archive.writestr("plant_data/hourly/ERCO.csv.gz", gzip.compress(plants.to_csv(index=False).encode()))
        archive.writestr("plant_static_attributes.csv", pd.DataFrame(attributes).to_csv(index=False))
        archive.writestr("power_sector_data/ERCO.csv", sector.to_csv(index=False))
    found = import_files("oge", tmp_path / "oge.zip", tmp_path)
    totals, mwh = (
        found["generation"].groupby("plant_id").sum(numeric_only=True),
        np.clip(outputs[:3], 0, None).sum(axis=1),
    )
    np.testing.assert_allclose(totals["mwh"], mwh)
    np.testing.assert_allclose(totals["co2e_kg"], mwh * (900 + 28 * 0.02 + 265 * 0.002) * LB)
    np.testing.assert_allclose(totals["pm25_kg"], mwh * np.array([0.1, 0.29, 0.2]) * LB)
    np.testing.assert_allclose(found["load"]["load_mwh"] - found["load"]["wind_mwh"], load)
    assert [count for cause, count in found.dropped.items() if "plants" in cause] == [504] * 3
    prices = dict.fromkeys(("so2_usd_per_tonne", "nox_usd_per_tonne", "pm25_usd_per_tonne"), 1e4)
    inputs = {name: file.uri for name, file in found.files.items()} | {"plants": found["plants"].assign(**prices)}
    run = run_serial({"kind": "dispatch", "inputs": inputs})
    assert set(run["plant_fits"]["fuel"]) == {"gas"} and run["marginal_damages"]["usd_per_mwh"].mean() > 5


def test_load_takes_the_hours_of_the_generation_beside_it(tmp_path):
    unit_hours({1: "CA"}).to_csv(tmp_path / "hours.csv", index=False)
    balances("CISO", 20_000).to_csv(tmp_path / "load.csv", index=False)
    generation = import_files("cems", tmp_path / "hours.csv", tmp_path)["generation"]
    assert import_files("eia930", tmp_path / "load.csv", tmp_path)["load"]["time"].equals(generation["time"])


def test_the_command_explains_itself_and_replaces_nothing(tmp_path):
    hours, out = unit_hours({1: "CA"}), tmp_path / "out"
    hours.rename(columns={"Gross Load (MW)": "MW"}).to_csv(file := tmp_path / "hours.csv", index=False)
    result = command_line("import", "cems", file, "--output", out)
    assert result.returncode == 2 and "hours.csv, header: the column GLOAD (MW) or Gross Load" in result.stderr
    result = command_line("import", "cems", file, "--output", out, "--columns", "gross_load_mw=MW")
    assert "Wrote 48 rows" in result.stdout and "Still to supply in plants: so2_usd_per_tonne" in result.stdout
    for source, options, message in (
        ("cems", {}, "generation.parquet is already there"),
        ("cem", {}, "Did you mean 'cems'"),
        ("mastr", {}, "no rows with the columns|the column Bruttoleistung"),
        ("cems", {"price_factor": 2}, "cems has no option price_factor"),
        ("cems", {"start": "soon"}, "--start"),
    ):
        with pytest.raises(InputError, match=message):
            import_files(source, file, out, **options)


def test_blank_ends_and_absent_series_are_counted(tmp_path):
    late = balances("NYIS", np.where(np.arange(504) < 72, np.nan, 17_000), Wind=np.where(HOURS.day > 9, 900, np.nan))
    pd.concat([late, balances("ISNE", 14_000)]).to_csv(tmp_path / "a.csv", index=False)
    found = import_files("eia930", tmp_path / "a.csv", tmp_path / "out")
    assert set(found["load"]["load_mwh"]) == {31_000}
    for text in ("72 missing hours of NYIS", "216 hours without NYIS's wind", "supply in load: solar_mwh"):
        assert text in repr(found)
    balances("PJM", np.nan, Wind=5).to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(InputError, match="no balancing authority in RFC has any demand"):
        import_files("eia930", tmp_path / "b.csv", tmp_path / "other")


def test_shaped_fleets_take_their_members_attributes(tmp_path):
    (tmp_path / "attributes.csv").write_text("plant_id_eia,shaped_plant_id,Operator,fuel_category\n7,901,PJM,hydro\n")
    hours = {"plant_id_eia": 901, "datetime_utc": HOURS, "net_generation_mwh": 1 + HOURS.hour}
    pd.DataFrame(hours | {"co2_mass_lb_for_electricity": 0}).to_csv(tmp_path / "fleets.csv", index=False)
    files = list(tmp_path.iterdir())
    found = import_files("oge", files, tmp_path / "out", columns={"authority": "Operator"})
    assert found["plants"].to_numpy().tolist() == [["901", "RFC", "hydro", 24]]
    with pytest.raises(InputError, match="Did you mean 'Operator'"):
        import_files("oge", files, tmp_path / "other", columns={"authority": "Operater"})


def test_ap3_keeps_its_notes_on_the_county_list(shared_data, tmp_path):
    folder = shared_data / "public" / "ap3"
    counties = tmp_path / "fips_apeep.csv"
    counties.write_text((folder / "fips_apeep.csv").read_text().rstrip() + "\nSource: APEEP\n")
    notes = " ".join(import_files("ap3", [counties, next(folder.glob("md_*"))], tmp_path / "out").notes)
    assert "the note under the table is skipped" in notes and "none of the expected layouts" not in notes
