"""What data say about a copula's uniforms, and how far the marginals' own errors carry over."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from tailwise.errors import InputError
from tailwise.fitting.ranks import count_ranks, mid_ranks
from tailwise.numerics.columns import as_columns, refuse_constant
from tailwise.numerics.logspace import expit, log_logistic_density, logit
from tailwise.numerics.types import Array
from tailwise.numerics.validation import check_choice, refuse_where

TIES = ("auto", "average", "interval")
_FEWEST_ROWS = 5
# A column is heavily tied if one value, seen five times or more, holds this share of the rows,
# or if two rows agree with this chance.
_HEAVY_SHARE, _HEAVY_CHANCE = 0.06, 0.02
# An interval of logits this narrow is as good as its middle.
_NARROW = 0.02


class Source(Protocol):
    def carry(self, by_below: Array | None, by_at: Array) -> Array:
        """Each row's effect on ``(n, p)`` terms, through the estimate of this marginal.

        The arguments are the terms' derivatives in the two logits; a point has only `by_at`.
        """


class Column(NamedTuple):
    """Each row's uniform lies between two logits, which are equal where it is known."""

    below: Array
    at: Array
    source: Source | None


@dataclass(frozen=True)
class _RankSource:
    ranks: tuple[Array, Array]
    logits: tuple[Array, Array]

    def carry(self, by_below: Array | None, by_at: Array) -> Array:
        order, total = np.argsort(-self.ranks[0]), np.zeros(by_at.shape)
        for slopes, w, rank in zip((by_at, by_below), self.logits[::-1], self.ranks, strict=True):
            if slopes is not None:
                scales = np.where(np.isfinite(w), np.exp(-log_logistic_density(w)), 0) / len(w)
                sums = np.zeros((len(w) + 1, slopes.shape[1]))
                np.cumsum(slopes[order] * scales[order, None], axis=0, out=sums[1:])
                total += sums[len(w) - rank]
        return total - total.mean(axis=0)


def by_rank(below: Array, up_to: Array, ties: str) -> Column:
    """A column from `count_ranks`. Heavy ties confine a uniform to an interval."""
    n, sizes = len(below), up_to - below
    low = high = logit(mid_ranks(below, up_to))
    heavy = sizes.max() > max(_HEAVY_SHARE * n, 4) or sizes.mean() - 1 > max(_HEAVY_CHANCE * n, 1)
    if ties == "interval" or (ties == "auto" and heavy):
        start, end = logit(below / n), logit(up_to / n)
        wide = (sizes > 1) & (end - start > _NARROW)
        low, high = np.where(wide, start, low), np.where(wide, end, high)
    return Column(low, high, _RankSource((below, up_to), (low, high)))


class Evidence:
    """``(n, dim)`` bounds on the logits of the uniforms."""

    def __init__(
        self, columns: Sequence[Column], names: tuple[Hashable, ...], notes: Sequence[str] = ()
    ) -> None:
        self.below, self.at = (np.array([column[end] for column in columns]).T for end in (0, 1))
        self.sources, self.names = [column.source for column in columns], names
        self.n, self.dim = self.at.shape
        self.notes = list(notes)
        self.with_intervals = [names[j] for j in np.flatnonzero((self.below < self.at).any(axis=0))]

    @cached_property
    def middle(self) -> Array:
        """The uniforms, or the middles of their intervals."""
        u = expit(self.at)
        return (u + expit(self.below)) / 2 if self.with_intervals else u

    @cached_property
    def rough_corr(self) -> Array:
        """About the normal copula's `corr`: a place to start."""
        return 2 * np.sin(np.pi / 6 * np.corrcoef(self.middle.T))


def checked_table(data: Any, missing: str) -> tuple[Array, tuple[Hashable, ...], Array, list[str]]:
    """The values, their names, which rows of the data they are, and a note of any dropped."""
    check_choice(missing, ("raise", "drop"), "missing")
    values, names = as_columns(data, "data", missing=missing == "drop")
    kept = ~np.isnan(values @ np.zeros(len(names)))
    notes = [] if kept.all() else [f"{(~kept).sum():,} rows with missing values were dropped."]
    values = values[kept] if notes else values
    if len(values) < _FEWEST_ROWS or len(names) < 2:
        raise InputError(
            f"A fit needs at least {_FEWEST_ROWS} complete rows and 2 columns, but data has "
            f"{len(values)} and {len(names)}."
        )
    refuse_constant(values, names)
    return values, names, kept, notes


def from_data(data: Any, uniform: bool, ties: str, missing: str) -> Evidence:
    check_choice(ties, TIES, "ties")
    values, names, _, notes = checked_table(data, missing)
    if uniform:
        rule = "must lie strictly inside (0, 1) when uniform=True"
        refuse_where((values <= 0) | (values >= 1), values, "data", rule)
        # Pseudo-observations are estimates, whoever ranked them.
        doubled = values[:8] * (2 * len(values) + 2)
        if np.abs(doubled - doubled.round()).max() > 1e-6:
            return Evidence([Column(w, w, None) for w in logit(values.T)], names, notes)
    below, up_to = count_ranks(values)
    if uniform and np.abs(mid_ranks(below, up_to) - values).max() > 1e-9:
        return Evidence([Column(w, w, None) for w in logit(values.T)], names, notes)
    columns = [by_rank(*ranks, ties) for ranks in zip(below.T, up_to.T, strict=True)]
    return Evidence(columns, names, notes)
