"""Hansen's test with few clusters, whatever weights gave the estimates."""

import numpy as np
from scipy import linalg, special

from solarcompute.arrays import FloatArray

REJECTED = 0.01  # the p-value below which the job warns


def clustered_test(scores: FloatArray, slopes: FloatArray) -> dict[str, float]:
    """`scores` is by cluster and moment, and `slopes` by moment and parameter. Empty if there is nothing to test.

    The combinations of moments that no parameter can move should be zero. Their statistic is Hotelling's.
    """
    spare = scores @ linalg.null_space((slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)).T)
    clusters, count = spare.shape
    if not 0 < count < clusters - 1:
        return {}
    total, centred = spare.sum(axis=0), spare - spare.mean(axis=0)
    statistic = float(total @ np.linalg.pinv(centred.T @ centred) @ total)
    ratio = statistic * (clusters - count) / (clusters * count)
    return {"hansen_j": statistic, "hansen_p_value": float(special.fdtrc(count, clusters - count, ratio))}
