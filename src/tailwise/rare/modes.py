"""Sort an event's scenarios into failure modes, in the space of the variables.

One mode can have several shapes in the latent space, as under a frailty, so the groups that the
importance density suggests are merged unless a valley, or different causes, part them.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse, special

from tailwise.copulas.base import Copula
from tailwise.joint.distribution import Joint
from tailwise.marginals.base import Marginal
from tailwise.model import Model
from tailwise.rare.geometry import squared_distances
from tailwise.utils.types import Array

# Two groups are apart if their means differ by this many times the sum of their deviations. The
# halves of one normal law reach 1.3, and those of a uniform law 1.7.
_APART = 2.0
# A group's mean is known well enough to found a mode from this many effective scenarios.
_FEWEST_SCENARIOS = 5
# They are also apart if the density between them falls to this share of that at the lesser one,
# by so many standard errors. Fewer would find smaller modes, and split others by chance.
_VALLEY = 0.8
_VALLEY_ERRORS = 2
# Five bins on the line between the means, with the outer ones centred on them.
_VALLEY_BINS = np.linspace(-0.125, 1.125, 6)
# A group holds a variable if it is this many times narrower there than the model and the other
# group, and this many deviations further out. Less would cut a curved border into several modes.
_HELD = 2.0
# A group's variances are drawn towards the model's own, with the weight of this many scenarios.
_PRIOR_SCENARIOS = 10
# Strays, as where several modes occur at once, would blur the mode that they join until it took in
# all others. So they count for next to nothing in its shape, though fully in the shares.
_STRAY_WEIGHT = 1e-9
# A variable's spread adds to its importance if it exceeds the model's by this many standard errors.
_CLEAR_ERRORS = 3
# Scenarios are thinned to about this many variables and distances in all, which take a second or
# two. Each group keeps about so many scenarios all the same, so that a rare mode is not lost.
_MOST_VALUES = 6_000_000
_KEPT_IN_GROUP = 20
_REFERENCE_ROWS = 2000
# A mode is named after the variables with this share of the leading one's importance.
_NAMED_SHARE = 0.25
_MOST_NAMED = 4
# A variable is called high or low if its mean normal score is this far from zero.
_LEANING = 0.1


@dataclass(frozen=True, eq=False)
class FailureMode:
    """One way in which an event comes about.

    Attributes
    ----------
    share, std_error : float
        Its part of the event's probability, and the standard error of that.
    design_point : dict
        The variables, by name, at the likeliest point of the mode that the run found.
    reliability_index : float
        That point's distance from the origin of the latent space (Hasofer and Lind's index).
    importance : dict
        Each variable's importance factor within the mode. They sum to one.
    variables : tuple
        The names of the variables that drive it, the most important first.
    columns : tuple of int
        The columns of the score that fail in it, if `require` left a choice.
    label : str
        Those columns and the first few variables, each high or low, for a table or a figure.

    Examples
    --------
    >>> import tailwise as tw
    >>> from scipy import stats
    >>> model = tw.Joint(tw.IndependenceCopula(2), {"wind": stats.norm(), "wave": stats.norm()})
    >>> result = tw.rare_event(model, lambda x: x, [4, 4.2], require="any", budget=20_000, rng=1)
    >>> [(mode.variables, round(mode.share, 1)) for mode in result.modes]
    [(('wind',), 0.7), (('wave',), 0.3)]
    """

    share: float
    std_error: float
    design_point: Mapping[Hashable, float] = field(repr=False)
    reliability_index: float
    importance: Mapping[Hashable, float] = field(repr=False)
    variables: tuple[Hashable, ...]
    columns: tuple[int, ...]
    label: str


@dataclass(frozen=True)
class Scenarios:
    """Weighted points of an event: latent, as variables, and the trial that gave each."""

    latent: Array
    samples: Array
    weights: Array
    origins: Array


def find_modes(
    model: Model,
    scenarios: Scenarios,
    centres: Array,
    edges: Array,
    failed: Array | None,
    owners: Array | None = None,
) -> tuple[FailureMode, ...]:
    """The modes, the likeliest first.

    Scenarios are grouped by their `failed` columns, or else by the nearest of the latent `centres`.
    `edges` are further latent points of the event, which compete to be design points. Groups
    whose centres have different `owners` belong to different subsystems, and are kept apart.
    """
    if failed is None:
        columns = None
        groups = _nearest(scenarios.latent, centres)
    else:
        columns, groups = np.unique(failed, axis=0, return_inverse=True)
        groups = groups.ravel()
    most = _MOST_VALUES / (model.dim + len(centres))
    rows, weights = _thinned(scenarios.weights, groups, most)
    z = scenarios.latent[rows]
    y = _normal_scores(model, scenarios.samples[rows])
    labels = groups[rows]
    if columns is None:
        subsystems = 0 * labels if owners is None else owners[labels]
        for subsystem in np.unique(subsystems):
            own = subsystems == subsystem
            labels[own] = subsystem * len(centres) + _merged(y[own], weights[own], labels[own])
    present, labels = np.unique(labels, return_inverse=True)
    shares = np.bincount(labels, weights)
    errors = _share_errors(labels, weights, scenarios.origins[rows])
    points = _likeliest(np.vstack([z, edges]), np.r_[labels, labels[_nearest(edges, z)]])
    design_points = model.from_latent(points)
    indices = np.linalg.norm(points, axis=1)
    averaging = _averaging(labels, weights)
    shifts = averaging @ y
    factors = _importance(y, averaging)
    ranks = np.argsort(-factors, axis=1)
    named = np.sum(factors >= _NAMED_SHARE * factors.max(axis=1, keepdims=True), axis=1)
    names = model.names
    modes = []
    for k in np.argsort(-shares, kind="stable"):
        leading = ranks[k, : named[k]].tolist()
        own_columns = () if columns is None else tuple(columns[present[k]].tolist())
        modes.append(
            FailureMode(
                float(shares[k]),
                float(errors[k]),
                dict(zip(names, design_points[k].tolist(), strict=True)),
                float(indices[k]),
                dict(zip(names, factors[k].tolist(), strict=True)),
                tuple(names[j] for j in leading),
                own_columns,
                _label(names, leading, shifts[k], own_columns),
            )
        )
    return tuple(modes)


def _thinned(weights: Array, groups: Array, most: float) -> tuple[Array, Array]:
    """About `most` rows, drawn by weight, and new weights that give each group its whole mass."""
    rows = np.flatnonzero(weights)
    if len(rows) <= most:
        return rows, weights[rows]
    rows = rows[np.argsort(groups[rows], kind="stable")]
    masses = np.bincount(groups, weights)
    parts = weights[rows] / masses[groups[rows]]
    chances = np.minimum(parts * np.maximum(most * masses, _KEPT_IN_GROUP)[groups[rows]], 1)
    is_kept = (np.diff(np.floor(np.cumsum(chances)), prepend=0) > 0) | (chances == 1)
    rows = rows[is_kept]
    parts = parts[is_kept] / chances[is_kept]
    return rows, parts * masses[groups[rows]] / np.bincount(groups[rows], parts)[groups[rows]]


def _averaging(labels: Array, weights: Array) -> sparse.csr_array:
    """The matrix that takes rows to the weighted mean of each label's."""
    parts = weights / np.bincount(labels, weights)[labels]
    return sparse.csr_array((parts, (labels, np.arange(len(labels)))))


def _share_errors(labels: Array, weights: Array, origins: Array) -> Array:
    """The root of the sum over trials of (its mass in the mode - share * all its mass) squared."""
    own = sparse.csr_array((weights, (labels, origins)))
    shares = own.sum(axis=1)
    whole = own.sum(axis=0)
    variances = own.power(2).sum(axis=1) - 2 * shares * (own @ whole) + shares**2 * (whole @ whole)
    return np.sqrt(np.maximum(variances, 0))


def _likeliest(z: Array, labels: Array) -> Array:
    """For each label, its latent point nearest to the origin."""
    order = np.argsort(np.einsum("ij,ij->i", z, z))
    return z[order[np.unique(labels[order], return_index=True)[1]]]


def _label(
    names: Sequence[Hashable], leading: list[int], shifts: Array, columns: Sequence[int]
) -> str:
    words = ", ".join(
        f"{names[j]}{' high' if shifts[j] > _LEANING else ' low' if shifts[j] < -_LEANING else ''}"
        for j in sorted(leading[:_MOST_NAMED])
    )
    if len(leading) > _MOST_NAMED:
        words += f" and {len(leading) - _MOST_NAMED} more"
    return f"{list(columns)}: {words}" if columns else words


def _nearest(points: Array, others: Array) -> Array:
    return squared_distances(points, others).argmin(axis=1)


def _importance(y: Array, averaging: sparse.csr_array) -> Array:
    """For each mode, each variable's part of the rise in the mean squared normal score.

    For a plane in independent normals, that rise is in proportion to FORM's squared direction
    cosine. Unlike the squared mean, it also sees a variable that fails on either side.
    """
    squares = y**2
    mean = averaging @ squares
    # Sampling noise in hundreds of idle variables would otherwise add up to a large part.
    squared = averaging.power(2)
    shift_noise = squared.sum(axis=1)[:, None]
    scatter = squared @ squares**2 - 2 * mean * (squared @ squares) + mean**2 * shift_noise
    noise = np.sqrt(np.maximum(scatter, 0) + 2 * shift_noise)
    shift_part = np.maximum((averaging @ y) ** 2 - shift_noise, 0)
    change = np.where(mean - 1 > shift_part + _CLEAR_ERRORS * noise, mean - 1, shift_part)
    change = np.where(change.any(axis=1, keepdims=True), change, np.abs(mean - 1) + 1e-300)
    return change / change.sum(axis=1, keepdims=True)


def _normal_scores(model: Model, samples: Array) -> Array:
    """Each variable as the standard normal of the same rank."""
    if isinstance(model, Joint):
        return np.column_stack(list(map(_marginal_scores, model.marginals, samples.T)))
    if isinstance(model, Copula):
        return special.ndtri(np.clip(samples, np.finfo(float).tiny, np.nextafter(1, 0)))
    # Without marginals, ranks come from a sample, and go on along a straight line beyond it.
    reference = np.sort(model.sample(_REFERENCE_ROWS, rng=0), axis=0)
    quantiles = special.ndtri((np.arange(_REFERENCE_ROWS) + 0.5) / _REFERENCE_ROWS)
    columns = []
    for known, x in zip(reference.T, samples.T, strict=True):
        places = np.searchsorted(known, x) + np.searchsorted(known, x, side="right")
        slope = np.ptp(quantiles) / (np.ptp(known) or np.inf)
        beyond = slope * (x - np.clip(x, known[0], known[-1]))
        columns.append(quantiles[np.minimum(places // 2, _REFERENCE_ROWS - 1)] + beyond)
    return np.column_stack(columns)


def _marginal_scores(law: Marginal, x: Array) -> Array:
    """Exact in both tails. Values that repeat are atoms, and take the middle of their mass."""
    values, places = np.unique(x, return_inverse=True)
    after = law._logit(values)
    before = law._logit(np.nextafter(values, -np.inf)) if len(values) < len(x) else after
    lower = np.logaddexp(special.log_expit(before), special.log_expit(after))
    upper = np.logaddexp(special.log_expit(-before), special.log_expit(-after))
    tail = np.maximum(np.minimum(lower, upper) - np.log(2), np.log(np.finfo(float).tiny))
    return (np.where(lower < upper, 1, -1) * special.ndtri_exp(tail))[places]


def _merged(y: Array, weights: Array, labels: Array) -> Array:
    """Labels under which each mode lies apart from the nearest other."""
    powers = np.hstack([y, y**2])
    weights = weights.copy()
    # A group can hold scenarios of several modes, so each goes to the mode that fits it best. What
    # is then left of that group is judged again. Only the last move favours heavy modes.
    for is_last in False, True:
        while True:
            labels = np.unique(labels, return_inverse=True)[1]
            targets, is_stray, misfits = _pair_up(powers, weights, labels)
            if np.array_equal(targets[labels], labels):
                break
            weights[is_stray[labels]] *= _STRAY_WEIGHT
            labels = targets[labels]
        labels = np.argmin(misfits - is_last * 2 * np.log(np.bincount(labels, weights)), axis=1)
    return labels


def _pair_up(powers: Array, weights: Array, labels: Array) -> tuple[Array, Array, Array]:
    """The group that each joins, whether as a stray, and how ill each fits each row of y and y**2.

    Groups join in pairs, the closest first, since a chain of them could bridge two modes. A stray
    has no cause of its own, but joins a group that has.
    """
    averaging = _averaging(labels, weights)
    means, squares = np.hsplit(averaging @ powers, 2)
    dim = means.shape[1]
    trust = 1 / (1 + _PRIOR_SCENARIOS * averaging.power(2).sum(axis=1)[:, None])
    variances = trust * (squares - means**2) + 1 - trust
    distances = squared_distances(powers[:, :dim], means)
    misfits = _misfits(powers, means, variances)
    # In many dimensions a scenario is near its group's mean just for being part of it. Leaving out
    # its part p of the group's weight stretches that distance by 1 / (1 - p).
    own = np.arange(len(labels)), labels
    excess = distances[own] * (np.maximum(1 - averaging.sum(axis=0), 1e-9) ** -2 - 1)
    distances[own] += excess
    misfits[own] += excess
    gaps = squared_distances(means, means)
    np.fill_diagonal(gaps, np.inf)
    targets = np.arange(len(means))
    pairs = np.column_stack([targets, gaps.argmin(axis=1)])[np.argsort(gaps.min(axis=1))]
    # Two groups alone would show a valley wherever others crowd in between them.
    midway = _misfits(powers, means[pairs].mean(axis=1), variances[pairs].mean(axis=1))
    is_between = midway < misfits.min(axis=1, keepdims=True)
    is_free = np.full(len(means), len(means) > 1)
    is_stray = np.zeros(len(means), dtype=bool)
    for pair, between in zip(pairs, is_between.T, strict=True):
        has_cause = _have_own_causes(means[pair], np.sqrt(variances[pair]))
        if is_free[pair].all() and not has_cause.all():
            members = labels == pair[:, None]
            rows = np.flatnonzero(between | members.any(axis=0))
            places = distances[rows, pair[0]] - distances[rows, pair[1]]
            if not _is_apart(places, weights[rows], members[:, rows]):
                targets[pair[0]] = pair[1]
                is_stray[pair] = has_cause[::-1]
                is_free[pair] = False
    return targets, is_stray, misfits


def _have_own_causes(means: Array, deviations: Array) -> Array:
    """For each of two groups, whether it holds a variable at an extreme that the other leaves free.

    Under strong dependence the other's variables are dragged most of the way, and leave no valley.
    """
    is_beyond = (means - means[::-1]) * np.sign(means) > _HELD * deviations
    return (is_beyond & (_HELD * deviations < np.minimum(deviations[::-1], 1))).any(axis=1)


def _misfits(powers: Array, means: Array, variances: Array) -> Array:
    """Minus twice the log density of each row of y and y**2, under laws of independent normals."""
    misfits = powers @ np.hstack([-2 * means / variances, 1 / variances]).T
    misfits += np.sum(means**2 / variances + np.log(variances), axis=1)
    return misfits


def _is_apart(places: Array, weights: Array, members: Array) -> bool:
    """Whether a gap or a valley parts two rows of `members`, by their `places` along a line."""
    parts = members * weights
    parts /= parts.sum(axis=1, keepdims=True)
    if np.sum(parts**2, axis=1).max() > 1 / _FEWEST_SCENARIOS:
        return False
    start, end = parts @ places
    spread = np.sqrt(np.sum(parts * (places - [[start], [end]]) ** 2, axis=1)).sum()
    if end - start > _APART * spread:
        return True
    bins = np.digitize(places, start + (end - start) * _VALLEY_BINS)
    masses, variances = (
        np.bincount(bins, w, len(_VALLEY_BINS) + 1)[1:-1] for w in (weights, weights**2)
    )
    # Each inner bin has a row, and needs a clearly higher bin on either side.
    depths = _VALLEY * masses - masses[1:-1, None]
    is_peak = depths > _VALLEY_ERRORS * np.sqrt(_VALLEY**2 * variances + variances[1:-1, None])
    return bool((np.tril(is_peak).any(axis=1) & np.triu(is_peak, 2).any(axis=1)).any())
