"""The ways in which tables spell numbers and holes."""

import math
import re

import numpy as np

from wgframework.support.arrays import Array
from wgframework.support.errors import InputError

# A spreadsheet's #N/A or #DIV/0! is a hole, not a comment.
SHEET_ERROR = r"#(?:N/A|NV|[A-Z/0]+[!?]|#+(?=[,;\t]))"
_HOLE = re.compile(rf"|[+-]?(?:nan|inf|infinity)|n/?a|null|none|[-?]|\*+|{SHEET_ERROR}", re.I)
NUMBER_LIKE = re.compile(r"[+-]?[.,]?\d\S*")
# Fortran writes 1.0D+00, and drops the letter from exponents of three digits: 1.0-100.
_FORTRAN = re.compile(r"[dDqQ](?=[+-]?\d+$)|(?<=\d)(?=[+-]\d{3}$)")
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:[.,]\d{3})+"
_TRUTH = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(
    r"[+-]?(?:\d{1,3}([,. '’])\d{3}(?:\1\d{3})*(?:[.,]\d*)?|\d+[.,]?\d*|[.,]\d+)"
    r"(?:[eEdDqQ][+-]?\d+|(?<=\.\d)\d*[+-]\d{3})?"
)
# Other dashes and blanks, as their plain forms.
SPELLINGS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})

# The number of a line, and its cells.
Row = tuple[int, list[str]]


def is_value(cell: str) -> bool:
    """Whether a cell is meant as a number, even a mistyped or missing one, and not as a name."""
    return bool(NUMBER_LIKE.fullmatch(cell) or _HOLE.fullmatch(cell)) or cell.lower() in _TRUTH


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some spelling, and not a date, a time or a code."""
    return bool(_NUMBER.fullmatch(cell))


def is_hole(cell: str) -> bool:
    """Whether a cell stands for a missing value."""
    return bool(_HOLE.fullmatch(cell))


def _decimal_mark(rows: list[Row]) -> str:
    commas = [(n, cell) for n, cells in rows for cell in cells if "," in cell]
    if not commas:
        return "."
    for _, cell in commas:
        if "." in cell and (both := re.fullmatch(rf"{_GROUPED}([.,])\d+", cell)):
            return both[1]
    points = any("." in cell for _, cells in rows for cell in cells)
    if points or all(re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", cell) for _, cell in commas):
        raise InputError(
            f"line {commas[0][0]} holds {commas[0][1]!r}, whose comma may mark decimals or "
            "thousands. Use one decimal mark throughout, and pass decimal=',' or decimal='.'."
        )
    return ","


def _number(cell: str, decimal: str, line: int, column: int) -> float:
    text, thousands = cell, "." if decimal == "," else ","
    grouped = rf"[+-]?[1-9]\d{{0,2}}([{thousands} '’])\d{{3}}(\1\d{{3}})*([{decimal}]\d*)?"
    if groups := re.fullmatch(grouped, text):
        text = text.replace(groups[1], "")
    try:
        value = float(_FORTRAN.sub("e", text.replace(",", ".")))
    except ValueError:
        value = _TRUTH.get(text.lower(), math.nan)
    if math.isfinite(value) and thousands not in text and "_" not in text:
        return value
    found = f"holds {cell[:40]!r}" if cell else "is empty"
    raise InputError(
        f"line {line}, column {column} {found}; every cell needs a finite number. Write one "
        "there, or start the line with # if it is not data."
    )


def to_numbers(rows: list[Row], columns: list[int], decimal: str | None) -> Array:
    """The given columns as finite numbers; a refusal names the line and column at fault."""
    rows = [(line, [cells[k] for k in columns]) for line, cells in rows]
    if decimal != "," and not any("_" in "".join(cells) for _, cells in rows):
        try:
            numbers = np.array([cells for _, cells in rows], dtype=np.float64)
            if np.isfinite(numbers).all():
                return numbers
        except ValueError:
            pass  # the slow way below reads more spellings, and names the cell at fault
    mark = decimal or _decimal_mark(rows)
    return np.array(
        [
            [_number(cell, mark, line, k + 1) for k, cell in zip(columns, cells, strict=True)]
            for line, cells in rows
        ]
    )
