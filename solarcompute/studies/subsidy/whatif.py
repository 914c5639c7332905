"""Policies and reforms put to the estimated model, in a job or a what-if alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from solarcompute.caveats import Caveat
from solarcompute.framework.impacts import with_additions
from solarcompute.framework.policies import PolicyError
from solarcompute.framework.study import Findings, Tables
from solarcompute.studies.subsidy.model.enactment import Enactment
from solarcompute.studies.subsidy.model.fitted import SubsidyModel
from solarcompute.studies.subsidy.model.planner import SolverFor, optimise
from solarcompute.studies.subsidy.model.search import Optimum, OverBudgetError
from solarcompute.studies.subsidy.model.slate import Slate, solved_usd_per_w
from solarcompute.studies.subsidy.model.totals import Case
from solarcompute.studies.subsidy.results import breakdown_tables, policy_tables, policy_warnings
from solarcompute.studies.subsidy.settings import Reform, SubsidyPolicies, SubsidySettings


@dataclass(frozen=True)
class Request:
    """One optimum to find: a listed reform's own, or with `budget_share` a point of its frontier."""

    listed: Reform
    budget_share: float | None = None

    @property
    def reform(self) -> Reform:
        if self.budget_share is None:
            return self.listed
        name = f"{self.listed.name} at {self.budget_share:g} times the budget"
        return self.listed.model_copy(update={"name": name, "budget_usd": None, "budget_share": self.budget_share})

    def optimum(self, model: SubsidyModel, solver_for: SolverFor | None = None) -> Optimum:
        try:
            return optimise(model, self.reform, solver_for)
        except OverBudgetError as error:
            keys = [] if self.budget_share is None else ["frontier"]
            raise PolicyError(str(error), self.listed.name, *keys) from None


Optimiser = Callable[[str, Sequence[Request]], list[Optimum]]  # from a stage's name and its requests


@dataclass(frozen=True)
class Appraisal:
    slate: Slate  # with any solved additions
    cases: dict[str, Case]
    tables: Tables
    warnings: list[Caveat]


def appraise(
    model: SubsidyModel, settings: SubsidySettings, listing: SubsidyPolicies, optimiser: Optimiser
) -> Appraisal:
    watts = settings.panel.watts
    reforms = listing.all_reforms
    solved = {each.name: solved_usd_per_w(model, each, watts) for each in listing.given_policies if each.solve_for}
    enacted = with_additions(listing.all_policies, solved)
    slate = Slate.of(model.market, enacted, watts)
    found = optimiser("reforms", [Request(reform) for reform in reforms])
    optima = {reform.name: optimum for reform, optimum in zip(reforms, found, strict=True)}
    cases = slate.cases(model, optima)

    tables = policy_tables.outcome_tables(cases, watts) | slate.impacts(cases, solved).tables()
    warnings = _warnings(listing, slate, optima, cases)
    if reforms:
        tables["planner"] = policy_tables.planner_table(reforms, optima)
    if model.quantile_columns:
        count = settings.distribution.quantiles
        tables["distribution"] = breakdown_tables.distribution(cases, model.quantile_columns, count)
    if requests := [Request(reform, share) for reform in reforms for share in sorted(set(reform.frontier))]:
        points = []
        for request, optimum in zip(requests, optimiser("frontier", requests), strict=True):
            name = request.listed.name
            points.append((name, request.budget_share, cases[name].market, optimum))
            warnings += policy_warnings.frontier_warnings(request.reform, optimum)
        tables["frontier"] = breakdown_tables.frontier(points)
    return Appraisal(slate, cases, tables, warnings)


def _warnings(
    listing: SubsidyPolicies, slate: Slate, optima: Mapping[str, Optimum], cases: Mapping[str, Case]
) -> list[Caveat]:
    warnings: list[Caveat] = []
    for policy in listing.all_policies:
        terms = slate.terms[policy.name]
        if isinstance(terms, Enactment):
            warnings += policy_warnings.replacement_warnings(policy.name, terms)
            warnings += policy_warnings.reach_warnings(slate.market, policy.name, terms)
        else:
            warnings += policy_warnings.planner_warnings(terms, optima[policy.name])
        warnings += policy_warnings.area_warnings(slate.market, policy)
    warnings += policy_warnings.empty_budget_warnings(slate.reforms, cases)
    warnings += policy_warnings.local_peak_warnings(slate.reforms, slate.market)
    return warnings


def evaluate(model: SubsidyModel, settings: SubsidySettings, listing: SubsidyPolicies) -> Findings:
    found = appraise(model, settings, listing, lambda stage, requests: [each.optimum(model) for each in requests])
    return Findings(found.tables, [*found.warnings, *policy_warnings.payer_warnings(listing.all_reforms)])
