"""Panels built from records, against figures worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import solarcompute
from solarcompute import InputError
from solarcompute.estimators import truncated_poisson
from solarcompute.studies.hurdle.reading import building
from solarcompute.studies.hurdle.reading.records import build_panel, read_installations
from solarcompute.studies.hurdle.settings import HurdleSettings
from solarcompute.tables.reader import Inputs
from tests.helpers import run_serial

RECORDS = pd.DataFrame(
    [
        ("01", "2012-03-01", 2, 10_000, 2000, 1),
        ("01", "2012-12-31T23:30:00-05:00", 6, 20_000, 4000, 0),
        ("01", "2012-05-05", 4, None, 0, 1),
        ("02", "2012-07-01", 5, 25_000, 0, 0),
        ("04", "2012-07-01", 5, 35_000, 0, 0),
        ("05", "2014-01-01", 4, 8_000, 0, 1),
    ],
    columns=["area", "date", "capacity_kw", "price_usd", "rebate_usd", "campaign"],
)
AREAS = pd.DataFrame({"area": ["01", "02", "03", "04", "05", "06"], "town": list("aaabcd"), "county": list("xxxyyz")})


def built(records=RECORDS, areas=AREAS, **choices):
    settings = HurdleSettings(
        kind="hurdle", group="area", regressors=["campaign"], records={"wider_areas": ["town", "county"], **choices}
    )
    inputs = Inputs({"installations": records, "areas": areas})
    return build_panel(settings, read_installations(settings, inputs), inputs), inputs.warnings


def test_zero_cells_and_prices_from_the_smallest_wider_area():
    panel, warnings = built()
    first = panel.query("period == '2012'")
    assert first.installations.tolist() == [3, 1, 0, 1, 0, 0]
    assert first.price_usd_per_w.tolist() == [3, 5, 4, 7, 7, 5]
    assert first.price_source.tolist() == ["observed", "observed", "town", "observed", "county", "everywhere"]
    np.testing.assert_allclose(first.campaign[:5], [2 / 3, 0, 1 / 3, 0, 0])
    assert built(fill="highest")[0].query("period == '2012'").price_usd_per_w.tolist() == [3, 5, 5, 7, 7, 7]
    assert panel.period.unique().tolist() == ["2012", "2014"]
    assert "1 records lack a price" in warnings[0]
    assert "left out (2013)" in warnings[-1]


def test_hedonic_prices_recover_a_linear_rule():
    rng = np.random.default_rng(0)
    panel = pd.DataFrame(
        {"period": np.repeat(["a", "b"], 50), "county": rng.integers(3, size=100), "income": rng.random(100)}
    )
    truth = 3 + panel.county + np.where(panel.period == "a", 1, -2) * panel.income
    predicted = building.hedonic_prices(
        panel.assign(price_usd_per_w=truth.where(rng.random(100) < 0.5)), ["income"], "county"
    )
    np.testing.assert_allclose(predicted, truth)


@pytest.mark.parametrize(
    ("length", "labels"),
    [("week", ["2021-12-27", "2022-01-03"]), ("month", ["2022-01"] * 2), ("quarter", ["2022Q1"] * 2)],
)
def test_period_labels(length, labels):
    assert building.label_periods(pd.Series(pd.to_datetime(["2022-01-02", "2022-01-03"])), length)[0].tolist() == labels


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"areas": AREAS[1:]}, "row 1: area '01' is not in the DataFrame 'areas'"),
        ({"areas": AREAS.drop(columns="town")}, "the column town is missing"),
        ({"areas": AREAS.assign(period="2012")}, "no row for area '01', period '2013'"),
        (
            {"records": RECORDS.assign(date="1/2/2012")},
            r"row 1: date \('1/2/2012'\) could have the day or the month first",
        ),
        ({"records": RECORDS.assign(rebate_usd=9000)}, r"row 6: the rebate \(9000\) exceeds"),
    ],
)
def test_bad_records(tables, message):
    with pytest.raises(InputError, match=message):
        built(**tables)


@pytest.mark.parametrize("fill", ["auto", "mean", "highest", "hedonic"])
def test_the_examples_records_rebuild_its_counts_and_its_count_part(tmp_path, fill):
    job = solarcompute.example("hurdle", tmp_path / "job")
    panel = pd.read_csv(job.parent / "panel.csv", dtype={"block_group": str})
    areas = panel.rename(columns={"year": "period"})[
        ["block_group", "period", "town", "solarize", "income_1000_usd", "roofer_usd_per_week"]
    ]
    changes = {
        "inputs__panel": None,
        "inputs__areas": areas,
        "period": None,
        "records__wider_areas": ["town"],
        "records__fill": fill,
    }
    given, rebuilt = (
        run_serial(job, tmp_path / name, bootstrap__replications=0, **each)
        for name, each in (("a", {}), ("b", changes))
    )
    assert rebuilt["panel"].installations.tolist() == panel.installations.tolist()
    assert (rebuilt["panel"].price_source == "hedonic").any() == (fill == "hedonic")
    assert rebuilt["panel"].rebate_usd_per_w.isna().any() == (fill == "auto")
    assert any("in either direction" in warning for warning in rebuilt.warnings) == (fill != "auto")
    assert any("only the count part uses it" in warning for warning in rebuilt.warnings) == (fill == "auto")
    expected, found = (
        run["estimates"].query("model in ['count', 'pass_through']").estimate for run in (given, rebuilt)
    )
    np.testing.assert_allclose(found, expected, rtol=2e-3)  # the records are in whole dollars


def test_areas_give_the_rebate_everywhere_and_the_price_where_there_are_no_records():
    panel, warnings = built(areas=AREAS.assign(rebate_usd_per_w=0.7, price_usd_per_w=9.0))
    first = panel.query("period == '2012'")
    assert (panel.rebate_usd_per_w == 0.7).all()
    assert first.price_usd_per_w.tolist() == [3, 5, 9, 7, 9, 9]
    assert first.price_source.tolist() == ["observed", "observed", "areas", "observed", "areas", "areas"]
    assert any("take campaign from their neighbours" in warning for warning in warnings)


@pytest.mark.parametrize(("rule", "count", "price"), [("unpriced", 3, 4), ("drop", 2, 4), ("keep", 3, 3)])
def test_systems_with_batteries(rule, count, price):
    panel, warnings = built(RECORDS.assign(storage=[0, 13.5, 0, 0, 0, 0]), batteries=rule)
    assert (panel.installations[0], panel.price_usd_per_w[0]) == (count, price)
    assert any("1 of 6 systems have a battery" in warning for warning in warnings) == (rule != "keep")
    assert any("1 records lack a price" in warning for warning in warnings)


@pytest.mark.parametrize("price_usd", [200_000, 5_000])
def test_an_outlying_price_is_counted_but_not_used(price_usd):
    records = RECORDS.assign(price_usd=RECORDS.price_usd.mask(RECORDS.index == 1, price_usd))
    panel, warnings = built(records)
    assert (panel.installations[0], panel.price_usd_per_w[0]) == (3, 4)
    assert any("1 prices per watt are over 3 times" in warning for warning in warnings)
    assert built(records, max_price_ratio=None)[0].price_usd_per_w[0] == (price_usd + 4000) / 8000


def test_two_sample_iv_by_name_needs_an_instrument_for_every_cell():
    settings = HurdleSettings(
        kind="hurdle", group="area", instruments=["rebate_usd_per_w"], records={"fill": "two_sample"}
    )
    inputs = Inputs({"installations": RECORDS, "areas": AREAS})
    with pytest.raises(InputError, match="no instrument is known for every cell"):
        build_panel(settings, read_installations(settings, inputs), inputs)


def test_an_instrument_from_records_alone_serves_the_count_part_and_is_never_filled(tmp_path):
    job = solarcompute.example("hurdle", tmp_path / "job")
    records = pd.read_csv(job.parent / "installations.csv", dtype={"block_group": str})
    records.loc[::40, "capacity_kw"] = np.nan  # so that some cells with sales lack the instrument,
    records.loc[1::40, "price_usd"] = np.nan  # and others the price
    changes = {
        "inputs__panel": None,
        "inputs__installations": records,
        "period": None,
        "cluster": None,
        "regressors": [],
    }
    run, plain = (
        run_serial(job, tmp_path / name, instruments=instruments, bootstrap__replications=draws, **changes)
        for name, instruments, draws in (("a", ["rebate_usd_per_w"], 3), ("b", [], 0))
    )
    panel = run["panel"]
    assert panel.rebate_usd_per_w[panel.installations == 0].isna().all()
    own = panel.query("price_source == 'observed'")
    roles = {"endogenous": "price_usd_per_w", "instruments": ["rebate_usd_per_w"], "group": "block_group"}
    count = truncated_poisson(own, "installations", [], period="period", **roles)
    found, expected = (each["estimates"].set_index(["model", "term"]).estimate.sort_index() for each in (run, plain))
    assert found["count", "price_usd_per_w"] == pytest.approx(count.values[0])
    np.testing.assert_allclose(found[["linear", "poisson", "logit"]], expected[["linear", "poisson", "logit"]])
    assert np.isfinite(run["estimates"].std_error).all()
    said = f"only the count part is instrumented, on the {len(own):,} of {(panel.installations > 0).sum():,} cells"
    assert any(said in warning for warning in run.warnings)
    assert any("are filled (mean)" in warning for warning in run.warnings)
    assert any("Only the count part is instrumented" in each for each in run.answer())
