"""Look for modes of the event along lines, whatever the score does on the way."""

import numpy as np
from scipy import special
from scipy.cluster import hierarchy

from tailwise.rare.geometry import uncrowded, unit_vectors
from tailwise.rare.scorer import Scorer
from tailwise.utils.types import Array

# Each bisection costs one evaluation a ray, and halves the error of the point where it ends.
_BISECTIONS = 6
_DESIGN_BISECTIONS = 8
_BOUND_BISECTIONS = 12
_BOUND_DISTANCE = 6.0
# Rays, and then their entries, are one if this near in direction. Higher cosines keep more modes
# apart, and pay for more repeats.
_SAME_RAY_COSINE = 0.93
_SAME_MODE_COSINE = 0.87
# A slope counts if it is this many standard errors from zero, and at least this large.
_SLOPE_ERRORS = 3
_LEAST_SLOPE = 0.01
# More rows find fainter slopes. Those of a score's columns cost evaluations.
_REGRESSION_ROWS = 4000
_COLUMN_ROWS = 500
_COLUMN_ROWS_A_COORDINATE = 10
_COLUMN_SETS_A_COLUMN = 4
# A mode's centre can lie outside a curved event, so its ray goes on by this factor.
_PAST_THE_CENTRE = 1.25
_MOST_AXES = 2000
# Variables whose normal scores correlate by this much on average are pushed as a group.
_GROUP_CORRELATION = 0.15
_RANDOM_RAYS_A_COORDINATE = 100
_MOST_RANDOM_RAYS = 600
# A coordinate this far out is tried in every other coordinate's place, and this much further.
_SWAPPED_SHIFT = 1.5
_SWAP_MARGIN = 3.0
_MOST_SWAPPED = 3


def _normal_scores(values: Array) -> Array:
    """Each column's ranks as normal quantiles. Ties fall in the order of the rows."""
    scores = np.empty(values.shape[::-1])
    quantiles = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
    np.put_along_axis(scores, np.argsort(np.ascontiguousarray(values.T)), quantiles[None], axis=1)
    return scores.T


def _slopes(z: Array, values: Array) -> Array:
    """One row for each column of `values`: the latent direction that raises it, less noise."""
    scores = _normal_scores(values)
    (rows, dim) = z.shape
    slopes = np.linalg.solve(z.T @ z, z.T @ scores)
    noise = (scores - z @ slopes).std(axis=0) * np.sqrt(rows) / (rows - dim)
    return np.where(np.abs(slopes) > np.maximum(_SLOPE_ERRORS * noise, _LEAST_SLOPE), slopes, 0).T


def variable_slopes(scorer: Scorer, rng: np.random.Generator) -> Array:
    """For each variable, the latent direction that raises it. This evaluates no score.

    Past a size that is too slow to regress, each coordinate stands for itself, in one row of ones.
    """
    dim = scorer.dim
    if dim > _MOST_AXES:
        return np.ones((1, dim))
    z = rng.standard_normal((int(min(_REGRESSION_ROWS, scorer.limit // 4)) + 2 * dim, dim))
    points = scorer.to_points(z)
    # In a subsystem's coordinates, the other subsystems' variables are at rest.
    moves = (points != points[0]).any(axis=0)
    return _slopes(z, points[:, moves] if moves.any() else points)


def shared_coordinates(slopes: Array) -> Array:
    """Which latent coordinates belong to no single variable, as frailties and factors do."""
    return np.sum(slopes**2, axis=0) >= 2 * np.max(slopes**2, axis=0)


def group_directions(slopes: Array) -> Array:
    """Latent directions that raise all variables, each group of dependent ones, and each one."""
    groups = [slopes.sum(axis=0)]
    sums = list(slopes)
    units = unit_vectors(slopes)
    distances = np.maximum(1 - units @ units.T, 0)[np.triu_indices(len(units), 1)]
    if len(distances) and distances.min() < 1 - _GROUP_CORRELATION:
        tree = hierarchy.linkage(distances, "average")
        for left, right, distance, _ in tree:
            if distance < 1 - _GROUP_CORRELATION:
                sums.append(sums[int(left)] + sums[int(right)])
    # The widest groups come first, in case the allowance runs out.
    directions = np.array(groups + sums[::-1])
    return directions[
        (np.count_nonzero(directions, axis=1) > 1) | (np.arange(len(directions)) == 0)
    ]


def column_directions(scorer: Scorer, allowance: int, rng: np.random.Generator) -> Array:
    """Latent directions that raise as many of a system's columns as it takes to fail."""
    dim = scorer.dim
    if scorer.system is None or allowance < 2 * dim + 10:
        return np.empty((0, dim))
    z = rng.standard_normal((min(allowance, _COLUMN_ROWS_A_COORDINATE * dim + _COLUMN_ROWS), dim))
    slopes = _slopes(z, scorer.columns(z))
    count = scorer.system.count or len(slopes)
    if count == 1:
        return slopes
    sets = {
        frozenset(rng.permutation(len(slopes))[:count])
        for _ in range(_COLUMN_SETS_A_COLUMN * len(slopes))
    }
    return np.array([slopes[sorted(chosen)].sum(axis=0) for chosen in sorted(sets, key=sorted)])


def search_rays(
    scorer: Scorer,
    level: float,
    directions: Array,
    radii: tuple[float, float],
    allowance: int,
    rng: np.random.Generator,
) -> Array:
    """Where rays enter the event, one point to a mode: `directions`, the axes, then random ones.

    Random rays end anywhere between the `radii`, to meet bounded modes; the others at the larger.
    """
    dim = scorer.dim
    given = np.vstack([directions[directions.any(axis=1)], np.eye(min(dim, _MOST_AXES), dim)])
    given = radii[1] * unit_vectors(np.stack([given, -given], axis=1).reshape(-1, dim))
    count = min(_RANDOM_RAYS_A_COORDINATE * dim, _MOST_RANDOM_RAYS)
    lengths = radii[0] + (radii[1] - radii[0]) * rng.random((count, 1)) ** 2
    random = np.sort(lengths, axis=0) * unit_vectors(rng.standard_normal((count, dim)))
    room = max(allowance // 2 - len(given), 0)
    ends = np.vstack([given[: allowance // 2], random[np.sort(rng.permutation(count)[:room])]])
    hits = _one_to_a_direction(ends[scorer(ends) >= level], _SAME_RAY_COSINE)
    hits = hits[: (allowance - len(ends)) // _BISECTIONS]
    entries = last_inside(scorer, level, hits, 0 * hits, _BISECTIONS)
    nearest_first = np.argsort(np.linalg.norm(entries, axis=1), kind="stable")
    return _one_to_a_direction(entries[nearest_first], _SAME_MODE_COSINE)


def _one_to_a_direction(points: Array, cosine: float) -> Array:
    """Without the points that lie within this cosine of an earlier one that is kept."""
    return points[uncrowded(unit_vectors(points), 2 - 2 * cosine)]


def design_points(scorer: Scorer, level: float, centres: Array, allowance: int) -> Array:
    """Where the rays through the first `centres` enter the event: near their modes' tips."""
    ends = _PAST_THE_CENTRE * centres[: allowance // (1 + _DESIGN_BISECTIONS)]
    ends = ends[scorer(ends) >= level]
    return last_inside(scorer, level, ends, ends / 2, _DESIGN_BISECTIONS)


def search_swaps(scorer: Scorer, level: float, centres: Array, allowance: int) -> Array:
    """Modes like those at `centres`, but with another coordinate in the place of an extreme one.

    The parts of a system tend to fail alike: under the same load or frailty, another weld breaks.
    """
    dim = centres.shape[1]
    found = [np.empty((0, dim))]
    tried = np.empty((0, dim))
    with scorer.at_most(allowance):
        for centre in centres:
            largest = np.argsort(-np.abs(centre))[:_MOST_SWAPPED]
            for index in largest[np.abs(centre[largest]) > _SWAPPED_SHIFT]:
                rest = np.where(np.arange(dim) == index, 0, centre)
                if (np.sum((tried - rest) ** 2, axis=1) < _SWAPPED_SHIFT**2).any():
                    continue
                tried = np.vstack([tried, rest])
                if 2 * dim >= scorer.remaining or scorer(rest[None])[0] >= level:
                    continue
                others = np.eye(dim)[np.abs(centre) < _SWAPPED_SHIFT]
                ends = rest + (abs(centre[index]) + _SWAP_MARGIN) * np.vstack([others, -others])
                hits = ends[scorer(ends) >= level][: int(scorer.remaining // _BISECTIONS)]
                found.append(last_inside(scorer, level, hits, rest, _BISECTIONS))
    return np.vstack(found)


def find_extremes(
    scorer: Scorer, level: float, states: Array, allowance: int
) -> tuple[Array, Array]:
    """The least and greatest value seen in the event, in each coordinate.

    Chains are slow to find the bounds of a tight event, so one state is pushed along every axis.
    """
    dim = states.shape[1]
    if 2 * dim * _BOUND_BISECTIONS <= allowance:
        far = states[-1] + _BOUND_DISTANCE * np.vstack([np.eye(dim), -np.eye(dim)])
        inside = scorer(far) >= level
        bounds = last_inside(scorer, level, states[-1], far[~inside], _BOUND_BISECTIONS - 1)
        states = np.vstack([states, far[inside], bounds])
    return states.min(axis=0), states.max(axis=0)


def last_inside(scorer: Scorer, level: float, inside: Array, outside: Array, steps: int) -> Array:
    """Bisect from points in the event towards others, and return where each leaves it."""
    for _ in range(steps):
        middle = (inside + outside) / 2
        is_in = (scorer(middle) >= level)[:, None]
        inside = np.where(is_in, middle, inside)
        outside = np.where(is_in, outside, middle)
    return inside
