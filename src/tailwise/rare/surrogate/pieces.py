"""A margin as the largest, or the least, of several smooth pieces.

That is what a series or parallel system gives, and a single process needs hundreds of points to
follow its kinks. Here each evaluation is a value of one piece, and a bound on all the others.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from tailwise.rare.geometry import squared_distances
from tailwise.rare.surrogate.coordinates import Located, Space, rows_of
from tailwise.rare.surrogate.hinges import MOST_PIECES
from tailwise.rare.surrogate.kernel import COLD_STEPS, WARM_STEPS, Tuning, nearly_plane, tune
from tailwise.rare.surrogate.process import (
    Process,
    PseudoObservations,
    block_correlations,
    relative_misses,
)
from tailwise.rare.surrogate.warps import no_warp
from tailwise.utils.types import Array

# Minus the log of the prior odds of one more piece, its tuned parameters included.
_COST_OF_A_PIECE = 4.0
# A piece with fewer points than this beyond its dimension is not tuned, but taken as nearly plane,
# and its size as that of a typical margin with the weight of this many points.
_SPARE_POINTS = 4
_PRIOR_POINTS = 2
# Points are given to pieces by a Student law, which forgives a piece that was too sure.
_DEGREES = 4
# A bound is ignored if the piece is this many deviations below it. If it is that many above, the
# pieces are wrong: their evidence says so, and the bound is not forced on the piece in full.
_SLACK = 2.5
_WORST_BREACH = 6.0
# The deviations gained below zero for each time that a bound is nearer than the piece's own points.
_FADING = 2.0
# The latent distance at which a point is likely to lie in the same piece, yet shows its slope.
_NEIGHBOURHOOD = 0.7
# Bounds with a smaller chance contradict the pieces. A larger limit would also suspect true kinks:
# the chance is that of dozens of bounds at once, and a piece with few points is unsure of each.
_IMPLAUSIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class _Piece:
    """A process on the `members` alone."""

    members: Array
    process: Process
    is_tuned: bool


@dataclass(frozen=True, eq=False)
class Pieces:
    """The largest of the pieces is `sign` times the margin, which is here called `values`."""

    sign: int
    space: Space
    located: Located
    values: Array
    typical: float
    rng: np.random.Generator
    pieces: tuple[_Piece, ...] = ()

    def labelled(self, labels: Array) -> "Pieces":
        """With a piece for each label. Those that have hardly changed keep their tuning."""
        groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        if len(groups) == len(self.pieces) and all(
            np.array_equal(g, p.members) for g, p in zip(groups, self.pieces, strict=True)
        ):
            return self
        earlier = [self.pieces[k] if k < len(self.pieces) else None for k in np.unique(labels)]
        return replace(self, pieces=tuple(map(self._piece, groups, earlier)))

    def extended(self, located: Located, margins: Array) -> "Pieces":
        """With the evaluations that follow those it has, each given to its likeliest piece."""
        known = len(self.values)
        grown = replace(self, located=located, values=self.sign * margins)
        return grown.labelled(np.r_[self.labels, grown.likeliest_labels()[known:]])

    def likeliest_labels(self) -> Array:
        """For each point, the piece that best predicts it from the others, or a new one."""
        misses, deviations = self._predictions
        residuals = misses / deviations
        # Every other piece must lie below the point, so each is judged by density over cdf.
        below = np.maximum(special.stdtr(_DEGREES, residuals), np.finfo(float).tiny)
        odds = self._log_densities - np.log(below)
        if len(self.pieces) < MOST_PIECES:
            odds = np.vstack([odds, self._log_novelty])
        # A piece that surely passes above a point is wrong, however well another explains that.
        is_breached = residuals.min(axis=0) < -_WORST_BREACH
        return np.where(is_breached, residuals.argmin(axis=0), odds.argmax(axis=0))

    @property
    def _log_densities(self) -> Array:
        """Of each value under each piece, which has not seen it."""
        misses, deviations = self._predictions
        return (
            -(_DEGREES + 1) / 2 * np.log1p((misses / deviations) ** 2 / _DEGREES)
            - special.betaln(0.5, _DEGREES / 2)
            - np.log(np.sqrt(_DEGREES) * deviations)
        )

    @property
    def _log_novelty(self) -> Array:
        """The same under a new piece, with its cost."""
        return -_COST_OF_A_PIECE - np.log(np.abs(self.values) + self.typical)

    @property
    def least_misfit(self) -> float:
        """A bound on `misfit` that is quick to compute."""
        alone = sum(piece.process.misfit for piece in self.pieces)
        return alone + _COST_OF_A_PIECE * len(self.pieces)

    @property
    def misfit(self) -> float:
        """Minus the log of the evidence, on the scale of `Process.misfit`."""
        return self.least_misfit + sum(misfit for _, misfit in self._bounded)

    @property
    def is_contradicted(self) -> bool:
        """Whether a piece is very unlikely to lie below the points that belong to the others.

        It must if the score is the largest of smooth pieces. Where the score jumps instead, one
        piece has to bend sharply to get out of the way.
        """
        return any(misfit > -np.log(_IMPLAUSIBLE) for _, misfit in self._bounded)

    @property
    def validation_error(self) -> float:
        own = self._predictions[0][self.labels, np.arange(len(self.values))]
        scales = np.abs(self.values) + self.typical
        return relative_misses(own / scales, self.values / scales)

    def margins(self, located: Located) -> Array:
        return self.sign * np.max([part.margins(located) for part, _ in self._bounded], axis=0)

    def certainties(self, located: Located) -> Array:
        return self.sign * self._certainties(located).max(axis=0)

    def correlations(self, located: Located) -> Array:
        deciding = self._in_doubt(located)
        return block_correlations([part for part, _ in self._bounded], located, deciding)

    def redirected(self, located: Located) -> Array:
        """Latent points to evaluate in place of these, where a piece is too little known.

        Elsewhere than near its own points, an evaluation would only bound such a piece again.
        """
        z = located[Space.LATENT].copy()
        for row, label in enumerate(self._in_doubt(located)):
            if not (piece := self.pieces[label]).is_tuned:
                home = self.located[Space.LATENT][
                    piece.members[self.values[piece.members].argmax()]
                ]
                step = self.rng.standard_normal(len(home))
                z[row] = home + _NEIGHBOURHOOD * step / np.linalg.norm(step)
        return z

    def _in_doubt(self, located: Located) -> Array:
        """The piece that is the likeliest cause of a mistake at each point."""
        return self._certainties(located).argmax(axis=0)

    def _certainties(self, located: Located) -> Array:
        certainties = np.array([part.certainties(located) for part, _ in self._bounded])
        # A normal law keeps a tail past any bound, and the body of the model has mass enough to
        # make that count. So a piece's tail fades near the points at which it is bounded below 0.
        gaps = np.sqrt(squared_distances(located[Space.LATENT], self.located[Space.LATENT])) + 1e-12
        for row, piece in zip(certainties, self.pieces, strict=True):
            bounds = np.setdiff1d(np.flatnonzero(self.values < 0), piece.members)
            ratios = gaps[:, piece.members].min(axis=1) / gaps[:, bounds].min(1, initial=np.inf)
            np.minimum(row, _FADING * (1 - ratios), out=row, where=row < 0)
        return certainties

    @property
    def labels(self) -> Array:
        labels = np.empty(sum(len(piece.members) for piece in self.pieces), dtype=int)
        for label, piece in enumerate(self.pieces):
            labels[piece.members] = label
        return labels

    def _piece(self, members: Array, earlier: _Piece | None) -> _Piece:
        if earlier and np.array_equal(earlier.members, members):
            return earlier
        located = rows_of(self.located, members)
        values = self.values[members]
        count, dim = located[self.space].shape
        warps = no_warp(max(np.abs(self.values).max(), self.typical))
        if count >= dim + _SPARE_POINTS:
            start = earlier.process.tuning.kernel if earlier and earlier.is_tuned else None
            steps = COLD_STEPS if start is None else WARM_STEPS
            tuning = tune(located[self.space], values, warps, start, steps)
            return _Piece(members, Process(tuning, self.space, located, values), is_tuned=True)
        tuning = Tuning(nearly_plane(dim), warps[0], np.nan)
        seen = Process(tuning, self.space, located, values).amplitude ** 2
        prior = tuning.warp(np.array(self.typical)) ** 2 / tuning.kernel.trend_weights[0]
        amplitude = np.sqrt((_PRIOR_POINTS * prior + count * seen) / (_PRIOR_POINTS + count))
        process = Process(tuning, self.space, located, values, amplitude)
        return _Piece(members, process, is_tuned=False)

    @cached_property
    def _predictions(self) -> tuple[Array, Array]:
        """For each piece and point: the value less its prediction without it, and the deviation."""
        misses, deviations = np.empty((2, len(self.pieces), len(self.values)))
        for row, piece in enumerate(self.pieces):
            process = piece.process
            means, deviations[row] = process.moments(self.located)
            misses[row] = process.tuning.warp(self.values) - means
            misses[row, piece.members] = process.misses
            deviations[row, piece.members] = process.deviations
        widths = np.array([[piece.process.tuning.warp.width] for piece in self.pieces])
        return misses * widths, deviations * widths

    @cached_property
    def _bounded(self) -> list[tuple[Process, float]]:
        """Each piece held below the others' points, and minus the log of the chance of that."""
        return [self._held_below(piece) for piece in self.pieces]

    def _held_below(self, piece: _Piece) -> tuple[Process, float]:
        process = piece.process
        points = np.delete(self.located[self.space], piece.members, axis=0)
        if not len(points):
            return process, 0.0
        means, covariance = process.regressor.predict(points, return_cov=True)
        bounds = process.tuning.warp(np.delete(self.values, piece.members))
        rooms = (bounds - means) / process.amplitude
        rows, shifts, noises, misfit = _truncate(rooms, covariance)
        if not len(rows):
            return process, misfit
        pseudo = PseudoObservations(points[rows], means[rows] + process.amplitude * shifts, noises)
        located = rows_of(self.located, piece.members)
        values = self.values[piece.members]
        return Process(
            process.tuning, self.space, located, values, process.amplitude, pseudo
        ), misfit


def _truncate(rooms: Array, covariance: Array) -> tuple[Array, Array, Array, float]:
    """Noisy observations that stand in for holding a centred normal vector below `rooms`.

    Returns their rows, values and noise variances, and minus the log of the chance of the bounds.
    The tightest bound comes first. A normal cut off b deviations above its mean has its mean lower
    by h = pdf(b) / cdf(b) deviations, and loses a share h (h + b) of its variance; one noisy
    observation does the same, and passes the change on to the other rows.
    """
    means = np.zeros(len(rooms))
    is_open = np.ones(len(rooms), dtype=bool)
    observations = []
    misfit = 0.0
    while True:
        variances = np.diag(covariance)
        is_open &= variances > 0
        slacks = np.where(
            is_open, (rooms - means) / np.sqrt(np.where(is_open, variances, 1)), np.inf
        )
        row = int(np.argmin(slacks))
        if slacks[row] > _SLACK:
            break
        slack = max(slacks[row], -_WORST_BREACH)
        variance = variances[row]
        log_chance = special.log_ndtr(slack)
        hazard = np.exp(-(slack**2) / 2 - log_chance) / np.sqrt(2 * np.pi)
        loss = hazard * (hazard + slack)
        change = -hazard * np.sqrt(variance)
        observations.append((row, means[row] + change / loss, variance * (1 / loss - 1)))
        slopes = covariance[row] / variance
        means += slopes * change
        covariance = covariance - loss * variance * np.outer(slopes, slopes)
        is_open[row] = False
        misfit -= special.log_ndtr(slacks[row])
    rows, values, noises = np.reshape(observations, (-1, 3)).T
    return rows.astype(int), values, noises, misfit
