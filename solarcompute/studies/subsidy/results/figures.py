"""The subsidy job's part of the report."""

from solarcompute.report import Section
from solarcompute.studies.dispatch.results import figures as plants
from solarcompute.studies.subsidy.results import household_figures, policy_figures, state_figures
from solarcompute.studies.subsidy.results.answer import Frames
from solarcompute.studies.subsidy.settings import SubsidySettings


def sections(settings: SubsidySettings, tables: Frames) -> list[Section]:
    found = [
        state_figures.map_section(settings, tables),
        policy_figures.reform_section(settings, tables),
        state_figures.state_section(settings, tables),
        policy_figures.budget_section(settings, tables),
        policy_figures.distribution_section(settings, tables),
        household_figures.demand_section(settings, tables),
        household_figures.fit_section(settings, tables),
    ]
    if "hourly_output" in tables:
        found += [plants.fit_section(tables), plants.damage_section(settings, tables)]
    return found
