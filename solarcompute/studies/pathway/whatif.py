"""A user's own path, or the best one under other assumptions, beside today's subsidies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field, ValidationError

from solarcompute.arrays import FloatArray
from solarcompute.errors import InputError, suggest
from solarcompute.framework.job_file import Document
from solarcompute.framework.old_policy_files import policy_document, policy_table
from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import PolicyInput, Tables
from solarcompute.studies.pathway.model.fitted import PathwayModel
from solarcompute.studies.pathway.results.policy_tables import path_tables, planner_table
from solarcompute.studies.pathway.settings import BUDGET, NO_SUBSIDIES, NUMBERS, SCALED_COLUMNS, Policies, Policy
from solarcompute.tables.schema import Column, Schema, Table

_SUBSIDY = "subsidy_usd_per_w"
PATH = Schema(
    "policy",
    (
        *(Column(name, "text", optional=True) for name in ("policy", "area")),
        Column("year", at_least=1900, at_most=2500),
        Column(_SUBSIDY, at_least=0, at_most=50, unit_hint="Is it in cents, or for a kilowatt?"),
    ),
    key=("policy", "area", "year"),
)


class _OnePolicy(Policy):
    assumptions: dict[str, Any] = Field(default_factory=dict)


class _SeveralPolicies(Policies):
    assumptions: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class Query:
    policies: tuple[Policy, ...]
    assumptions: dict[str, Any]
    document: Document


def read_policy(source: PolicyInput) -> Query | Table:
    if (document := policy_document(source)) is None:
        return policy_table(source, PATH, (_SUBSIDY,))
    given = document.validate(_SeveralPolicies) if "policies" in document.values else document.validate(_OnePolicy)
    known = [name for name in (*NUMBERS, "households.foresight") if name != BUDGET]
    for name, value in given.assumptions.items():
        if name not in known:
            raise document.error(("assumptions", name), f"this is no number of the model. {suggest(name, known)}")
        if name in SCALED_COLUMNS and not (isinstance(value, int | float) and 0 < value < np.inf):
            raise document.error(("assumptions", name), "should be a factor above 0.")
    return Query(given.policies if isinstance(given, Policies) else (given,), given.assumptions, document)


def evaluate(model: PathwayModel, query: Query | Table) -> Tables:
    if isinstance(query, Table):
        return path_tables(model, _tabled_paths(model, query)) | {"planner": planner_table((), {})}
    try:
        changed = model.changed(query.assumptions) if query.assumptions else model
    except ValidationError as failure:
        error = failure.errors()[0]
        path = (*error["loc"], *error.get("ctx", {}).get("path", ()))
        raise query.document.error(
            ("assumptions", *path[:2]), f"{error['msg'].removeprefix('Input ').rstrip('.')}."
        ) from None
    for name in query.assumptions.keys() & {"avoided_cost.position", "areas.avoided_usd_per_kwh"}:
        if np.isnan(model.places.avoided_ends_usd_per_kwh).all():
            raise query.document.error(("assumptions", name), "the run has no avoided cost but the retail price.")
    model = changed
    for policy in query.policies:
        if policy.is_optimised and (policy.last_year or model.first_year) < model.first_year:
            raise InputError(
                f"the policy '{policy.name}': last_year is before the run's first year ({model.first_year})."
            )
    solved = {policy.name: model.optimise(policy) for policy in query.policies if policy.is_optimised}
    paths = model.paths(query.policies, solved)
    return path_tables(model, paths) | {"planner": planner_table(query.policies, solved)}


def _tabled_paths(model: PathwayModel, table: Table) -> dict[str, FloatArray]:
    """Linear between the given years. Before them, and in an area without rows, today's subsidy holds."""
    rows = table.plain().assign(
        place=table.positions_in("area", model.places.names, "the run") if "area" in table else -1
    )
    paths = {}
    for name, own in (
        rows.assign(policy=rows.get("policy", "whatif"))
        .sort_values("year", kind="stable")
        .groupby("policy", sort=False)
    ):
        path = paths[f"whatif_{name}" if name in (BASELINE, NO_SUBSIDIES) else name] = model.todays_path()
        for place, points in own.groupby("place"):
            last, given = points.iloc[-1], model.calendar >= points["year"].iloc[0]
            if last["year"] < model.calendar[-1] and last[_SUBSIDY] > 0:
                raise InputError(
                    f"{table.place(int(last.name))}: the path stops in {last['year']:g}, and does not say what "
                    "follows. To end it, add a row with 0 for the next year. To keep it, add one for "
                    f"{model.calendar[-1]}."
                )
            values = np.interp(model.calendar[given], points["year"], points[_SUBSIDY])
            path[given, slice(None) if place < 0 else slice(place, place + 1)] = values[:, None]
    return paths
