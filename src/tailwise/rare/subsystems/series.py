"""Decide whether to divide an event, and into which subsystems its budget can afford."""

from dataclasses import dataclass, replace

import numpy as np

from tailwise.rare.pilot import Pilot
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.allowances import search_budget
from tailwise.rare.search.exploration import variable_slopes
from tailwise.rare.search.findings import Leads, reach_of
from tailwise.rare.subsystems.division import MOST_LOADS, Division, Subsystem
from tailwise.utils.types import Array

# Dividing takes several evaluations a coordinate, so it is tried only with this many for each.
_BUDGET_A_COORDINATE = 40
_LEAST_DIM, _MOST_DIM = 5, 400
# It may spend this share of the budget, and that of what remains.
_DIVISION = 0.1
_MOST_OF_REST = 0.35
# The least budget that fits a subsystem, and that which makes it worth keeping alike ones apart.
_LEAST_BUDGET = 1250
_AMPLE_BUDGET = 6000
# So many of the pilot's states must each fail by one subsystem alone.
_TESTED_STATES = 10
# Among more subsystems, alike ones are joined before links are sought, and their walls are not.
_MANY_SUBSYSTEMS = 30
# The share of the event taken to be missing if unlike subsystems could not be divided in time.
_UNFOUND_IF_CUT_SHORT = 0.35


@dataclass(frozen=True)
class Series:
    """`subsystems` that share `loads`; or a single one, if the event does not divide.

    Each is learnt with the others' members as in `rest`. `axes` are where the axes enter the event.
    `unfound` is a guess at the share of it that a division which ran out would have shown.
    """

    subsystems: list[Subsystem]
    loads: Array
    rest: Array
    axes: Array
    is_oblique: bool
    unfound: float = 0.0

    def leads(self, subsystem: Subsystem) -> Leads:
        """For a search in the subsystem's own coordinates."""
        own = subsystem.coordinates
        lone = [part for part in subsystem.leaves if len(part.tips) == 1]
        lone = lone if len(lone) <= _MANY_SUBSYSTEMS else []
        shape = len(lone), len(own)
        tips = np.reshape([part.tips for part in lone], shape)
        supports = np.reshape([part.coordinates | self.loads for part in lone], shape).astype(bool)
        axes = self.axes[self.axes[:, own & ~self.loads].any(axis=1)]
        return Leads(
            subsystem.tips[:, own],
            axes[:, own],
            self.loads[own],
            tips[:, own],
            supports[:, own],
            self.is_oblique,
        )


def find_series(
    scorer: Scorer, level: float, pilot: Pilot, rng: np.random.Generator
) -> Series | None:
    """None if the budget is too small to try, or the subsystems overlap as a peak's instants do."""
    budget = scorer.remaining
    is_affordable = budget >= max(_BUDGET_A_COORDINATE * scorer.dim, 2 * _LEAST_BUDGET)
    if not (_LEAST_DIM <= scorer.dim <= _MOST_DIM and is_affordable):
        return None
    signs = np.sign(variable_slopes(scorer, rng).sum(axis=0))
    _, depth, radius = reach_of(pilot)
    division = Division(scorer, level, signs, radius, rng)
    series = None
    is_mixed = None
    with scorer.at_most(min(_DIVISION * search_budget(scorer), _MOST_OF_REST * budget)):
        division.peel()
        if not division.subsystems or (loads := division.loads).sum() > MOST_LOADS:
            return None
        is_mixed = len(_kinds(division.subsystems, loads)) > 1
        if len(division.subsystems) > _MANY_SUBSYSTEMS:
            division.subsystems = _grouped(division.subsystems, loads, budget)
        states = rng.permutation(pilot.states)[: _TESTED_STATES * pilot.reached]
        division.join_linked(loads, states.reshape(-1, scorer.dim))
        # A load that seemed not to bear on a subsystem may do so together with another.
        groups = [
            replace(group, coordinates=group.coordinates | loads)
            for group in _grouped(division.subsystems, loads, budget)
        ]
        if len(groups) > 1 and not division.hides_others(
            loads, rest := division.rest(loads), depth
        ):
            return Series(groups, loads, rest, division.axes, division.is_oblique)
        series = _undivided(Subsystem.in_series(groups), loads, division)
    if series or not division.subsystems or (loads := division.loads).sum() > MOST_LOADS:
        return series
    if is_mixed is None:
        is_mixed = len(_kinds(division.subsystems, loads)) > 1
    series = _undivided(Subsystem.joined(division.subsystems), loads, division)
    return replace(series, unfound=_UNFOUND_IF_CUT_SHORT * is_mixed)


def _undivided(whole: Subsystem, loads: Array, division: Division) -> Series:
    everywhere = np.ones(len(loads), dtype=bool)
    return Series(
        [replace(whole, coordinates=everywhere)],
        loads,
        np.zeros(len(loads)),
        division.axes,
        division.is_oblique,
    )


def _kinds(parts: list[Subsystem], loads: Array) -> list[list[Subsystem]]:
    """Alike ones, starting with those that fail by the fewest members."""
    kinds: dict[tuple[int, int], list[Subsystem]] = {}
    for part in parts:
        kinds.setdefault(part.kind(loads), []).append(part)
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
