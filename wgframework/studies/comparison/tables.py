"""Rows as text for a terminal, and as CSV."""

import csv
import io
import json
import os
import textwrap
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wgframework.studies.comparison.variants import described

# Each score and how it is shown.
SCORES = {
    "error": ".3e",
    "order": ".2f",
    "distance": ".6g",
    "seconds": ".3g",
    "iterations": ",",
    "mass_drift": ".0e",
    "mass_defect": ".0e",
    "min_density": ".1e",
    "energy_rise": ".0e",
    "tolerance": ".2g",
    "solver": "",
}


def shown(rows: Sequence[Any]) -> list[str]:
    """The scores that some row has."""
    return [score for score in SCORES if any(getattr(row, score) is not None for row in rows)]


def cell(row: Any, score: str) -> str:
    """One score, rounded for reading."""
    value = getattr(row, score)
    return "–" if value is None else "0" if value == 0 else format(value, SCORES[score])


def text(rows: Sequence[Any], remarks: Sequence[str]) -> str:
    """An aligned table, then each row's note under its number."""
    scores = shown(rows)
    lines = [["#", "variant", "status", *(score.replace("_", " ") for score in scores)]]
    for number, row in enumerate(rows, 1):
        cells = (cell(row, score) for score in scores)
        lines.append([str(number), row.name, row.status, *cells])
    notes: dict[str, list[str]] = {}
    for number, row in enumerate(rows, 1):
        if row.note:
            notes.setdefault(row.note, []).append(f"#{number}")
    below = [f"{', '.join(numbers)}: {note}" for note, numbers in notes.items()] + list(remarks)
    wrapped = (textwrap.fill(_printable(line), 100, subsequent_indent="    ") for line in below)
    return "\n".join([*aligned(lines, left=(1, 2)), "", *wrapped])


def aligned(lines: Sequence[Sequence[str]], left: Sequence[int]) -> list[str]:
    """The cells in columns, flush right but for those in `left`."""
    lines = [list(map(_printable, line)) for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [
        "  ".join(
            f"{c:{'<' if i in left else '>'}{widths[i]}}" for i, c in enumerate(line)
        ).rstrip()
        for line in lines
    ]


def _printable(words: str) -> str:
    """A line break would tear the table, and an escape sequence would steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in words)


def csv_text(rows: Sequence[Any]) -> str:
    """Every score, whatever the task, and then a column for each keyword that was varied."""
    stream = io.StringIO()
    writer = csv.writer(stream)
    varied = list(dict.fromkeys(key for row in rows for key in row.changes))
    writer.writerow(["name", "status", *SCORES, "note", *varied])
    for row in rows:
        scores = (getattr(row, score) for score in SCORES)
        changes = (_plain(described(row.changes).get(key)) for key in varied)
        writer.writerow([inert(row.name), row.status, *scores, inert(row.note), *changes])
    return stream.getvalue()


def _plain(value: Any) -> Any:
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    return inert(value) if isinstance(value, str) else value


def inert(words: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + words if words.lstrip().startswith(tuple("=+-@'")) else words


def write(file: str | os.PathLike[str], contents: str | bytes) -> None:
    """Replace the file in one move, so that it is never half written."""
    path = Path(file)
    data = contents.encode(errors="backslashreplace") if isinstance(contents, str) else contents
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.part")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"{path} cannot be written: {error.strerror}") from error
    finally:
        draft.unlink(missing_ok=True)
