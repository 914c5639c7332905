"""The Tobit likelihood as a textbook writes it, in (β, log σ)."""

import numpy as np
from scipy import stats


def row_logliks(beta, log_sigma, x, y, lower, upper):
    index, sigma = x @ beta, np.exp(log_sigma)
    inside = stats.norm.logpdf(y, index, sigma)
    below, above = stats.norm.logcdf((lower - index) / sigma), stats.norm.logcdf((index - upper) / sigma)
    return np.where(y <= lower, below, np.where(y >= upper, above, inside))
