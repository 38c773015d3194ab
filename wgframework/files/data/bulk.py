"""The long, regular part of a large table, read at NumPy's speed."""

import io
import re

import attrs
import numpy as np
from numpy.typing import NDArray

from wgframework.support.arrays import Array

# Shorter texts are read line by line.
_LONG = 2**16
# So many lines of plain numbers end the head. Their second half is read both ways, as a check.
_PLAIN_LINES = 20
_PLAIN = r'[-+\d.eE,;|" \t]'
_RUN = re.compile(rf"^(?:(?={_PLAIN}*?\d){_PLAIN}+\n+){{{_PLAIN_LINES}}}", re.MULTILINE)


@attrs.frozen(eq=False)
class Bulk:
    """The `numbers` of a table from line `lines[0]` to its end. The text `head` overlaps them."""

    head: str
    numbers: Array
    lines: NDArray[np.intp]


def bulk_of(text: str) -> Bulk | None:
    """None for a short text, and for one with anything but numbers below its head."""
    run = _RUN.search(text) if len(text) > _LONG else None
    if run is None:
        return None
    rows = list(re.finditer(r".+", run[0]))
    start = run.start() + rows[_PLAIN_LINES // 2].start()
    body, sample = text[start:].encode(), rows[-1][0]
    if body.translate(None, b'-+0123456789.eE,;|" \t\n'):
        return None
    delimiter = next((mark for mark in ";|\t," if mark in sample), None)
    if delimiter != "," and "," in run[0] and b"." not in body:
        body = body.replace(b",", b".")
    if delimiter and sample.endswith(delimiter):
        body = (body + b"\n").replace(delimiter.encode() + b"\n", b"\n")
    try:
        numbers = np.loadtxt(io.BytesIO(body), delimiter=delimiter, quotechar='"', ndmin=2)
    except ValueError:
        return None
    ends = np.flatnonzero(np.frombuffer(body + b"\n", np.uint8) == ord("\n"))
    lines = np.flatnonzero(np.diff(ends, prepend=-1) > 1) + text.count("\n", 0, start) + 1
    if lines.size != len(numbers) or not np.isfinite(numbers).all():
        return None
    return Bulk(text[: run.end()], numbers, lines)
