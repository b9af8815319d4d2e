"""Numbers as people and spreadsheets spell them."""

import pandas as pd

from tailwise.errors import InputError

MISSING = ("", "-", "--", ".", "na", "n/a", "#n/a", "nan", "null", "none", "<na>")
_TRUTH = {"true": "1", "false": "0"}
_GAPS = "[ \u00a0\u202f\u2009'\u2019]"
_CURRENCY = r"[$€£¥₹₩₽]|\b(?:USD|EUR|GBP|CHF|JPY|DKK|SEK|NOK|kr)\b\.?"
_ACCOUNTING_ZERO = rf"^(?:(?:{_CURRENCY}){_GAPS}*-|-{_GAPS}*(?:{_CURRENCY}))$"
_CODE = "0[0-9]+|[0-9]{16,}|[0-9]+e[0-9]+|true|false"


def _pattern(decimal: str) -> str:
    point, group = ("[.]", ",") if decimal == "." else (",", "[.]")
    western, indian = (
        rf"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+",
        "[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}",
    )
    whole = f"(?:[0-9]+|{western}|{indian})"
    return rf"[+-]?(?:(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:e[+-]?[0-9]+)?%?|inf)"


class NumberText:
    """A column of cells, and which of them are numbers under each decimal mark."""

    def __init__(self, cells: pd.Series) -> None:
        self.cells, text = cells, cells.str.lower()
        self.is_missing = text.isin(MISSING)
        if not (text.str.fullmatch("[0-9.,e+-]*[0-9]") | self.is_missing).all():
            text = cells.str.replace(_ACCOUNTING_ZERO, "0", regex=True)
            text = text.str.replace(_CURRENCY, "", regex=True).str.lower().replace(_TRUTH)
            for pattern, replacement in [
                ("[\u2212\u2013]", "-"),
                (rf"^(?:'|{_GAPS}+)|{_GAPS}+$", ""),
                (rf"{_GAPS}+(%)|([+(-]){_GAPS}+", r"\1\2"),
                (rf"{_GAPS}([0-9]{{3}})", r"\1"),
                (r"^\((.+)\)$", r"-\1"),
                (r"^([0-9.,]+)-$", r"-\1"),
            ]:
                text = text.str.replace(pattern, replacement, regex=True)
        self._text = text
        self.fits = {mark: text.str.fullmatch(_pattern(mark)) for mark in ".,"}
        self.is_number = self.fits["."] | self.fits[","]
        self.is_text = ~self.is_number & ~self.is_missing

    def marks(self, rows: pd.Index) -> set[str]:
        """The decimal marks under which every number in these rows makes sense."""
        return {mark for mark in ".," if (self.fits[mark] | ~self.is_number)[rows].all()}

    def has_codes(self, rows: pd.Index) -> bool:
        """Whether some cell would lose its meaning as a number, as 007 would."""
        return (self.is_text[rows] | self.cells[rows].str.lower().str.fullmatch(_CODE)).any()

    def mixes_points(self, rows: pd.Index) -> bool:
        """Whether only some numbers have a point, as with a thousands separator."""
        return self._text[rows][self.is_number[rows]].str.contains(".", regex=False).nunique() > 1

    def values(self, rows: pd.Index, name: object, choices: set[str]) -> pd.Series:
        """The numbers, under a mark from `choices` if the column itself leaves it open."""
        text, marks = self._text[rows].mask(self.is_missing[rows], "nan"), self.marks(rows)
        if self.is_text[rows].any() or not marks:
            row = (
                self.is_text[rows] if marks else ~self.fits["."][rows] & self.is_number[rows]
            ).idxmax()
            raise InputError(
                f"Column {name!r} holds numbers, but row {row} has {self.cells[row]!r}, which is "
                f"{'not one' if marks else 'written with another decimal mark'}; correct it."
            )
        marks = marks & choices or marks
        if len(marks) == 2 and (open_ := text.str.contains("[.,]")).any():
            raise InputError(
                f"In column {name!r}, row {open_.idxmax()}, {self.cells[open_.idxmax()]!r} could "
                "have a decimal mark or a thousands separator; give --decimal '.' or --decimal ','."
            )
        text = text.str.replace("," if "." in marks else ".", "").str.replace(",", ".")
        # Moving the point in the text gives the very double that a plain decimal would.
        scaled = text.str.endswith("%") & text.str.contains("e")
        numbers = (
            text.str.replace(r"^([^e]*)%$", r"\1e-2", regex=True)
            .str.rstrip("%")
            .astype(object)
            .astype(float)
        )
        numbers = numbers.mask(scaled, numbers / 100)
        is_whole = ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all()
        return numbers.astype("int64") if is_whole else numbers
