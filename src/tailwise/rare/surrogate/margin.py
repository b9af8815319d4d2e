"""The surrogate of one column of a score: one smooth process, or pieces if the evidence says so."""

import numpy as np

from tailwise.rare.geometry import squared_distances
from tailwise.rare.surrogate.coordinates import Located, Space, rows_of
from tailwise.rare.surrogate.hinges import splits
from tailwise.rare.surrogate.kernel import COLD_STEPS, WARM_STEPS, Tuning, tune
from tailwise.rare.surrogate.patches import MOST_PATCHES, Patches
from tailwise.rare.surrogate.pieces import Pieces
from tailwise.rare.surrogate.process import Process
from tailwise.rare.surrogate.warps import candidate_warps
from tailwise.utils.types import Array

# Once the data have grown by these factors the kernel is tuned again, every space is tried again,
# and new pieces are sought. Smaller factors cost time and save few evaluations.
_RETUNE_GROWTH = 1.1
_CONTEST_GROWTH = 1.5
_SPLIT_GROWTH = 1.2
# A new value this many deviations from its prediction calls for tuning at once.
_SURPRISE = 3.5
# No pieces are sought while cross-validation is this good.
_SMOOTH_ENOUGH = 0.01
# So many of the best splits are fitted with processes, and their points dealt again this often.
_SPLITS_TRIED = 2
_DEALS = 2
# Jumps are sought if the pieces' bounds on each other add this much to their misfit.
_STRAIN = 8.0
# How sharply the border of a region of infinite margins is placed between its nearest points.
_BORDER_SHARPNESS = 3.0
# Predictions stay finite, within this multiple of the largest margin seen.
_WILDEST = 1e3


class Margin:
    """Learns a column less its `level`. Infinite values claim the points nearest to them.

    Pieces must gain the `price_of_pieces` in the log of the evidence, for each evaluation.
    """

    def __init__(self, spaces: list[Space], level: float, rng: np.random.Generator) -> None:
        self._spaces = spaces
        self._level = level
        self._rng = rng
        self.price_of_pieces = 0.0
        self._forget()

    def _forget(self) -> None:
        self._space = self._spaces[0]
        self._tunings: dict[Space, Tuning] = {}
        self._pieces: Pieces | None = None
        self._tuned_at = self._contested_at = self._split_at = 0
        self._margins = np.empty(0)

    def fit(self, located: Located, margins: Array) -> None:
        """Condition on every evaluation so far. The first is at the origin."""
        self._all_z = located[Space.LATENT]
        self._all_margins = margins
        if not np.isfinite(margins).any():
            margins = np.sign(margins)
        finite = np.isfinite(margins)
        located = rows_of(located, finite)
        margins = _off_the_level(margins[finite])
        if not np.array_equal(margins[: len(self._margins)], self._margins):
            self._forget()
        sizes = np.abs(margins)
        if not len(self._margins):
            # The other terms are for a level that the origin just meets.
            self._typical = max(sizes[0], np.quantile(sizes, 0.25) / 100) or sizes.max() or 1.0
        self._located = located
        self._margins = margins
        self._wildest = _WILDEST * max(sizes.max(), self._typical)
        self.smooth = smooth = self._smoothed()
        if self._pieces:
            self._pieces = self._pieces.extended(located, margins)
        self.model: Process | Pieces = self._better(smooth)
        is_due = len(margins) >= _SPLIT_GROWTH * self._split_at
        is_overturned = self._pieces is not None and self.model is smooth
        is_poor = self.model.validation_error > _SMOOTH_ENOUGH or _is_strained(self._pieces)
        if is_overturned or (is_due and is_poor):
            self._split()
            self.model = self._better(smooth)
        if self.model is smooth:
            self._pieces = None

    def _better(self, smooth: Process) -> Process | Pieces:
        pieces = self._pieces
        bar = smooth.misfit - self.price_of_pieces * len(self._margins)
        if pieces and len(pieces.pieces) > 1 and pieces.misfit < bar:
            return pieces
        return smooth

    def _smoothed(self) -> Process:
        located = self._located
        margins = self._margins
        if len(margins) < _RETUNE_GROWTH * self._tuned_at:
            process = Process(self._tunings[self._space], self._space, located, margins)
            if np.abs(process.residuals[self._tuned_at :]).max(initial=0) <= _SURPRISE:
                return process
        warps = candidate_warps(margins, self._typical, self._level)
        self._tuned_at = len(margins)
        tunings = {}
        if last := self._tunings.get(self._space):
            points = located[self._space]
            tunings[self._space] = tune(points, margins, warps, last.kernel, WARM_STEPS)
        if len(margins) >= _CONTEST_GROWTH * self._contested_at:
            self._contested_at = len(margins)
            for space in self._spaces:
                fresh = tune(located[space], margins, warps, None, COLD_STEPS)
                if space not in tunings or fresh.misfit < tunings[space].misfit:
                    tunings[space] = fresh
        self._tunings = tunings
        self._space = min(tunings, key=lambda space: tunings[space].misfit)
        return Process(tunings[self._space], self._space, located, margins)

    def _split(self) -> None:
        """Seek better pieces than the present ones."""
        located = self._located
        margins = self._margins
        self._split_at = len(margins)
        guesses = [
            (split, Pieces(sign, space, located, sign * margins, self._typical, self._rng))
            for space in self._spaces
            for sign in (1, -1)
            for split in splits(located[space], sign * margins, self._typical, self._rng)
        ]
        guesses.sort(key=lambda guess: guess[0].criterion)
        rivals = [empty.labelled(split.labels) for split, empty in guesses[:_SPLITS_TRIED]]
        rivals += [self._pieces] if self._pieces else []
        best = _best_deal(rivals, np.inf)
        # Pieces that fit without strain leave no reason to look for a jump.
        if not best or best.misfit > self.smooth.misfit or _is_strained(best):
            best = _best_deal(self._patches(best), best.misfit if best else np.inf) or best
        self._pieces = best

    def _patches(self, pieces: Pieces | None) -> list[Pieces]:
        """Guesses at the patches between which the margin jumps, one of them from `pieces`."""
        located = self._located
        margins = self._margins
        guesses = [
            (split, space)
            for space in self._spaces
            for split in splits(located[space], margins, self._typical, self._rng, jumps=True)
        ]
        guesses.sort(key=lambda guess: guess[0].criterion)
        labellings = [(split.labels, space) for split, space in guesses[:_SPLITS_TRIED]]
        if pieces and not isinstance(pieces, Patches) and len(pieces.pieces) <= MOST_PATCHES:
            labellings.append((pieces.labels, pieces.space))
        return [
            Patches(1, space, located, margins, self._typical, self._rng).labelled(labels)
            for labels, space in labellings
        ]

    def scores(self, located: Located) -> Array:
        """The predicted column."""
        margins = self.model.margins(located)
        for sign, claim in self._claims(located[Space.LATENT]):
            margins[claim > 0] = sign * np.inf
        return np.clip(margins, -self._wildest, self._wildest) + self._level

    def certainties(self, located: Located) -> Array:
        """By how many deviations each predicted margin exceeds zero."""
        certainties = self.model.certainties(located)
        for sign, claim in self._claims(located[Space.LATENT]):
            certainties = sign * np.maximum(sign * certainties, claim)
        return certainties

    def _claims(self, z: Array) -> list[tuple[int, Array]]:
        return [
            (sign, _nearness(z, self._all_z[marked], self._all_z[~marked]))
            for sign in (1, -1)
            if (marked := self._all_margins == sign * np.inf).any()
        ]


def _is_strained(pieces: Pieces | None) -> bool:
    """Whether it takes much to explain why each point belongs to its piece."""
    return pieces is not None and pieces.misfit - pieces.least_misfit > _STRAIN


def _best_deal(rivals: list[Pieces], bar: float) -> Pieces | None:
    """The best of these, and of what dealing their points again gives, if its misfit is below."""
    for pieces in rivals.copy():
        for _ in range(_DEALS):
            rivals.append(pieces := pieces.labelled(pieces.likeliest_labels()))
    best = None
    for pieces in sorted(rivals, key=lambda pieces: pieces.least_misfit):
        if pieces.least_misfit < bar and pieces.misfit < bar:
            best = pieces
            bar = pieces.misfit
    return best


def _nearness(z: Array, marked: Array, others: Array) -> Array:
    """Positive where the nearest point is marked, and large where it is much the nearest."""
    if not len(others):
        return np.full(len(z), np.inf)
    near, far = (np.sqrt(squared_distances(z, p).min(axis=1)) + 1e-12 for p in (marked, others))
    return _BORDER_SHARPNESS * (far - near) / np.minimum(near, far)


def _off_the_level(margins: Array) -> Array:
    """Shift a plateau at the level, as counts and flags have, half a step into the event."""
    below = margins[margins < 0]
    if np.count_nonzero(margins == 0) < 2 or not len(below):
        return margins
    return margins - below.max() / 2
