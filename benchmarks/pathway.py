"""The best path for 48 real states by 60 years on one core, and for synthetic areas up to 57,000 tracts"""

import os

import numpy as np

import solarcompute
from benchmarks import jax_pathway
from benchmarks.measuring import GIB, Result, scratch, shared_data, timed, watch_run
from solarcompute.studies.pathway.example import ASSUMPTIONS, draw_tables
from solarcompute.studies.pathway.model.equilibrium import solve
from solarcompute.studies.pathway.model.planner import first_guess, optimise
from solarcompute.studies.pathway.settings import PathwayPolicy
from tests.studies.pathway.countries import ORIENTATION, model_of

ACCURACY = 1e-4  # dollars a watt, in every area and year
SWEEPS = 6  # the fewest with which the rival reaches that accuracy


def ours(model, tolerance):
    return optimise(
        [model.economy], model.limits(PathwayPolicy()), first_guess(model.economy), tolerance
    ).subsidy_usd_per_w


def against_jax():
    inputs = {name: shared_data("us2022") / f"{name}.csv" for name in ("areas", "damages")}
    model = model_of({"kind": "pathway", "inputs": inputs, **ORIENTATION})
    economy, exact = model.economy, ours(model, 1e-8)

    def is_accurate(subsidy):
        return np.abs(subsidy - exact).max() < ACCURACY

    loss, start = jax_pathway.compiled_loss(economy, SWEEPS), first_guess(economy).clip(0)
    # Unscaled, L-BFGS-B needs thousands of steps, because states differ so much in size.
    scale = np.sqrt(solve(economy, start).discounted_w * economy.system_w / economy.constants.sigma_usd / 1e9)
    own, found = timed(ours, model, ACCURACY, repeats=20)
    peer, (expected, calls) = timed(jax_pathway.optimise, loss, start, scale, is_accurate, repeats=3)
    assert is_accurate(found) and is_accurate(expected), np.abs(expected - exact).max()
    detail = f"{1000 * own:.1f} against {1000 * peer:.0f} ms, in {calls} gradients"
    return Result("times as fast as JAX with scaled L-BFGS-B", peer / own, detail, at_least=20)


def measure():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield against_jax()
    finally:
        os.sched_setaffinity(0, cores)
    seconds = []
    for count in (480, 4800):
        inputs = dict(zip(("areas", "damages"), draw_tables(np.random.default_rng(1), count), strict=True))
        seconds.append(
            timed(ours, model_of({"kind": "pathway", "inputs": inputs, **ASSUMPTIONS}), ACCURACY, repeats=3)[0]
        )
    yield Result(
        "ten times the areas: time", seconds[1] / seconds[0], "{:.2f} and {:.2f} s".format(*seconds), at_most=12
    )
    usage = watch_run(solarcompute.example("pathway", scratch(), size="paper"))
    yield Result("57,000 tracts, whole command: peak GiB", usage.total_bytes / GIB, f"{usage.seconds:.0f} s", at_most=4)
