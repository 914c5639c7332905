import numpy as np
import pandas as pd
import pytest

from tests.conftest import REPOSITORY
from tests.helpers import assert_same_tables, run_serial


@pytest.fixture(scope="module")
def job():
    rng, count = np.random.default_rng(0), 3000
    size = rng.gamma(8, 0.7, count).round(2)
    records = pd.DataFrame(
        {
            "installer": rng.choice([f"firm {number}" for number in range(60)], count),
            "county": rng.choice(list("abcde"), count),
            "date": pd.Timestamp("2007-01-01") + pd.to_timedelta(rng.integers(4 * 365, size=count), unit="D"),
            "capacity_kw": size,
            "price_usd": (size * rng.normal(7000, 800, count)).round(),
            "rebate_usd": (size * rng.uniform(500, 2500, count)).round(),
            "hardware_usd": size * 4000,
            "sector": rng.choice(["Residential", "Commercial"], count, p=[0.9, 0.1]),
            "third_party_owned": rng.choice(["No", "Yes", ""], count, p=[0.8, 0.1, 0.1]),
        }
    )
    markets = pd.DataFrame({"county": list("abcde"), "households": 1e4, "suitable_share": 0.5})
    inputs = {"installations": records, "markets": markets.assign(kwh_per_kw_year=1600, electricity_usd_per_kwh=0.15)}
    sample = {"first_quarter": "2008Q1", "last_quarter": "2010Q2", "price_trim": 0}
    return {"kind": "installers", "inputs": inputs, "sample": sample, "stop_after": "demand"}


def test_the_panel_matches_sums_taken_by_hand(job):
    run, records = run_serial(job), job["inputs"]["installations"]
    kept = records.query("sector == 'Residential' and third_party_owned != 'Yes'")
    kept = kept.assign(quarter=kept["date"].dt.to_period("Q").astype(str))
    assert run["sample"]["records"].sum() == len(records) and run["sample"]["records"].iloc[-1] == len(kept)
    assert run["panel"]["installations"].sum() == kept["quarter"].between("2008Q1", "2010Q2").sum()
    for row in run["panel"].iloc[::23].itertuples():
        own, here, before = (
            kept["installer"] == row.installer,
            kept["county"] == row.county,
            kept["quarter"] < row.quarter,
        )
        sold = kept[own & here & (kept["quarter"] == row.quarter)]
        paid = sold["price_usd"] - sold["rebate_usd"]
        credit = np.minimum(0.3 * paid, 2000 if row.quarter < "2009" else np.inf)
        exports = 0.3 * 1.6 * 0.15 * (1 - 1.125**-25) / (1 - 1 / 1.125)
        assert row.net_price_usd_per_w == pytest.approx(
            (paid - credit).sum() / sold["capacity_kw"].sum() / 1000 - exports
        )
        assert row.share == pytest.approx(len(sold) / (5000 - (here & before).sum()))
        found = [row.experience_kw, row.rival_experience_county_kw, row.rival_experience_elsewhere_kw]
        assert found == pytest.approx(
            [kept["capacity_kw"][whose & before].sum() for whose in (own & here, ~own & here, ~own & ~here)], abs=1e-9
        )
        assert row.enters == (row.quarter > "2008Q1" and not (own & here & before).any())
        assert row.exits == (not (own & here & (kept["quarter"] > row.quarter)).any())
        previous = str(pd.Period(row.quarter) - 1)
        assert row.installations_elsewhere == (own & ~here & (kept["quarter"] == previous)).sum()


def test_the_order_of_records_does_not_matter(job):
    shuffled = job["inputs"]["installations"].sample(frac=1, random_state=0)
    assert_same_tables(run_serial(job | {"inputs": job["inputs"] | {"installations": shuffled}}), run_serial(job))


def test_records_without_hardware_costs_count_as_experience_only(job):
    from tests.helpers import prepared

    records = job["inputs"]["installations"]
    patchy = job["inputs"] | {
        "installations": records.assign(hardware_usd=records["hardware_usd"].mask(records.index % 5 == 0))
    }
    whole, part = (prepared(job | {"stop_after": None, "inputs": inputs})[1] for inputs in (job["inputs"], patchy))
    assert part.panel.installations.sum() == pytest.approx(0.8 * whole.panel.installations.sum(), rel=0.03)
    np.testing.assert_allclose(part.panel.ledger.flows_w[0], whole.panel.ledger.flows_w[0])


def test_california(shared_data, tmp_path):
    file = shared_data / "public" / "california" / "pge_contra_costa_2022.csv.gz"
    run = run_serial(REPOSITORY / "jobs" / "california-installers.yaml", tmp_path, inputs__installations=str(file))
    rules = (
        "customer_sector == 'Residential' and mounting_method != 'Ground' and self_installer == third_party_owned == "
        "'No'"
    )
    kept = pd.read_csv(file).query(f"{rules} and 0 < system_size_dc <= 20 and total_system_cost > 0")
    assert run["panel"]["installations"].sum() == pytest.approx(0.98 * len(kept), abs=3)
    assert run["estimates"].query("model == 'nested_logit'")["std_error"].gt(0).all()
    assert any("instruments are weak" in text for text in run.warnings)
