"""Find the walls of a mode that needs several limits passed at once, by cutting planes.

From a point in the mode, head for the nearest point beyond the walls known so far. Where that way
leaves the event, the score's gradient gives one more wall.
"""

from dataclasses import dataclass

import numpy as np

from tailwise.rare.densities.wedges import duals, nearest_beyond
from tailwise.rare.geometry import FARTHEST
from tailwise.rare.scorer import Scorer
from tailwise.rare.search.exploration import last_inside
from tailwise.rare.search.gradients import direction_of
from tailwise.utils.types import Array

# A tip is on the border if the event holds it this share further out, but not further in.
_TOLERANCE = 0.015
_MOST_WALLS = 32
# A border that leaves more walls without any pull is too curved to be a wedge.
_MOST_SLACK_WALLS = 5
_BISECTIONS = 7
# Shorter than other finite differences, since a corner's walls are close together.
_STEP = 0.001
# A start is moved out by this share, and aside by a little, so that no two walls tie.
_JITTER = 0.2
# The first wall's cut leaves it this share of its distance inside the event.
_KEPT_EXCESS = 0.1
# Walls that touched a curved border far from the tip are taken again from there, so many times.
_MOST_REPEATS = 2
# How far beyond a wall a point lies, if it is on the wall and if it is clear of it.
_JUST_PASSED = 0.2
_WELL_PASSED = 2.0


@dataclass(frozen=True)
class Walls:
    """Unit `normals` and `depths`, and their `pulls` on the nearest point that is beyond all."""

    normals: Array
    depths: Array
    pulls: Array

    @classmethod
    def at(cls, normals: Array, depths: Array) -> "Walls":
        return cls(normals, depths, nearest_beyond(normals, depths))

    def only(self, kept: Array) -> "Walls":
        return Walls.at(self.normals[kept], self.depths[kept])

    @property
    def tip(self) -> Array:
        return self.pulls @ self.normals

    @property
    def past_tip(self) -> Array:
        return (1 + _TOLERANCE) * self.tip


def find_walls(
    scorer: Scorer, level: float, start: Array, support: Array, rng: np.random.Generator
) -> Walls | None:
    """Of the mode that holds `start` and depends on the `support` alone, if it has gradients."""
    walls = _cut(scorer, level, start, support, rng)
    for _ in range(_MOST_REPEATS):
        if not walls or not _is_inside(scorer, level, (1 - _TOLERANCE) * walls.tip):
            break
        walls = _cut(scorer, level, walls.past_tip, support, rng) or walls
    return walls


def are_separate_limits(scorer: Scorer, level: float, walls: Walls) -> bool:
    """Whether there are several, and not just tangents of one border that curves away from each.

    The two strongest must each still bound the event where the other walls are well passed.
    """
    if len(walls.depths) < 2:
        return False
    on_wall = np.eye(len(walls.depths), dtype=bool)[np.argsort(-walls.pulls)[:2]]
    heights = np.where(on_wall, _JUST_PASSED, _WELL_PASSED)
    z = walls.tip + heights @ duals(walls.normals)
    return bool((scorer(np.clip(z, -FARTHEST, FARTHEST)) >= level).all())


def _is_inside(scorer: Scorer, level: float, point: Array) -> bool:
    return bool(scorer(point[None])[0] >= level)


def _is_flat(scorer: Scorer, point: Array, rng: np.random.Generator) -> bool:
    here, near = scorer(point + _STEP * np.outer([0, 1], rng.standard_normal(len(point))))
    return bool(here == near)


def _cut(
    scorer: Scorer, level: float, start: Array, support: Array, rng: np.random.Generator
) -> Walls | None:
    jittered = (1 + _JITTER) * start + _JITTER * support * rng.uniform(-1, 1, len(start)) / 2
    jittered = np.clip(jittered, -FARTHEST, FARTHEST)
    inside = jittered if _is_inside(scorer, level, jittered) else start
    walls = Walls(np.empty((0, len(start))), np.empty(0), np.empty(0))
    axes = np.eye(len(start))[support]
    for _ in range(_MOST_WALLS):
        goal = walls.past_tip
        edge = last_inside(scorer, level, inside[None], goal[None], _BISECTIONS)[0]
        # Just outside, the score is that of the limit that was crossed, and is not capped.
        outside = edge + (goal - inside) / 2**_BISECTIONS
        if not len(walls.depths) and _is_flat(scorer, outside, rng):
            return None
        scores = scorer(outside + _STEP * np.vstack([0 * start, axes]))
        if not np.isfinite(scores).all() or not (gradient := (scores[1:] - scores[0]) @ axes).any():
            return None
        normal = direction_of(gradient)
        gap = _STEP * (level - scores[0]) / (normal @ gradient)
        depth = min(normal @ outside + gap, normal @ edge)
        if not len(walls.depths):
            # Further out, the start may lie in several modes, whose walls would get mixed.
            inside = edge + _KEPT_EXCESS * (inside - edge)
        walls = Walls.at(np.vstack([walls.normals, normal]), np.r_[walls.depths, depth])
        # Walls that leave nothing as near as the start are not those of a convex mode.
        if not 0 < np.linalg.norm(walls.tip) < np.minimum(np.linalg.norm(jittered), FARTHEST):
            return None
        if _is_inside(scorer, level, walls.past_tip):
            return _needed(scorer, level, walls.only(walls.pulls > 0))
        if np.sum(walls.pulls == 0) > _MOST_SLACK_WALLS:
            break
    return None


def _needed(scorer: Scorer, level: float, walls: Walls) -> Walls:
    """Without those that belong to another mode."""
    count = len(walls.depths)
    fewer = [walls.only(np.arange(count) != wall) for wall in range(count * (count > 1))]
    inside = scorer(np.reshape([other.past_tip for other in fewer], (-1, scorer.dim))) >= level
    return _needed(scorer, level, fewer[inside.argmax()]) if inside.any() else walls
