import json

import numpy as np
import pandas as pd
import pytest

from solarcompute import import_files
from tests.helpers import run_serial


@pytest.fixture
def public(shared_data):
    return shared_data / "public"


def assert_totals(found, table, expected):
    """Each of the rows that were read is either kept or accounted for."""
    assert found.rows[table] + sum(found.dropped.values()) == found.rows_read
    for name, values in expected.items():
        assert found.rows[table] == len(values) and found[table][name].sum() == pytest.approx(values.sum(), rel=1e-12)


def test_the_four_german_layouts(public, tmp_path):
    folder, solar = public / "germany", "Solare Strahlungsenergie"
    muenster = pd.read_csv(folder / "mastr_muenster.csv.gz").query("BetriebsStatusName != 'In Planung'")
    vaterstetten = pd.read_csv(folder / "mastr_vaterstetten.csv.gz").query("status != 'In Planung'")
    web = pd.read_csv(folder / "mastr_webexport_cleebronn.csv.gz", sep=";", decimal=",")
    muenster, web = muenster[muenster["EnergietraegerName"] == solar], web[web["Energieträger"] == solar]
    opsd = pd.read_csv(folder / "opsd_sample_DE.csv.gz").query("energy_source_level_2 == 'Solar'")
    parts = [
        (muenster["Bruttoleistung"], pd.to_datetime(muenster["InbetriebnahmeDatum"], errors="coerce")),
        (vaterstetten["bruttoleistung_kW"], pd.to_datetime(vaterstetten["inbetriebnahme"])),
        (web["Bruttoleistung der Einheit"], pd.to_datetime(web["Inbetriebnahmedatum der Einheit"], dayfirst=True)),
        (1000 * opsd["electrical_capacity"], pd.to_datetime(opsd["commissioning_date"])),
    ]
    units = pd.concat(pd.DataFrame({"kw": kw, "date": date}) for kw, date in parts).query("kw > 0 and date >= '1980'")
    found = import_files("mastr", folder, tmp_path)
    assert_totals(found, "installations", {"capacity_kw": units["kw"]})
    assert sorted(found["installations"]["date"]) == sorted(units["date"])
    assert (found["installations"]["capacity_kw"] == 30).sum() == np.isclose(units["kw"], 30, rtol=1e-9).sum()


def test_tracking_the_sun_in_its_layouts(public, tmp_path):
    raw = pd.read_csv(public / "tracking_the_sun" / "TTS_sample.csv", na_values=["-1", "NaT"])
    homes = raw[raw["customerSegment"].fillna("RES").eq("RES") & raw["PTODate_orProxy_"].notna()]
    found = import_files("tracking-the-sun", public / "tracking_the_sun", tmp_path / "sample")
    expected = {
        "capacity_kw": homes["systemSizeInDCSTC_KW_"],
        "price_usd": homes["totalInstalledCost___"],
        "rebate_usd": homes["Up_FrontCashIncentive___"],
        "third_party_owned": homes["x3rdPartyOwned_1_0_"],
    }
    assert_totals(found, "installations", expected)
    assert set(found["installations"]["zip"].str.len().dropna()) == {5}
    header = "Installation Date,System Size,Total Installed Price,Customer Segment,Installer Name,Zip Code\n"
    rows = "4/3/2010,5.5,-9999.0,RES,Señor Sol,2138\n29-Apr-2010,40,9,COM,-9999,-9999\n"
    (tmp_path / "old.csv").write_bytes((header + rows).encode("latin-1"))
    old = import_files("tracking-the-sun", tmp_path / "old.csv", tmp_path / "old")["installations"]
    assert old.to_numpy().tolist() == [[pd.Timestamp("2010-04-03"), 5.5, "02138", "Señor Sol", "RES"]]


def test_csi_and_rsip(tmp_path):
    (tmp_path / "csi.csv").write_text(
        "Incentive Amount,Total Cost,Nameplate Rating,Host Customer Sector,Host Customer Physical Address County,"
        "First Completed Date,Solar Contractor Company Name,3rd Party Owner,PV Module#1 Manufacturer\n"
        '"$9,000.00","$32,000.00",4.2,Residential,Marin,2008-05-06,A,no,Sharp\n1,2,3,Residential,Marin,,A,yes,Sharp\n'
    )
    (tmp_path / "rsip.csv").write_text(
        "approved_date,completed_date,municipality,county,contractor,kw_stc,total_system_cost,incentive_amount,"
        "incentive_type,system_financing_type\n05/06/2013,07/08/2013,Avon,Hartford,B,7,30000,8000,PBI,Lease\n"
    )
    columns = ["date", "price_usd", "rebate_usd", "state", "county", "third_party_owned"]
    csi, rsip = (
        import_files(source, tmp_path / f"{name}.csv", tmp_path / name)["installations"][columns].to_numpy().tolist()
        for source, name in (("dgstats", "csi"), ("rsip", "rsip"))
    )
    assert csi == [[pd.Timestamp("2008-05-06"), 32_000, 9000, "CA", "Marin", 0]]
    assert rsip == [[pd.Timestamp("2013-05-06"), 30_000, 8000, "CT", "Hartford", 1]]


def test_california_feeds_hurdle_and_installers(public, tmp_path):
    raw = pd.read_csv(public / "california" / "pge_contra_costa_2022.csv.gz")
    homes = raw[raw["technology_type"].str.contains("Solar") & raw["customer_sector"].eq("Residential")]
    found = import_files("dgstats", public / "california", tmp_path, keep=["total_pop"])
    assert_totals(
        found,
        "installations",
        {
            "capacity_kw": homes["system_size_dc"],
            "price_usd": homes["total_system_cost"],
            "storage": homes["technology_type"].str.contains("Storage"),
        },
    )
    inputs = {"installations": tmp_path / "installations.parquet"}
    hurdle = run_serial({"kind": "hurdle", "inputs": inputs, "group": "zip", "records": {"period": "month"}})
    assert hurdle["panel"]["installations"].sum() == len(homes)
    installers = run_serial(
        {"kind": "installers", "inputs": inputs, "stop_after": "demand"},
        read={"installations": {"columns": {"county": "city", "households": "total_pop"}}},
        demand={"suitable_share": 0.2, "time_effects": "quarter", "characteristics": ["module_types"]},
    )
    assert "nesting" in set(installers["estimates"]["term"])


def test_virginias_tracts(public, tmp_path):
    """The tutorial's test runs their job."""
    raw = pd.read_excel(public / "deepsolar" / "deepsolar_va.xlsx", engine="calamine").query("household_count > 0")
    found = import_files("deepsolar", public / "deepsolar", tmp_path)
    expected = {"households": raw["household_count"], "installations": raw["solar_system_count_residential"]}
    assert_totals(found, "tracts", expected)
    tracts = found["tracts"]
    assert tracts["tract"].tolist() == raw["fips"].astype(str).tolist() and set(tracts["state"]) == {"VA"}
    assert tracts["electricity_usd_per_kwh"].to_numpy() == pytest.approx(0.1137)
    assert tracts["kwh_per_panel"].between(280, 340).all() and 0.3 < tracts["college"].mean() < 0.4


def test_sunroofs_counties_match_us2017(public, shared_data, tmp_path):
    found, raw = (
        import_files("sunroof", public / "sunroof", tmp_path),
        pd.read_csv(public / "sunroof" / "project-sunroof-county.csv.gz"),
    )
    tracts, roofs = found["tracts"].set_index("tract"), found["roofs"]
    assert len(tracts) + sum(found.dropped.values()) == len(raw)
    assert roofs.groupby("tract")["households"].sum().reindex(tracts.index).equals(tracts["households"])
    texas = raw.query("state_name == 'Texas'")["install_size_kw_buckets_json"].dropna()
    expected = sum(count for text in texas for kw, count in json.loads(text) if kw < 45)
    assert tracts.query("state == 'TX'")["households"].sum() == expected
    theirs = [
        pd.read_csv(shared_data / "us2017" / f"{name}.csv").query("tract == 1001") for name in ("tracts", "roofs")
    ]
    columns = ["households", "installations", "kwh_per_panel"]
    np.testing.assert_allclose(
        tracts.loc["Autauga County, AL", columns].astype(float), theirs[0][columns].iloc[0], atol=0.05
    )
    assert (
        roofs.query("tract == 'Autauga County, AL'").iloc[:, 1:].to_numpy().tolist()
        == theirs[1].iloc[:, 1:].to_numpy().tolist()
    )
    assert found.needed["tracts"] == ["panels_per_installation", "college", "democrat"]


def test_an_import_reads_from_s3_and_writes_there(bucket, public):
    from solarcompute.storage.locating import locate

    locate(f"{bucket}/tts.csv").upload(public / "tracking_the_sun" / "TTS_sample.csv")
    assert len(import_files("tracking-the-sun", f"{bucket}/tts.csv", bucket)["installations"]) == 293
