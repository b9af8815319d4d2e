"""`rare_event` on the peaks of seeded random processes, each a linear response to many normals.

Usage: python benchmarks/rare_peaks.py [--first N] [--count N] [--budget N]

Process number n is always the same, and is run once. The event is a union of half-spaces, so the
reference draws from each in turn and divides by the number that hold (Au and Beck 2001). It is good
to about 0.3%. The method itself sees only the peak.
"""

import numpy as np
from scipy import ndimage, signal, special, stats

import tailwise as tw
from rare_systems import System, main

REFERENCE_DRAWS = 100_000
BATCH = 4000


def union_probability(responses, level, is_two_sided, draws):
    """That any column of ``z @ responses`` reaches `level`, for standard normal z."""
    rng = np.random.default_rng(0)
    deviations = np.linalg.norm(responses, axis=0)
    kept = deviations > level / 12
    normals, depths = responses[:, kept] / deviations[kept], level / deviations[kept]
    chances = special.ndtr(-depths)
    shares = []
    for _ in range(draws // BATCH):
        chosen = rng.choice(len(chances), BATCH, p=chances / chances.sum())
        z, normal = rng.standard_normal((BATCH, len(normals))), normals[:, chosen].T
        beyond = -special.ndtri(chances[chosen] * (1 - rng.random(BATCH)))
        values = (z + normal * (beyond - np.sum(z * normal, axis=1))[:, None]) @ normals
        counts = np.sum((np.abs(values) if is_two_sided else values) >= depths, axis=1)
        shares.append(np.mean(1 / np.maximum(counts, 1)))
    return (1 + is_two_sided) * chances.sum() * np.mean(shares)


def vibration(rng, noise):
    """An oscillator at rest, with 15 to 60 steps to a cycle and 1% to 8% of critical damping."""
    turn = 2 * np.pi / rng.uniform(15, 60)
    decay = np.exp(-rng.uniform(0.01, 0.08) * turn)
    return signal.lfilter([1], [1, -2 * decay * np.cos(turn), decay**2], noise, axis=1)


def earthquake(rng, noise):
    """The noise swells and dies away."""
    times = np.linspace(0, rng.uniform(3, 6), noise.shape[1])
    return vibration(rng, noise * times**2 * np.exp(-2 * times))


def storeys(rng, noise):
    """Three drifts, each of which mixes three modes of vibration."""
    modes = np.array([vibration(rng, noise) for _ in range(3)])
    modes /= np.linalg.norm(modes[:, :, -1], axis=1)[:, None, None]
    return np.hstack(np.tensordot(stats.ortho_group.rvs(3, random_state=rng), modes, 1))


def window(rng, noise):
    """The sum over a moving window."""
    totals, width = np.cumsum(noise, axis=1), rng.integers(8, 60)
    return totals[:, width:] - totals[:, :-width]


def field(rng, noise):
    """A square of smoothed noise."""
    side = int(np.sqrt(noise.shape[1]))
    squares = noise[:, : side**2].reshape(-1, side, side)
    width = rng.uniform(1.5, 3)
    return ndimage.gaussian_filter(squares, (0, width, width)).reshape(len(noise), -1)


def waves(rng, noise):
    """The normals are amplitudes of sines and cosines, so no shift of a mode is another."""
    frequencies = np.linspace(0.01, 5, len(noise) // 2)[:, None]
    gains = 1 / np.hypot(1 - frequencies**2, 2 * rng.uniform(0.02, 0.06) * frequencies)
    phases = frequencies * np.arange(0, rng.uniform(40, 120), 0.2)
    return noise @ np.vstack([gains * np.cos(phases), gains * np.sin(phases)])


KINDS = vibration, earthquake, storeys, window, field, waves


def random_process(number):
    """The kinds take turns, with 200 to 1,000 variables and a level of 4.8 to 6 deviations."""
    rng, kind = np.random.default_rng(number), KINDS[number % len(KINDS)]
    dim = 2 * rng.integers(100, 501)
    responses = kind(rng, np.eye(dim))
    level = rng.uniform(4.8, 6) * np.linalg.norm(responses, axis=0).max()
    is_two_sided = bool(rng.integers(2))

    def parts(x):
        return np.abs(x @ responses) if is_two_sided else x @ responses

    model = tw.Joint(tw.IndependenceCopula(dim), [stats.norm()] * dim)
    probability = union_probability(responses, level, is_two_sided, REFERENCE_DRAWS)
    return System(kind.__name__, model, parts, 1, level, probability)


if __name__ == "__main__":
    main(random_process, __doc__)
