from dataclasses import replace

import numpy as np
import pytest

from solarcompute.studies.installers.model.demand import first_stage
from solarcompute.studies.installers.model.demand.expected import lasting_part
from solarcompute.studies.installers.model.experience import TOTAL
from solarcompute.studies.installers.model.overidentification import clustered_test
from solarcompute.studies.installers.model.supply import benefit, estimation
from tests.studies.installers.worlds import world


@pytest.fixture(scope="module")
def sample():
    source = world(counties=8)
    model = source.first_industry()
    sales = source.sales(model, whole=True)
    return source, source.panel(model, sales), source.panel(model, source.scattered(sales, 1.2))


def test_pauses_are_filled_and_the_scatter_is_measured(sample):
    source, exact, panel = sample
    spells = first_stage.spells_of(panel, source.settings.demand)
    filled = spells.panel
    assert (filled.installations[spells.sold] == panel.installations).all() and not filled.watts[~spells.sold].any()
    assert ((filled.previous >= 0) | filled.enters | (filled.quarter == 0)).all()
    assert spells.scatter[1] == pytest.approx(1.2, rel=0.1)
    assert np.std(spells.net_prices[spells.sold] - exact.net_price_usd_per_w) < 0.25


def test_a_lasting_shock_is_told_from_noise():
    rng, values = np.random.default_rng(0), np.zeros((20, 10_000))
    for quarter in range(20):
        values[quarter] = 0.7 * values[quarter - 1] + rng.normal(0, np.sqrt(0.51) if quarter else 1, 10_000)
    seen = values.ravel() + rng.normal(size=values.size)
    found = lasting_part(seen, np.maximum(np.arange(values.size) - 10_000, -1), np.ones(values.size))
    assert found == pytest.approx((0.7, 1), rel=0.05)


@pytest.mark.parametrize("retention", [1.0, 0.95])
def test_the_external_benefit_is_what_one_more_watt_saves(sample, retention):
    source, panel, _ = sample
    learning, flows_w = replace(source.learning, retention=retention), panel.ledger.flows_w.copy()
    flows_w[TOTAL, panel.ledger.earlier + 5] += 1
    more = replace(panel, ledger=replace(panel.ledger, flows_w=flows_w))
    before, after = (learning.cost(learning.effective_w(each.stocks_w(retention))) for each in (panel, more))
    found = benefit.by_quarter(panel, learning, 0.03, 0)[benefit.BENEFIT][5]
    assert found == pytest.approx(((before - after) * panel.watts) @ 1.03 ** ((5 - panel.quarter) / 4), rel=1e-4)


def test_the_tail_continues_the_sample(sample):
    source, panel, _ = sample
    table = benefit.by_quarter(panel, source.learning, 0.03, 20)
    sold_mw, later = table["capacity_mw"][-4:].mean(), np.arange(80)
    experience_mw = table["experience_mw"][-1] + table["capacity_mw"][-1] + sold_mw * later
    costs = table["installation_cost_usd_per_w"][-1] * (experience_mw / table["experience_mw"][-1]) ** -0.733
    whole = (0.733 * costs * sold_mw / experience_mw) @ 1.03 ** (-(later + 1) / 4)
    assert 0.8 * whole < table[benefit.BENEFIT][-1] < whole  # the rest is the firms' own experience


def test_the_initial_cost_allows_for_forgetting(sample):
    source, panel, _ = sample
    supply = source.settings.supply.model_copy(update={"forgetting": True})
    learning = estimation.learning_from(source.truth()["supply"] | {"retention": 0.9}, panel, supply)
    entrant = learning.cost(0.02 * panel.ledger.stocks_w(0.9)[TOTAL, 0])
    assert estimation.learning_terms(learning, supply)["initial_cost"] == pytest.approx(entrant)


def test_the_test_of_a_model_has_its_size_with_few_clusters():
    rng = np.random.default_rng(0)
    chances = [clustered_test(rng.normal(size=(10, 5)), np.eye(5, 2))["hansen_p_value"] for _ in range(1000)]
    assert np.mean(np.array(chances) < 0.1) == pytest.approx(0.1, abs=0.03)
