"""MCMC samplers: for a model restricted to an event, and for any unnormalised log-density."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from tailwise.errors import InputError, warn
from tailwise.numerics.model import Model
from tailwise.numerics.progress import progress_bar
from tailwise.numerics.streams import as_generator
from tailwise.numerics.types import Array, Seed
from tailwise.numerics.user_functions import evaluate
from tailwise.numerics.validation import REAL, as_count, as_floats, check_fits_memory
from tailwise.rare.convergence import diagnose
from tailwise.rare.kernels import Chains, Kernel, LogLikelihood, pcn
from tailwise.rare.mixture import Component
from tailwise.rare.pilot import run_pilot
from tailwise.rare.scorer import Score, Scorer, tuned

Reference = tuple[Array, Array]
"""The mean of a normal law, and a factor of its covariance."""

_FEWEST_STEPS = 8
_WARMUP_WINDOWS = 10
_POOR_R_HAT = 1.05
_POOR_SIZE = 100


@dataclass(frozen=True, eq=False)
class MCMCResult:
    """Dependent draws, with the diagnostics that say how far to trust them.

    Attributes
    ----------
    samples : ndarray of shape (n, dim)
        Step by step: row i belongs to chain ``i % chains``.
    acceptance : float
    effective_sample_size, r_hat : ndarray of shape (dim,)
        Rank-normalised, from split chains. R-hat should be near 1.
    chains : int

    Examples
    --------
    >>> import tailwise as tw
    >>> result = tw.sample_density(lambda x: -(x[:, 0] ** 4), [0.0], 5000, rng=1)
    >>> bool(result.r_hat[0] < 1.05)
    True
    """

    samples: Array = field(repr=False)
    acceptance: float
    effective_sample_size: Array
    r_hat: Array
    chains: int = 1


def sample_event(
    joint: Model,
    score: Score,
    level: float,
    n: int,
    *,
    rng: Seed = None,
    kernel: Kernel = pcn,
    chains: int = 32,
    warmup: int = 1000,
    thin: int = 10,
) -> MCMCResult:
    """Draw from a model given ``score(x) >= level``, by MCMC in its latent space.

    A splitting pilot of at most a million evaluations finds the starting states.

    Parameters
    ----------
    joint, score, level, rng, kernel
        As for `rare_event`.
    n : int
        The number of rows, over all chains.
    chains : int
    warmup : int
        Steps that tune the kernel and are discarded.
    thin : int
        Steps between rows that are kept.

    Returns
    -------
    MCMCResult

    Examples
    --------
    >>> import tailwise as tw
    >>> from scipy import stats
    >>> model = tw.Joint(tw.IndependenceCopula(1), [stats.expon()])
    >>> tw.sample_event(model, lambda x: x[:, 0], 25, 5000, rng=1).samples.mean().round()
    np.float64(26.0)
    """
    level, generator = REAL.check(level, "level"), as_generator(rng)
    with Scorer(joint, score, np.inf) as scorer:
        run = _Run(n, joint.latent_dim, chains, warmup, thin, kernel, generator)
        pilot = run_pilot(
            scorer, level, size=2000, split=5, allowance=10**6, kernel=pcn, rng=generator
        )
        if not pilot.reached:
            raise scorer.not_reached(level)

        def logpdf(z: Array) -> Array:
            return np.where(scorer(z) >= level, -np.sum(z**2, axis=1) / 2, -np.inf)

        def fit(visited: Array, _: Reference) -> Reference:
            # Only departures from the model's own law that stand out from the noise are kept.
            fitted = Component.unit(np.zeros(joint.latent_dim)).refitted(
                visited, np.ones(len(visited)), 2 * run.chains
            )
            scale, stretch = (
                np.maximum(s, np.minimum(2 * s, 1)) for s in (fitted.scale, fitted.stretch)
            )
            shape = np.eye(len(scale)) + fitted.axes * (stretch - 1) @ fitted.axes.T
            return fitted.mean, scale[:, None] * shape

        start = generator.permutation(pilot.states)
        model_itself = np.zeros(joint.latent_dim), np.eye(joint.latent_dim)
        z, acceptance = run.sample(logpdf, start, model_itself, fit)
        return run.result(scorer.to_points(z), acceptance)


def sample_density(
    logpdf: Score,
    start: ArrayLike,
    n: int,
    *,
    rng: Seed = None,
    kernel: Kernel = pcn,
    chains: int = 32,
    warmup: int = 1000,
    thin: int = 10,
) -> MCMCResult:
    """Draw from a density known up to a constant.

    The warm-up fits a normal reference law to the chains, and the kernel then works in its
    standardised space.

    Parameters
    ----------
    logpdf : callable
        Maps ``(rows, dim)`` points to ``(rows,)`` log-densities, -inf off the support.
    start : array_like of shape (dim,) or (rows, dim)
        Points of positive density, dealt out to the chains. Give one in each mode.
    n, rng, kernel, chains, warmup, thin
        As for `sample_event`.

    Returns
    -------
    MCMCResult

    Examples
    --------
    >>> import tailwise as tw
    >>> result = tw.sample_density(lambda x: -((x - [5, -3]) ** 2).sum(axis=1), [0, 0], 5000, rng=1)
    >>> result.samples.mean(axis=0).round()
    array([ 5., -3.])
    """
    points = np.atleast_2d(as_floats(start, "start", finite=True))
    if points.ndim != 2 or not points.size:
        raise InputError(f"start must have shape (dim,) or (rows, dim), not {points.shape}.")
    dim = points.shape[1]
    run = _Run(n, dim, chains, warmup, thin, kernel, as_generator(rng))
    if not np.isfinite(evaluate(logpdf, points, "logpdf")).all():
        raise InputError("logpdf must be finite at start; give points of positive density.")
    reference = points.mean(axis=0), np.diag(np.maximum(points.std(axis=0), 1))
    checked = partial(evaluate, logpdf, name="logpdf")
    return run.result(*run.sample(checked, points, reference, _wide_reference))


def _wide_reference(visited: Array, previous: Reference) -> Reference:
    """A normal law wider than the states, which keeps chains from sticking in their tails."""
    standard = np.linalg.solve(previous[1], (visited - previous[0]).T)
    covariance = np.atleast_2d(np.cov(standard))
    covariance += np.diag(0.01 * np.diag(covariance) + 1e-10)
    return visited.mean(axis=0), 1.5 * previous[1] @ np.linalg.cholesky(covariance)


class _Run:
    """The settings of a run, and its step size: tuned in the warm-up, then frozen."""

    def __init__(
        self,
        n: int,
        dim: int,
        chains: int,
        warmup: int,
        thin: int,
        kernel: Kernel,
        rng: np.random.Generator,
    ) -> None:
        self.n, self.chains = as_count(n, "n", 1), as_count(chains, "chains", 2)
        self.warmup, self.thin = as_count(warmup, "warmup", 2), as_count(thin, "thin", 1)
        self.kernel, self.rng, self.step = kernel, rng, 0.5
        check_fits_memory((4 * self.n + self.warmup * self.chains, dim), "draw fewer rows")

    def sample(
        self,
        logpdf: Score,
        start: Array,
        reference: Reference,
        fit: Callable[[Array, Reference], Reference],
    ) -> tuple[Array, float]:
        """Warm up, refitting the normal law that the kernel works against, and then draw."""
        points, (centre, factor) = np.resize(start, (self.chains, start.shape[1])), reference

        def log_likelihood(z: Array) -> Array:
            return logpdf(centre + z @ factor.T) + np.sum(z**2, axis=1) / 2

        for window in range(_WARMUP_WINDOWS):
            z = np.linalg.solve(factor, (points - centre).T).T
            state, visited = Chains(z, log_likelihood(z)), []
            for index in range(max(self.warmup // _WARMUP_WINDOWS, 2)):
                state, acceptance = self.kernel(state, log_likelihood, self.step, self.rng)
                self.step = tuned(self.step, acceptance, (1 + index) ** -0.3)
                visited.append(centre + state.position @ factor.T)
            if window < _WARMUP_WINDOWS - 1:
                points = visited[-1]
                centre, factor = fit(np.concatenate(visited[len(visited) // 2 :]), (centre, factor))
        z, acceptance = self._draw(state, log_likelihood)
        return centre + z @ factor.T, acceptance

    def _draw(self, state: Chains, log_likelihood: LogLikelihood) -> tuple[Array, float]:
        kept, accepted, steps = [], 0.0, max(-(-self.n // self.chains), _FEWEST_STEPS)
        with progress_bar(steps, " rows a chain") as bar:
            for _ in range(steps):
                for _ in range(self.thin):
                    state, acceptance = self.kernel(state, log_likelihood, self.step, self.rng)
                    accepted += acceptance
                kept.append(state.position)
                bar.update()
        return np.concatenate(kept), float(accepted / (steps * self.thin))

    def result(self, rows: Array, acceptance: float) -> MCMCResult:
        size, r_hat = diagnose(rows.reshape(-1, self.chains, rows.shape[1]))
        size *= self.n / len(rows)
        if r_hat.max() > _POOR_R_HAT or size.min() < min(_POOR_SIZE, self.n / 10) or not acceptance:
            warn(
                f"The chains have not mixed: R-hat reaches {r_hat.max():.2f}, the least effective "
                f"sample size is {size.min():.0f}, and acceptance is {acceptance:.0%}. Raise thin "
                "and warmup, or try another kernel."
            )
        return MCMCResult(rows[: self.n], acceptance, size, r_hat, self.chains)
