"""Edge lists that are no tables of numbers: with names for nodes, or as networkx writes them."""

import ast
import csv
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

import wgframework as wg
from wgframework_meshes import inputs

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?", re.I)
_WITH_DATA = re.compile(r"(.*?)[\s,;]+(\{.*\})\s*")


class Rows(NamedTuple):
    """The cells of each line that holds any, and that line's number."""

    cells: list[list[str]]
    lines: list[int]


def is_number(cell: str) -> bool:
    """With a decimal point or comma."""
    return bool(_NUMBER.fullmatch(cell))


def read_rows(path: Path) -> tuple[Rows, bool]:
    """The rows, and whether networkx's dictionaries were among them; these become weights."""
    numbered = enumerate(inputs.text_of(path).splitlines(), 1)
    kept = [
        (k, line) for k, line in numbered if line.strip(" \t,;") and line.lstrip()[0] not in "#%"
    ]
    parts = [_WITH_DATA.fullmatch(line) for _, line in kept]
    has_data = bool(parts) and all(parts)
    texts = [
        part[1] if part and has_data else line for part, (_, line) in zip(parts, kept, strict=True)
    ]
    delimiter = next((mark for mark in "\t;," if all(mark in text for text in texts[-2:])), " ")
    cells = [
        [cell.strip() for cell in row]
        for text in texts
        for row in csv.reader([text.strip(" ")], delimiter=delimiter, skipinitialspace=True)
    ]
    data = [_data(path, k, part[2]) for part, (k, _) in zip(parts, kept, strict=True) if part]
    if has_data and any("weight" in one for one in data):
        cells = [[*row, str(one.get("weight", 1))] for row, one in zip(cells, data, strict=True)]
    return Rows(cells, [k for k, _ in kept]), has_data


def _data(path: Path, line: int, text: str) -> dict[str, object]:
    try:  # NumPy 2 writes its scalars as calls
        return dict(ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", text)))
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        raise wg.InputError(
            f"{path}: line {line} holds {text[:60]!r}, which is no dictionary of plain values. "
            "Write the graph with networkx.write_weighted_edgelist."
        ) from None


def numbered(
    path: Path, rows: Rows, nodes: list[int], weight: list[int]
) -> tuple[wg.Array, wg.Array | None, tuple[str, ...] | None]:
    """The edges, any weights, and the nodes' names in the order in which they first appear.

    Nodes that all have whole numbers keep them.
    """
    for line, cells in zip(rows.lines, rows.cells, strict=True):
        is_whole = len(cells) == len(rows.cells[0]) and all(cells[k] for k in nodes)
        if not (is_whole and all(is_number(cells[k]) for k in weight)):
            raise wg.InputError(
                f"{path}: line {line} holds {cells}; an edge has two nodes"
                f"{' and a number' * len(weight)}, in {len(rows.cells[0])} cells. Mend it, or "
                "start it with #."
            )
    ends = [cells[k] for cells in rows.cells for k in nodes]
    weights = [float(cells[k].replace(",", ".")) for cells in rows.cells for k in weight]
    names = None if all(end.isdecimal() for end in ends) else tuple(Counter(ends))
    places = {name: k for k, name in enumerate(names or ())}
    edges = np.reshape([places[end] if names else int(end) for end in ends], (-1, 2))
    return edges, np.array(weights) if weights else None, names
