"""Each file of shared/data/field, which stands for a kind of fault."""

import numpy as np
import pandas as pd
import pytest

from solarcompute import InputError, import_files


@pytest.fixture
def field(shared_data):
    return shared_data / "field"


def test_a_positive_storage_size_is_a_battery(field, tmp_path):
    raw = pd.read_csv(file := field / "dgstats_2023_storage.csv")
    storage = import_files("dgstats", file, tmp_path)["installations"]["storage"]
    assert storage.sum() == 40 and storage.notna().equals(raw["storage_size_k_w_ac"] > 0)


def test_a_stated_fuel_beats_an_inferred_one(field, tmp_path):
    files = [field / "epacems2017nh07.zip", field / "campd_api_facilities_nh.csv"]
    fuels = import_files("cems", files, tmp_path / "both")["plants"].set_index("plant_id")["fuel"]
    assert fuels[["58054", "2364", "55170"]].tolist() == ["wood", "coal", "gas"]
    assert fuels["2367"] == "wood"  # its two coal units, one of which is listed first, ran less
    assert "takes wood and petroleum coke for coal" in repr(import_files("cems", files[0], tmp_path / "alone"))


def test_low_and_stuck_readings_are_replaced_and_counted(field, tmp_path):
    raw = pd.read_csv(file := field / "eia930_ciso_2019_12_low_values.csv")["Demand (MW)"]
    found = import_files("eia930", file, tmp_path)
    load, bad = found["load"]["load_mwh"], (raw < 100) | (raw == 27_201)
    assert (load != raw).equals(bad) and load[bad].equals(load.shift(24)[bad])
    assert "3 readings of CISO are far too low" in repr(found)
    assert f"{bad.sum() - 3} readings of CISO are stuck" in repr(found)


def test_a_retired_authority_is_zero(field, tmp_path):
    raw = pd.read_csv(file := field / "eia930_aec_after_retirement.csv")
    raw.assign(**{"Balancing Authority": "SOCO", "Demand (MW)": 25_000}).to_csv(tmp_path / "soco.csv", index=False)
    found = import_files("eia930", [file, tmp_path / "soco.csv"], tmp_path)
    assert (found["load"]["load_mwh"] - 25_000).tolist() == raw["Demand (MW)"].tolist()
    assert "690 hours without AEC's demand count as zero" in repr(found)


def test_forecasts_do_not_extend_the_window(field, tmp_path):
    raw = pd.read_csv(file := field / "eia930_balance_2026_trailing_forecast.csv")
    found = import_files("eia930", file, tmp_path)
    assert found["load"]["load_mwh"].tolist() == raw["Demand (MW)"].dropna().tolist()
    assert found["load"]["solar_mwh"][0] == 9857 and found.dropped == {"load outside the hours kept": 3}
    with pytest.raises(InputError, match="no row covers 2026-11-14 08:00 UTC"):
        import_files("eia930", file, tmp_path / "longer", end="2026-11-14T10:00")


def test_the_authorities_of_2026_are_in_the_west(field, tmp_path):
    found = import_files("eia930", field / "eia930_swpw_bhba_relabelled.csv", tmp_path)
    assert set(found["load"]["region"]) == {"WECC"} and found["load"]["load_mwh"][0] == 3 * 28_760
    assert not found.dropped


def test_an_export_of_fuels_is_said_to_lack_demand(field, tmp_path):
    with pytest.raises(InputError, match=r"only generation by fuel .*NG.*no demand"):
        import_files("eia930", field / "eia930_api_v2_export.csv", tmp_path)


def test_an_exact_title_wins(field, tmp_path):
    raw = pd.read_csv(file := field / "campd_bulk_header_unit_id.csv")
    expected = (raw["Gross Load (MW)"] * raw["Operating Time"]).sum()
    assert import_files("cems", file, tmp_path)["generation"]["mwh"].sum() == pytest.approx(expected)


def test_a_files_own_dates_settle_their_order(field, tmp_path):
    raw = pd.read_csv(file := field / "mastr_webexport_us_dates.csv", sep=";", decimal=",")
    found = import_files("mastr", file, tmp_path)["installations"]
    assert found["date"].tolist() == pd.to_datetime(raw["Inbetriebnahmedatum der Einheit"], format="%m/%d/%Y").tolist()
    np.testing.assert_allclose(found["capacity_kw"], raw["Bruttoleistung der Einheit"])
    with pytest.raises(InputError, match="--date-order"):
        import_files("mastr", file, tmp_path / "other", date_order="day_first")


def test_the_registers_bulk_export(field, tmp_path):
    found = import_files("mastr", field / "EinheitenSolar_made_up.xml", tmp_path)
    assert found["installations"].to_numpy().tolist() == [[pd.Timestamp("2007-07-20"), 3.96]] * 3
    assert "2 rows have the register number of another row in the same file" in repr(found)
