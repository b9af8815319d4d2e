"""Checks shared by the tests of samplers and processes."""

import pickle

import numpy as np
from scipy import stats

N = 50_000
_CRITICAL = stats.kstwobign.isf(1e-4)


def assert_uniform(u):
    """A Kolmogorov-Smirnov test at level 1e-4, which must also reject a slightly wrong law.

    The wrong cdf is the right one to the power 1.05, at most 0.018 away. With N values it is
    rejected with probability above 0.999.
    """
    u = np.sort(u)
    steps = (np.arange(len(u)) + 0.5) / len(u)
    assert np.abs(u - steps).max() * len(u) ** 0.5 < _CRITICAL
    assert np.abs(u**1.05 - steps).max() * len(u) ** 0.5 > _CRITICAL


def assert_follows(x, law):
    """`assert_uniform` for a scipy law. Each atom of a discrete one is spread over its step."""
    u = law.cdf(x)
    if hasattr(law, "pmf"):
        u = u - np.random.default_rng(0).random(len(x)) * law.pmf(x)
    assert_uniform(u)


def assert_model_contract(model):
    """Rebuilt and unpickled copies, threads and chunks give the same bits; all methods run."""
    n = 2**17 // model.dim + 4096
    rows = model.sample(n, rng=1, workers=1)
    rebuilt = type(model)(**model._arguments())
    assert (repr(rebuilt), rebuilt.names) == (repr(model), model.names)
    np.testing.assert_array_equal(rebuilt.sample(50, rng=2), model.sample(50, rng=2))
    copy = pickle.loads(pickle.dumps(model))
    chunks = copy.sample_chunks(n, chunk_rows=n // 2 + 7, rng=1, workers=2)
    np.testing.assert_array_equal(np.vstack(list(chunks)), rows)
    for method in "sobol", "lhs", "antithetic":
        assert np.isfinite(model.sample(64, rng=1, method=method)).all()
    z = np.zeros((3, model.latent_dim)) + np.array([[0], [-30], [30]])
    assert np.isfinite(model.from_latent(z)).all()
    assert model.sample(0).shape == model.from_latent(z[:0]).shape == (0, model.dim)
