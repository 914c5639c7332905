"""The pathway job's tables and runs, as a model and the ranges of its disputed inputs."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import ValidationError

from solarcompute.errors import InputError, NumericalError
from solarcompute.framework.settings import SettingError
from solarcompute.studies.pathway.model.fitted import PathwayModel
from solarcompute.studies.pathway.model.uncertainty import Design
from solarcompute.studies.pathway.reading.places import read_areas, read_places
from solarcompute.studies.pathway.reading.runs import Ingredient, damages_of, open_runs, settings_from
from solarcompute.studies.pathway.settings import ALL_DAMAGES, BUDGET, NUMBERS, SCALED_COLUMNS, PathwaySettings, Range
from solarcompute.tables.reader import Inputs

_USUAL_DRAWS = 512
_BYTES_PER_ROW = 140  # of the tables paths and externalities together, as measured at 57,000 areas


@dataclass(frozen=True)
class Prepared:
    model: PathwayModel
    ingredients: list[Ingredient]
    design: Design | None
    draws: int


def result_size(settings: PathwaySettings, inputs: Inputs) -> tuple[int, str]:
    areas = len(read_areas(settings, open_runs(inputs), inputs))
    paths = len(settings.policies) + 2  # with today's subsidies, and with none
    remedy = f"It has {areas:,} areas, {settings.years} years and {paths} paths. Group the areas, lower `years`"
    return _BYTES_PER_ROW * areas * settings.years * paths, remedy


def prepare(settings: PathwaySettings, inputs: Inputs) -> Prepared:
    runs = open_runs(inputs)
    places, ingredients = (
        read_places(settings, runs, inputs),
        [_usable(each, inputs) for each in settings_from(runs, settings)],
    )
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

    ranges = {
        each.setting: _range_of(each) for each in ingredients if each.low < each.high
    } | settings.uncertainty.ranges
    draws, policy = settings.uncertainty.draws, settings.main_policy
    if draws and not ranges:
        raise SettingError("nothing has a range to draw from. Add some under `ranges`.", "uncertainty", "draws")
    if draws == 0 or not ranges or policy is None:
        return Prepared(model, ingredients, None, 0)
    design = Design(model, policy, dict(sorted(ranges.items())))
    for name in settings.uncertainty.ranges:
        if cause := _fault(design, name):
            raise SettingError(cause, "uncertainty", "ranges", name)
    return Prepared(model, ingredients, design, draws or _USUAL_DRAWS)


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
        inputs.warn(f"{gives}, which is taken as {value:g}.")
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
    given, own = design.ranges[name], design.own_value(name)
    if own is None:
        return (
            f"the policy '{design.policy.name}' has no budget."
            if name == BUDGET
            else "the job does not use this setting."
        )
    if isinstance(own, dict) and not given.scales:
        return "the job gives this by year, so its range must be a factor. Add `scales: true`."
    (least, most), economies = NUMBERS[name], []
    for end in (given.low, given.high):
        value = end * (max(own.values()) if isinstance(own, dict) else own) if given.scales else end
        if not least <= value <= most:
            factor = " A column's range is a factor." * (name in SCALED_COLUMNS)
            return f"{value:g} is outside what this may be ({round(least, 6):g} to {most:g}).{factor}"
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
