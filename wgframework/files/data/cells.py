"""Split a text table into numbers, keeping the line of each row for messages."""

import collections
import csv
import re
from contextlib import suppress

import attrs
import numpy as np
from numpy.typing import NDArray

from wgframework.files.data.bulk import Bulk, bulk_of
from wgframework.files.data.field import AXES, walls
from wgframework.files.data.numerals import (
    NUMBER_LIKE,
    SHEET_ERROR,
    SPELLINGS,
    Row,
    is_value,
    to_numbers,
)
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError
from wgframework.support.limits import require_memory

_COMMENT = re.compile(rf"(?:^|\s)(?!{SHEET_ERROR})(?:#|//)|^\s*[%!]|\s[%!]\s+[^\W\d]")
_NUMERIC_LINE = re.compile(r"(?=\D*\d)[-+\d\s.,;|\"eEdD]*")
# The names of a column of weights.
WEIGHTS = ("w", "weight", "weights", "mass")

# Pairs of a line's number and its text.
Lines = list[tuple[int, str]]


@attrs.frozen(eq=False)
class Table:
    """A rectangle of finite numbers. `lines[i]` is the line of row i, counted from 1.

    `names` is the header. `labels` holds the corner's text and the numbers that label the rows
    and the columns, if the table has them. `columns` are the places of its columns in a line.
    """

    numbers: Array
    lines: NDArray[np.intp]
    names: list[str] | None = None
    labels: tuple[str, Array, Array] | None = None
    columns: tuple[int, ...] = ()
    empty_rows: int = 0
    empty_columns: bool = False

    @property
    def remark(self) -> str:
        """What was passed over, to follow a note."""
        rows = f", {self.empty_rows} empty row(s) skipped" if self.empty_rows else ""
        return rows + ", columns without values skipped" * self.empty_columns


def axis_of(name: str) -> str | None:
    """The axis that a column's name stands for: "x" for x, X, x (m), x/m or x_mm."""
    match = re.match(rf"([{''.join(AXES)}])(?:$|\s*[(\[/]|[-_ ][^\W\d])", name.lower())
    return match[1] if match else None


def _is_name(word: str) -> bool:
    """Whether a word marks its line as the header, and not as a title or a row of units."""
    return bool(axis_of(word)) or word.lower() in (*WEIGHTS, "source", "target")


def _split(line: str, delimiter: str | None) -> list[str]:
    if '"' in line:
        line = line if delimiter else " ".join(line.split())
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _comma_is_decimal(lines: Lines) -> bool:
    """Whether lines such as 1,5 hold one number each; a refusal if nothing tells."""
    numeric = [(n, line.strip()) for n, line in lines if _NUMERIC_LINE.fullmatch(line)]
    if not all(re.fullmatch(r"[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?", line) for _, line in numeric):
        return False
    if any(re.search(r",0\d", line) for _, line in numeric):
        return True
    heading = [line for n, line in lines if n < numeric[0][0]]
    if heading and len(_split(heading[-1], ",")) > 1:
        return False
    number, line = next((n, line) for n, line in numeric if "," in line)
    raise InputError(
        f"line {number} holds {line!r}, which may be one number or two. Pass decimal=',' for a "
        "decimal comma, or decimal='.' for two columns."
    )


def _delimiter(lines: Lines, decimal: str | None) -> str | None:
    """The character between cells, or None for blanks. Titles and headers have no say."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"? *', lines[0][1], re.I)):
        return declared[1]
    numeric = [line for _, line in lines if _NUMERIC_LINE.fullmatch(line)]
    sample = "\n".join(line[:2000] for line in numeric[-200:] or [t for _, t in lines[-2:]])
    sample = re.sub(r'"[^"\n]*"', "0", sample)
    for delimiter in ";|":
        if delimiter in sample:
            return delimiter
    if re.search(r"[\d.] +[-+.\d]", sample):
        return None
    if re.search(r"[^,\s] *\t+ *[^,\s]", sample):
        return "\t"
    if "," not in sample or decimal == ",":
        return "\t"  # one column: blanks in a title or header separate nothing
    return "\t" if decimal is None and numeric and _comma_is_decimal(lines) else ","


def _is_data(cells: list[str], width: int, delimiter: str | None) -> bool:
    """Whether a line at the top is data. One with a slip in it must not pass for a title."""
    values = [is_value(cell) for cell in cells if cell]
    if all(values):
        return not all(cell == "-" for cell in cells) or width == 1
    if len(cells) != width:
        return sum(values) > 0.7 * len(values)
    numbers = sum(bool(NUMBER_LIKE.fullmatch(cell)) for cell in cells)
    return numbers >= (1 if delimiter else width / 2)


def _labelled(rows: list[Row], columns: list[int], decimal: str | None) -> Table | None:
    """A matrix whose first row and column are evenly spaced labels, as pandas writes it."""
    line, cells = rows[0]
    corner = cells[columns[0]]
    if min(len(rows), len(columns)) < 3 or (corner and is_value(corner)):
        return None
    first = ["0" if k == columns[0] else cell for k, cell in enumerate(cells)]
    numbers = to_numbers([(line, first), *rows[1:]], columns, decimal)
    labels = corner, numbers[1:, 0], numbers[0, 1:]
    # Any two numbers are evenly spaced, so they cannot tell a corner from a hole.
    if not corner and any(axis.size < 3 and axis.tolist() != [0, 1] for axis in labels[1:]):
        return None
    try:
        walls(labels[1], "")
        walls(labels[2], "")
    except InputError:
        return None
    return Table(numbers[1:, 1:], np.array([line for line, _ in rows[1:]]), labels=labels)


def _header(
    above: list[str],
    comments: list[str],
    delimiter: str | None,
    first_column: list[str],
    width: int,
) -> list[str] | None:
    """The line above the data that names its columns. A comment does if it names an axis."""
    counted = first_column == [str(k + 1) for k in range(len(first_column))]
    found = []
    for text in [*reversed(above), *reversed(comments)]:
        bare = re.sub(r"\([^()]*\)|\[[^][]*\]", "", text)
        for names in (_split(text, delimiter), _split(bare, None), _split(bare, ",")):
            if counted and len(names) == width - 1 > 0 and text.startswith('"'):
                names = ["", *names]  # R leaves out the name of its row numbers
            if len(names) == width:
                if any(map(_is_name if text in above and width > 1 else axis_of, names)):
                    return [name.strip(",;") for name in names]
                found += [names] if text in above else []
                break
    return found[0] if found else None


def _lines(text: str) -> tuple[Lines, Lines]:
    """The lines that hold something, and the lines of comment."""
    lines, comments = [], []
    for number, line in enumerate(text.translate(SPELLINGS).split("\n"), start=1):
        if any(c in line for c in "#%!/") and (comment := _COMMENT.search(line)):
            line, rest = line[: comment.start()], line[comment.start() :]
            comments += [] if line.strip() else [(number, rest.lstrip("#%!/ \t"))]
        if line.strip(' \t,;|"') and not line.startswith("```"):
            lines.append((number, line))
    if sum(comment.startswith("name: ") for _, comment in comments) > 1:
        raise InputError("it holds several Octave variables as text. Save them with -v7.")
    return lines, comments


def _rectangle(lines: Lines, delimiter: str | None) -> list[Row]:
    """The rows below the title and header, all of one width."""
    rows = [(number, _split(line, delimiter)) for number, line in lines]
    widths = collections.Counter(len(cells) for _, cells in rows if any(map(is_value, cells)))
    if not widths:
        raise InputError("it holds no rows of numbers. Save a matrix, or columns of numbers.")
    width = max(widths, key=lambda w: (widths[w], w))
    start = next((k for k, (_, c) in enumerate(rows) if _is_data(c, width, delimiter)), 0)
    # Under the name of a single column, "about 0.5" is a spoilt value and no second title.
    above = [line for _, line in lines[max(start - 2, 0) : start]]
    if width == 1 and len(above) == 2 and re.search(r"\d\.\d", above[1]) and "=" not in above[1]:
        start -= 1
    for number, cells in rows[start:]:
        if len(cells) != width:
            raise InputError(
                f"line {number} has {len(cells)} value(s), where other lines have {width}. Give "
                "each row all its values, or start the line with # if it is not data."
            )
    return rows[start:]


def _columns(rows: list[Row], names: list[str] | None) -> list[int]:
    """The columns of data: not the empty ones, row labels, or named columns of words."""
    width = len(rows[0][1])
    columns = [k for k in range(width) if (names and names[k]) or any(c[k] for _, c in rows)]
    if not names:
        return columns
    if len(columns) > 1 and not names[columns[0]]:
        columns.pop(0)  # the row labels of pandas or R
    kept = [
        k
        for k in columns
        if axis_of(names[k]) or any(is_value(c[k]) or not c[k][0].isalpha() for _, c in rows)
    ]
    return kept if any(not axis_of(names[k]) for k in kept) else columns


def _check_single_column(text: str, header: int, used: list[int], empty: list[int]) -> None:
    """Refuse the holes that a single column hides: empty lines, and an empty second column."""
    lines = text.split("\n")
    holes = [n for n, line in enumerate(lines, start=1) if n > header and line.strip() == '""']
    holes += [] if set(np.diff(used)) == {2} else empty  # double spacing leaves no hole
    if holes:
        raise InputError(
            f"line {min(holes)} is empty, which in a single column may be a missing value. Write "
            "the value there, or delete the line; layout='matrix' skips such lines."
        )
    if not header and all(lines[n - 1].rstrip(" ").endswith(tuple(",;\t")) for n in used):
        raise InputError(
            f"line {used[0]} and all after it have an empty second column. Write its values, or "
            "pass layout='matrix' if the first column holds them."
        )


def parse_table(
    text: str, decimal: str | None = None, literal: bool = False, delimiter: str | None = None
) -> Table:
    """The numbers of a table.

    With `literal`, a first row 0, 1, 2, … is data, and an empty line in a single column is not.
    """
    if bulk := bulk_of(text):
        with suppress(InputError):  # the whole text may settle it, or show an earlier fault
            if table := _joined(_by_lines(bulk.head, decimal, literal, delimiter), bulk):
                return table
    require_memory(50 * len(text), "Reading it line by line", "Save it as .npy instead.")
    return _by_lines(text, decimal, literal, delimiter)


def _joined(head: Table, bulk: Bulk) -> Table | None:
    """The head and the bulk as one table, if they agree on the lines that they share."""
    own = head.lines < bulk.lines[0]
    if head.labels or max(head.columns) >= bulk.numbers.shape[1] or own.all():
        return None
    numbers, shared = bulk.numbers[:, head.columns], head.numbers[~own]
    gaps = int(bulk.lines[-1] - head.lines[-1]) - (len(numbers) - len(shared))
    if not np.array_equal(numbers[: len(shared)], shared) or (gaps and len(head.columns) == 1):
        return None
    return attrs.evolve(
        head,
        numbers=np.concatenate([head.numbers[own], numbers]),
        lines=np.concatenate([head.lines[own], bulk.lines]),
        empty_rows=head.empty_rows + gaps,
    )


def _by_lines(text: str, decimal: str | None, literal: bool, delimiter: str | None) -> Table:
    lines, comments = _lines(text)
    delimiter = delimiter or _delimiter(lines, decimal)
    rows = _rectangle(lines, delimiter)
    used, width = [number for number, _ in rows], len(rows[0][1])
    above = [(n, line) for n, line in lines if n < used[0] and not line.lower().startswith("sep=")]
    remarks = [comment for number, comment in comments if number < used[0]]
    names = _header([t for _, t in above], remarks, delimiter, [c[0] for _, c in rows], width)
    named = _split(above[-1][1], delimiter) if above and delimiter else []
    if width == len(named) == 1:
        named = re.split("[,;]", named[0])
    if len(named) not in (0, 1, len(names or [])) and any(map(_is_name, named)):
        raise InputError(
            f"line {above[-1][0]} names {len(named)} columns, but line {used[0]} has {width} "
            "value(s). Give each column a name and values, or start a title with #."
        )

    # A gap is usual below a title, but not below a column's name.
    first = above[-1][0] + 1 if len(named) == 1 and " " not in named[0] else used[0]
    empty = sorted(set(range(first, used[-1])) - set(used) - {n for n, _ in comments})
    if width == 1 and not literal:
        _check_single_column(text, above[-1][0] if above else 0, used, empty)
    columns = _columns(rows, names)
    if labelled := _labelled(rows, columns, decimal):
        return labelled
    if not (names or literal) and width > 2 and rows[0][1] == [str(k) for k in range(width)]:
        raise InputError(
            f"line {used[0]} counts 0, 1, 2, … like the column labels of pandas. Delete it "
            "(header=False), or pass layout='matrix' if these are values."
        )
    return Table(
        to_numbers(rows, columns, decimal),
        np.array(used),
        names and [names[k] for k in columns],
        columns=tuple(columns),
        empty_rows=len(empty),
        empty_columns=len(columns) < width or lines[-1][1].rstrip(" ").endswith(tuple(",;\t")),
    )
