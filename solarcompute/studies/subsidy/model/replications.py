"""The model of each bootstrap replication, from the few estimates that set it apart."""

from dataclasses import dataclass, replace

import numpy as np

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.estimators.inference.draws import KEPT, Draws
from solarcompute.studies.dispatch.model.fitted import DispatchModel
from solarcompute.studies.subsidy.model.fitted import SubsidyModel
from solarcompute.studies.subsidy.model.households import Preferences
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.model.offsets import Offsets
from solarcompute.studies.subsidy.model.tastes import with_tract_effects
from solarcompute.studies.subsidy.settings import SubsidySettings

_TASTES, _STATUS, _EMISSIONS = (f"{KEPT}{name}" for name in ("tastes", "status", "kg_per_mwh"))
_FITTED = ("constant_mwh", "slopes_mwh", "sigma_mwh", "effects_mwh")


@dataclass(frozen=True)
class Groundwork:
    """What every replication's model shares, beside the market. Damages come from the plants, or else are `ready`."""

    installations: FloatArray  # as observed, for tract effects
    dispatch: DispatchModel | None = None  # fitted to the whole sample
    profiles: FloatArray | None = None
    ready: Offsets | None = None

    def model(
        self, settings: SubsidySettings, market: Market, preferences: Preferences, dispatch: DispatchModel | None
    ) -> SubsidyModel:
        if settings.households.tract_effects:
            preferences = with_tract_effects(market, preferences, self.installations)
        if dispatch is not None and self.profiles is not None:
            return SubsidyModel.through_plants(market, preferences, dispatch, self.profiles, settings.grid)
        assert self.ready is not None
        return SubsidyModel(market, preferences, self.ready)


@dataclass(frozen=True)
class ReplicationEstimates:
    """What a run keeps, so that a what-if need not estimate anything again."""

    groundwork: Groundwork
    estimates: Draws  # as `estimates_of` gives them
    resampled_units: int

    @classmethod
    def of(cls, groundwork: Groundwork, draws: Draws, resampled_units: int) -> "ReplicationEstimates":
        estimates = {name: values for name, values in draws.values.items() if name.startswith(KEPT)}
        return cls(groundwork, replace(draws, values=estimates), resampled_units)


def estimates_of(preferences: Preferences, dispatch: DispatchModel | None) -> Bundle:
    shape = (preferences.sigma, preferences.constant, preferences.ideal_panels, preferences.size_response)
    estimates = {_TASTES: np.array([*shape, *preferences.coefficients])}
    if dispatch is None:
        return estimates
    for name in _FITTED:
        if (values := getattr(dispatch.fits, name)) is not None:
            estimates[KEPT + name] = values
    return estimates | {_STATUS: dispatch.fits.status.astype(np.int8), _EMISSIONS: dispatch.kg_per_mwh}


def replication_model(
    settings: SubsidySettings, market: Market, groundwork: Groundwork, estimates: Bundle
) -> SubsidyModel:
    """The model of one replication, for the job and for whatever is asked of its run later."""
    sigma, constant, ideal_panels, size_response = estimates[_TASTES][:4].tolist()
    preferences = Preferences(sigma, constant, ideal_panels, size_response, estimates[_TASTES][4:])
    dispatch = groundwork.dispatch
    if dispatch is not None:
        fitted = {name: estimates[KEPT + name] for name in _FITTED if KEPT + name in estimates}
        fits = replace(dispatch.fits, status=estimates[_STATUS].astype(np.int64), **fitted)
        kg_per_mwh = estimates[_EMISSIONS]
        usd_per_mwh = kg_per_mwh * dispatch.fleet.usd_per_kg(settings.carbon_usd_per_tonne)[:, :, None]
        dispatch = replace(dispatch, fits=fits, kg_per_mwh=kg_per_mwh, usd_per_mwh=usd_per_mwh)
    return groundwork.model(settings, market, preferences, dispatch)
