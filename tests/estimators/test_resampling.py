import numpy as np

from solarcompute.estimators.inference.resampling import block_weights, cluster_weights


def test_each_stratum_redraws_its_own_clusters_whole():
    rng, clusters, strata = np.random.default_rng(0), np.repeat(np.arange(7), 2), np.array([1, 0, 1, 0, 0, 2, 1])
    draws = np.array([cluster_weights(rng, clusters, strata) for _ in range(4000)])
    assert (draws[:, ::2] == draws[:, 1::2]).all()
    for stratum in range(3):
        assert (draws[:, ::2][:, strata == stratum].sum(axis=1) == (strata == stratum).sum()).all()
    np.testing.assert_allclose(draws.mean(axis=0), 1, atol=0.05)


def test_blocks_keep_neighbours_together_and_favour_no_day():
    rng = np.random.default_rng(0)
    draws = np.array([block_weights(rng, np.arange(45), 7) for _ in range(4000)])
    assert (draws.sum(axis=1) == 45).all()
    np.testing.assert_allclose(draws.mean(axis=0), 1, atol=0.06)
    assert np.corrcoef(draws[:, 10], draws[:, 11])[0, 1] > 0.7 > 0 > np.corrcoef(draws[:, 10], draws[:, 30])[0, 1]


def test_small_strata_keep_the_variance_of_their_means():
    rng, strata = np.random.default_rng(0), np.repeat(np.arange(10), 3)
    values = rng.normal(size=30)
    totals = [cluster_weights(rng, np.arange(30), strata) @ values for _ in range(5000)]
    np.testing.assert_allclose(np.var(totals), 3 * values.reshape(10, 3).var(axis=1, ddof=1).sum(), rtol=0.06)
