"""The subsidy job's part of the report."""

from solarcompute.report import Section
from solarcompute.studies.dispatch import figures as plants
from solarcompute.studies.subsidy import figures_households, figures_policies, figures_states
from solarcompute.studies.subsidy.answer import Frames
from solarcompute.studies.subsidy.settings import SubsidySettings


def sections(settings: SubsidySettings, tables: Frames) -> list[Section]:
    found = [
        figures_states.map_section(settings, tables),
        figures_policies.reform_section(settings, tables),
        figures_states.state_section(settings, tables),
        figures_policies.budget_section(settings, tables),
        figures_policies.distribution_section(settings, tables),
        figures_households.demand_section(settings, tables),
        figures_households.fit_section(settings, tables),
    ]
    if "hourly_output" in tables:
        found += [plants.fit_section(tables), plants.damage_section(settings, tables)]
    return found
