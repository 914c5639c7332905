"""The pathway job's stages."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.caveats import caution, note
from solarcompute.errors import NumericalError, some_of
from solarcompute.estimators.inference.draws import Draws
from solarcompute.framework.common_tables import with_failures
from solarcompute.framework.impacts import impacts_with_intervals
from solarcompute.framework.study import Redrawing, Study, Tables, WhatIf
from solarcompute.runtime.engine import itself
from solarcompute.runtime.stages import Stages
from solarcompute.storage.bundles import flatten, restore
from solarcompute.studies.pathway import whatif
from solarcompute.studies.pathway.example import write_example
from solarcompute.studies.pathway.explore import PathwayExplorer
from solarcompute.studies.pathway.inputs import Prepared, prepare, result_size
from solarcompute.studies.pathway.model.fitted import PathwayModel, Solved
from solarcompute.studies.pathway.model.planner import Optimum
from solarcompute.studies.pathway.model.schedules import NOTHING, Schedule
from solarcompute.studies.pathway.model.uncertainty import Design, KeptDraws, hedge, solve_draw
from solarcompute.studies.pathway.model.worlds import Enacted, Worlds, enact
from solarcompute.studies.pathway.results.answer import answer, key_results
from solarcompute.studies.pathway.results.figures import sections
from solarcompute.studies.pathway.results.policy_tables import HEADLINE, path_tables, planner_findings
from solarcompute.studies.pathway.results.uncertainty_tables import draw_tables
from solarcompute.studies.pathway.settings import (
    BUDGET,
    HEDGED,
    NO_SUBSIDIES,
    PathwayPolicy,
    PathwayQuestion,
    PathwaySettings,
)

_CELLS_PER_TASK = 100_000  # about a second's work
_FEWEST_DRAWS_PER_INPUT = 20


def _policy_task(model: PathwayModel, policy: PathwayPolicy) -> Bundle:
    return flatten(model.changed(policy.assumptions).optimise(policy))


def _hedge_task(design: Design, values: FloatArray, start: FloatArray) -> Bundle:
    try:
        return flatten(hedge(design, values, start))
    except NumericalError as error:
        return {"cause": np.array(str(error))}


def _hedged(design: Design, values: FloatArray, start: FloatArray, stages: Stages) -> list[Enacted]:
    """The path that does best on average, if there is one."""
    if BUDGET in design.ranges:
        text = "No one path suits every budget in the range, so none is shown as the best on average."
        stages.warn(note("no_best_on_average", text))
        return []
    (bundle,) = stages.map("best on average", _hedge_task, [(design, values[: design.hedging_draws], start)])
    if "cause" in bundle or not (optimum := restore(Optimum, bundle)).converged:
        cause = bundle.get("cause", "The search did not converge.")
        stages.warn(note("no_best_on_average", f"No path that does best on average is shown. {cause}"))
        return []
    if design.hedging_draws < min(len(values), 64):
        text = f"With so many areas, the path that does best on average rests on only {design.hedging_draws} draws."
        stages.warn(caution("few_draws", text))
    return [Enacted(HEDGED, Schedule(0.0, optimum.subsidy_usd_per_w))]


def _draws(
    settings: PathwaySettings, design: Design, policies: Sequence[Enacted], values: FloatArray, stages: Stages
) -> Draws:
    cells = design.model.years * len(design.model.places.names)
    batch = max(_CELLS_PER_TASK // max(cells, 1000), 1)
    draws = stages.attempt("draws", solve_draw, [stages.share(design), stages.share(policies)], list(values), batch)
    if len(draws.failed) > settings.bootstrap.max_failure_share * draws.attempted or not len(draws):
        raise NumericalError(
            f"{len(draws.failed):,} of {draws.attempted:,} draws failed, past bootstrap.max_failure_share. Narrow the "
            f"ranges. The commonest cause: {draws.commonest_failure()}"
        )
    for policy in policies:
        if held := [name for name in design.ranges if name in policy.assumptions]:
            text = f"The intervals of '{policy.name}' leave out the range of what it assumes: {some_of(held)}."
            stages.warn(note("range_not_drawn", text))
    return draws


def _band_tables(design: Design, ranks: FloatArray, draws: Draws, policies: list[Enacted], stages: Stages) -> Tables:
    inputs = len(design.ranges)
    if len(draws) < _FEWEST_DRAWS_PER_INPUT * max(inputs, 5):
        text = f"{len(draws):,} draws are too few for firm bands, or to rank {inputs} inputs. Raise uncertainty.draws."
        stages.warn(caution("few_draws", text))
    return draw_tables(design, ranks[draws.numbers], draws, policies)


def _with_draws(tables: Tables, design: Design, draws: Draws) -> Tables:
    if design.varies_model:
        tables = tables | {"impacts": impacts_with_intervals(tables, draws)}
    return with_failures(tables, draws) if len(draws.failed) else tables


def run(settings: PathwaySettings, prepared: Prepared, stages: Stages) -> Tables:
    model = prepared.model
    design = prepared.design
    if settings.bootstrap.replications:
        text = "There is no bootstrap, because nothing is estimated. Use `uncertainty` instead."
        stages.warn(note("no_intervals", text))
    held = stages.hold(model).share(itself)
    optimised = [policy for policy in settings.policies if policy.is_optimised]
    bundles = stages.map(
        "policies", _policy_task, [(held, policy) for policy in optimised], ("seed", "bootstrap", "uncertainty")
    )
    solved = {policy.name: restore(Solved, bundle) for policy, bundle in zip(optimised, bundles, strict=True)}
    planner = planner_findings(optimised, solved)
    stages.warn(*planner.warnings)
    best_paths = {name: each.optimum.subsidy_usd_per_w for name, each in solved.items()}
    policies = [Enacted(NO_SUBSIDIES, NOTHING), *enact(model, settings.policies, prepared.additions, best_paths)]

    bands: Tables = {}
    if design is not None:
        ranks = design.ranks(settings.seed, prepared.draws)
        values = design.values(ranks)
        if design.policy is not None:
            policies += _hedged(design, values, best_paths[design.policy.name], stages)
        draws = _draws(settings, design, policies, values, stages)
        if design.policy is not None:
            bands = _band_tables(design, ranks, draws, policies, stages)
        if design.varies_model:
            stages.keep(KeptDraws.of(design, values, draws.numbers))
    with stages.timed("tables"):
        tables = path_tables(Worlds(model), policies, {}) | planner.tables | bands
        if design is not None:
            tables = _with_draws(tables, design, draws)
    if prepared.ingredients:
        tables["ingredients"] = pd.DataFrame(map(asdict, prepared.ingredients))
    return tables


def _with_intervals(
    model: PathwayModel,
    settings: PathwaySettings,
    question: PathwayQuestion,
    kept: KeptDraws,
    tables: Tables,
    stages: Stages,
) -> Tables:
    design = kept.design(model)
    draws = _draws(settings, design, whatif.as_enacted(model, question, tables), kept.values, stages)
    as_in_the_run = replace(draws, numbers=kept.numbers[draws.numbers], failed=kept.numbers[draws.failed])
    return _with_draws(tables, design, as_in_the_run)


STUDY = Study(
    settings=PathwaySettings,
    prepare=prepare,
    result_size=result_size,
    run=run,
    write_example=write_example,
    answer=answer,
    key_results=key_results,
    sections=sections,
    headline=HEADLINE,
    whatif=WhatIf(
        PathwayModel,
        whatif.FORMS,
        whatif.evaluate,
        HEADLINE,
        Redrawing(KeptDraws, _with_intervals, "Give its job ranges under `uncertainty`, with draws above 0."),
        PathwayExplorer,
    ),
)
