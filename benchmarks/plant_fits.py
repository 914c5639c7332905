"""constrained fits of the real Eastern plants on one core; ours includes the emission splines"""

import numpy as np

from benchmarks.measuring import Result, timed, us2017
from benchmarks.peers import numpy_newton, survreg_seconds
from solarcompute.studies.dispatch.model.fitting import OK, fit_block, load_basis


def numpy_logliks(block, plants):
    design = load_basis(block.excess_load_mwh)[0]
    return [numpy_newton(design, block.output_mwh[plant] / block.capacity_mw[plant]) for plant in plants]


def measure():
    observations = us2017()[1].observations
    east = [block for block in observations.blocks() if block.first < observations.fleet.grids[0].stop]
    fit_block(east[0], True, 50)
    cells = observations.fleet.month_hours
    fit_block(east[0], True, 50, cells)
    seconds, counts = np.zeros(4), np.zeros(4, dtype=int)
    for block in east:  # in turn, so that a change in the machine's pace reaches all four
        ours, fits = timed(fit_block, block, True, 50, repeats=3)
        with_effects, controlled = timed(fit_block, block, True, 50, cells, repeats=3)
        plants = np.flatnonzero(fits.status == OK)
        numpy, logliks = timed(numpy_logliks, block, plants, repeats=3)
        in_shares = fits.loglik + fits.hours[:, 1] * np.log(block.capacity_mw)
        np.testing.assert_allclose(in_shares[plants], logliks, atol=1e-6)
        survreg, converged = survreg_seconds(block)
        seconds += ours, numpy, survreg, with_effects
        counts += len(plants), len(plants), converged, (controlled.status == OK).sum()
    ours, numpy, survreg, with_effects = 1000 * seconds / counts
    yield Result(
        "times as fast as survreg", survreg / ours, f"{ours:.3f} against {survreg:.1f} ms a plant", at_least=50
    )
    yield Result(
        "times as fast as a NumPy Newton",
        numpy / ours,
        f"{numpy:.2f} ms a plant; {counts[0]} plants, {counts[2]} in R",
        at_least=4,
    )
    yield Result(
        "times as long with month-by-hour effects", with_effects / ours, f"{with_effects:.3f} ms a plant", at_most=4
    )
