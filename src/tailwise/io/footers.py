"""Rows below a table that are no observations: notes, totals and other summaries."""

import re
from typing import Any

import numpy as np
import pandas as pd

from tailwise.errors import warn
from tailwise.io.number_text import NumberText

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.I)
_TOTAL_WORD = r"(?i)total|\bsum\b|summe|gesamt"
_MOST_ROWS, _FEWEST_TERMS = 8, 5
# A total of unrounded values is a little off the sum of the rounded ones.
_ROUNDING = 1e-3


def _cut(body: pd.DataFrame, count: int) -> pd.DataFrame:
    start = next(cell for cell in body.iloc[-count] if cell)
    warn(
        f"Row {body.index[-count]}, which starts with {start!r}, is a footer and was left out"
        + (", with those below it." if count > 1 else ".")
    )
    return body.iloc[:-count]


def without_named_footer(body: pd.DataFrame, columns: dict[Any, NumberText]) -> pd.DataFrame:
    """Without last rows that are a note, or whose label is a summary's and no other row's."""
    while len(body) > 1:
        last = body.iloc[-1][lambda cells: cells != ""]
        is_note = len(last) == 1 < body.shape[1] and columns[last.index[0]].is_text[last.name]
        is_summary = (
            _SUMMARY.fullmatch(last.iloc[0]) and (body[last.index[0]] == last.iloc[0]).sum() == 1
        )
        if not (is_note or is_summary):
            break
        body = _cut(body, 1)
    return body


def without_totals(body: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Without the rows from one, near the end, that adds up those above it.

    `table` is `body` with its numbers read.
    """
    values, labels = table.select_dtypes("number").to_numpy(float), body.iloc[:, 0]
    is_named = labels.str.contains(_TOTAL_WORD).to_numpy()
    for row in range(max(len(values) - _MOST_ROWS, 2), len(values)):
        above, sums = values[:row], values[row]
        adds_up = np.isclose(np.nansum(above, axis=0), sums, _ROUNDING, 0) & (sums != 0)
        stands_out = (adds_up & (np.abs(sums) > np.fmax.reduce(np.abs(above)))).any()
        is_evident = row >= _FEWEST_TERMS and stands_out and adds_up.sum() >= min(len(sums), 2)
        if is_evident or (is_named[row] and adds_up.any()):
            body, is_named = _cut(body, len(values) - row), is_named[:row]
            break
    if 0 < is_named.mean() < 0.5:
        row = body.index[is_named.argmax()]
        warn(f"Row {row} starts with {labels[row]!r}, but was kept; if it is a total, delete it.")
    return body
