"""The subsidy job's tables, checked against each other and turned into arrays."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray, IntArray, TextArray
from solarcompute.caveats import note
from solarcompute.errors import InputError, some_of
from solarcompute.framework.settings import SettingError
from solarcompute.framework.systems import lifetime_factor
from solarcompute.studies.dispatch.inputs import check_blocks, read_observations
from solarcompute.studies.dispatch.model.fleet import Observations, region_names
from solarcompute.studies.subsidy.model import census
from solarcompute.studies.subsidy.model.market import REFERENCE_PANELS, Market, Schedule
from solarcompute.studies.subsidy.model.offsets import Offsets
from solarcompute.studies.subsidy.model.slate import Slate
from solarcompute.studies.subsidy.model.tastes import Sample
from solarcompute.studies.subsidy.reading import grid
from solarcompute.studies.subsidy.reading.prices import estimate_prices
from solarcompute.studies.subsidy.reading.sample import clusters_by_state, read_sample
from solarcompute.studies.subsidy.reading.valuation import read_valuation
from solarcompute.studies.subsidy.settings import CAP_COLUMNS, RATE_COLUMNS, ROOFS, STATES, TRACTS, SubsidySettings
from solarcompute.tables.reader import Inputs
from solarcompute.tables.schema import Column, Schema, Table


@dataclass(frozen=True)
class Country:
    """Damages come from `observations` with `profiles`, or else from `ready`."""

    market: Market
    sample: Sample
    clustered_by_state: bool
    covariate_terms: list[str]
    observations: Observations | None
    profiles: FloatArray | None  # state, hour
    ready: Offsets | None
    quantile_columns: dict[str, FloatArray]
    price_fits: pd.DataFrame | None


def prepare(settings: SubsidySettings, inputs: Inputs) -> Country:
    tracts = inputs.read(_tract_schema(settings)).sorted_by("state", "tract")
    states, price_fits = _states(settings, inputs)
    groups = _effect_groups(settings, tracts)
    terms, covariates = _covariates(settings, tracts, groups)
    market = _market(settings, tracts, states, covariates, inputs)
    by_state = clusters_by_state(settings, market, groups, inputs)
    sample = read_sample(settings, market, tracts, groups, by_state)
    Slate.of(market, settings.all_policies, settings.panel.watts)  # finds their faults before a long run
    columns = _quantile_columns(settings, tracts, inputs)

    if "marginal_damages" in inputs:
        ready = grid.ready_damages(settings, market, tracts, inputs)
        return Country(market, sample, by_state, terms, None, None, ready, columns, price_fits)
    observations = read_observations(settings, inputs)
    tracts.positions_in("region", region_names(observations.fleet), inputs.label("load"))
    if settings.bootstrap.scope == "chain":
        check_blocks(settings, observations.fleet)
    grid.check_scenario(settings.grid, observations.fleet, inputs)
    profiles = grid.read_profiles(market, tracts, observations.fleet.hours, inputs)
    return Country(market, sample, by_state, terms, observations, profiles, None, columns, price_fits)


def _states(settings: SubsidySettings, inputs: Inputs) -> tuple[Table, pd.DataFrame | None]:
    """With installation records, the two price columns are estimated from them."""
    if "installations" not in inputs:
        return inputs.read(STATES), None
    prices = ("install_fixed_usd", "install_usd_per_panel")
    lenient = (
        Column(each.name, optional=True, blanks=True) if each.name in prices else each for each in STATES.columns
    )
    states = inputs.read(replace(STATES, columns=tuple(lenient)))
    if any(name in states for name in prices):
        text = f"{states.label}: its installation prices give way to those from {inputs.label('installations')}."
        inputs.warn(note("input_not_used", text))
    fits, chosen = estimate_prices(settings, states.texts("state"), inputs)
    return replace(states, frame=states.frame.assign(**{name: chosen[name].to_numpy() for name in prices})), fits


def _quantile_columns(settings: SubsidySettings, tracts: Table, inputs: Inputs) -> dict[str, FloatArray]:
    columns = {}
    for name in settings.distribution.columns:
        if name not in tracts or name == settings.households.effects or np.isnan(tracts.numbers(name)).all():
            raise SettingError(f"{tracts.label} has no numbers in a column {name}.", "distribution", "columns")
        columns[name] = tracts.numbers(name)
        if empty := int(np.isnan(columns[name]).sum()):
            text = f"{tracts.label}: {name} is empty in {empty:,} tracts, which form quantile 0 of the distribution."
            inputs.warn(note("empty_values", text))
    return columns


def _tract_schema(settings: SubsidySettings) -> Schema:
    households = settings.households
    needed = {"installations", "panels_per_installation"} if households.parameters is None else set()
    needed |= {"installations"} if households.tract_effects else set()
    columns = tuple(replace(column, optional=False) if column.name in needed else column for column in TRACTS.columns)
    # The paper's parameters go with shares.
    shares = {
        name: Column(name, typical=(0, 1), unit_hint="Is it in percent? Write 30% as 0.3.")
        for name in ("college", "democrat")
    }
    extra = [shares.get(name, Column(name)) for name in households.covariates]
    if households.effects is not None:
        extra.append(Column(households.effects, "text", optional=households.effects in census.LEVELS))
    extra += [Column(name, blanks=True) for name in (*settings.distribution.columns, settings.welfare_weights) if name]
    return replace(TRACTS, columns=columns).adding(*extra)


def _effect_groups(settings: SubsidySettings, tracts: Table) -> TextArray:
    effects = settings.households.effects
    if effects is None:
        return np.full(len(tracts), "")
    if effects in tracts:
        return tracts.texts(effects)
    states, state_of_tract = np.unique(tracts.texts("state"), return_inverse=True)
    groups = census.census_groups(states, effects)[state_of_tract]
    tracts.refuse(
        groups == census.OTHER,
        lambda row: f"state '{tracts.cell('state', row)}' is not a US postal code. Add a column {effects}.",
    )
    return groups


def _covariates(settings: SubsidySettings, tracts: Table, groups: TextArray) -> tuple[list[str], FloatArray]:
    """The first group of the effects is the reference."""
    households, names = settings.households, np.unique(groups)
    if len(names) > 200:
        cause = f"{len(names):,} groups are too many. For one effect a tract, use households.tract_effects."
        raise SettingError(cause, "households", "effects")
    terms = [*households.covariates, *(f"{households.effects}[{name}]" for name in names[1:])]
    columns = [tracts.numbers(name) for name in households.covariates] + [groups == name for name in names[1:]]
    covariates = np.array(columns, dtype=float).reshape(len(terms), len(tracts)).T.copy()
    if households.parameters is None:
        if len(tracts) < len(terms) + 4:
            raise InputError(
                f"{tracts.label}: {len(tracts)} tracts cannot identify {len(terms) + 4} parameters. "
                "Give households.parameters."
            )
        triangle = np.linalg.qr(np.column_stack([np.ones(len(tracts)), covariates]), mode="r")
        redundant = np.abs(np.diag(triangle)) <= 1e-9 * np.linalg.norm(triangle, axis=0)
        if redundant.any():
            raise InputError(
                f"{tracts.label}, column {terms[np.argmax(redundant) - 1]}: it is constant or repeats other "
                "covariates, so its effect cannot be estimated. Change households.covariates or households.effects."
            )
    return terms, covariates


def _market(settings: SubsidySettings, tracts: Table, states: Table, covariates: FloatArray, inputs: Inputs) -> Market:
    row = tracts.positions_in("state", states.texts("state"), states.label)
    names, state_of_tract = np.unique(tracts.texts("state"), return_inverse=True)
    if unused := sorted(set(states.texts("state")) - set(names)):
        text = f"{states.label}: no tract is in {some_of(unused)}, so the results leave them out."
        inputs.warn(note("input_not_used", text))
    regions, region_of_tract = np.unique(tracts.texts("region"), return_inverse=True)
    zones, zone_of_tract = np.unique(state_of_tract * len(regions) + region_of_tract, return_inverse=True)

    retail, export = states.numbers("electricity_usd_per_kwh"), states.numbers("export_usd_per_kwh")
    states.refuse(
        export > retail,
        lambda at: f"export_usd_per_kwh ({export[at]:g}) exceeds electricity_usd_per_kwh ({retail[at]:g}).",
    )
    rates = np.column_stack([states.numbers(name) for name in RATE_COLUMNS])
    caps = np.column_stack([states.numbers(name, blank=np.inf) for name in CAP_COLUMNS])
    roof_edges, roof_panels, roof_shares = _roofs(tracts, inputs)
    panel, own_rate = settings.panel, settings.households.discount_rate
    return Market(
        tract_ids=tracts.texts("tract"),
        states=names,
        state_of_tract=state_of_tract,
        zone_of_tract=zone_of_tract,
        state_of_zone=zones // len(regions),
        region_of_zone=regions[zones % len(regions)],
        households=tracts.numbers("households"),
        kwh_per_panel=tracts.numbers("kwh_per_panel"),
        electricity_usd_per_kwh=retail[row],
        export_usd_per_kwh=np.where(np.isnan(export), retail, export)[row],
        install_fixed_usd=states.numbers("install_fixed_usd")[row],
        install_usd_per_panel=states.numbers("install_usd_per_panel")[row],
        covariates=covariates,
        baseline=Schedule(rates[row], caps[row]),
        roof_edges=roof_edges,
        roof_panels=roof_panels,
        roof_shares=roof_shares,
        export_share_per_panel=settings.households.export_share_at_15_panels / REFERENCE_PANELS,
        social_years=lifetime_factor(panel.lifetime_years, panel.yearly_loss, settings.discount_rate),
        household_years=lifetime_factor(
            panel.lifetime_years, panel.yearly_loss, settings.discount_rate if own_rate is None else own_rate
        ),
        valuation=read_valuation(settings, tracts),
        federal_credit_share=settings.todays_federal_credit_share,
    )


def _roofs(tracts: Table, inputs: Inputs) -> tuple[IntArray, FloatArray, FloatArray]:
    """`roofs` gives each tract's mix of sizes, and `tracts` its number of households."""
    if "roofs" not in inputs:
        return np.arange(len(tracts) + 1), np.full(len(tracts), np.inf), np.ones(len(tracts))
    roofs = inputs.read(ROOFS)
    tract = roofs.positions_in("tract", tracts.texts("tract"), tracts.label)
    panels, counts = roofs.numbers("max_panels"), roofs.numbers("households")
    totals = np.bincount(tract, counts, len(tracts))
    tracts.refuse(totals == 0, lambda row: f"tract '{tracts.cell('tract', row)}' has no households in {roofs.label}.")
    differ = np.abs(totals - tracts.numbers("households")) > 0.01 * totals + 1
    if differ.any():
        text = (
            f"{roofs.label}: households do not add up to those of {tracts.label} in {differ.sum():,} tracts "
            f"({some_of(tracts.texts('tract')[differ], limit=3)}). They are used as shares."
        )
        inputs.warn(note("roofs_as_shares", text))
    order = np.lexsort((panels, tract))
    order = order[counts[order] > 0]
    return np.searchsorted(tract[order], np.arange(len(tracts) + 1)), panels[order], (counts / totals[tract])[order]
