"""The tables that every job kind shares."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray, TextArray
from solarcompute.estimators.resampling import normal_interval, percentile_interval
from solarcompute.runtime.replications import Replications


def estimates_table(
    model: str | TextArray,
    terms: Iterable[str],
    values: FloatArray,
    std_errors: FloatArray | None = None,
    draws: FloatArray | None = None,
) -> pd.DataFrame:
    """95% intervals come from bootstrap draws if there are several, else from the standard errors, else are blank."""
    if draws is not None and len(draws) > 1:
        interval = percentile_interval(draws)
    else:
        interval = normal_interval(values, np.full(len(values), np.nan) if std_errors is None else std_errors)
    return pd.DataFrame({"model": model, "term": list(terms), "estimate": values, **interval})


def failures_table(replications: Replications) -> pd.DataFrame:
    numbers = np.array(list(replications.failures), dtype=np.int64)
    return pd.DataFrame({"replication": numbers, "cause": pd.array(list(replications.failures.values()), dtype="str")})
