"""A part of a series system: it has members of its own, and may share loads with the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy.sparse import csgraph

from tailwise.utils.types import Array

MOST_LOADS = 8
"""Subsystems that have more coordinates in common are one."""
# The least budget that fits a subsystem, and that which makes it worth keeping alike ones apart.
LEAST_BUDGET = 1250
_AMPLE_BUDGET = 6000


@dataclass(frozen=True, eq=False)
class Subsystem:
    """The latent `coordinates` that it depends on, and `tips`: points at which it just fails.

    It `is_oblique` if many coordinates bear on a tip that does without them. One that is just a
    series of others, learnt together to save evaluations, has those as its `parts`.
    """

    coordinates: Array
    tips: Array
    is_oblique: bool = False
    parts: tuple["Subsystem", ...] = ()

    @classmethod
    def joined(cls, linked: Sequence["Subsystem"]) -> "Subsystem":
        coordinates = np.asarray(np.any([part.coordinates for part in linked], axis=0))
        tips = np.vstack([part.tips for part in linked])
        return cls(coordinates, tips, any(part.is_oblique for part in linked))

    @classmethod
    def in_series(cls, parts: Sequence["Subsystem"]) -> "Subsystem":
        leaves = tuple(leaf for part in parts for leaf in part.leaves)
        return replace(cls.joined(parts), parts=leaves)

    @property
    def leaves(self) -> tuple["Subsystem", ...]:
        return self.parts or (self,)


def use_counts(subsystems: Sequence[Subsystem], dim: int) -> Array:
    """How many depend on each coordinate: none if it is idle, and several if it is a load."""
    return sum((part.coordinates for part in subsystems), np.zeros(dim, dtype=int))


def disjoint(subsystems: Sequence[Subsystem]) -> list[Subsystem]:
    """With all that have a coordinate in common joined, so that no loads are left."""
    uses = np.array([part.coordinates for part in subsystems])
    count, labels = csgraph.connected_components(uses @ uses.T)
    return [Subsystem.joined([*compress(subsystems, labels == label)]) for label in range(count)]


def by_kind(subsystems: Sequence[Subsystem], loads: Array) -> list[list[Subsystem]]:
    """Those alike in how many members they fail by and have, starting with the fewest."""
    kinds: dict[tuple[int, int], list[Subsystem]] = {}
    for part in subsystems:
        fewest = max(np.count_nonzero(part.tips * ~loads, axis=1).min(), 1)
        kinds.setdefault((int(fewest), int(np.sum(part.coordinates & ~loads))), []).append(part)
    return [kinds[kind] for kind in sorted(kinds)]


def grouped(subsystems: Sequence[Subsystem], loads: Array, budget: float) -> list[Subsystem]:
    """As many as the `budget` can fit. Alike ones join first, since one density can learn them."""
    groups: list[Subsystem] = []
    excess = len(subsystems) - budget // _AMPLE_BUDGET
    for alike in by_kind(subsystems, loads):
        groups += [Subsystem.in_series(alike)] if excess > 0 else alike
        excess -= len(alike) - 1
    while len(groups) > max(budget // LEAST_BUDGET, 1):
        groups.sort(key=lambda group: group.coordinates.sum())
        groups = [Subsystem.in_series(groups[:2]), *groups[2:]]
    return groups
