"""The pathway job's stages."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.draws import Draws
from solarcompute.framework.common_tables import with_failures
from solarcompute.framework.study import OldWhatIf, Study, Tables
from solarcompute.runtime.engine import itself
from solarcompute.runtime.stages import Stages
from solarcompute.storage.bundles import flatten, restore
from solarcompute.studies.pathway import whatif
from solarcompute.studies.pathway.example import write_example
from solarcompute.studies.pathway.explore import PathwayExplorer
from solarcompute.studies.pathway.inputs import Prepared, prepare, result_size
from solarcompute.studies.pathway.model.fitted import PathwayModel, Solved
from solarcompute.studies.pathway.model.planner import Optimum
from solarcompute.studies.pathway.model.uncertainty import Design, hedge, solve_draws
from solarcompute.studies.pathway.results import policy_tables
from solarcompute.studies.pathway.results.answer import answer, key_results
from solarcompute.studies.pathway.results.figures import sections
from solarcompute.studies.pathway.results.uncertainty_tables import draw_tables
from solarcompute.studies.pathway.settings import BUDGET, HEDGED, PathwaySettings, Policy

_CELLS_PER_TASK = 100_000  # about a second's work
_FEWEST_DRAWS_PER_INPUT = 20


def _policy_task(model: PathwayModel, policy: Policy) -> Bundle:
    return flatten(model.optimise(policy))


def _hedge_task(design: Design, values: FloatArray, start: FloatArray) -> Bundle:
    try:
        return flatten(hedge(design, values, start))
    except NumericalError as error:
        return {"cause": np.array(str(error))}


def _hedged_path(design: Design, values: FloatArray, start: FloatArray, stages: Stages) -> dict[str, FloatArray]:
    if BUDGET in design.ranges:
        stages.warn("No one path suits every budget in the range, so none is shown as the best on average.")
        return {}
    (bundle,) = stages.map("best on average", _hedge_task, [(design, values[: design.hedging_draws], start)])
    if "cause" in bundle or not (optimum := restore(Optimum, bundle)).converged:
        stages.warn(
            f"No path that does best on average is shown. {bundle.get('cause', 'The search did not converge.')}"
        )
        return {}
    if design.hedging_draws < min(len(values), 64):
        stages.warn(
            f"With so many areas, the path that does best on average rests on only {design.hedging_draws} draws."
        )
    return {HEDGED: optimum.subsidy_usd_per_w}


def _draws(
    settings: PathwaySettings, design: Design, count: int, paths: dict[str, FloatArray], stages: Stages
) -> Tables:
    """Adds the path that does best on average to `paths`."""
    ranks, main = design.ranks(settings.seed, count), design.policy.name
    values = design.values(ranks)
    paths |= _hedged_path(design, values, paths[main], stages)
    rivals, size = list(paths), max(_CELLS_PER_TASK // max(paths[main].size, 1000), 1)
    shared = stages.share(design), stages.share(np.array(list(paths.values())))
    parts = stages.map(
        "draws", solve_draws, [(shared[0], values[at : at + size], shared[1]) for at in range(0, count, size)]
    )
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    causes = found.pop("causes")
    good = np.flatnonzero(causes == "")
    done = Draws(
        "draws",
        good,
        {name: each[good] for name, each in found.items()},
        np.flatnonzero(causes != ""),
        causes[causes != ""],
    )
    if len(done.failed):
        failed = f"{len(done.failed):,} of {count:,} draws failed"
        if len(done.failed) > settings.bootstrap.max_failure_share * count or not len(good):
            raise NumericalError(
                f"{failed}, past bootstrap.max_failure_share. Narrow the ranges. The commonest cause: "
                f"{done.commonest_failure()}"
            )
        stages.warn(
            f"{failed} and are left out (see the table failed_replications). The commonest cause: "
            f"{done.commonest_failure()}"
        )
    if len(good) < _FEWEST_DRAWS_PER_INPUT * max(len(design.ranges), 5):
        stages.warn(
            f"{len(good):,} draws are too few for firm bands, or to rank {len(design.ranges)} inputs. Raise "
            "uncertainty.draws."
        )
    tables = draw_tables(design, ranks[good], good, done.values, rivals)
    return with_failures(tables, done) if len(done.failed) else tables


def run(settings: PathwaySettings, prepared: Prepared, stages: Stages) -> Tables:
    model, optimised = prepared.model, [policy for policy in settings.policies if policy.is_optimised]
    if settings.bootstrap.replications:
        stages.warn("There is no bootstrap, because nothing is estimated. Use `uncertainty` instead.")
    held = stages.hold(model).share(itself)
    bundles = stages.map(
        "policies", _policy_task, [(held, policy) for policy in optimised], ("seed", "bootstrap", "uncertainty")
    )
    solved = {policy.name: restore(Solved, bundle) for policy, bundle in zip(optimised, bundles, strict=True)}
    paths = model.paths(settings.policies, solved)
    drawn = {} if prepared.design is None else _draws(settings, prepared.design, prepared.draws, paths, stages)
    with stages.timed("tables"):
        tables = (
            policy_tables.path_tables(model, paths)
            | {"planner": policy_tables.planner_table(settings.policies, solved)}
            | drawn
        )
    if prepared.ingredients:
        tables["ingredients"] = pd.DataFrame(map(asdict, prepared.ingredients))
    stages.warnings[:0] = policy_tables.warnings(tables)
    return tables


STUDY = Study(
    settings=PathwaySettings,
    prepare=prepare,
    result_size=result_size,
    run=run,
    write_example=write_example,
    answer=answer,
    key_results=key_results,
    sections=sections,
    headline=policy_tables.HEADLINE,
    whatif=OldWhatIf(
        PathwayModel,
        whatif.read_policy,
        whatif.evaluate,
        policy_tables.HEADLINE,
        policy_tables.warnings,
        PathwayExplorer,
    ),
)
