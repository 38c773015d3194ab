"""Rows of a table that sum up other rows, and so are no samples."""

import re

import numpy as np
from numpy.typing import NDArray

from wgframework.files.data.numerals import Row
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError

_LABEL = re.compile(r"((sub|grand )-?)?(totals?|sum|summe|gesamt|mean|average|Σ):?", re.I)
# A total may have been rounded to this share of the sum of the magnitudes.
_ROUNDED = 1e-3
# An unlabelled row is a total only if it is the sum to this share, and of at least so many rows.
_EXACT, _LEAST_ROWS = 1e-9, 3


def is_labelled_total(cells: list[str]) -> bool:
    """Whether some cell of a row calls it a total or a mean."""
    return any(map(_LABEL.fullmatch, cells))


def _sums_up(row: Array, others: Array, tolerance: float) -> NDArray[np.bool_]:
    """For each column."""
    return np.abs(row - others.sum(axis=0)) <= tolerance * np.abs(others).sum(axis=0)


def totals_among(rows: list[Row], numbers: Array) -> list[int]:
    """The rows labelled as totals that do sum up those above. A doubtful last is refused."""
    found: list[int] = []
    labelled = [k for k, (_, cells) in enumerate(rows) if is_labelled_total(cells)]
    # More of them than one in three rows are a category of the data.
    for k in labelled if 3 * len(labelled) <= len(rows) else []:
        spans = np.delete(numbers[:k], found, axis=0), numbers[max(found, default=-1) + 1 : k]
        if any(
            (_sums_up(numbers[k], s, _ROUNDED) | _sums_up(numbers[k] * len(s), s, _ROUNDED)).all()
            for s in spans
            if len(s) > 1
        ):
            found.append(k)
    last, above = len(rows) - 1, numbers[:-1]
    is_sum = _sums_up(numbers[last], above, _EXACT).all() and numbers[last].all()
    has_evidence = numbers.shape[1] > 1 or "" in rows[last][1]
    is_doubtful = labelled == [last] or (is_sum and has_evidence and last >= _LEAST_ROWS)
    if is_doubtful and last not in found:
        raise InputError(
            f"line {rows[last][0]} looks like a total of the rows above it. Delete it or start it "
            "with #; if it is a sample, move it up."
        )
    return found
