"""A user's own path, or the best one under other assumptions, beside today's subsidies."""

from collections.abc import Sequence
from typing import Any

from solarcompute.framework.policy_files import PolicyForms
from solarcompute.framework.study import Findings, Tables
from solarcompute.studies.pathway.model.fitted import PathwayModel
from solarcompute.studies.pathway.model.worlds import Enacted, Worlds, enact, solve_additions
from solarcompute.studies.pathway.reading.policy_checks import check_assumptions, check_policies, taste_warnings
from solarcompute.studies.pathway.reading.policy_rows import COLUMNS, policies_in
from solarcompute.studies.pathway.results.policy_tables import path_tables, planner_findings
from solarcompute.studies.pathway.settings import PathwayPolicy, PathwayQuestion, PathwaySettings

FORMS = PolicyForms(PathwayPolicy, PathwayQuestion, COLUMNS, policies_in)


def evaluate(model: PathwayModel, settings: PathwaySettings, question: PathwayQuestion) -> Findings:
    worlds = Worlds(model)
    policies = _policies(question)
    check_assumptions(worlds, question.assumptions)
    warnings = [*taste_warnings(model, question.assumptions, policies), *check_policies(worlds, policies)]
    additions = solve_additions(worlds, policies)
    solved = {each.name: worlds.under(each.assumptions).model.optimise(each) for each in policies if each.is_optimised}
    best_paths = {name: each.optimum.subsidy_usd_per_w for name, each in solved.items()}
    enacted = enact(model, policies, additions, best_paths)
    planner = planner_findings(policies, solved)
    tables = path_tables(worlds, enacted, _common_assumptions(policies) if policies else question.assumptions)
    return Findings(tables | planner.tables, list(dict.fromkeys([*planner.warnings, *warnings])))


def as_enacted(model: PathwayModel, question: PathwayQuestion, tables: Tables) -> list[Enacted]:
    """The policies of an answer, with the paths and the additions that its tables show."""
    policies = _policies(question)
    paths = tables["paths"]
    best_paths = {
        each.name: paths["subsidy_usd_per_w"][paths["policy"] == each.name].to_numpy().reshape(-1, model.years).T
        for each in policies
        if each.is_optimised
    }
    return enact(model, policies, dict(tables["solved"].itertuples(index=False)), best_paths)


def _policies(question: PathwayQuestion) -> Sequence[PathwayPolicy]:
    if not question.assumptions:
        return question.policies
    return [policy.model_copy(update={"assumptions": question.assumptions}) for policy in question.policies]


def _common_assumptions(policies: Sequence[PathwayPolicy]) -> dict[str, Any]:
    """If every policy has the same, then so have `baseline` and `no_subsidies`."""
    first = policies[0].assumptions
    return first if all(policy.assumptions == first for policy in policies) else {}
