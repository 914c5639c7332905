"""The race solver's expectations, by listing every choice and step of every firm."""

from itertools import product

import numpy as np

from solarcompute.studies.innovation.model.race.basis import firm_states


def expected_terms(game, basis, efficiency, chances, outside):
    """The terms a quarter on, by term, firm and industry. `chances` are by firm and industry."""
    steps, weights = game.improvements.quadrature(2)
    odds, total = np.array([1 - chances, weights[0] * chances, weights[1] * chances]), 0
    for cases in map(np.array, product(range(3), repeat=len(chances))):
        states = firm_states(game, game.improvements.raised(efficiency, np.append(0, steps)[cases]))
        chance = odds[cases, np.arange(len(cases))].prod(axis=0)
        total = total + chance * basis.terms(states, outside).reshape(-1, *chances.shape)
    return total


def cournot_price(costs, elasticity):
    """Firms run along the last axis. Too few or too many sellers give a higher price than the equilibrium's."""
    room = np.arange(1, costs.shape[-1] + 1) + 1 / elasticity
    return (np.sort(costs).cumsum(axis=-1)[..., room > 0] / room[room > 0]).min(axis=-1)
