"""Plain names for the model's inputs and for the reasons behind a subsidy."""

import pandas as pd

REASON_NAMES = {
    "pollution_usd_per_w": "cleaner air and less warming",
    "grid_usd_per_w": "other customers' bills",
    "impatience_usd_per_w": "savings that its owner undervalues",
    "installers_usd_per_w": "installers' learning",
    "manufacturers_home_usd_per_w": "cheaper panels at home",
    "manufacturers_elsewhere_usd_per_w": "cheaper panels elsewhere",
}
# Each input's short name, and what its low and its high end mean.
_INPUTS = {
    "avoided_cost.position": ("value to the grid", "a rooftop kWh is worth little to the grid", "it is worth much"),
    "carbon_usd_per_tonne": ("harm from carbon", "carbon does little harm", "it does much"),
    "cost_of_funds": ("cost of taxes", "taxes are cheap to raise", "they are costly"),
    "discount_rate": ("discount rate", "the future counts for much", "it counts for little"),
    "households.discount_rate": ("owners' impatience", "households value future savings fully", "they undervalue them"),
    "households.sigma_usd": ("response to price", "households respond strongly to price", "they respond weakly"),
    "households.price_elasticity": ("response to price", "households respond strongly to price", "they respond weakly"),
    "installers.learning_exponent": ("installers' learning", "installers learn quickly", "they learn slowly"),
    "installers.spillover": ("spread of learning", "learning stays local", "it spreads"),
    "manufacturers.learning_exponent": (
        "makers' learning",
        "panels get cheaper quickly with scale",
        "they do so slowly",
    ),
    "manufacturers.innovation_usd_per_w": ("induced innovation", "sales induce little innovation", "they induce much"),
    "elsewhere.surplus_weight": ("weight on others", "other buyers' savings count for little", "they count fully"),
    "elsewhere.benefit_usd_per_w": ("benefit elsewhere", "panels elsewhere prevent little harm", "they prevent much"),
    "elsewhere.elasticity": ("demand elsewhere", "other buyers respond strongly to price", "they respond weakly"),
    "areas.households": ("usable roofs", "few roofs are usable", "many are"),
    "damages.usd_per_mwh": ("harm from smog", "local pollution does little harm", "it does much"),
    "damages.co2e_kg_per_mwh": ("carbon displaced", "solar displaces little carbon", "it displaces much"),
    "budget_usd": ("budget", "the budget is small", "it is large"),
}


def input_names(name: str) -> tuple[str, str, str]:
    return _INPUTS.get(name, (name, f"{name} is low", "it is high"))


def named_reasons(reasons: pd.DataFrame) -> pd.DataFrame:
    """`grid` includes savings that an impatient owner overlooks. They are no gain to other customers."""
    return reasons.assign(grid_usd_per_w=reasons["grid_usd_per_w"] - reasons["impatience_usd_per_w"])


def shown_years(years: int) -> int:
    """The horizon distorts late years, because nothing that is learnt in them has time to pay."""
    return max(years // 2, min(years, 2))
