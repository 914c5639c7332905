"""Forward simulation from 24 quarters of 15 firms, 250 paths of 200 quarters, on one core (synthetic)"""

import tracemalloc

import numpy as np

from benchmarks.measuring import Result, timed
from solarcompute.estimators.dynamics.lasso import Logit
from solarcompute.studies.innovation.example import FIRMS, GAME, play
from solarcompute.studies.innovation.model import forward
from solarcompute.studies.innovation.model.investing import Candidates, firm_states
from tests.plain.forward import forward_sums, joined


def blocks(paths):
    return forward.blocks(GAME, np.random.default_rng(0), FIRMS, 200, paths)


def ours(rule, states, paths):
    return sum(forward.block_sums(GAME, rule, *block, states.efficiency, states.exogenous) for block in blocks(paths))


def plain(rule, states, paths):
    return forward_sums(GAME, rule, joined(blocks(paths)), states.efficiency, states.exogenous)


def peak_bytes(*arguments):
    tracemalloc.start()
    ours(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure():
    states = play(1, 24)[0]
    candidates = Candidates(firm_states(states.efficiency, states.exogenous)[:, :-1].reshape(8, -1))
    chosen, invested = np.array([0, 1, 8, 26]), np.diff(states.efficiency, axis=0).ravel() > 0
    rule = candidates.rule(Logit.fit(candidates.terms()[chosen], invested.astype(float)), chosen)
    own = peer = np.inf
    for _ in range(8):  # in turns, so that a slow spell of the machine cannot fall on one side alone
        (ours_seconds, found), (plain_seconds, expected) = (
            timed(ours, rule, states, 250, repeats=3),
            timed(plain, rule, states, 250),
        )
        own, peer = min(own, ours_seconds), min(peer, plain_seconds)
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    yield Result(
        "times as fast as vectorised NumPy", peer / own, f"{1000 * own:.0f} against {1000 * peer:.0f} ms", at_least=5
    )
    small, large = (peak_bytes(rule, states, paths) for paths in (250, 5000))
    yield Result(
        "twenty times the paths: peak memory",
        large / small,
        f"{small / 2**20:.1f} and {large / 2**20:.1f} MiB",
        at_most=1.1,
    )
