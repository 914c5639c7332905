"""What is wrong with a policy in one model, and what its author may not have meant."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from solarcompute.caveats import Caveat, caution, note
from solarcompute.errors import NumericalError, some_of
from solarcompute.framework.policies import PolicyError, above_price_warning, outside_areas_warnings
from solarcompute.framework.settings import SettingError
from solarcompute.studies.pathway.model.fitted import PathwayModel
from solarcompute.studies.pathway.model.schedules import areas_with_paths, years_in_force
from solarcompute.studies.pathway.model.worlds import Worlds
from solarcompute.studies.pathway.settings import NUMBERS, SCALED_COLUMNS, PathwayPolicy

_FROM_NOW_ON = (
    "For a change from now on, use subsidy_scale or add_usd_per_w for subsidies. `pathway` has no `outlook` of dated "
    "prices yet, so for prices ask a `subsidy` run, with electricity_price_scale or install_price_scale."
)
# What households' choice depends on. Another value of these leaves today's additions as they are.
_BEHIND_CHOICE = (
    "areas.households",
    "areas.system_kw",
    "areas.kwh_per_kw_year",
    "areas.price_usd_per_w",
    "areas.subsidy_usd_per_w",
    "areas.electricity_usd_per_kwh",
    "manufacturers.hardware_usd_per_w",
    "panel.",
    "households.",
)


def check_policies(worlds: Worlds, policies: Sequence[PathwayPolicy]) -> list[Caveat]:
    """Raise the first fault, or else return the warnings."""
    model = worlds.model
    warnings = []
    for policy in policies:
        try:
            check_assumptions(worlds, policy.assumptions)
        except SettingError as error:
            raise PolicyError(str(error), policy.name, *error.path) from None
        policy.named_areas(model.places.names)
        warnings += outside_areas_warnings(policy, areas_with_paths(policy, model.places.names), model.places.names)
        _require_years(model, policy)
        warnings += [*taste_warnings(model, policy.assumptions, policies), *_year_warnings(model, policy)]
        warnings += _meaning_warnings(model, policy)
    return warnings


def check_assumptions(worlds: Worlds, assumptions: Mapping[str, Any]) -> None:
    places = worlds.model.places
    for name in ("avoided_cost.position", "areas.avoided_usd_per_kwh"):
        if name in assumptions and np.isnan(places.avoided_ends_usd_per_kwh).all():
            raise SettingError("the run has no avoided cost but the retail price.", "assumptions", name)
    if fault := places.scaling_fault({name: value for name, value in assumptions.items() if name in SCALED_COLUMNS}):
        raise SettingError(fault[1], "assumptions", fault[0])
    try:
        _ = worlds.under(assumptions).model.economy
    except ValidationError as failure:
        error = failure.errors()[0]
        path = [str(key) for key in (*error["loc"], *error.get("ctx", {}).get("path", ()))]
        name = path[0] if path[0] in NUMBERS else ".".join(path[:2])
        raise SettingError(f"{error['msg'].removeprefix('Input ').rstrip('.')}.", "assumptions", name) from None
    except NumericalError as error:
        raise SettingError(f"{str(error)[0].lower()}{str(error)[1:]}", "assumptions") from None


def taste_warnings(
    model: PathwayModel, assumptions: Mapping[str, Any], policies: Sequence[PathwayPolicy]
) -> list[Caveat]:
    """One caution serves all the policies that share these assumptions."""
    follows_planner = model.assumptions.households.discount_rate is None
    changed = [
        name
        for name, value in assumptions.items()
        if (name.startswith(_BEHIND_CHOICE) or (name == "discount_rate" and follows_planner))
        and value != (1 if name in SCALED_COLUMNS else model.assumptions.value_of(name))
    ]
    if not changed:
        return []
    owners = some_of(f"'{policy.name}'" for policy in policies if policy.assumptions == assumptions)
    text = (
        f"The assumptions of {owners or 'the baseline'} mean that today's {', '.join(sorted(changed))} "
        f"{'was' if len(changed) == 1 else 'were'} measured wrongly, and not that anything changes: tastes are set "
        f"again, so that households still add what they add today. {_FROM_NOW_ON}"
    )
    return [caution("tastes_set_again", text)]


def _require_years(model: PathwayModel, policy: PathwayPolicy) -> None:
    """A search needs a year to search in. A given path may lie outside the horizon, with a warning."""
    if years_in_force(policy, model.calendar).any() or not (policy.is_optimised or policy.solve_for):
        return
    if policy.last_year is not None and policy.last_year < model.first_year:
        raise PolicyError(f"it is before first_year of the horizon ({model.first_year}).", policy.name, "last_year")
    raise PolicyError(f"it is after the horizon's last year ({model.calendar[-1]}).", policy.name, "first_year")


def _year_warnings(model: PathwayModel, policy: PathwayPolicy) -> Iterator[Caveat]:
    start, end = model.calendar[[0, -1]].tolist()
    first, last = policy.first_year or start, policy.last_year or end
    name = f"'{policy.name}'"
    horizon = f"the horizon ({start} to {end})"
    if first > end:
        yield caution("outside_horizon", f"{name} starts in {first}, after {horizon}, so it changes nothing.")
        return
    if last < start:
        result = "the subsidy that it sets is zero in every year" if policy.replaces_todays else "it changes nothing"
        yield caution("outside_horizon", f"{name} ends in {last}, before {horizon}, so {result}.")
        return
    if first < start:
        yield note("outside_horizon", f"{name} starts in {first}, before {horizon}. Earlier years are not counted.")
    if last > end:
        yield note("outside_horizon", f"{name} ends in {last}, after {horizon}. Later years are not counted.")
    elif last < end and policy.replaces_todays:
        yield from _ending_warnings(policy, start, last)
    yield from _path_warnings(policy, start, end)


def _ending_warnings(policy: PathwayPolicy, start: int, last: int) -> Iterator[Caveat]:
    """A scale of 1 with a last year is the way to end today's subsidy. Any other may have been meant to pass."""
    text = (
        f"'{policy.name}' sets or scales the subsidy from {max(policy.first_year or start, start)}, and after {last} "
        "it is zero: today's does not return. For a passing rise, use add_usd_per_w alone."
    )
    if policy.subsidy_scale not in (None, 1) or policy.first_year is not None or policy.adds:
        yield caution("subsidy_ends", text)
    elif policy.subsidy_scale is None:
        yield note("subsidy_ends", text)


def _meaning_warnings(model: PathwayModel, policy: PathwayPolicy) -> Iterator[Caveat]:
    places = model.places
    applies = policy.applies_in(places.names)
    if (above := applies & ((policy.add_usd_per_w or 0) > places.price_usd_per_w)).any():
        yield above_price_warning(policy.name, places.names[above])
    pays_today = policy.subsidy_scale != 0 and places.subsidy_usd_per_w[applies].any()
    if policy.solve_for is not None and policy.solve_for.key != "installations" and pays_today:
        text = (
            f"The target of '{policy.name}' counts all public spending in its areas, since this model has one payer. "
            "If today's subsidy includes a federal credit, part of any rise is federal money for the added systems."
        )
        yield caution("one_payer", text)
    is_limited = policy.level or policy.budget_usd is not None or policy.never_rises or policy.ceiling_usd_per_w
    if policy.is_optimised and not is_limited and (policy.assumptions or policy.is_partial(model.first_year)):
        text = f"'{policy.name}' states no subsidy, so it is the best path. To keep today's, give subsidy_scale: 1."
        yield note("optimised", text)


def _path_warnings(policy: PathwayPolicy, start: int, end: int) -> Iterator[Caveat]:
    """One of each sort, however many areas have paths."""
    paths = {"": policy.subsidy_usd_per_w, **(policy.area_subsidy_usd_per_w or {})}
    dated = {area: path for area, path in paths.items() if isinstance(path, dict)}
    stop = min(end, policy.last_year or end)

    def subject(areas: list[str]) -> str:
        if not areas[0]:
            return f"The path of '{policy.name}'"
        others = f" (and likewise for {some_of(areas[1:], limit=3)})" if len(areas) > 1 else ""
        return f"The path of '{policy.name}' for {areas[0]}{others}"

    if late := [area for area, path in dated.items() if min(path) > stop]:
        limit = "the horizon ends" if stop == end else "its last_year"
        text = f"{subject(late)} starts in {min(dated[late[0]])}, after {limit} ({stop}), so it is never paid."
        yield caution("outside_horizon", text)
    if early := [area for area, path in dated.items() if max(path) < start]:
        year, usd = max(dated[early[0]].items())
        text = f"{subject(early)} stops in {year}, before the horizon ({start} on), so its ${usd:.2f} a watt holds."
        yield caution("outside_horizon", text)
    if held := [area for area, path in dated.items() if start <= max(path) < stop and path[max(path)] > 0]:
        year, usd = max(dated[held[0]].items())
        text = (
            f"{subject(held)} stops in {year}, and its ${usd:.2f} a watt is held until {stop}. To end it, give 0 for "
            f"the next year. To keep it, give a value for {stop}."
        )
        yield caution("path_held_flat", text)
