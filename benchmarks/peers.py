"""Rivals for the plant fits. Both get the same well-scaled regressors as the product."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
from scipy import linalg, optimize, special

from benchmarks.measuring import UnavailableError, scratch
from solarcompute.studies.dispatch.model.fitting import OK, fit_block, load_basis


def survreg_seconds(block, every=1):
    """R's time, and for how many plants. It has no constraints, so it is checked against our unconstrained fit."""
    if not shutil.which("Rscript"):
        raise UnavailableError("Rscript with the survival package is needed (Debian: r-cran-survival)")
    ours, folder = fit_block(block, False, 50), scratch()
    plants = np.flatnonzero(ours.status == OK)[::every]
    design = load_basis(block.excess_load_mwh)[0]
    design[:, 1:].T.tofile(folder / "regressors")
    (block.output_mwh[plants] / block.capacity_mw[plants, None]).tofile(folder / "shares")
    command = ["Rscript", Path(__file__).with_name("survreg.R"), folder, str(len(design))]
    subprocess.run(command, check=True, env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    seconds, loglik = np.fromfile(folder / "results").reshape(-1, 2).T
    shutil.rmtree(folder)
    our_loglik = ours.loglik[plants] + ours.hours[plants, 1] * np.log(block.capacity_mw[plants])
    # survreg stops short of the maximum for a few plants. Their time, which is its longest, is left out.
    equal = np.abs(our_loglik - loglik) < 1e-4
    assert not (loglik > our_loglik + 1e-4).any()
    assert equal.mean() > 0.9
    return seconds[equal].sum(), equal.sum()


def numpy_newton(design, share):
    """Olsen's parameters, interior hours collapsed, and each constrained step solved by NNLS."""
    v = np.column_stack([design, -np.minimum(share, 1)])
    inside = (share > 0) & (share < 1)
    count, interior = inside.sum(), v[inside].T @ v[inside]
    censored = np.asfortranarray(v[~inside] * np.where(share[~inside] <= 0, -1.0, 1.0)[:, None])
    log_root = 0.5 * np.log(2 * np.pi)

    def evaluate(theta):
        z = censored @ theta
        log_cdf = special.log_ndtr(z)
        return count * (np.log(theta[-1]) - log_root) - 0.5 * theta @ interior @ theta + log_cdf.sum(), z, log_cdf

    theta = np.append(np.zeros(design.shape[1]), 2.0)
    theta[0] = special.ndtri(np.clip((share > 0).mean(), 0.001, 0.9))
    value, z, log_cdf = evaluate(theta)
    for _ in range(100):
        hazard = np.exp(-0.5 * z * z - log_root - log_cdf)
        gradient, curvature = (
            hazard @ censored - interior @ theta,
            interior + (censored.T * (hazard * (z + hazard))) @ censored,
        )
        gradient[-1] += count / theta[-1]
        curvature[-1, -1] += count / theta[-1] ** 2
        # The intercept is the only free parameter. It comes first, so the triangular factor leaves it out of the rest.
        root = linalg.cholesky(curvature, check_finite=False)
        target = root @ theta + linalg.solve_triangular(root, gradient, trans="T", check_finite=False)
        rest = optimize.nnls(root[1:, 1:], target[1:])[0]
        step = np.append((target[0] - root[0, 1:] @ rest) / root[0, 0], rest) - theta
        if gradient @ step < 1e-9:
            return value
        length = 1.0 if step[-1] > -0.9 * theta[-1] else -0.9 * theta[-1] / step[-1]
        while (trial := evaluate(theta + length * step))[0] < value - 1e-9:
            length /= 2
        theta, (value, z, log_cdf) = theta + length * step, trial
    raise AssertionError("the NumPy twin did not converge")
