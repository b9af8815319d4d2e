"""`read_table` and `read_matrix`: find the table among a file's cells."""

import re
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tailwise.errors import InputError
from tailwise.io.atomic import PathLike
from tailwise.io.cells import MOST_BYTES, as_written, sheet_cells, text_cells
from tailwise.io.footers import without_named_footer, without_totals
from tailwise.io.number_text import NumberText
from tailwise.io.writing import FORMULA_START


def read_table(
    path: PathLike,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, xlsx or Parquet as people save them.

    Byte-order marks, code pages, semicolons, decimal commas, thousands separators, percent and
    currency signs, titles and empty rows are all recognised. Where a file is ambiguous, the error
    names the option that settles it, as the command line spells it.

    Parameters
    ----------
    path : str or path
        At most 512 MiB, unpacked.
    sheet, encoding, delimiter : str, optional
    decimal : {".", ","}, optional
    header_row : int, optional
        The row of the columns' names, counted from 1 as a spreadsheet does; 0 for none.

    Returns
    -------
    DataFrame
        With numeric and text columns. A first column without a name becomes the index.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import tailwise as tw
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "claims.csv"
    >>> _ = path.write_text("Claims 2024\\n\\ncost;share\\n1.234,5;12,5 %\\n7;3%\\n")
    >>> tw.read_table(path).to_numpy().tolist()
    [[1234.5, 0.125], [7.0, 0.03]]
    """
    return read_columns(path, None, sheet, encoding, delimiter, decimal, header_row)


def read_columns(
    path: PathLike,
    wanted: Collection[str] | None,
    sheet: str | None,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    header_row: int | None,
) -> pd.DataFrame:
    """`read_table`, in which codes such as 007 stay text outside the `wanted` columns."""
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    with open(path, "rb") as file:
        content = file.read(MOST_BYTES + 1)
    try:
        if len(content) > MOST_BYTES:
            raise InputError(f"It is larger than {MOST_BYTES >> 20} MiB.")
        if content.startswith(b"PAR1"):
            return _parquet(path)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("It is an old or encrypted Excel file; save it as plain xlsx or CSV.")
        if content.startswith(b"PK\x03\x04"):
            return _table_in(sheet_cells(content, sheet), header_row, decimal, None, wanted)
        cells, delimiter = text_cells(content, encoding, delimiter)
        return _table_in(cells, header_row, decimal, delimiter, wanted)
    except InputError as error:
        raise InputError(f"Cannot read {path}. {error}") from None


def _parquet(path: PathLike) -> pd.DataFrame:
    import pyarrow
    from pyarrow import parquet

    try:
        size = parquet.read_metadata(Path(path))
        if 8 * size.num_rows * size.num_columns > MOST_BYTES:
            raise InputError(f"It unpacks to more than {MOST_BYTES >> 20} MiB.")
        table = parquet.read_table(Path(path))
    except pyarrow.ArrowException as error:
        raise InputError(f"It is not a whole Parquet file: {error}") from None
    decimals = [field.name for field in table.schema if pyarrow.types.is_decimal(field.type)]
    return table.to_pandas().astype(dict.fromkeys(decimals, float))


def _clean(text: str) -> str:
    """A name without invisible marks, or the apostrophe that keeps it from being a formula."""
    text = unicodedata.normalize(
        "NFC", re.sub("[\u200b\ufeff]", "", as_written(text)).replace("\u00a0", " ")
    ).strip()
    return text[1:] if re.match(f"'{FORMULA_START}", text) else text


def _header_among(cells: pd.DataFrame, numeric: dict[Any, NumberText]) -> int:
    """The row that names the numeric columns, above their first numbers."""
    filled, width = cells != "", len(numeric)
    numbers, words = (
        pd.DataFrame({j: getattr(c, kind) for j, c in numeric.items()})
        for kind in ("is_number", "is_text")
    )
    is_wordy = words.sum(axis=1) > numbers.sum(axis=1)
    is_data = numbers.any(axis=1) & ~is_wordy & (filled.sum(axis=1) >= min(cells.shape[1], 2))
    named = filled[list(numeric)].sum(axis=1) + (~filled.iloc[:, 0] & (cells.columns[0] in numeric))
    is_header, sizes = (named >= width) & is_wordy, filled.sum(axis=1)
    # A narrow line with a number above any header, such as "Claims, 2024", is a title.
    top = is_header.idxmax()
    first = (is_data & ((cells.index >= top) | (sizes >= sizes[top]))).idxmax()
    above = cells.index[(cells.index < first) & is_header]
    if not len(above):
        # Titles fill one cell, so a wider row of words is a header with gaps in it.
        above = cells.index[(cells.index < first) & (filled.sum(axis=1) > 1) & is_wordy][-1:]
    if len(above) > 1 and above[-2] == above[-1] - 1:
        raise InputError(
            f"Rows {above[-2]} and {above[-1]} could both be the header; give --header-row."
        )
    if len(above):
        return above[-1]
    if [cell for cell in cells.loc[first] if cell] == list(
        map(str, range(filled.loc[first].sum()))
    ):
        return first
    raise InputError(
        f"Row {first} holds numbers where the columns' names should be; give --header-row {first} "
        "if they are names, or --header-row 0 if there are none."
    )


def _table_in(
    cells: pd.DataFrame,
    header_row: int | None,
    decimal: str | None,
    delimiter: str | None,
    wanted: Collection[str] | None,
) -> pd.DataFrame:
    cells = cells.fillna("").apply(lambda column: column.str.strip())
    cells = cells.loc[(cells != "").any(axis=1), (cells != "").any(axis=0)]
    columns = {j: NumberText(cells[j]) for j in cells}
    if header_row is None:
        # A column's last cells tell its kind, since titles and names are at the top.
        numeric = {
            j: c
            for j, c in columns.items()
            if c.is_number.any() and c.is_number[-50:].sum() + 2 >= c.is_text[-50:].sum()
        }
        if not numeric:
            raise InputError(
                "No column holds numbers; check that it has rows, and --delimiter and --decimal."
            )
        header_row = _header_among(cells, numeric)
    elif header_row and header_row not in cells.index:
        raise InputError(f"Row {header_row} is empty, so it cannot be the header.")
    names: dict[Any, Any] = dict(zip(cells, range(cells.shape[1]), strict=True))
    if header_row:
        names = {j: _clean(name) for j, name in cells.loc[header_row].items()}
    is_blank = cells.isin(["", "-"]).all(axis=1)
    body = cells[(cells.index > header_row) & ~is_blank]
    if body.empty:
        raise InputError("It has no rows below its header.")
    # The rows of a matrix bear the names of its columns, which may well include a total.
    is_matrix = _clean(body.iloc[-1, 0]) in list(names.values())[1:]
    body = body if is_matrix else without_named_footer(body, columns)
    names = {j: name for j, name in names.items() if name != "" or (body[j] != "").any()}
    _check_names(names, body)
    numeric = {
        j: c
        for j, c in columns.items()
        if names.get(j, "") != ""
        and c.is_number[body.index].sum() >= c.is_text[body.index].sum()
        and (wanted is None or str(names[j]) in wanted or not c.has_codes(body.index))
    }
    table = _typed(body, numeric, names, decimal, delimiter)
    if not is_matrix and len(kept := without_totals(body, table)) < len(body):
        table = _typed(kept, numeric, names, decimal, delimiter)
    return table.set_index("").rename_axis(None) if "" in table else table.reset_index(drop=True)


def _check_names(names: dict[Any, Any], body: pd.DataFrame) -> None:
    listed = list(names.values())
    for place, (j, name) in enumerate(names.items()):
        if name == "" and place:
            row = (body[j] != "").idxmax()
            raise InputError(
                f"Row {row} has {body[j][row]!r} in column {j + 1}, which has no name; name it, or "
                "check --delimiter and --header-row."
            )
        if name in listed[:place]:
            raise InputError(f"More than one column is named {name!r}; rename one.")


def _typed(
    body: pd.DataFrame,
    numeric: dict[Any, NumberText],
    names: dict[Any, Any],
    decimal: str | None,
    delimiter: str | None,
) -> pd.DataFrame:
    rows, marks = body.index, {".", ","}
    for j, column in numeric.items():
        if decimal and decimal not in (own := column.marks(rows)) and own:
            raise InputError(f"Column {names[j]!r} does not use --decimal {decimal!r}.")
        marks &= column.marks(rows)
    if decimal:
        marks = {decimal}
    elif (
        len(marks) == 2
        and delimiter not in (";", None)
        and not any(
            body[j].str.contains(",").any() or (delimiter != "," and column.mixes_points(rows))
            for j, column in numeric.items()
        )
    ):
        marks = {"."}
    return pd.DataFrame(
        {
            name: numeric[j].values(rows, name, marks)
            if j in numeric
            else (body[j] if delimiter else body[j].map(as_written)).str.replace(
                f"^'({FORMULA_START})", r"\1", regex=True
            )
            for j, name in names.items()
        }
    )


def read_matrix(path: PathLike, **options: Any) -> pd.DataFrame:
    """Read a labelled correlation matrix, full or one triangle. Empty cells become NaN.

    Parameters
    ----------
    path, **options
        As for `read_table`. The variables are named in the header, and may be named again in the
        first column.

    Returns
    -------
    DataFrame
        Square, as `match_correlation` and `iman_conover` take it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import tailwise as tw
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "target.csv"
    >>> _ = path.write_text(",wind,rain\\nwind,100%,\\nrain,35%,100%\\n")
    >>> print(tw.read_matrix(path).loc["rain", "wind"])
    0.35
    """
    table = read_table(path, **options)
    if table.dtypes.iloc[0].kind not in "biuf":
        table = table.set_index(table.columns[0])
    if isinstance(table.index, pd.RangeIndex):
        if len(table) != table.shape[1]:
            raise InputError(
                f"{path} has {len(table)} unnamed rows for {table.shape[1]} columns; name them."
            )
        table.index = table.columns
    table.index = [_clean(name) if isinstance(name, str) else name for name in table.index]
    names = list(dict.fromkeys([*table.columns, *table.index]))
    # A triangle without its diagonal lacks one name among its rows, and one among its columns.
    is_square = len(names) == len(table) == table.shape[1]
    is_strict = (
        len(names) == len(table) + 1 == table.shape[1] + 1
        and table.isna().sum().sum() >= len(table) * (len(table) - 1) / 2
    )
    lacks_row = len(names) == len(table) + 1 == table.shape[1]
    if table.index.has_duplicates or not (is_square or is_strict or lacks_row):
        raise InputError(
            f"{path} must name the same variables once each in its rows "
            f"{list(table.index)} and columns {list(table)}."
        )
    if text := [name for name, kind in table.dtypes.items() if kind.kind not in "biuf"]:
        raise InputError(f"The columns {text} of {path} hold text, not correlations.")
    return table.reindex(index=names, columns=names).astype(np.float64)
