"""A margin that jumps: smooth pieces again, but each holds on its own side of a learned border.

That is what a trigger, a franchise or a change of physical regime gives.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import special

from tailwise.rare.surrogate.coordinates import Located, Space, rows_of
from tailwise.rare.surrogate.gate import Gate
from tailwise.rare.surrogate.pieces import Pieces
from tailwise.rare.surrogate.process import Correlated, block_correlations
from tailwise.utils.types import Array

MOST_PATCHES = 3
"""Each pair of patches needs a border, which evaluations reveal only one bit at a time."""
# Minus the log of the prior odds of a jump against a kink. Less finds jumps sooner, and takes more
# kinks for them, whose borders then cost evaluations.
_COST_OF_A_JUMP = 8.0


@dataclass(frozen=True)
class _Border:
    """A gate that is positive on the side of the `first` patch."""

    first: int
    second: int
    space: Space
    gate: Gate

    def correlations(self, located: Located) -> Array:
        return self.gate.correlations(located[self.space])


class Patches(Pieces):
    """Pieces that do not bound each other. Their `sign` is 1."""

    def likeliest_labels(self) -> Array:
        """For each point, the patch that best predicts it from the others, or a new one."""
        odds = self._log_densities
        if len(self.pieces) < MOST_PATCHES:
            odds = np.vstack([odds, self._log_novelty])
        return odds.argmax(axis=0)

    @property
    def least_misfit(self) -> float:
        return super().least_misfit + _COST_OF_A_JUMP

    @property
    def misfit(self) -> float:
        return self.least_misfit + sum(border.gate.misfit for border in self._borders)

    @property
    def is_contradicted(self) -> bool:
        return False

    def margins(self, located: Located) -> Array:
        margins = np.array([piece.process.margins(located) for piece in self.pieces])
        return np.choose(self._log_shares(located).argmax(axis=0), margins)

    def certainties(self, located: Located) -> Array:
        log_shares = self._log_shares(located)
        own = np.array([piece.process.certainties(located) for piece in self.pieces])
        inside, outside = (
            special.logsumexp(log_shares + special.log_ndtr(sign * own), axis=0) for sign in (1, -1)
        )
        # The side is that of `margins`, so that the simulated event is the appraised one.
        is_inside = np.choose(log_shares.argmax(axis=0), own) >= 0
        log_miss = np.minimum(np.where(is_inside, outside, inside), np.log(0.499))
        return np.where(is_inside, -1, 1) * special.ndtri_exp(log_miss)

    def correlations(self, located: Located) -> Array:
        """A point's error is that of its patch, or of a border if that is the likelier mistake."""
        deciding = self._log_shares(located).argmax(axis=0)
        pairs = np.sort([deciding, self._in_doubt(located)], axis=0).T
        parts: list[Correlated] = [piece.process for piece in self.pieces]
        for border in self._borders:
            deciding[(pairs == [border.first, border.second]).all(axis=1)] = len(parts)
            parts.append(border)
        return block_correlations(parts, located, deciding)

    def _in_doubt(self, located: Located) -> Array:
        log_shares = self._log_shares(located)
        own = np.array([piece.process.certainties(located) for piece in self.pieces])
        sides = np.sign(np.choose(log_shares.argmax(axis=0), own))
        return np.argmax(log_shares + special.log_ndtr(-sides * own), axis=0)

    def _log_shares(self, located: Located) -> Array:
        """For each patch and point, the chance that the point is on its side of all its borders."""
        logs = np.zeros((len(self.pieces), len(located[self.space])))
        for border in self._borders:
            certainties = border.gate.certainties(located[self.space])
            logs[border.first] += special.log_ndtr(certainties)
            logs[border.second] += special.log_ndtr(-certainties)
        return special.log_softmax(logs, axis=0)

    @cached_property
    def _borders(self) -> list[_Border]:
        borders = []
        for first, second in combinations(range(len(self.pieces)), 2):
            members = [self.pieces[first].members, self.pieces[second].members]
            points = rows_of(self.located, np.concatenate(members))[self.space]
            gate = Gate.likeliest(points, np.repeat([1, -1], list(map(len, members))))
            borders.append(_Border(first, second, self.space, gate))
        return borders
