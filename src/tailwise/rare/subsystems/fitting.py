"""Fit a density to each subsystem in its own few coordinates, and blend them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tailwise.mcmc.kernels import pcn
from tailwise.rare.adaptation import JUDGED_ROUNDS, Fit, fit_density
from tailwise.rare.geometry import embedded
from tailwise.rare.importance import Blend, Density
from tailwise.rare.pilot import Pilot
from tailwise.rare.scorer import Scorer
from tailwise.rare.search import exploration
from tailwise.rare.search.allowances import search_budget
from tailwise.rare.search.findings import Leads, reach_of, search
from tailwise.rare.subsystems.cooling import run_cooling
from tailwise.rare.subsystems.division import MOST_LOADS, Division, Subsystem
from tailwise.utils.types import Array

# Dividing takes several evaluations a coordinate, so it is tried only with this many for each.
_BUDGET_A_COORDINATE = 40
_DIMS = 5, 400
_DIVISION = 0.1
_MOST_OF_REST = 0.35
_UNDIVIDED = 0.35
# The least budget that fits a subsystem, and that which makes it worth parting alike ones.
_LEAST_BUDGET = 1000
_AMPLE_BUDGET = 5000
# So many of the pilot's states must each fail by one subsystem alone.
_TESTED_STATES = 10
# Among more subsystems, alike ones are joined before the links between them are sought.
_MOST_STRAINED = 30
# Shares of what remains: for all the pilots, and then for all the fits, which leave some unspent.
_PILOTS = 0.3
_FITS = 0.8
_BUDGET_A_STATE = 35
_POPULATIONS = 20, 200
# Budgets and spare draws go by this power of the masses, which are guesses.
_EVEN_POWER = 0.25
_SPARE = 0.15
_CHAIN_STATES = 2000
_MOST_LONE = 30
_SETTLED_TRIALS = 12
_UNSETTLED = 0.55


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


@dataclass(frozen=True)
class Series:
    """`subsystems` that share `loads`. Each is learnt with the others' members as in `rest`.

    `axes` are where the axes enter the event.
    """

    subsystems: list[Subsystem]
    loads: Array
    rest: Array
    axes: Array

    def leads(self, subsystem: Subsystem) -> Leads:
        own = subsystem.coordinates
        lone = [part for part in subsystem.parts or [subsystem] if len(part.tips) == 1]
        lone = lone[: len(lone) * (len(lone) <= _MOST_LONE)]
        shape = len(lone), len(own)
        tips = np.reshape([part.tips for part in lone], shape)
        supports = np.reshape([part.coordinates | self.loads for part in lone], shape).astype(bool)
        axes = self.axes[self.axes[:, own & ~self.loads].any(axis=1)]
        return Leads(
            subsystem.tips[:, own], axes[:, own], self.loads[own], tips[:, own], supports[:, own]
        )


def find_subsystems(
    scorer: Scorer, level: float, pilot: Pilot, rng: np.random.Generator
) -> tuple[Series | None, float]:
    """Two or more, if the event divides so; and a guess at the share missed, if that ran out."""
    is_affordable = scorer.remaining >= max(_BUDGET_A_COORDINATE * scorer.dim, 3 * _LEAST_BUDGET)
    if not (_DIMS[0] <= scorer.dim <= _DIMS[1] and is_affordable):
        return None, 0.0
    signs = np.sign(exploration.variable_slopes(scorer, rng).sum(axis=0))
    division = Division(scorer, level, signs, reach_of(pilot)[2], rng)
    budget = _FITS * scorer.remaining
    with scorer.at_most(min(_DIVISION * search_budget(scorer), _MOST_OF_REST * scorer.remaining)):
        division.peel()
        if (loads := division.loads).sum() > MOST_LOADS:
            return None, 0.0
        if len(division.subsystems) > _MOST_STRAINED:
            division.subsystems = _grouped(division.subsystems, loads, budget)
        states = rng.permutation(pilot.states)[: _TESTED_STATES * pilot.reached]
        division.join_linked(loads, states.reshape(-1, scorer.dim))
        if len(groups := _grouped(division.subsystems, loads, budget)) < 2:
            return None, 0.0
        # A load that seemed not to bear on a subsystem may do so together with another.
        groups = [replace(group, coordinates=group.coordinates | loads) for group in groups]
        return Series(groups, loads, division.rest(loads), division.axes), 0.0
    kinds = _kinds(division.subsystems, division.loads)
    return None, _UNDIVIDED * (len(kinds) > 1 and division.loads.sum() <= MOST_LOADS)


def _kinds(parts: list[Subsystem], loads: Array) -> list[list[Subsystem]]:
    """Alike ones, starting with those that fail by the fewest members."""
    kinds: dict[tuple[int, int], list[Subsystem]] = {}
    for part in parts:
        members = int(np.sum(part.coordinates & ~loads))
        kinds.setdefault((part.order, members), []).append(part)
    return [kinds[kind] for kind in sorted(kinds)]


def _grouped(parts: list[Subsystem], loads: Array, budget: float) -> list[Subsystem]:
    """As many as the `budget` can fit. Alike ones join first, since one density can learn them."""
    groups: list[Subsystem] = []
    excess = len(parts) - budget // _AMPLE_BUDGET
    for alike in _kinds(parts, loads):
        groups += [Subsystem.in_series(alike)] if excess > 0 else alike
        excess -= len(alike) - 1
    while len(groups) > max(budget // _LEAST_BUDGET, 1):
        groups.sort(key=lambda group: group.coordinates.sum())
        groups = [Subsystem.in_series(groups[:2]), *groups[2:]]
    return groups


def fit_subsystems(
    scorer: Scorer, level: float, series: Series, rng: np.random.Generator
) -> tuple[Fit, Array]:
    """A fit to the whole event, and points on its edge."""
    subsystems = series.subsystems
    allowance = int(_PILOTS * scorer.remaining / len(subsystems))
    size = int(np.clip(allowance // _BUDGET_A_STATE, *_POPULATIONS))
    pilots = []
    for part in subsystems:
        with scorer.within(part.coordinates, series.rest, allowance) as own:
            tips = part.tips[:, part.coordinates]
            pilots.append(run_cooling(own, level, tips, size, rng))
    guesses = np.array([pilot.log_probability for pilot in pilots])
    shares = special.softmax(_EVEN_POWER * guesses) + 1 / len(pilots)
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


def _blended(
    subsystems: list[Subsystem], fits: list[Fit], log_masses: Array, rng: np.random.Generator
) -> Fit:
    parts = [Embedded(f.density, s.coordinates) for f, s in zip(fits, subsystems, strict=True)]
    # The variance is least for shares in proportion to the roots of the second moments.
    log_roots = log_masses + np.log([_spread(fit) for fit in fits])
    shares = (1 - _SPARE) * special.softmax(log_roots)
    shares += _SPARE * special.softmax(_EVEN_POWER * log_roots)
    masses = special.softmax(log_masses)
    centres = [embedded(parts[k].coordinates, 0, fits[k].centres) for k in np.argsort(-masses)]
    states = [
        part.completed(rng.permutation(fit.chain_states)[: int(_CHAIN_STATES * mass)], rng)
        for part, fit, mass in zip(parts, fits, masses, strict=True)
    ]
    is_unsettled = [_effective_trials(fit) < _SETTLED_TRIALS for fit in fits]
    unfound = max(masses @ [fit.unfound for fit in fits], _UNSETTLED * np.mean(is_unsettled))
    return Fit(Blend(tuple(parts), shares), np.vstack(centres), [], np.vstack(states), unfound)


def _effective_trials(fit: Fit) -> float:
    return sum(draws.effective_trials for draws in fit.rounds[-JUDGED_ROUNDS:])


def _spread(fit: Fit) -> float:
    """The root of a draw's second moment, over the probability."""
    latest = [draws for draws in fit.rounds if len(draws.states)][-JUDGED_ROUNDS:]
    return float(np.sqrt(np.median([d.trials / d.effective_trials for d in latest] or [1])))
