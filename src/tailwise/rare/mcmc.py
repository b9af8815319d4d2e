"""`sample_event`: MCMC for a model restricted to an event."""

import numpy as np

from tailwise.engine.streams import as_generator
from tailwise.errors import each_warning_once
from tailwise.mcmc.kernels import Kernel, pcn
from tailwise.mcmc.run import MCMCResult, Reference, Run
from tailwise.model import Model
from tailwise.rare.arguments import given_model
from tailwise.rare.densities.mixture import Component
from tailwise.rare.pilot import USUAL_SPLIT, run_pilot
from tailwise.rare.scorer import Score, Scorer
from tailwise.utils.types import Array, Seed
from tailwise.utils.validation import REAL, as_count

# A larger pilot starts the chains in more of the event's regions, and takes longer.
_PILOT_STATES = 2000
_PILOT_ALLOWANCE = 10**6


def sample_event(
    joint: Model | None = None,
    score: Score | None = None,
    level: float | None = None,
    n: int | None = None,
    *,
    rng: Seed = None,
    kernel: Kernel = pcn,
    chains: int = 32,
    warmup: int = 1000,
    thin: int = 10,
    model: Model | None = None,
) -> MCMCResult:
    """Draw from a model given ``score(x) >= level``, by MCMC in its latent space.

    A splitting pilot of at most a million evaluations finds the starting states.

    Parameters
    ----------
    joint : Model
        A `Joint`, a bare copula or any other model.
    score : callable
        Maps an ``(n, dim)`` array to ``(n,)`` values, the same each time.
    level : float
        The value of the score at which the event begins, such as a loss; not a probability.
    n : int
        The number of rows, over all chains.
    rng : optional
        Anything that `numpy.random.default_rng` takes.
    kernel : callable
        One of `tailwise.kernels`, or your own.
    chains : int
        The number of chains, which all step at once.
    warmup : int
        Steps that tune the kernel and are discarded.
    thin : int
        Steps between rows that are kept.
    model : Model, optional
        Another name for `joint`.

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
    joint = given_model(joint, model)
    level = REAL.check(level, "level")
    generator = as_generator(rng)
    with each_warning_once(), Scorer(joint, score, np.inf) as scorer:
        run = Run(as_count(n, "n"), joint.latent_dim, chains, warmup, thin, kernel, generator)
        pilot = run_pilot(
            scorer,
            level,
            size=_PILOT_STATES,
            split=USUAL_SPLIT,
            allowance=_PILOT_ALLOWANCE,
            kernel=pcn,
            rng=generator,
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
        return run.result(scorer.to_points(z), acceptance, joint.names)
