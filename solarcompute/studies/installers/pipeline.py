"""The installers job's stages."""

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray, IntArray
from solarcompute.estimators.inference.resampling import percentile_interval
from solarcompute.framework.common_tables import ESTIMATES_HEADLINE, packed, unpacked, with_failures
from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import OldWhatIf, Study, Tables
from solarcompute.runtime.engine import Shared, itself
from solarcompute.runtime.stages import Stages
from solarcompute.storage.bundles import flatten, restore
from solarcompute.studies.installers import whatif
from solarcompute.studies.installers.example import write_example
from solarcompute.studies.installers.inputs import Prepared, prepare
from solarcompute.studies.installers.model.demand.first_stage import DYNAMIC, INTERACTED, PLAIN, RANDOM
from solarcompute.studies.installers.model.fitted import Industry
from solarcompute.studies.installers.model.panel import InstallerPanel
from solarcompute.studies.installers.model.supply import estimation
from solarcompute.studies.installers.results import estimate_tables, policy_tables
from solarcompute.studies.installers.results.answer import answer, key_results
from solarcompute.studies.installers.results.calibration_tables import calibrated_findings
from solarcompute.studies.installers.results.figures import sections
from solarcompute.studies.installers.results.learning_table import learning_table
from solarcompute.studies.installers.settings import InstallersSettings

_POOR_FIT = 0.2


def _industry_at(
    panel: InstallerPanel, settings: InstallersSettings, chosen: IntArray, terms: dict[str, float]
) -> Industry:
    return Industry.of(estimation.valuation_at(terms, panel, settings, chosen), terms["entry_cost"], settings)


def _industry_task(
    panel: InstallerPanel, settings: InstallersSettings, chosen: IntArray, terms: dict[str, float]
) -> Bundle:
    industry = _industry_at(panel, settings, chosen, terms)
    return flatten(industry) | packed({}, estimate_tables.income_node_warnings(panel, settings, industry))


def _draw_task(
    panel: InstallerPanel, settings: InstallersSettings, chosen: IntArray, terms: dict[str, float], draw: int
) -> Bundle:
    """The observed industry at one replication's parameters, on paths that no other draw uses."""
    each, policies = settings.simulation.paths_per_draw, policy_tables.with_baseline(settings.policies)
    first = settings.simulation.paths + draw * each
    industry = _industry_at(panel, settings, chosen, terms)
    return {
        "changes": np.array([policy_tables.changes_on(industry, policies, path) for path in range(first, first + each)])
    }


def _terms(estimates: pd.DataFrame, values: FloatArray) -> dict[str, float]:
    """The random coefficients follow the plain ones, and so replace them."""
    used = estimates["model"].isin([PLAIN, RANDOM, "supply"]).to_numpy()
    return dict(zip(estimates["term"][used], values[used].tolist(), strict=True))


def run(settings: InstallersSettings, prepared: Prepared | None, stages: Stages) -> Tables:
    if prepared is not None:
        return _estimated(settings, prepared, stages)
    (built,) = stages.map("calibration", calibrated_findings, [(settings.calibration, settings)], ("policies",))
    return unpacked(built, stages.warn) | _policy_tables(settings, stages, restore(Industry, built))


def _estimated(settings: InstallersSettings, prepared: Prepared, stages: Stages) -> Tables:
    panel, chosen = stages.share(prepared.panel), np.zeros(0, dtype=np.int64)
    ignores = ("policies", "simulation")
    (first,) = stages.map("demand", estimate_tables.demand_findings, [(panel, settings)], ignores)
    tables = unpacked(first, stages.warn) | ({} if prepared.sample is None else {"sample": prepared.sample})
    if settings.stop_after != "demand":
        calls = [(panel, settings, first["demand"], first["influence"])]
        (second,) = stages.map("supply", estimate_tables.supply_findings, calls, ignores)
        chosen = second["chosen"]
        for name, table in unpacked(second, stages.warn).items():
            tables[name] = pd.concat([tables[name], table], axis=int(name == "panel"), ignore_index=name != "panel")

    estimates, bootstrap = tables["estimates"], settings.bootstrap
    redrawn = estimates[~estimates["model"].isin([DYNAMIC, INTERACTED])]
    draws = np.zeros((0, len(redrawn)))
    if bootstrap.replications:
        shared = [panel, settings, chosen]
        done = stages.replicate("bootstrap", estimation.replicate, shared, *bootstrap.limits, ignores)
        draws, tables = done.values["values"], with_failures(tables, done)
        for name, values in percentile_interval(draws).items():
            estimates.loc[redrawn.index, name] = values
    terms = [_terms(redrawn, values) for values in (redrawn["estimate"].to_numpy(), *draws)]
    if settings.stop_after != "demand":
        nudged = [dict(zip(second["nudged_terms"].tolist(), each, strict=True)) for each in second["nudged"].tolist()]
        curves, steps = (
            [estimation.learning_from(each, prepared.panel, settings.supply) for each in group]
            for group in (terms, nudged)
        )
        errors = (curves[1:], steps, float(second["degrees"]))
        tables["learning"] = learning_table(prepared.panel, curves[0], settings.simulation, *errors)
    if settings.stop_after is None:
        terms = terms[: 1 + settings.simulation.parameter_draws]
        tables |= _simulate(settings, stages, (panel, settings, chosen), terms)
        simulated = (
            tables["paths"].groupby("policy")["installations"].sum()[BASELINE] / prepared.panel.installations.sum()
        )
        if abs(simulated - 1) > _POOR_FIT:
            stages.warn(
                f"The simulated baseline has {simulated:.0%} of the observed installations, so the model fits poorly."
            )
    return tables


def _policy_tables(settings: InstallersSettings, stages: Stages, industry: Industry) -> Tables:
    held, policies, count = (
        stages.hold(industry).share(itself),
        policy_tables.with_baseline(settings.policies),
        settings.simulation.paths,
    )
    runs = stages.map(
        "paths", policy_tables.run_path, [(held, policy, path) for policy in policies for path in range(count)]
    )
    tables = policy_tables.summarise(
        industry, policies, {policy.name: runs[k * count : (k + 1) * count] for k, policy in enumerate(policies)}
    )
    for warning in policy_tables.simulation_warnings(tables):
        stages.warn(warning)
    return tables


def _simulate(
    settings: InstallersSettings, stages: Stages, shared: tuple[Shared, ...], terms: list[dict[str, float]]
) -> Tables:
    """`terms` has the estimates, and then any bootstrap draws of them."""
    (built,) = stages.map("industry", _industry_task, [(*shared, terms[0])], ("policies",))
    unpacked(built, stages.warn)
    tables = _policy_tables(settings, stages, restore(Industry, built))
    calls = [(*shared, each, draw) for draw, each in enumerate(terms[1:]) if settings.policies]
    if drawn := stages.old_attempt("parameter draws", _draw_task, calls):
        tables["welfare"] = policy_tables.with_intervals(
            tables["welfare"], np.array([each["changes"] for each in drawn])
        )
    return tables


STUDY = Study(
    settings=InstallersSettings,
    prepare=prepare,
    run=run,
    write_example=write_example,
    answer=answer,
    key_results=key_results,
    sections=sections,
    headline=ESTIMATES_HEADLINE,
    whatif=OldWhatIf(
        Industry,
        whatif.read_policies,
        whatif.evaluate,
        ("welfare", "policy", "outcome", "level", "change", "change_error"),
        policy_tables.simulation_warnings,
    ),
)
