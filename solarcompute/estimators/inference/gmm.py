"""The generalised method of moments for conditions E[z u] = 0.

A weight matrix W is held as a root R with W = R'R, so that the objective N g'Wg is a sum of squares of R Z'u / √N.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.errors import NumericalError


def _cluster_sums(scores: FloatArray, cluster: IntArray | None) -> FloatArray:
    if cluster is None:
        return scores
    return np.asarray(sparse.csr_array((np.ones(len(cluster)), (cluster, np.arange(len(cluster))))) @ scores)


def whitening(covariance: FloatArray) -> FloatArray:
    """The lower triangle R for which R covariance R' is the identity. Raises `LinAlgError` if there is none."""
    return np.asarray(solve_triangular(np.linalg.cholesky(covariance), np.eye(len(covariance)), lower=True))


def _inverse_root(covariance: FloatArray) -> FloatArray:
    try:
        return whitening(covariance)
    except np.linalg.LinAlgError:
        raise NumericalError("The moments repeat one another, so they cannot be weighted.") from None


def first_weights(instruments: FloatArray) -> FloatArray:
    """Those of two-stage least squares."""
    return _inverse_root(instruments.T @ instruments / len(instruments))


def efficient_weights(instruments: FloatArray, residuals: FloatArray, cluster: IntArray | None = None) -> FloatArray:
    """From the covariance of the centred moments."""
    scores = instruments * residuals[:, None]
    sums = _cluster_sums(scores - scores.mean(axis=0), cluster)
    return _inverse_root(sums.T @ sums / len(scores))


def influence(
    instruments: FloatArray, root: FloatArray, slopes: FloatArray, residuals: FloatArray, cluster: IntArray | None
) -> FloatArray:
    """Each cluster's effect on the estimates, whose cross products are the sandwich. `slopes` is ∂u/∂θ."""
    to_estimates = np.linalg.pinv(root @ (instruments.T @ slopes)) @ root
    return -_cluster_sums(instruments * residuals[:, None], cluster) @ to_estimates.T


def first_stage_strength(regressors: FloatArray, excluded: FloatArray, spare_rows: int) -> float:
    """Cragg and Donald's F, with the included columns already taken out of both. For one regressor, the usual F."""
    explained = np.linalg.qr(excluded)[0].T @ np.linalg.qr(regressors)[0]
    least = min(float(np.linalg.svd(explained, compute_uv=False)[-1] ** 2), 1 - 1e-16)
    return float(least / (1 - least) * spare_rows / excluded.shape[1])
