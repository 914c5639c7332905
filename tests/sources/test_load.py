"""Bad readings, clocks, and the layouts of the EIA's API and of PUDL."""

import numpy as np
import pandas as pd
import pytest

from solarcompute import InputError, import_files
from solarcompute.sources.clocks import corrections
from solarcompute.sources.demand import bad_readings
from solarcompute.sources.regions import hour_of
from tests.sources.test_grid import HOURS, balances, unit_hours

TRUE = np.round(20_000 + 4000 * np.sin(np.arange(504) * np.pi / 12) + np.random.default_rng(0).normal(0, 99, 504))
ENDS = HOURS + pd.Timedelta(hours=1)


def imported(folder, *frames, source="eia930", **options):
    folder.mkdir(exist_ok=True)
    for k, frame in enumerate(frames):
        frame.to_parquet(folder / f"{k}.parquet")
    return import_files(source, sorted(folder.glob("?.parquet")), folder / "out", **options)


@pytest.mark.parametrize(
    ("hours", "value", "said"),
    [
        (range(100, 103), 14, "3 readings of ERCO are far too low"),
        (range(100, 102), -5, "2 readings of ERCO are zero or negative"),
        (range(100, 110), 9e6, "10 readings of ERCO are far too high"),
        (range(100, 108), 21_000, "8 readings of ERCO are stuck"),
        (range(108, 109), 31_000, "1 readings of ERCO are brief spikes"),
        (range(108, 110), 9000, "2 readings of ERCO are brief spikes or dips"),
        (range(96, 120), np.nan, "24 missing hours of ERCO"),
    ],
)
def test_bad_hours_take_the_day_before(tmp_path, hours, value, said):
    demand, expected = TRUE.copy(), TRUE.copy()
    demand[hours], expected[hours] = value, TRUE[np.array(hours) - 24]
    found = imported(tmp_path, balances("ERCO", demand))
    assert found["load"]["load_mwh"].tolist() == expected.tolist() and said in repr(found)


def test_good_load_is_untouched(shared_data):
    load = pd.read_parquet(shared_data / "us2017" / "load.parquet").pivot(index="time", columns="region")
    small, cut = np.round(TRUE / 1000), np.where(np.arange(504) // 72 == 3, 0.4, 1) * TRUE  # a town, and a storm
    for series in (*load.to_numpy(dtype=float).T, small, cut):
        assert not any(bad.any() for bad in bad_readings(pd.Series(series)).values())


def test_empty_cells_after_retirement_are_zero_but_a_missing_day_is_refused(tmp_path):
    hours = pd.date_range("2018-11-20", periods=504, freq="h")
    retired = np.where(hours < "2018-12-01", np.round(TRUE / 50), np.nan)
    found = imported(tmp_path / "a", balances("OVEC", retired, hours), balances("PJM", TRUE, hours))
    assert found["load"]["load_mwh"].tolist() == (TRUE + np.nan_to_num(retired)).tolist()
    with pytest.raises(InputError, match="no row covers 2019-03-05 00:00"):
        imported(tmp_path / "b", balances("ERCO", TRUE).drop(range(96, 120)))


def test_only_zeros_are_refused_unless_the_authority_has_retired_or_serves_nobody(tmp_path):
    found = imported(tmp_path / "a", balances("CISO", TRUE), balances("OVEC", 0))
    assert found["load"].groupby("region")["load_mwh"].sum().to_dict() == {"CAL": TRUE.sum(), "RFC": 0}
    assert imported(tmp_path / "b", balances("AVA", TRUE), balances("GWA", 0, Wind=5))["load"]["wind_mwh"].min() == 5
    with pytest.raises(InputError, match="no balancing authority in TRE has any demand"):
        imported(tmp_path / "c", balances("CISO", TRUE), balances("ERCO", 0))


def test_clocks_are_corrected_only_when_asked(tmp_path):
    left = imported(tmp_path / "a", balances("PJM", TRUE))
    moved = imported(tmp_path / "b", balances("PJM", TRUE), correct_clocks=True)
    assert "504 rows of PJM have times" in repr(left) and "504 rows of PJM are moved" in repr(moved)
    assert set(moved["load"]["time"] - left["load"]["time"]) == {pd.Timedelta(hours=1)}
    ends = np.array([hour_of(day) for day in ("2020-01-01", "2020-07-01", "2022-01-01", "2023-01-01", "2024-01-01")])
    expected = {"CISO": [1, 1, 1, 0, -1], "TEPC": [1, 1, 0, 0, 0], "SC": [-5, -4, 0, 0, 0], "ERCO": [0] * 5}
    assert {name: corrections(name, ends).tolist() for name in expected} == expected


def test_long_layouts_give_what_the_balance_file_gives(tmp_path):
    expected = imported(tmp_path / "wide", balances("ERCO", TRUE, Wind=7, Solar=34))["load"]
    api = pd.DataFrame({"period": ENDS.strftime("%Y-%m-%dT%H"), "respondent": "ERCO", "value-units": "megawatthours"})
    exports = [
        pd.concat(api.assign(type=code, value=mwh) for code, mwh in {"DF": 1.0, "D": TRUE}.items()),
        pd.concat(api.assign(fueltype=code, value=mwh) for code, mwh in {"WND": 7, "SUN": 30, "SNB": 4}.items()),
    ]
    pudl = pd.DataFrame({"datetime_utc": ENDS, "balancing_authority_code_eia": "ERCO"})
    sources = {"wind": 7, "solar_wo_integrated_battery_storage": 30, "solar_w_integrated_battery_storage": 4, "gas": 9}
    tables = [
        pudl.assign(balancing_authority_subregion_code_eia="COAS", demand_reported_mwh=TRUE / 4),
        pudl.assign(demand_reported_mwh=1.0, demand_adjusted_mwh=TRUE, net_generation_reported_mwh=5.0),
        pd.concat(pudl.assign(generation_energy_source=k, net_generation_adjusted_mwh=v) for k, v in sources.items()),
    ]
    for name, frames in {"api": exports, "pudl": tables}.items():
        pd.testing.assert_frame_equal(imported(tmp_path / name, *frames)["load"], expected)


def test_pudls_cems_gives_what_the_epas_gives(tmp_path):
    epa = unit_hours({1: "NY", 2: "CA", 3: "AK"})
    behind = epa["State"].map({"NY": 5, "CA": 8, "AK": 9})
    pudl = pd.DataFrame(
        {
            "plant_id_eia": 99,
            "plant_id_epa": epa["Facility ID"],
            "emissions_unit_id_epa": "1",
            "operating_datetime_utc": pd.to_datetime(epa["Date"]) + pd.to_timedelta(epa["Hour"] + behind, unit="h"),
            "state": epa["State"].astype("category"),
            "operating_time_hours": np.float32(0.5),
            "gross_load_mw": epa["Gross Load (MW)"].astype("float32"),
            "co2_mass_tons": np.float32(10),
        }
    )
    ours, theirs = (imported(tmp_path / str(k), each, source="cems") for k, each in enumerate((pudl, epa)))
    for table in ("generation", "plants"):
        pd.testing.assert_frame_equal(ours[table], theirs[table])
    assert imported(tmp_path / "late", pudl, source="cems", start="2019-03-02").rows["generation"] == 2 * 29
    with pytest.raises(InputError, match="cannot take both"):
        imported(tmp_path / "both", pudl, epa, source="cems")


def test_hourly_files_state_fuels_too(tmp_path):
    hours = unit_hours({1: "NY"}).assign(**{"Primary Fuel Type": "Pipeline Natural Gas"})
    listed = pd.DataFrame({"Facility ID": [1], "Unit ID": "1", "Primary Fuel Type": "Coal"})
    found = imported(tmp_path, listed, hours, source="cems")
    assert found["plants"]["fuel"].tolist() == ["gas"] and "1 units have more than one stated fuel" in repr(found)
