"""A text file or a worksheet as a grid of text cells, indexed by row number."""

import csv
import io
import json
import re
import zipfile
from typing import Any

import pandas as pd

from tailwise.errors import InputError, warn
from tailwise.io.number_text import NumberText

MOST_BYTES = 2**29
# Those that are least likely to be part of a value come first.
_DELIMITERS = "\t;|, "
# Those in which Windows saves text.
_CODE_PAGES = [*(f"cp{number}" for number in [*range(1250, 1259), 874, 932, 949, 950]), "gb18030"]
_SAMPLE_LINES = 200
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;]*\r?\n')


def _decode(content: bytes, encoding: str | None) -> str:
    try:
        return content.decode(encoding or json.detect_encoding(content)).removeprefix("\ufeff")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding or json.detect_encoding(content) != "utf-8":
            raise InputError(f"It cannot be read as {encoding or 'Unicode'}: {error}.") from None
        patched = content.decode(errors="replace")
        if len(re.findall("[\x80-\ufffc]", patched)) > patched.count("\ufffd"):
            line = patched[: patched.index("\ufffd")].count("\n") + 1
            raise InputError(
                f"It is UTF-8 but for line {line}; mend that, or give --encoding."
            ) from None
    from charset_normalizer import from_bytes

    # Only the lines with unusual bytes say anything about the code page.
    telling = b"\n".join(
        [line for line in content.splitlines() if not line.isascii()][:_SAMPLE_LINES]
    )
    western = from_bytes(telling, cp_isolation=["cp1252"], threshold=0.5).best()
    # Western text has an accent here and there; other alphabets fill whole words with such bytes.
    match = (
        western
        if western and not re.search(rb"[\x80-\xff]{3}", telling)
        else from_bytes(telling, cp_isolation=_CODE_PAGES).best()
    )
    if match is None:
        raise InputError("It is not text in any known encoding; if it is text, give --encoding.")
    text = _decode(content, match.encoding)
    example = re.search(r"\w{0,12}[^\x00-\x7f]\w{0,12}", text)
    warn(
        f"The file is not UTF-8, and was read as {match.encoding}. If "
        f"{example and example.group()!r} looks wrong, give --encoding."
    )
    return text


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return [row for row in rows if any(row)]


def _find_delimiter(lines: list[str]) -> str:
    """The first one that splits most lines, and if possible sets a number apart."""
    splitting = []
    for delimiter in _DELIMITERS:
        rows = _split(lines, delimiter)
        if 2 * sum(len(row) == 1 for row in rows) < len(rows):
            cells = pd.Series([cell.strip() for row in rows for cell in row], dtype=str)
            if NumberText(cells).is_number.any():
                return delimiter
            splitting.append(delimiter)
    return [*splitting, ","][0]


def _lacks_corner(lines: list[str], widths: list[int]) -> bool:
    """Whether this is R's layout: quoted labels start the rows, and the header skips them."""
    return (
        set(widths[1:]) == {widths[0] + 1}
        and all(line.startswith('"') for line in lines)
        and not lines[1].endswith('"')
    )


def _warn_of_swallowed_rows(cells: pd.DataFrame, delimiter: str, width: int) -> None:
    """Two stray quotes turn the rows between them into one cell."""
    for _, column in cells.items():
        spanning = column[column.str.contains("\n", na=False)]
        for row, cell in spanning.items():
            if any(line.count(delimiter) >= width - 1 > 0 for line in cell.split("\n")[1:]):
                warn(f"A quoted cell in row {row} seems to hold further rows; check its quotes.")
                return


def text_cells(
    content: bytes, encoding: str | None, delimiter: str | None
) -> tuple[pd.DataFrame, str]:
    """The cells, and the delimiter that was used."""
    text = _decode(content, encoding).rstrip("\x1a\x00")
    if not text.strip():
        raise InputError("It is empty.")
    if "\x00" in text:
        line = text[: text.index("\x00")].count("\n") + 1
        raise InputError(f"Line {line} holds a zero byte; if the file is text, give --encoding.")
    if hint := _EXCEL_HINT.match(text):
        delimiter, text = delimiter or hint.group(1), "\n" + text[hint.end() :]
    delimiter = "\t" if delimiter in ("tab", r"\t") else delimiter
    if delimiter is not None and len(delimiter) != 1:
        raise InputError(f"--delimiter must be one character, or 'tab', not {delimiter!r}.")
    lines = text[: 2**22].splitlines()[:_SAMPLE_LINES]
    try:
        delimiter = delimiter or _find_delimiter(lines)
        widths = [len(row) for row in _split(lines, delimiter)] or [1]
        text = f'""{delimiter}' * _lacks_corner(lines, widths) + text
        options: dict[str, Any] = {
            "keep_default_na": False,
            "skip_blank_lines": False,
            "skipinitialspace": True,
        }
        # A first line as wide as any tells pandas how many columns there are.
        source = io.StringIO(delimiter.join("x" * (max(widths) + 1)) + "\n" + text, newline=None)
        cells = pd.read_csv(source, sep=delimiter, header=None, dtype=str, **options)
    except (csv.Error, pd.errors.ParserError) as error:
        cause = re.sub(r"line (\d+)", lambda m: f"line {int(m[1]) - 1}", str(error).strip())
        raise InputError(
            f"Its rows cannot be split ({cause}); check them, or give --delimiter."
        ) from None
    if '"' in text:
        _warn_of_swallowed_rows(cells, delimiter, max(widths))
    return cells.iloc[1:], delimiter


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        # pandas reads a formula's error as NaN. No thousands separator can be seen in this form.
        return "#N/A" if value != value else f"{value:.17e}"
    return str(value)


def as_written(cell: str) -> str:
    """A worksheet's number in its usual form, for where it serves as text."""
    return repr(float(cell)) if re.fullmatch(r"-?\d\.\d{17}e[+-]\d+", cell) else cell


def sheet_cells(content: bytes, sheet: str | None) -> pd.DataFrame:
    """A workbook with several filled sheets needs `sheet`."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise InputError(f"It unpacks to more than {MOST_BYTES >> 20} MiB.")
        options: dict[str, Any] = {"header": None, "dtype": object, "keep_default_na": False}
        sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, engine="openpyxl", **options)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise InputError(f"It is not a whole xlsx workbook: {error}.") from None
    filled = [name for name, cells in sheets.items() if cells.size]
    if sheet not in filled and (sheet is not None or len(filled) != 1):
        raise InputError(f"Its sheets with data are {filled}; choose one with --sheet.")
    cells = sheets[filled[0] if sheet is None else sheet].map(_as_text).astype(str)
    return cells.set_axis(cells.index + 1)
