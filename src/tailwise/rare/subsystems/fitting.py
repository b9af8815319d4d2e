"""Fit a density to each subsystem in its own few coordinates, and blend them."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tailwise.mcmc.kernels import pcn
from tailwise.rare.adaptation import JUDGED_ROUNDS, Fit, fit_density
from tailwise.rare.geometry import embedded
from tailwise.rare.importance import Blend, Density
from tailwise.rare.pilot import Pilot
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.stages import search
from tailwise.rare.subsystems.cooling import run_cooling
from tailwise.rare.subsystems.series import Series
from tailwise.rare.subsystems.subsystem import Subsystem
from tailwise.utils.types import Array

# Shares of what remains: for all the pilots, and then for all the fits, which leave some unspent.
_PILOTS = 0.3
_FITS = 0.8
# A pilot has one state for so many of its evaluations, within these limits.
_BUDGET_A_STATE = 35
_POPULATIONS = 20, 200
# Budgets, and a spare share of the draws, go by this power of the masses, which are guesses.
_EVEN_POWER = 0.25
_SPARE = 0.15
# The audit gets so many states of the subsystems' chains in all.
_CHAIN_STATES = 2000
# A fit whose latest rounds had fewer effective draws may lack that share of an average subsystem.
_SETTLED_TRIALS = 12
_UNFOUND_IF_UNSETTLED = 0.55


@dataclass(frozen=True)
class Embedded:
    """A `density` in some `coordinates`. The others follow the model."""

    density: Density
    coordinates: Array

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.completed(self.density.draw(n, rng), rng)

    def completed(self, own: Array, rng: np.random.Generator) -> Array:
        others = rng.standard_normal((len(own), len(self.coordinates)))
        return embedded(self.coordinates, others, own)

    def log_weights(self, z: Array) -> Array:
        return self.density.log_weights(z[:, self.coordinates])


def fit_subsystems(
    scorer: Scorer, level: float, series: Series, rng: np.random.Generator
) -> tuple[Fit, Array]:
    """A fit to the whole event, and points on its edge."""
    subsystems = series.subsystems
    pilots = _run_pilots(scorer, level, series, rng)
    guesses = np.array([pilot.log_probability for pilot in pilots])
    shares = special.softmax(_EVEN_POWER * guesses) + 1 / len(pilots)
    # One with more members takes more draws to learn.
    shares *= np.sqrt([1 + np.sum(part.coordinates & ~series.loads) for part in subsystems])
    budgets = _FITS * scorer.remaining * shares / shares.sum()
    fits, edges, log_masses = [], [], []
    for part, pilot, budget in zip(subsystems, pilots, budgets, strict=True):
        with scorer.within(part.coordinates, series.rest, int(budget)) as own:
            found = search(own, level, pilot, pcn, rng, series.leads(part))
            fits.append(fit_density(own, level, found, rng))
        edges.append(embedded(part.coordinates, 0, found.edges))
        log_masses.append(fits[-1].log_probability(found.log_probability))
    return _blended(subsystems, fits, np.array(log_masses), rng), np.vstack(edges)


def _run_pilots(
    scorer: Scorer, level: float, series: Series, rng: np.random.Generator
) -> list[Pilot]:
    allowance = int(_PILOTS * scorer.remaining / len(series.subsystems))
    size = int(np.clip(allowance // _BUDGET_A_STATE, *_POPULATIONS))
    pilots = []
    for part in series.subsystems:
        with scorer.within(part.coordinates, series.rest, allowance) as own:
            tips = part.tips[:, part.coordinates]
            pilots.append(run_cooling(own, level, tips, size, rng))
    return pilots


def _blended(
    subsystems: list[Subsystem], fits: list[Fit], log_masses: Array, rng: np.random.Generator
) -> Fit:
    parts = [Embedded(f.density, s.coordinates) for f, s in zip(fits, subsystems, strict=True)]
    # The variance is least for shares in proportion to the roots of the second moments.
    log_roots = np.array([_log_root_moment(f, m) for f, m in zip(fits, log_masses, strict=True)])
    shares = (1 - _SPARE) * special.softmax(log_roots)
    shares += _SPARE * special.softmax(_EVEN_POWER * log_roots)
    masses = special.softmax(log_masses)
    centres = [embedded(parts[k].coordinates, 0, fits[k].centres) for k in np.argsort(-masses)]
    states = [
        part.completed(rng.permutation(fit.chain_states)[: int(_CHAIN_STATES * mass)], rng)
        for part, fit, mass in zip(parts, fits, masses, strict=True)
    ]
    is_unsettled = np.array([_effective_trials(fit) < _SETTLED_TRIALS for fit in fits])
    # The final draws mend the estimate of one that gets many of them.
    is_starved = is_unsettled & (shares < 1 / len(fits))
    # A search that was cut short has also left its subsystem looking slight.
    unfound = special.softmax(log_masses / 2) @ [fit.unfound for fit in fits]
    unfound = max(unfound, _UNFOUND_IF_UNSETTLED * is_starved.mean())
    owners = np.repeat(np.arange(len(centres)), [len(own) for own in centres])
    density = Blend(tuple(parts), shares)
    return Fit(density, np.vstack(centres), [], np.vstack(states), unfound, owners)


def _effective_trials(fit: Fit) -> float:
    return sum(draws.effective_trials for draws in fit.rounds[-JUDGED_ROUNDS:])


def _log_root_moment(fit: Fit, log_mass: float) -> float:
    """Of a draw's weight, by the latest rounds. A fit that has not settled may have much more."""
    latest = [draws for draws in fit.rounds if len(draws.states)][-JUDGED_ROUNDS:]
    if not latest:
        return log_mass
    logs = [special.logsumexp(2 * draws.log_weights, b=1 / draws.trials) / 2 for draws in latest]
    return float(np.median(logs) if _effective_trials(fit) > _SETTLED_TRIALS else np.max(logs))
