"""The installers job's stages."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray, IntArray
from solarcompute.caveats import caution
from solarcompute.estimators.inference.resampling import percentile_interval
from solarcompute.framework.common_tables import ESTIMATES_HEADLINE, packed, unpacked, with_failures
from solarcompute.framework.impacts import as_solved, with_additions
from solarcompute.framework.policy_files import PolicyForms
from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import Redrawing, Study, Tables, WhatIf
from solarcompute.runtime.engine import Shared, itself
from solarcompute.runtime.stages import Stages
from solarcompute.storage.bundles import flatten, restore
from solarcompute.studies.installers import whatif
from solarcompute.studies.installers.example import write_example
from solarcompute.studies.installers.inputs import Prepared, prepare
from solarcompute.studies.installers.model.demand.first_stage import DYNAMIC, INTERACTED, PLAIN, RANDOM
from solarcompute.studies.installers.model.fitted import DrawnIndustries, Industry
from solarcompute.studies.installers.model.panel import InstallerPanel
from solarcompute.studies.installers.model.simulation.accounts import run_path
from solarcompute.studies.installers.model.supply import estimation
from solarcompute.studies.installers.results import estimate_tables, intervals
from solarcompute.studies.installers.results.answer import answer, key_results
from solarcompute.studies.installers.results.calibration_tables import calibrated_findings
from solarcompute.studies.installers.results.figures import sections
from solarcompute.studies.installers.results.learning_table import learning_table
from solarcompute.studies.installers.results.policy_tables import policy_findings
from solarcompute.studies.installers.results.targets import addition_for_target
from solarcompute.studies.installers.settings import (
    BASELINE_POLICY,
    InstallerPolicies,
    InstallerPolicy,
    InstallersSettings,
)

_POOR_FIT = 0.2


def _industry_task(
    panel: InstallerPanel, settings: InstallersSettings, chosen: IntArray, terms: dict[str, float]
) -> Bundle:
    industry = Industry.at(terms, panel, settings, chosen)
    return flatten(industry) | packed({}, estimate_tables.income_node_warnings(panel, settings, industry))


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
    panel = stages.share(prepared.panel)
    chosen = np.zeros(0, dtype=np.int64)
    ignores = ("policies", "simulation")
    (first,) = stages.map("demand", estimate_tables.demand_findings, [(panel, settings)], ignores)
    tables = unpacked(first, stages.warn) | ({} if prepared.sample is None else {"sample": prepared.sample})
    if settings.stop_after != "demand":
        calls = [(panel, settings, first["demand"], first["influence"])]
        (second,) = stages.map("supply", estimate_tables.supply_findings, calls, ignores)
        chosen = second["chosen"]
        for name, table in unpacked(second, stages.warn).items():
            tables[name] = pd.concat([tables[name], table], axis=int(name == "panel"), ignore_index=name != "panel")

    estimates = tables["estimates"]
    redrawn = estimates[~estimates["model"].isin([DYNAMIC, INTERACTED])]
    draws = np.zeros((0, len(redrawn)))
    if settings.bootstrap.replications:
        shared = [panel, settings, chosen]
        done = stages.replicate("bootstrap", estimation.replicate, shared, *settings.bootstrap.limits, ignores)
        draws = done["values"]
        tables = with_failures(tables, done)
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
        (built,) = stages.map("industry", _industry_task, [(panel, settings, chosen, terms[0])], ("policies",))
        unpacked(built, stages.warn)
        industry = restore(Industry, built)
        tables |= _policy_tables(settings, stages, industry)
        _warn_of_poor_fit(stages, tables["paths"], prepared.panel)
        if drawn_terms := terms[1 : 1 + settings.simulation.parameter_draws]:
            values = np.array([list(each.values()) for each in drawn_terms])
            drawn = DrawnIndustries(prepared.panel, chosen, np.array(list(terms[0])), values)
            stages.keep(drawn)
            tables |= _with_intervals(industry, settings, settings, drawn, tables, stages)
    return tables


def _warn_of_poor_fit(stages: Stages, paths: pd.DataFrame, panel: InstallerPanel) -> None:
    simulated = paths.groupby("policy")["installations"].sum()[BASELINE] / panel.installations.sum()
    if abs(simulated - 1) > _POOR_FIT:
        text = f"The simulated baseline has {simulated:.0%} of the observed installations, so the model fits poorly."
        stages.warn(caution("poor_fit", text))


def _policy_tables(settings: InstallersSettings, stages: Stages, industry: Industry) -> Tables:
    held = stages.hold(industry).share(itself)
    solved = _solved_additions(settings.policies, stages, industry, held)
    enacted = with_additions(settings.policies, solved)
    every = [BASELINE_POLICY, *enacted]
    count = industry.appraisal.paths
    runs = stages.map("paths", run_path, [(held, policy, path) for policy in every for path in range(count)])
    paths = {policy.name: runs[k * count : (k + 1) * count] for k, policy in enumerate(every)}
    found = policy_findings(industry, enacted, paths, solved)
    stages.warn(*found.warnings)
    return found.tables


def _solved_additions(
    policies: Sequence[InstallerPolicy], stages: Stages, industry: Industry, held: Shared
) -> dict[str, float]:
    """Each search runs on the driver, and fans the paths of each of its trials out."""

    def paths_under(policy: InstallerPolicy) -> list[Bundle]:
        return stages.gather(run_path, [(held, policy, path) for path in range(industry.appraisal.paths)])

    def search(policy: InstallerPolicy) -> Bundle:
        return {"usd_per_w": np.array(addition_for_target(industry, policy, paths_under))}

    targeted = [policy for policy in policies if policy.solve_for is not None]
    if not targeted:
        return {}
    found = stages.map("solving", search, [(policy,) for policy in targeted], on_driver=True)
    return {policy.name: float(each["usd_per_w"]) for policy, each in zip(targeted, found, strict=True)}


def _with_intervals(
    industry: Industry,
    settings: InstallersSettings,
    listing: InstallerPolicies,
    drawn: DrawnIndustries,
    tables: Tables,
    stages: Stages,
) -> Tables:
    if not listing.policies:
        return {}
    shared = [stages.share(drawn), settings, as_solved(listing.policies, tables)]
    draws = stages.attempt("parameter draws", intervals.changes_in_draw, shared, range(len(drawn)))
    return intervals.with_intervals(tables, draws)


STUDY = Study(
    settings=InstallersSettings,
    prepare=prepare,
    run=run,
    write_example=write_example,
    answer=answer,
    key_results=key_results,
    sections=sections,
    headline=ESTIMATES_HEADLINE,
    whatif=WhatIf(
        Industry,
        PolicyForms(InstallerPolicy, InstallerPolicies),
        whatif.evaluate,
        ("welfare", "policy", "outcome", "level", "change", "change_error", "change_ci_low", "change_ci_high"),
        Redrawing(
            DrawnIndustries,
            _with_intervals,
            "Run its job on data, with bootstrap.replications and simulation.parameter_draws above 0.",
        ),
    ),
)
