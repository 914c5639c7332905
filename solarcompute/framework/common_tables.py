"""The tables that every job kind shares."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray, TextArray
from solarcompute.caveats import Caveat, caution, worst_first
from solarcompute.estimators.inference.draws import Draws
from solarcompute.estimators.inference.resampling import FEW_CLUSTERS, normal_interval, percentile_interval

ESTIMATES_HEADLINE = ("estimates", "model", "term", "estimate", "std_error", "ci_low", "ci_high")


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


def with_failures(tables: Mapping[str, pd.DataFrame], done: Draws) -> dict[str, pd.DataFrame]:
    """The tables, with this stage's rows added to `failed_replications`."""
    rows = pd.concat([tables.get("failed_replications"), done.failure_rows()], ignore_index=True)
    return {**tables, "failed_replications": rows}


def few_clusters_warnings(clusters: float) -> list[Caveat]:
    text = f"Some standard errors rest on only {clusters:.0f} clusters, so they are likely too small."
    return [caution("few_clusters", text)] if clusters < FEW_CLUSTERS else []


def warnings_table(warnings: Iterable[Caveat]) -> pd.DataFrame:
    rows = [(each.severity, each.code, str(each)) for each in worst_first(warnings)]
    return pd.DataFrame(rows, columns=["severity", "code", "text"], dtype="str")


def diagnostics_table(by_model: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    rows = [(model, name, float(value)) for model, values in by_model.items() for name, value in values.items()]
    return pd.DataFrame(rows, columns=["model", "statistic", "value"])


def packed(tables: Mapping[str, pd.DataFrame], warnings: Iterable[Caveat]) -> Bundle:
    """What a task returns when its results are tables."""
    columns = {
        f"tables/{name}/{title}": np.array(table[title].tolist()) for name, table in tables.items() for title in table
    }
    return columns | {"warnings": warnings_table(warnings).to_numpy(dtype=str)}


def unpacked(bundle: Bundle, warn: Callable[[Caveat], None]) -> dict[str, pd.DataFrame]:
    tables: dict[str, Bundle] = {}
    for key, values in bundle.items():
        if key.startswith("tables/"):
            _, name, title = key.split("/", 2)
            tables.setdefault(name, {})[title] = values
    for row in bundle["warnings"].tolist():
        warn(Caveat(*row))
    return {name: pd.DataFrame(columns) for name, columns in tables.items()}
