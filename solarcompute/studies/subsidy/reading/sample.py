"""What households were seen to do, and the clusters in which their errors are measured."""

import numpy as np

from solarcompute.arrays import IntArray, TextArray
from solarcompute.caveats import caution
from solarcompute.errors import InputError
from solarcompute.framework.settings import SettingError
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.model.tastes import Sample
from solarcompute.studies.subsidy.settings import SubsidySettings
from solarcompute.tables.reader import Inputs
from solarcompute.tables.schema import Table

_FEWEST_STATE_CLUSTERS = 10  # with fewer, errors by state are too noisy to be the default


def read_sample(settings: SubsidySettings, market: Market, tracts: Table, groups: TextArray, by_state: bool) -> Sample:
    counts, sizes = tracts.numbers("installations"), tracts.numbers("panels_per_installation")
    tracts.refuse(
        counts > market.households,
        lambda row: (
            f"installations ({tracts.cell('installations', row)}) exceeds households "
            f"({tracts.cell('households', row)})."
        ),
    )
    tracts.refuse(
        (sizes < 1) & (counts > 0),
        lambda row: f"panels_per_installation ({sizes[row]:g}) must be at least 1. Leave it empty if it is unknown.",
    )
    sizes = np.where(sizes >= 1, sizes, np.nan)
    names, group_of_tract = np.unique(groups, return_inverse=True)
    if settings.households.parameters is None:
        empty = np.bincount(group_of_tract, counts) == 0
        if empty.any():
            where = f" in {settings.households.effects} '{names[empty][0]}'" if len(names) > 1 else ""
            raise InputError(f"{tracts.label}, column installations: it is 0 in every tract{where}, so nothing fits.")
        if np.isnan(sizes).all():
            raise InputError(
                f"{tracts.label}, column panels_per_installation: it is empty. Fill it or give households.parameters."
            )
    if not by_state:
        return Sample(counts, sizes, np.arange(len(tracts)), group_of_tract)
    return Sample(counts, sizes, market.state_of_tract, _strata_of_states(market, groups)[0])


def _strata_of_states(market: Market, groups: TextArray) -> tuple[IntArray, list[str]]:
    """Each state's group of effects, if states lie within groups, and the groups that hold only one state."""
    names, group_of_tract = np.unique(groups, return_inverse=True)
    group_of_state = group_of_tract[np.searchsorted(market.state_of_tract, np.arange(len(market.states)))]
    if not np.array_equal(group_of_state[market.state_of_tract], group_of_tract):
        return np.zeros_like(group_of_state), []
    return group_of_state, names[np.bincount(group_of_state) == 1].tolist()


def clusters_by_state(settings: SubsidySettings, market: Market, groups: TextArray, inputs: Inputs) -> bool:
    """Prices and subsidies vary by state, so states are the clusters wherever they can be."""
    choice, households, count = settings.bootstrap.cluster, settings.households, len(market.states)
    alone = _strata_of_states(market, groups)[1]
    obstacle = f"{households.effects} '{alone[0]}' has one state" if alone else ""
    if choice == "state" and count < 2:
        raise SettingError("there is only one state to resample.", "bootstrap", "cluster")
    if choice == "state" and alone and settings.bootstrap.replications and households.parameters is None:
        cause = f"{obstacle}, so there is nothing to resample in it. Use larger groups, or cluster by tract."
        raise SettingError(cause, "bootstrap", "cluster")
    if choice != "auto":
        return choice == "state"
    if count >= _FEWEST_STATE_CLUSTERS and not alone:
        return True
    if len(alone) < count and households.parameters is None:  # otherwise no estimate compares one state with another
        text = (
            f"Households' errors are clustered by tract, because {obstacle or f'there are only {count} states'}. "
            "Prices and subsidies vary by state, so those errors are likely too small."
        )
        inputs.warn(caution("clustered_by_tract", text))
    return False
