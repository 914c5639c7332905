"""The kink job's estimates as tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.caveats import Caveat, caution, note, worst_first
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.resampling import percentile_interval
from solarcompute.estimators.kinks.diagnosis import fit_warnings
from solarcompute.estimators.kinks.placebos import placebo_warnings
from solarcompute.estimators.kinks.problem import TERMS, histogram_table
from solarcompute.framework.common_tables import estimates_table
from solarcompute.studies.kink.model.adopters import Economy, normal_hazard
from solarcompute.studies.kink.model.design import POOLED, Design, Variant
from solarcompute.studies.kink.model.estimation import EXTRA_TERMS, OBSERVED_COUNTS, fit_all


def variant_table(design: Design, index: int, draws: Bundle | None) -> pd.DataFrame:
    variant = design.variants[index]
    name = variant.site.name + (f"_{variant.label}" if variant.check == "year" else "")
    if draws is not None and draws["fitted"][:, index].sum() > 1:
        return estimates_table(name, TERMS, variant.estimates, draws=draws["values"][draws["fitted"][:, index], index])
    return estimates_table(name, TERMS, variant.estimates, _delta_errors(variant))


def _delta_errors(variant: Variant) -> FloatArray | None:
    try:
        return variant.problem.std_errors(variant.solution)
    except NumericalError:
        return None


def estimation_tables(design: Design, draws: Bundle | None) -> dict[str, pd.DataFrame]:
    extras = fit_all(design, OBSERVED_COUNTS)["extras"]
    estimates, checks, histograms = [], [], []
    for index, variant in enumerate(design.variants):
        table = variant_table(design, index, draws)
        if variant.check in (POOLED, "year"):
            estimates.append(table)
        else:
            checks.append(table.assign(check=variant.check, variant=variant.label))
        if variant.check == POOLED:  # these come first, so they share their index with `extras`
            more = estimates_table(variant.site.name, EXTRA_TERMS, extras[index])
            estimates.append(more if draws is None else more.assign(**percentile_interval(draws["extras"][:, index])))
            bins = histogram_table(variant.problem, variant.solution).rename(
                columns={"low": "low_kw", "high": "high_kw"}
            )
            histograms.append(bins.assign(model=variant.site.name)[["model", *bins]])
    columns = ["model", "check", "variant", *estimates[0].columns[1:]]
    return {
        "estimates": pd.concat(estimates, ignore_index=True),
        "checks": pd.concat(checks, ignore_index=True)[columns] if checks else pd.DataFrame(columns=columns),
        "histogram": pd.concat(histograms, ignore_index=True),
    }


def warnings(design: Design, tables: dict[str, pd.DataFrame], draws: Bundle | None) -> Iterator[Caveat]:
    errors = tables["estimates"].groupby("model")["std_error"]
    for variant in design.variants:
        if variant.check in (POOLED, "year"):
            name = variant.site.name + (f"_{variant.label}" if variant.label else "")
            for each in worst_first(fit_warnings(variant.problem, variant.solution, errors.get_group(name).to_numpy())):
                # No headline rests on one year's fit.
                yield (
                    each.reworded(f"{name}: {each}") if variant.check == POOLED else note(each.code, f"{name}: {each}")
                )
    for name in (variant.site.name for variant in design.pooled):
        own = tables["placebos"][tables["placebos"]["model"] == name]
        yield from (each.reworded(f"{name}: {each}") for each in worst_first(placebo_warnings(own)))
    placebos = tables["checks"].query("check == 'placebo' and term == 'excess_mass'")
    if "heaping" in tables:  # a heap that untreated data show has been taken out already
        allowed_for = tables["heaping"].query("from_untreated != 0")["model"]
        placebos = placebos[~(placebos["model"].isin(allowed_for) & (placebos["variant"] == "before treatment"))]
    for row in placebos[placebos["estimate"] > 2.6 * placebos["std_error"]].itertuples():
        yield caution(
            "significant_placebos",
            f"{row.model}: the placebo {row.variant} has an excess mass of {row.estimate:.0%}. Sizes may heap at round "
            "numbers, which would overstate the intensive elasticity.",
        )
    placebos = tables["checks"].query("check == 'placebo' and term == 'participation_elasticity'")
    for row in placebos[placebos["estimate"].abs() > 2.6 * placebos["std_error"]].itertuples():
        yield caution(
            "significant_placebos",
            f"{row.model}: the placebo {row.variant} finds a participation elasticity of {row.estimate:.3g}, so the "
            "polynomial may miss a bend in the density.",
        )
    yield from design.left_out
    if draws is not None and not draws["fitted"].all():
        yield note(
            "failed_draws",
            f"{(~draws['fitted']).sum():,} bootstrap fits of years or checks failed and are left out of their "
            "intervals.",
        )


def implied_estimates(economy: Economy) -> pd.DataFrame:
    """The elasticities that a given calibration implies at each threshold."""
    schedule, intensive = economy.observed, economy.elasticity
    if len(schedule.from_kw) == 1:
        return estimates_table("calibration", TERMS[:1], np.array([intensive]))
    tables = []
    for at_kw in schedule.from_kw[1:]:
        profit = schedule.profit_at(np.array([at_kw]), intensive)
        semi = normal_hazard(economy.standard(profit))[0] / economy.fixed_cost_sd
        values = np.array([intensive, semi * schedule.threshold(at_kw).total_payment, semi])
        tables.append(estimates_table(f"kink_{at_kw:g}", TERMS[:3], values))
    return pd.concat(tables, ignore_index=True)


def calibration_table(economy: Economy) -> pd.DataFrame:
    scalars = {
        name: getattr(economy, name)
        for name in ("elasticity", "fixed_cost_mean", "fixed_cost_sd", "join_kw", "min_kw", "max_kw")
    }
    for name in ("log_density_lower", "log_density_upper"):
        scalars |= {f"{name}[{power}]": value for power, value in enumerate(getattr(economy, name))}
    return pd.DataFrame({"parameter": list(scalars), "value": np.array(list(scalars.values()), dtype=float)})
