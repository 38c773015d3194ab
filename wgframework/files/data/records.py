"""Split a table of records, whose columns may hold anything, into its header and rows of text."""

import collections
import csv
import re
from collections.abc import Callable, Iterator

import attrs

from wgframework.files.data.numerals import SHEET_ERROR, SPELLINGS, Row, is_hole, is_number
from wgframework.support.errors import InputError

# A tie goes to the first. The last two are blanks between cells, and a single column.
_DELIMITERS = (";", "\t", "|", ",", " ", "\0")
_COMMENT = re.compile(rf"\s*(?!{SHEET_ERROR})(?:#|//|%|!|```)")
# A first cell such as #12 or #ff0000 is a label, if most rows begin so.
_LABEL = re.compile(r"#\w+[,;\t|]")
_REMARK = re.compile(r"(?<=\d)\s+(?:#|//|[%!]\s+[^\W\d]).*")
_RULE = re.compile(r"[-=:+|\s]*---[-=:+|\s]*")
# A row of units for columns that have none.
_NO_UNITS = {"", "-"}
# So many rows show the table's form: the last ones its columns, the first ones its header.
_SAMPLE = 200


@attrs.frozen(eq=False)
class Records:
    """Rows of equal width.

    Attributes:
        names: the header, if there is one.
        numeric: the columns that mostly hold numbers.
        skipped: the lines below the header that are not empty and are no rows.
    """

    rows: list[Row]
    names: list[str] | None
    numeric: list[int]
    skipped: list[int]


def _cells(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _usual_width(rows: list[list[str]]) -> int:
    widths = collections.Counter(len(cells) for cells in rows if any(map(is_number, cells)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _form(lines: list[str], delimiter: str | None) -> tuple[str, int]:
    """The delimiter that makes the most of the text into numbers, and the usual width of a row."""
    if declared := re.fullmatch(r'"?sep=(.)"? *', lines[0], re.I):
        delimiter = declared[1]
    sample = [line for line in lines[-_SAMPLE:] if _LABEL.match(line) or not _COMMENT.match(line)]

    def length(cells: list[str]) -> int:
        return sum(len(cell) for cell in cells if is_number(cell))

    def split(delimiter: str) -> list[list[str]]:
        """A seeming remark is a cell's text if more numbers follow it, between delimiters."""
        cut = [_cells(_REMARK.sub("", line), delimiter) for line in sample]
        whole = cut if delimiter == " " else [_cells(line, delimiter) for line in sample]
        return max(cut, whole, key=lambda rows: sum(map(length, rows)))

    def digits(delimiter: str) -> int:
        return sum(map(length, split(delimiter)))

    delimiter = delimiter or max(_DELIMITERS, key=digits)
    return delimiter, _usual_width(split(delimiter))


def _joined(lines: list[str], delimiter: str) -> Iterator[tuple[int, str]]:
    """Each record with its first line. A quoted cell may span lines, if it is properly closed."""
    mark = re.escape(delimiter)
    opens = re.compile(rf'(?:^|{mark}) *"(?:[^"]|"")*$')
    closes = re.compile(rf'(?:[^"]|"")*" *(?:$|{mark})')
    k = 0
    while k < len(lines):
        first, record = k, lines[k]
        while record.count('"') % 2 and opens.search(record) and not _COMMENT.match(record):
            later = range(k + 1, min(k + _SAMPLE, len(lines)))
            end = next((j for j in later if '"' in lines[j].replace('""', "")), None)
            if end is None or not closes.match(lines[end]):
                break
            k, record = end, " ".join(lines[first : end + 1])
        yield first + 1, record
        k += 1


def _split(lines: list[str], delimiter: str, width: int) -> tuple[list[Row], list[Row]]:
    """The rows that hold something, and the comments."""
    rows, comments = [], []
    has_labels = 2 * sum(bool(_LABEL.match(line)) for line in lines) > len(lines)
    for number, line in _joined(lines, delimiter):
        if (remark := _REMARK.search(line)) and len(
            _cells(line[: remark.start()], delimiter)
        ) >= width:
            line = line[: remark.start()]
        cells = _cells(line, delimiter)
        is_labelled = has_labels and len(cells) == width and _LABEL.match(line)
        if _COMMENT.match(line) and not is_labelled:
            comments.append((number, [line.lstrip("#%!/ \t")]))
        elif any(cells) and not _RULE.fullmatch(line):
            rows.append((number, cells))
    return rows, comments


def _numeric(rows: list[Row], width: int) -> list[int]:
    """The columns in which numbers outnumber words. Rows without any number have no say."""
    spread = rows[:: len(rows) // _SAMPLE + 1]
    sample = [cells for _, cells in spread if any(map(is_number, cells))]
    numeric = []
    for k in range(width):
        filled = [cells[k] for cells in sample if k < len(cells) and not is_hole(cells[k])]
        numeric += [k] * (2 * sum(map(is_number, filled)) > len(filled))
    return numeric


def _header(
    rows: list[Row], numeric: list[int], is_known: Callable[[str], bool]
) -> tuple[int | None, int]:
    """Which row is the header, if any, and which is the first of the data."""

    def count(cells: list[str], is_such: Callable[[str], bool]) -> int:
        return sum(is_such(cells[k]) for k in numeric if k < len(cells))

    def is_word(cell: str) -> bool:
        return not (is_number(cell) or is_hole(cell))

    def first_data(begin: int) -> int:
        for k, (_, cells) in enumerate(rows[begin:], begin):
            has_holes_alone = len(cells) > numeric[-1] and not count(cells, is_word)
            is_title = not (begin or any(cells[1:])) or set(cells) <= _NO_UNITS
            if (count(cells, is_number) or has_holes_alone) and not is_title:
                return k
        return len(rows)

    top = [cells for _, cells in rows[:_SAMPLE]]
    whole = next(
        (k for k, c in enumerate(top) if count(c, is_number) == len(numeric) > 1), len(top)
    )
    for k, cells in enumerate(top[: whole + 1]):
        if count(cells, is_known) and sum(map(bool, cells)) > 1:
            return k, first_data(k + 1)
    start = first_data(0)
    words = [count(cells, is_word) if any(cells[1:]) else 0 for cells in top[:start]]
    if any(words):
        return words.index(max(words)), start
    labels = [cell for cell in top[start] if cell] if start < len(top) else []
    return (start, start + 1) if _are_column_numbers(labels, rows[start + 1 :]) else (None, start)


def _are_column_numbers(cells: list[str], others: list[Row]) -> bool:
    """Whether a row is the 0, 1, 2 that pandas writes above rows of decimals."""
    counts = len(cells) > 1 and cells == [str(k) for k in range(len(cells))]
    return counts and len(others) > 2 and all("." in row[-1] for _, row in others[:_SAMPLE])


def _commented_header(
    comments: list[Row], delimiter: str, width: int, is_known: Callable[[str], bool]
) -> list[str] | None:
    for _, (text,) in reversed(comments):
        bare = re.sub(r"\([^()]*\)|\[[^][]*\]", "", text)
        for names in (_cells(text, delimiter), _cells(bare, ","), _cells(bare, " ")):
            if len(names) == width and any(map(is_known, names)):
                return names
    return None


def _fitted(rows: list[Row], width: int, least: int) -> list[Row]:
    """At this width. A row may leave out its cells from number `least` on."""
    for number, cells in rows:
        if len(cells) < least or any(cells[width:]):
            raise InputError(
                f"line {number} has {len(cells)} cell(s), where other lines have {width}. Give "
                "each row all its cells and quote text that holds the separator, or start the "
                "line with # if it is not data."
            )
        cells += [""] * (width - len(cells))
    return rows


def parse_records(
    text: str, is_known: Callable[[str], bool], is_sheet: bool = False
) -> Records | None:
    """None if no rows hold numbers, or if they seem to have one cell each.

    `is_known` tells the names that mark a row as the header. A sheet's cells are separated by
    tabs, and its rows end with their last filled cell.
    """
    lines = text.translate(SPELLINGS).rstrip("\n").split("\n")
    delimiter, width = _form(lines, "\t" if is_sheet else None)
    rows, comments = _split(lines, delimiter, width)
    if is_sheet:
        width = max((len(cells) for _, cells in rows), default=0)
    numeric = _numeric(rows, width)
    if width < 2 or not numeric:
        return None
    header, start = _header(rows, numeric, is_known)
    end = len(rows)
    while end > start and not any(rows[end - 1][1][1:]) and not is_number(rows[end - 1][1][0]):
        end -= 1  # a footnote
    if end <= start:
        return None
    if header is None:
        above = [comment for comment in comments if comment[0] < rows[start][0]]
        names = _commented_header(above, delimiter, width, is_known)
    else:
        names = _names(lines[rows[header][0] - 1], rows[header][1], rows[start:end], width)
    width = max(width, len(names or ()))
    least = 0 if is_sheet else width if delimiter == " " else numeric[-1] + 1
    below = start if header is None else header + 1
    skipped = [number for number, _ in rows[below:start] + rows[end:]]
    skipped += [number for number, _ in comments if number > rows[start][0]]
    names = names and names + [""] * (width - len(names))
    return Records(_fitted(rows[start:end], width, least), names, numeric, sorted(skipped))


def _names(line: str, cells: list[str], rows: list[Row], width: int) -> list[str]:
    """The header's cells, one for each column that holds anything."""
    filled = max(k + 1 for _, row in rows[:_SAMPLE] for k, cell in enumerate(row[:width]) if cell)
    if len(cells) == filled - 1 and line.startswith('"'):
        return ["", *cells]  # R leaves out the name of its row labels
    bare = re.sub(r"\([^()]*\)|\[[^][]*\]", "", line).split()
    if len(cells) > width == len(bare):
        return bare  # units stood apart from their names
    if len(cells) < filled and cells != line.split("\t"):
        raise InputError(
            f"its header {line[:60]!r} names {len(cells)} column(s), but line {rows[0][0]} has "
            f"{filled}. Give each column a name."
        )
    return cells
