"""Decide whether an event divides into subsystems in series, within a share of its budget."""

from dataclasses import dataclass, replace

import numpy as np

from tailwise.rare.geometry import unit_vectors
from tailwise.rare.pilot import Pilot
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.allowances import search_budget
from tailwise.rare.search.bursts import are_bursts
from tailwise.rare.search.copies import LEAST_SERIES
from tailwise.rare.search.exploration import variable_slopes
from tailwise.rare.search.findings import Leads, reach_of
from tailwise.rare.subsystems.links import Links
from tailwise.rare.subsystems.peeling import Peeling
from tailwise.rare.subsystems.subsystem import (
    LEAST_BUDGET,
    MOST_LOADS,
    Subsystem,
    by_kind,
    disjoint,
    grouped,
    use_counts,
)
from tailwise.utils.types import Array

# Dividing takes several evaluations a coordinate, so it is tried only with this many for each.
_BUDGET_A_COORDINATE = 40
_LEAST_DIM = 5
_MOST_DIM = 400
# It may spend this share of the budget, and that of what remains.
_SHARE = 0.1
_MOST_OF_REST = 0.35
# So many of the pilot's states must each fail by one subsystem alone.
_TESTED_STATES = 10
# A shifted peak is not quite the same, so they are shifted from this much further out.
_PAST_THE_EDGE = 1.05
# Among more subsystems, alike ones are joined before links are sought, and their walls are not.
_MANY_SUBSYSTEMS = 30
# The share of the event taken to be missing if unlike subsystems could not be divided in time.
_UNFOUND_IF_CUT_SHORT = 0.35
# Members at rest lean this far away from failing.
_LEAN = 1.5
# Idle coordinates are tried under so many random loads.
_LOADED_TRIALS = 30


@dataclass(frozen=True)
class Series:
    """`subsystems` that share `loads`; or a single one, if the event does not divide.

    `axes` are where the axes enter the event. Each subsystem is learnt with the others' members as
    in `rest`. `unfound` is a guess at the share that a division which ran out would have shown.
    """

    subsystems: list[Subsystem]
    loads: Array
    axes: Array
    rest: Array | float = 0.0
    unfound: float = 0.0

    def leads(self, subsystem: Subsystem) -> Leads:
        """For a search in the subsystem's own coordinates."""
        own = subsystem.coordinates
        lone = [part for part in subsystem.leaves if len(part.tips) == 1]
        lone = lone if len(lone) <= _MANY_SUBSYSTEMS else []
        shape = len(lone), len(own)
        supports = np.reshape([part.coordinates | self.loads for part in lone], shape).astype(bool)
        return Leads(
            tips=subsystem.tips[:, own],
            axes=self.axes[self.axes[:, own & ~self.loads].any(axis=1)][:, own],
            is_load=self.loads[own],
            lone_tips=np.reshape([part.tips for part in lone], shape)[:, own],
            supports=supports[:, own],
            is_oblique=subsystem.is_oblique,
        )


def find_series(
    scorer: Scorer, level: float, pilot: Pilot, rng: np.random.Generator
) -> Series | None:
    """None if the budget is too small to try, or the event is a peak that can come at any time."""
    budget = scorer.remaining
    is_affordable = budget >= max(_BUDGET_A_COORDINATE * scorer.dim, 2 * LEAST_BUDGET)
    if not (_LEAST_DIM <= scorer.dim <= _MOST_DIM and is_affordable):
        return None
    states = rng.permutation(pilot.states)[: _TESTED_STATES * pilot.reached].reshape(-1, scorer.dim)
    if scorer.dim >= LEAST_SERIES and are_bursts(scorer, level, _PAST_THE_EDGE * states, rng):
        return None
    allowance = min(_SHARE * search_budget(scorer), _MOST_OF_REST * budget)
    signs = np.sign(variable_slopes(scorer, rng).sum(axis=0))
    _, depth, radius = reach_of(pilot)
    peeling = Peeling(scorer, level, signs, radius, rng)
    is_peeled = False
    with scorer.at_most(allowance):
        peeling.run()
        is_peeled = True
    parts, loads = peeling.subsystems, peeling.loads
    if not parts:
        return None
    if peeling.has_overlaps or loads.sum() > MOST_LOADS:
        # What they share are not loads but neighbours, as in a field or among correlated variables.
        parts = [replace(part, is_oblique=True) for part in disjoint(parts)]
        loads = np.zeros_like(loads)
    are_alike = len(by_kind(parts, loads)) == 1
    if len(parts) > _MANY_SUBSYSTEMS:
        parts = grouped(parts, loads, budget)
    links = Links(scorer, level, parts, loads, signs, radius, rng)
    unfound = 0.0 if are_alike else _UNFOUND_IF_CUT_SHORT
    with scorer.at_most(allowance - (budget - scorer.remaining) if is_peeled else 0):
        if are_alike:
            # Alike parts do not hide each other, so they stay together. A link still gives a lead.
            links.join_next(states)
        else:
            links.join(states)
        # A load that seemed not to bear on a subsystem may do so together with another.
        groups = [
            replace(group, coordinates=group.coordinates | loads)
            for group in grouped(links.subsystems, loads, budget)
        ]
        if len(groups) > 1 and not are_alike:
            series = Series(groups, loads, peeling.axes, _rest(scorer, level, groups, loads))
            if not _hides_others(scorer, level, series, depth, radius, rng):
                return series
        unfound = 0.0
    whole = replace(Subsystem.joined(links.subsystems), coordinates=np.ones(scorer.dim, dtype=bool))
    return Series([whole], loads, peeling.axes, unfound=unfound)


def _rest(scorer: Scorer, level: float, subsystems: list[Subsystem], loads: Array) -> Array:
    """A point at which no subsystem is near failing, even under high `loads`.

    Zero would not do: a redundant group is far weaker with all members at their medians than it
    usually is. So members lean away from their tips, unless that is no safer.
    """
    leaves = [leaf for part in subsystems for leaf in part.leaves]
    away = np.array([-_LEAN * np.sign(leaf.tips.sum(axis=0)) * ~loads for leaf in leaves])
    is_two_sided = scorer(-np.array([leaf.tips[0] for leaf in leaves])) >= level
    scores = scorer(np.vstack([0 * away[0], away]))
    return np.clip(away[(scores[1:] <= scores[0]) & ~is_two_sided].sum(axis=0), -_LEAN, _LEAN)


def _hides_others(
    scorer: Scorer,
    level: float,
    series: Series,
    depth: float,
    radius: float,
    rng: np.random.Generator,
) -> bool:
    """Whether idle coordinates can fail under loads that lie about as far out as the event does."""
    idle = use_counts(series.subsystems, scorer.dim) == 0
    if not (idle.any() and series.loads.any()):
        return False
    sides = rng.standard_normal((_LOADED_TRIALS, scorer.dim))
    z = series.rest + depth * unit_vectors(sides * series.loads)
    is_safe = scorer(z) < level
    z += radius / 2 * np.sign(sides) * idle
    return bool((scorer(z[is_safe]) >= level).any())
