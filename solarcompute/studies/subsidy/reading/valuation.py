"""The settings that say what outcomes are worth, checked against the tracts."""

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.errors import InputError, some_of, suggest
from solarcompute.framework.settings import SettingError
from solarcompute.framework.systems import lifetime_factor
from solarcompute.studies.subsidy.model.market import Valuation
from solarcompute.studies.subsidy.settings import SubsidySettings
from solarcompute.tables.schema import Table


def read_valuation(settings: SubsidySettings, tracts: Table) -> Valuation:
    years, loss, change = settings.panel.lifetime_years, settings.panel.yearly_loss, settings.damages_yearly_change
    avoided = _avoided_costs(settings, tracts)
    return Valuation(
        cost_of_funds=settings.cost_of_funds,
        damage_years=lifetime_factor(years, 1 - (1 - loss) * (1 + change), settings.discount_rate) if change else None,
        output_years=lifetime_factor(years, loss, 0.0),
        weights=None if settings.welfare_weights is None else _weights(settings.welfare_weights, tracts),
        avoided_usd_per_kwh=avoided,
        avoided_by_export_usd_per_kwh=avoided,
    )


def _avoided_costs(settings: SubsidySettings, tracts: Table) -> FloatArray | None:
    given = settings.avoided_usd_per_kwh
    if not isinstance(given, dict):
        return None if given is None else np.full(len(tracts), given)
    states, state_of_tract = np.unique(tracts.texts("state"), return_inverse=True)
    for state in given:
        if state not in states:
            cause = f"no tract is in a state '{state}'. {suggest(state, states.tolist())}"
            raise SettingError(cause, "avoided_usd_per_kwh", state)
    if missing := [state for state in states.tolist() if state not in given]:
        raise SettingError(f"give a cost for {some_of(missing)} too.", "avoided_usd_per_kwh")
    return np.array([given[state] for state in states.tolist()])[state_of_tract]


def _weights(column: str, tracts: Table) -> FloatArray:
    """With a mean of one over households, so that a dollar spread evenly is worth a dollar."""
    weights = tracts.numbers(column)
    tracts.refuse(~(weights >= 0), lambda row: f"{column} is a welfare weight, so it must be a number of 0 or more.")
    if not weights.any():
        raise InputError(f"{tracts.label}, column {column}: every welfare weight is 0.")
    return np.asarray(weights / np.average(weights, weights=tracts.numbers("households")))
