"""Income draws, condensed to a few nodes."""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from solarcompute.estimators.demand.nested import Incomes


def income_nodes(incomes: Incomes, count: int) -> Incomes:
    """Gauss's rule for each population's draws of log income, which matches their first 2 × count - 1 moments."""
    if incomes.levels.shape[1] <= count:
        return incomes
    nodes = Incomes(np.repeat(incomes.averaged().levels, count, axis=1), np.zeros((len(incomes.levels), count)))
    for row, (logs, weights) in enumerate(zip(np.log(incomes.levels), incomes.weights, strict=True)):
        vectors, lengths = [np.sqrt(weights)], list[float]()
        while len(vectors) < count:  # Lanczos, orthogonalising twice
            known, following = np.array(vectors), logs * vectors[-1]
            for _ in range(2):
                following = following - (known @ following) @ known
            if (length := float(np.linalg.norm(following))) < 1e-9:
                break
            vectors.append(following / length)
            lengths.append(length)
        points, rotation = eigh_tridiagonal(np.square(vectors) @ logs, np.array(lengths))
        nodes.levels[row, : len(points)], nodes.weights[row, : len(points)] = np.exp(points), rotation[0] ** 2
    return nodes
