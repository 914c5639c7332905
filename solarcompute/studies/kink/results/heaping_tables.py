"""The placebos that every job runs, and what its fits made of heaping."""

import pandas as pd

from solarcompute.estimators.kinks.binning import Units
from solarcompute.estimators.kinks.diagnosis import heaping_summary
from solarcompute.estimators.kinks.placebos import placebo_table
from solarcompute.studies.kink.model.design import Design, placebo_places
from solarcompute.studies.kink.model.schedule import Schedule


def heaping_tables(
    design: Design, units: Units, schedule: Schedule, estimates: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """The plain estimator has no table `heaping`."""
    placebos, rows, errors = [], [], estimates.groupby("model")["std_error"]
    for variant in design.pooled:
        name = variant.site.name
        table = placebo_table(variant.problem, units, placebo_places(variant, design.pooled, schedule))
        table.insert(0, "model", name)
        placebos.append(table.rename(columns={"at": "at_kw"}))
        if summary := heaping_summary(variant.problem, variant.solution, errors.get_group(name).to_numpy()):
            rows.append({"model": name, **summary})
    return {"placebos": pd.concat(placebos, ignore_index=True)} | ({"heaping": pd.DataFrame(rows)} if rows else {})
