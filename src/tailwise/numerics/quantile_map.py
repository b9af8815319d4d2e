"""Turn columns of scores into quantiles, by tables where they pay and exactly elsewhere."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailwise.errors import InputError
from tailwise.numerics import tables
from tailwise.numerics.laws import Law
from tailwise.numerics.logspace import smaller_tail
from tailwise.numerics.scales import Scale
from tailwise.numerics.types import Array


class _Tables(NamedTuple):
    """The polynomial tables of all columns packed for one kernel call, and the step tables."""

    layout: Array
    centres: Array
    coefficients: Array
    steps: list[tuple[Array, tables.StepTable]]


class QuantileMap:
    """Maps column j of a block of scores, on ``scales[j]``, to quantiles of ``laws[j]``."""

    def __init__(
        self, scales: Sequence[Scale], laws: Sequence[Law], names: Sequence[object] | None = None
    ) -> None:
        groups: dict[tuple[Scale, Law], list[int]] = {}
        for column, pair in enumerate(zip(scales, laws, strict=True)):
            groups.setdefault(pair, []).append(column)
        self._groups = [(*pair, np.array(columns)) for pair, columns in groups.items()]
        self._names = range(len(laws)) if names is None else names
        self._tables: dict[float, _Tables] = {}

    def __call__(self, scores: Array, reach: float | None, out: Array | None = None) -> Array:
        """The quantiles. With a `reach`, tables answer out to that tail probability."""
        out = np.empty(scores.shape, order="F") if out is None else out
        if reach is None:
            for scale, law, columns in self._groups:
                rows = np.repeat(np.arange(len(scores)), len(columns))
                self._fill_exactly(scale, law, scores, rows, np.tile(columns, len(scores)), out)
        elif self._look_up(scores, reach, out):
            missed = np.isnan(out)
            has_miss = np.asarray(missed.any(axis=0))
            for scale, law, columns in self._groups:
                if has_miss[columns].any():
                    rows, within = np.nonzero(missed[:, columns])
                    self._fill_exactly(scale, law, scores, rows, columns[within], out)
        return out

    def _fill_exactly(
        self, scale: Scale, law: Law, scores: Array, rows: Array, columns: Array, out: Array
    ) -> None:
        logits = scale.logit(scores[rows, columns])
        values = law._quantile(logits)
        if np.isnan(values).any():
            first = np.argmax(np.isnan(values))
            raise InputError(
                f"The quantile of variable {self._names[columns[first]]!r} is NaN at "
                f"{'upper' if logits[first] > 0 else 'lower'} tail probability "
                f"{smaller_tail(logits[first]):.3g}; check its distribution and parameters."
            )
        out[rows, columns] = values

    def _look_up(self, scores: Array, reach: float, out: Array) -> int:
        from tailwise.numerics import kernels

        # Threads may race to build, harmlessly: all get the same tables. A lock would be
        # inherited, held, by a forked child.
        if reach not in self._tables:
            self._tables[reach] = self._tabulate(reach)
        layout, centres, coefficients, steps = self._tables[reach]
        block, misses = np.ascontiguousarray(scores.T), 0
        if len(layout):
            misses += kernels.evaluate_polynomials(block, layout, centres, coefficients, out.T)
        for columns, step in steps:
            misses += kernels.evaluate_steps(
                block,
                columns,
                step.centre,
                step.bits,
                step.guide,
                step.thresholds,
                step.values,
                out.T,
            )
        return misses

    def _tabulate(self, reach: float) -> _Tables:
        layout, centres, steps = [], [], []
        coefficients, offset = [np.empty((0, tables.DEGREE + 1))], 0
        for scale, law, columns in self._groups:
            if law.is_discrete:
                steps.append((columns, tables.tabulate_steps(scale, law, reach)))
                continue
            table = tables.tabulate_polynomials(scale, law, reach)
            layout += [(column, offset, table.cells, table.bits) for column in columns]
            centres += [table.centre] * len(columns)
            coefficients.append(table.coefficients)
            offset += len(table.coefficients)
        return _Tables(np.array(layout), np.array(centres), np.concatenate(coefficients), steps)
