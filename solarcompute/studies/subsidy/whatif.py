"""A user's own subsidies and prices, laid over today's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import Field

from solarcompute.arrays import FloatArray
from solarcompute.errors import InputError, suggest
from solarcompute.framework.job_file import Document
from solarcompute.framework.old_policy_files import policy_document, policy_table
from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import PolicyInput, Tables
from solarcompute.studies.subsidy.model.fitted import SubsidyModel
from solarcompute.studies.subsidy.model.market import Market, Schedule
from solarcompute.studies.subsidy.model.totals import Case
from solarcompute.studies.subsidy.results.policy_tables import outcome_tables
from solarcompute.studies.subsidy.settings import CAP_COLUMNS, LEVERS, RATE_COLUMNS, World, subsidy_columns
from solarcompute.tables.keys import folded
from solarcompute.tables.places import state_code
from solarcompute.tables.schema import Column, Schema, Table

DEFAULT_NAME = "whatif"
_SCHEDULE = (*RATE_COLUMNS, *CAP_COLUMNS)
_COLUMNS = (*_SCHEDULE, *LEVERS)
_PLACES = ("policy", "state", "tract")


def _lever_column(name: str) -> Column:
    """With the bounds of the setting of that name."""
    bounds = {
        key: getattr(rule, key)
        for rule in World.model_fields[name].metadata
        for key in ("gt", "ge", "le")
        if hasattr(rule, key)
    }
    return Column(
        name, optional=True, blanks=True, above=bounds.get("gt"), at_least=bounds.get("ge"), at_most=bounds.get("le")
    )


POLICY = Schema(
    "policy",
    (
        *(Column(name, "text", optional=True, blanks=True) for name in _PLACES),
        *subsidy_columns(optional=True),
        *map(_lever_column, LEVERS),
    ),
    key=_PLACES,
)


class Subsidies(World):
    """A cap of null lifts the cap."""

    subsidy_cost_share: float | None = Field(None, ge=0, le=1)
    subsidy_usd_per_kwh: float | None = Field(None, ge=0, le=2)
    subsidy_usd_per_panel: float | None = Field(None, ge=0)
    subsidy_cost_cap_usd: float | None = Field(None, ge=0)
    subsidy_kwh_cap_usd: float | None = Field(None, ge=0)
    subsidy_panel_cap_usd: float | None = Field(None, ge=0)

    def values(self) -> list[float]:
        given = self.model_dump(exclude_unset=True)
        lifted = {name: np.inf for name in CAP_COLUMNS if name in given}
        return [lifted.get(name, np.nan) if given.get(name) is None else given[name] for name in _COLUMNS]


class PolicyFile(Subsidies):
    name: str = Field(DEFAULT_NAME, min_length=1)
    states: dict[str, Subsidies] = Field(default_factory=dict)
    tracts: dict[str, Subsidies] = Field(default_factory=dict)


@dataclass(frozen=True)
class Policy:
    """Each row names a policy, a state or tract ("" for all) and values, of which NaN keeps today's."""

    rows: pd.DataFrame
    origin: Table | Document

    def fault(self, row: int, level: str, cause: str) -> InputError:
        if isinstance(self.origin, Table):
            return InputError(f"{self.origin.place(row)}: {cause}")
        return self.origin.error((f"{level}s", self.rows[level].iloc[row]), cause)


def read_policy(source: PolicyInput) -> Policy:
    if (document := policy_document(source)) is not None:
        return _from_document(document)
    table = policy_table(source, POLICY, _COLUMNS)
    places = {name: table.frame[name].astype("str").fillna("") if name in table else "" for name in _PLACES}
    values = {
        name: table.numbers(name, np.inf if name in CAP_COLUMNS and name in table else np.nan) for name in _COLUMNS
    }
    return Policy(pd.DataFrame(places | values).replace({"policy": {"": DEFAULT_NAME}}), table)


def _from_document(document: Document) -> Policy:
    policy = document.validate(PolicyFile)
    rows = [[policy.name, "", "", *policy.values()]]
    rows += [[policy.name, state, "", *each.values()] for state, each in policy.states.items()]
    rows += [[policy.name, "", tract, *each.values()] for tract, each in policy.tracts.items()]
    return Policy(pd.DataFrame(rows, columns=[*_PLACES, *_COLUMNS]), document)


def _positions(policy: Policy, level: str, known: np.ndarray) -> np.ndarray:
    names = policy.rows[level].to_numpy(dtype=str)
    if not names.any():
        return np.full(len(names), -1)
    standard = state_code if level == "state" else str
    by_meaning = (
        {folded(standard(name)): k for k, name in enumerate(known.tolist())}
        if not np.isin(names[names != ""], known).all()
        else {}
    )
    positions = np.asarray(pd.Index(known).get_indexer(names))
    positions[positions < 0] = [by_meaning.get(folded(standard(name)), -1) for name in names[positions < 0]]
    if (unknown := (positions < 0) & (names != "")).any():
        row = int(np.argmax(unknown))
        raise policy.fault(
            row, level, f"the run has no {level} '{names[row]}'. {suggest(names[row], known[:500].tolist())}"
        )
    return positions


def _values(market: Market, policy: Policy) -> dict[str, FloatArray]:
    """Each policy's, by tract and column. A tract's row overrides its state's, and that a row for everywhere."""
    state, tract = _positions(policy, "state", market.states), _positions(policy, "tract", market.tract_ids)
    if (astray := (state >= 0) & (tract >= 0) & (market.state_of_tract[tract] != state)).any():
        row = int(np.argmax(astray))
        raise policy.fault(
            row, "tract", f"tract '{market.tract_ids[tract[row]]}' is not in {market.states[state[row]]}."
        )
    given, found = policy.rows[list(_COLUMNS)].to_numpy(dtype=float), {}
    for name in policy.rows["policy"].unique():
        values = np.full((len(market.tract_ids), len(_COLUMNS)), np.nan)
        own = policy.rows["policy"].to_numpy() == name
        by_state, by_tract = np.full((len(market.states), len(_COLUMNS)), np.nan), np.full(values.shape, np.nan)
        states, tracts = own & (state >= 0) & (tract < 0), own & (tract >= 0)
        by_state[state[states]], by_tract[tract[tracts]] = given[states], given[tracts]
        for layer in (*given[own & (state < 0) & (tract < 0)], by_state[market.state_of_tract], by_tract):
            values = np.where(np.isnan(layer), values, layer)
        # `baseline` always means today's subsidies, even if an edited copy of them is given under that name.
        found[f"{DEFAULT_NAME}_{name}" if name == BASELINE else name] = values
    return found


def _case(model: SubsidyModel, name: str, values: FloatArray) -> Case:
    given, levers = np.hsplit(values, [len(_SCHEDULE)])
    if not np.isnan(levers[:, LEVERS.index("federal_credit_share")] + given[:, 0]).all():
        raise InputError(
            f"the policy '{name}': it sets both federal_credit_share and subsidy_cost_share for one place. The second "
            "includes the first, so give one of them."
        )
    try:
        model = model.changed(levers)
    except InputError as error:
        raise InputError(f"the policy '{name}': {error}") from None
    today = model.market.baseline
    rates, caps = np.hsplit(np.where(np.isnan(given), np.column_stack([today.rates, today.caps_usd]), given), 2)
    return Case(model, model.evaluate(Schedule(rates, caps)))


def evaluate(model: SubsidyModel, policy: Policy) -> Tables:
    cases = {name: _case(model, name, values) for name, values in _values(model.market, policy).items()}
    return outcome_tables({BASELINE: Case(model, model.baseline)} | cases)
