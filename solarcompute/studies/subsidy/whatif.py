"""A user's own subsidy schedule, laid over today's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import Field

from solarcompute.errors import InputError, suggest
from solarcompute.framework.job_file import Document
from solarcompute.framework.policy_files import policy_document, policy_table
from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import PolicyInput, Tables
from solarcompute.sections import Section
from solarcompute.studies.subsidy.model.fitted import SubsidyModel
from solarcompute.studies.subsidy.model.market import Market, Schedule
from solarcompute.studies.subsidy.results.policy_tables import outcome_tables
from solarcompute.studies.subsidy.settings import CAP_COLUMNS, RATE_COLUMNS, subsidy_columns
from solarcompute.tables.keys import folded
from solarcompute.tables.places import state_code
from solarcompute.tables.schema import Column, Schema, Table

DEFAULT_NAME = "whatif"
_COLUMNS = (*RATE_COLUMNS, *CAP_COLUMNS)
_PLACES = ("policy", "state", "tract")
POLICY = Schema(
    "policy",
    (*(Column(name, "text", optional=True, blanks=True) for name in _PLACES), *subsidy_columns(optional=True)),
    key=_PLACES,
)


class Subsidies(Section):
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


def schedules(market: Market, policy: Policy) -> dict[str, Schedule]:
    """A tract's row overrides its state's, which overrides a row for everywhere."""
    state, tract = _positions(policy, "state", market.states), _positions(policy, "tract", market.tract_ids)
    if (astray := (state >= 0) & (tract >= 0) & (market.state_of_tract[tract] != state)).any():
        row = int(np.argmax(astray))
        raise policy.fault(
            row, "tract", f"tract '{market.tract_ids[tract[row]]}' is not in {market.states[state[row]]}."
        )
    given, found = policy.rows[list(_COLUMNS)].to_numpy(dtype=float), {}
    for name in policy.rows["policy"].unique():
        values, own = (
            np.column_stack([market.baseline.rates, market.baseline.caps_usd]),
            policy.rows["policy"].to_numpy() == name,
        )
        by_state, by_tract = np.full((len(market.states), len(_COLUMNS)), np.nan), np.full(values.shape, np.nan)
        states, tracts = own & (state >= 0) & (tract < 0), own & (tract >= 0)
        by_state[state[states]], by_tract[tract[tracts]] = given[states], given[tracts]
        for layer in (*given[own & (state < 0) & (tract < 0)], by_state[market.state_of_tract], by_tract):
            values = np.where(np.isnan(layer), values, layer)
        # `baseline` always means today's subsidies, even if an edited copy of them is given under that name.
        found[f"{DEFAULT_NAME}_{name}" if name == BASELINE else name] = Schedule(values[:, :3], values[:, 3:])
    return found


def evaluate(model: SubsidyModel, policy: Policy) -> Tables:
    outcomes = {name: model.evaluate(schedule) for name, schedule in schedules(model.market, policy).items()}
    return outcome_tables(model.market, {BASELINE: model.baseline} | outcomes)
