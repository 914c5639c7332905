"""The pathway job's tables and runs, as a model and the ranges of its disputed inputs."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import ValidationError

from solarcompute.caveats import caution, note
from solarcompute.errors import InputError, NumericalError
from solarcompute.framework.impacts import MOST_AREAS_WITH_INTERVALS
from solarcompute.framework.settings import SettingError
from solarcompute.studies.pathway.model.fitted import PathwayModel
from solarcompute.studies.pathway.model.uncertainty import Design
from solarcompute.studies.pathway.model.worlds import Worlds, solve_additions
from solarcompute.studies.pathway.reading.places import read_areas, read_places
from solarcompute.studies.pathway.reading.policy_checks import check_policies
from solarcompute.studies.pathway.reading.runs import Ingredient, damages_of, open_runs, settings_from
from solarcompute.studies.pathway.settings import (
    ALL_DAMAGES,
    BUDGET,
    NUMBERS,
    SCALED_COLUMNS,
    USUAL_DRAWS,
    PathwaySettings,
    Range,
)
from solarcompute.tables.reader import Inputs

_BYTES_PER_ROW = 140  # of the tables paths and externalities together, as measured at 57,000 areas
_BYTES_PER_IMPACT = 100
_QUANTITIES = 6  # in impacts, for each area or year


@dataclass(frozen=True)
class Prepared:
    model: PathwayModel
    additions: dict[str, float]  # in dollars a watt, for each policy with `solve_for`
    ingredients: list[Ingredient]
    design: Design | None
    draws: int


def result_size(settings: PathwaySettings, inputs: Inputs) -> tuple[int, str]:
    areas = len(read_areas(settings, open_runs(inputs), inputs))
    years = settings.years
    policies = settings.policies
    # Today's subsidies and none are shown for the job, and for each policy with assumptions of its own.
    paths = len(policies) + 2 + 2 * sum(bool(policy.assumptions) for policy in policies)
    named = sum(len(policy.areas or ()) for policy in policies)
    yearly_impacts = _QUANTITIES * years * (len(policies) + 1 + named)
    area_impacts = _QUANTITIES * areas * (len(policies) + 1)
    size = _BYTES_PER_ROW * areas * years * paths + _BYTES_PER_IMPACT * (yearly_impacts + area_impacts)
    remedy = f"It has {areas:,} areas, {years} years and {paths} paths. Group the areas, lower `years`"
    draws = settings.uncertainty.draws
    if draws is None:
        draws = USUAL_DRAWS if settings.uncertainty.ranges else 0
    if draws:
        numbers = yearly_impacts + (area_impacts if areas <= MOST_AREAS_WITH_INTERVALS else 0)
        if settings.main_policy is not None:
            numbers += areas + years
        size += 8 * draws * numbers
        remedy += " or `uncertainty.draws`"
    return size, remedy


def prepare(settings: PathwaySettings, inputs: Inputs) -> Prepared:
    runs = open_runs(inputs)
    places = read_places(settings, runs, inputs)
    ingredients = [_usable(each, inputs) for each in settings_from(runs, settings)]
    assumptions = settings.changed({each.setting: each.value for each in ingredients})
    if assumptions.households.sigma_usd is None and assumptions.households.price_elasticity is None:
        raise SettingError(
            "give sigma_usd or price_elasticity, or a subsidy_run or a hurdle_run among the inputs.", "households"
        )
    model = PathwayModel.of(places, assumptions, settings.first_year, settings.years)
    try:
        _ = model.economy
    except NumericalError as error:
        raise SettingError(str(error), "households") from None
    if "dispatch_run" in runs:
        ingredients.append(replace(damages_of(runs["dispatch_run"])[1], setting=ALL_DAMAGES))
    worlds = Worlds(model)
    for warning in check_policies(worlds, settings.policies):
        inputs.warn(warning)
    design = _design(settings, model, ingredients, inputs)
    draws = 0 if design is None else settings.uncertainty.draws or USUAL_DRAWS
    return Prepared(model, solve_additions(worlds, settings.policies), ingredients, design, draws)


def _design(
    settings: PathwaySettings, model: PathwayModel, ingredients: list[Ingredient], inputs: Inputs
) -> Design | None:
    given = settings.uncertainty
    ranges = {each.setting: _range_of(each) for each in ingredients if each.low < each.high} | given.ranges
    if settings.main_policy is None and BUDGET in ranges:
        inputs.warn(note("setting_not_used", f"The range of {BUDGET} is not used, because the draws solve no policy."))
        del ranges[BUDGET]
    if given.draws and not ranges:
        raise SettingError("nothing has a range to draw from. Add some under `ranges`.", "uncertainty", "draws")
    if given.draws == 0 or not ranges:
        return None
    design = Design(model, settings.main_policy, dict(sorted(ranges.items())))
    for name in given.ranges:
        if name in ranges and (cause := _fault(design, name)):
            raise SettingError(cause, "uncertainty", "ranges", name)
    return design


def _usable(ingredient: Ingredient, inputs: Inputs) -> Ingredient:
    """No learning is a usable result. Demand that does not fall with the price is not."""
    value = float(np.clip(ingredient.value, *NUMBERS[ingredient.setting]))
    if value != ingredient.value:
        gives = (
            f"{inputs.label(ingredient.source)} ({ingredient.source}): it gives {ingredient.setting} as "
            f"{ingredient.value:.3g}"
        )
        if ingredient.setting.startswith("households") or np.isnan(value):
            raise InputError(f"{gives}, which the model cannot use. Drop the run, and give that setting yourself.")
        inputs.warn(caution("ingredient_clipped", f"{gives}, which is taken as {value:g}."))
    return replace(ingredient, value=value)


def _range_of(ingredient: Ingredient) -> Range:
    """σ and the elasticity keep their sign, so they are drawn in logs, as far as the interval's outer end."""
    value, low, high = ingredient.value, ingredient.low, ingredient.high
    if not ingredient.setting.startswith("households"):
        return Range(low=low, high=high, shape="normal")
    if low * high <= 0:
        outer = high if value > 0 else low
        low, high = sorted((outer, value**2 / outer))
    return Range(low=low, high=high, shape="lognormal")


def _fault(design: Design, name: str) -> str | None:
    given = design.ranges[name]
    own = design.own_value(name)
    if own is None and name == BUDGET and design.policy is not None:
        return f"the policy '{design.policy.name}' has no budget."
    if own is None:
        return "the job does not use this setting."
    if isinstance(own, dict) and not given.scales:
        return "the job gives this by year, so its range must be a factor. Add `scales: true`."
    least, most = NUMBERS[name]
    economies = []
    for end in (given.low, given.high):
        value = end * (max(own.values()) if isinstance(own, dict) else own) if given.scales else end
        if not least <= value <= most:
            factor = " A column's range is a factor." if name in SCALED_COLUMNS else ""
            return f"{value:g} is outside what this may be ({round(least, 6):g} to {most:g}).{factor}"
        if name in SCALED_COLUMNS and (fault := design.model.places.scaling_fault({name: value})):
            return fault[1]
        try:
            economies.append(design.model.changed({} if name == BUDGET else {name: design.setting(name, end)}).economy)
        except ValidationError as error:
            return f"at {end:g}, {error.errors()[0]['msg']}"
        except NumericalError as error:
            return f"at {end:g}: {error}"
    if name != BUDGET and economies[0].is_like(economies[1]):
        return "it changes nothing in the model. The tables may lack the column on which it acts."
    if given.shape == "triangular" and not given.low <= (1.0 if given.scales else own) <= given.high:
        return "a triangular range peaks at the job's own value, which lies outside it."
    return None
