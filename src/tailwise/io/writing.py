"""Stream rows to a CSV, TSV or Parquet file."""

import csv
import io
import re
import shutil
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import pandas as pd

from tailwise.errors import InputError
from tailwise.io.atomic import PathLike, check_writable, replacing

FORMULA_START = "[=+@\t\r-]"
"""A spreadsheet runs a cell that starts so, unless an apostrophe comes first."""

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".parquet": None}


def check_table_path(path: PathLike, values: int = 0) -> None:
    """Refuse a path that cannot take a table of so many values, before any work is done."""
    if Path(path).suffix.lower() not in _DELIMITERS:
        raise InputError(
            f"{path} must end in {', '.join(_DELIMITERS)}, which says how to write it."
        )
    free = shutil.disk_usage(check_writable(path).parent).free
    if 8 * values > free:
        raise InputError(
            f"{values:,} values need about {8 * values / 2**30:,.0f} GiB or more, but the disk of "
            f"{path} has {free / 2**30:,.0f} GiB free."
        )


def _as_text(value: object) -> str:
    return re.sub(f"^(?={FORMULA_START})", "'", str(value))


def write_table(chunks: Iterable[pd.DataFrame], path: PathLike) -> None:
    """One or more frames with the same columns. Every number keeps all its digits."""
    import pyarrow
    import pyarrow.csv
    import pyarrow.parquet

    check_table_path(path)
    delimiter = _DELIMITERS[Path(path).suffix.lower()]

    def to_arrow(frame: pd.DataFrame) -> pyarrow.Table:
        columns = (column for _, column in frame.items())
        if delimiter:
            columns = (
                c if c.dtype.kind in "biufmM" else c.map(_as_text, "ignore") for c in columns
            )
        return pyarrow.table([pyarrow.array(c) for c in columns], list(map(str, frame.columns)))

    tables = map(to_arrow, chunks)
    first = next(tables)
    with replacing(path) as file:
        if delimiter:
            header = io.StringIO()
            csv.writer(header, delimiter=delimiter, lineterminator="\r\n").writerow(
                map(_as_text, first.column_names)
            )
            line = header.getvalue().removesuffix("\r\n") + "\n"
            # Without the mark, Excel takes UTF-8 for a legacy code page.
            file.write(line.encode("ascii" if line.isascii() else "utf-8-sig"))
            options = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter)
            writer = pyarrow.csv.CSVWriter(file, first.schema, write_options=options)
        else:
            writer = pyarrow.parquet.ParquetWriter(file, first.schema, use_dictionary=False)
        with writer:
            for table in chain([first], tables):
                writer.write_table(table)
