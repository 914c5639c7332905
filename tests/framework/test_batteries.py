import numpy as np
import pandas as pd
import pytest

from solarcompute import InputError
from solarcompute.studies.installers.reading.records import read_records
from solarcompute.studies.installers.settings import InstallersSettings
from solarcompute.studies.subsidy.reading.prices import estimate_prices
from solarcompute.studies.subsidy.settings import SubsidySettings
from solarcompute.tables.reader import Inputs


def records(marks):
    """Solar costs $4 a watt. Every fourth system has a battery for $12,000, and installer C sells nothing else."""
    index = np.arange(80)
    battery, capacity = index % 4 == 0, 3.0 + index % 7
    columns = {"state": "CA", "county": "X", "date": "2022-02-01", "installer": np.where(index == 0, "C", "A")}
    prices = {"capacity_kw": capacity, "price_usd": 4000 * capacity + 12_000 * battery}
    return pd.DataFrame(columns | prices | {"storage": np.where(battery, *marks)})


def panel_price(frame, rule):
    inputs = Inputs({"installations": frame})
    settings = SubsidySettings(kind="subsidy", prices={"censored_share": 0, "batteries": rule})
    fit = estimate_prices(settings, np.array(["CA"]), inputs)[1].iloc[0]
    return fit.install_usd_per_panel + fit.install_fixed_usd / 24, inputs.warnings


@pytest.mark.parametrize("marks", [(1.0, np.nan), (True, False), ("Yes", "no"), (13.5, 0)], ids=str)
def test_subsidys_prices_are_those_of_solar_alone(marks):
    price, warnings = panel_price(records(marks), "unpriced")
    assert price == pytest.approx(1000) and "20 of 80 systems have a battery" in warnings[0]
    assert panel_price(records(marks), "keep")[0] > 1100


def test_a_column_that_means_something_else_is_named():
    with pytest.raises(InputError, match=r"row 1: storage \('garage'\) should say whether"):
        panel_price(records(("garage", "no")), "unpriced")


@pytest.mark.parametrize(("rule", "sold", "experience_only"), [("unpriced", 79, 1), ("drop", 60, 0)])
def test_installers_prices_are_those_of_solar_alone(rule, sold, experience_only):
    settings = InstallersSettings(kind="installers", sample={"price_trim": 0, "batteries": rule})
    cells = read_records(settings, Inputs({"installations": records((1.0, np.nan))}), [])
    assert cells.rows["price_usd_per_w"].tolist() == pytest.approx([4])
    assert (cells.rows["installations"].sum(), cells.history["installations"].sum()) == (sold, experience_only)
    assert cells.sample["records"].sum() == 80
