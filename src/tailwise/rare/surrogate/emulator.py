"""The surrogate of a whole score: a process for each column, and what they say together."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tailwise.rare.surrogate.coordinates import Coordinates, Located
from tailwise.rare.surrogate.margin import Margin
from tailwise.rare.surrogate.pieces import Pieces
from tailwise.rare.surrogate.process import block_correlations
from tailwise.utils.types import Array

# Beyond this many deviations the order of points no longer matters, and their squares overflow.
_SUREST = 1e4


@dataclass(frozen=True)
class Classification:
    """By how many deviations each point is inside the event, and the column that decides it.

    The `certainties` are the U function of AK-MCS, with a sign.
    """

    certainties: Array
    columns: Array

    @property
    def inside(self) -> Array:
        return self.certainties >= 0

    @property
    def log_chances(self) -> Array:
        """Of being inside."""
        return special.log_ndtr(self.certainties)

    @property
    def log_misses(self) -> Array:
        """Of being on the other side than predicted."""
        return special.log_ndtr(-np.abs(self.certainties))


class Emulator:
    """At least `count` margins must reach zero. Each margin is a column less its level."""

    def __init__(
        self, coordinates: Coordinates, levels: Array, count: int, rng: np.random.Generator
    ) -> None:
        self._coordinates = coordinates
        self._count = count
        self.margins = [Margin(coordinates.spaces, level, rng) for level in levels]

    def _locate(self, z: Array) -> Located:
        return self._coordinates(z, [margin.model.space for margin in self.margins])

    def fit(self, z: Array, margins: Array) -> None:
        located = self._coordinates(z, self._coordinates.spaces)
        for margin, column in zip(self.margins, margins.T, strict=True):
            margin.fit(located, column)

    def scores(self, z: Array) -> Array:
        """The predicted columns."""
        located = self._locate(z)
        return np.column_stack([margin.scores(located) for margin in self.margins])

    def classify(self, z: Array) -> Classification:
        """A system is as certain as the last of the columns that it needs."""
        if not len(z):
            return Classification(np.empty(0), np.empty(0, dtype=int))
        located = self._locate(z)
        certainties = np.column_stack([margin.certainties(located) for margin in self.margins])
        columns = np.argsort(certainties, axis=1)[:, -self._count]
        deciding = certainties[np.arange(len(z)), columns]
        return Classification(np.clip(deciding, -_SUREST, _SUREST), columns)

    @property
    def has_pieces(self) -> bool:
        return any(isinstance(margin.model, Pieces) for margin in self.margins)

    def raise_price_of_pieces(self, rise: float) -> None:
        """Ask for more evidence before the next fits keep a column split, or split it again."""
        for margin in self.margins:
            margin.price_of_pieces += rise * isinstance(margin.model, Pieces)

    @property
    def is_contradicted(self) -> bool:
        """Whether the evaluations contradict the pieces into which some column is split."""
        models = (margin.model for margin in self.margins)
        return any(isinstance(model, Pieces) and model.is_contradicted for model in models)

    def smooth_inside(self, z: Array) -> Array:
        """Whether each point would be in the event if no column were split into pieces."""
        located = self._coordinates(z, self._coordinates.spaces)
        reached = [margin.smooth.margins(located) >= 0 for margin in self.margins]
        return np.sum(reached, axis=0) >= self._count

    def redirected(self, z: Array, columns: Array) -> Array:
        """The points that best resolve the signs of these `columns` at `z`: as a rule, the same."""
        z = z.copy()
        for column in np.unique(columns):
            if isinstance(model := self.margins[column].model, Pieces):
                z[columns == column] = model.redirected(self._locate(z[columns == column]))
        return z

    def correlations(self, z: Array, columns: Array) -> Array:
        """Between the errors of these `columns` at these points."""
        models = [margin.model for margin in self.margins]
        return block_correlations(models, self._locate(z), columns)
