import pytest

from tests.helpers import run_serial
from tests.studies.pathway.countries import RANGES, small_job


@pytest.fixture(scope="session")
def run():
    policies = [{"name": "best", "level": "area"}, {"name": "ends", "subsidy_scale": 1, "last_year": 2028}]
    return run_serial(small_job(3, policies=policies, uncertainty={"draws": 128, "ranges": RANGES}))
