"""Tables of edges, with their columns told by name."""

import os
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

import wgframework as wg
from wgframework_meshes.named_edges import Rows, is_number, numbered, read_rows

_FIRST = r"(source|src|origin|from|start|tail|u|i)(node)?(id)?|(node|vertex)(id)?[01a]"
_SECOND = r"(target|dst|dest(ination)?|to|end|head|v|j)(node)?(id)?|(node|vertex)(id)?[2b]"
_WEIGHT = r"(edge)?weights?|w|conductance"
_LABEL = r"|id|index|key|edge(id)?|row|unnamed0"


# The header is within so many lines of the top.
_TITLES = 4

Edges = tuple[wg.Array, wg.Array | None, tuple[str, ...] | None]


def read_edges(file: str | os.PathLike[str]) -> Edges:
    """The edges, and any weights and names. With no header the columns are `node node [weight]`."""
    if Path(file).is_file() and (named := _named(Path(file))):
        return named
    table = _table(file)
    nodes, weight = _columns(table.names, table.numbers.shape[1], file)
    edges = table.numbers[:, nodes]
    odd = np.flatnonzero((edges != np.round(edges)).any(axis=1))
    if odd.size:
        raise wg.InputError(
            f"{file}: line {table.lines[odd[0]]} joins {edges[odd[0], 0]:g} and "
            f"{edges[odd[0], 1]:g}, but nodes have whole numbers. Name the columns source, target "
            "and weight."
        )
    return edges, table.numbers[:, weight[0]] if weight else None, None


def _named(path: Path) -> Edges | None:
    """None if the nodes are mostly numbers, in a plain table."""
    if zipfile.is_zipfile(path):
        return None
    (cells, lines), has_data = read_rows(path)
    width = len(cells[-1]) if cells else 0
    if width < 2:
        return None
    start = next((k for k, row in enumerate(cells[:_TITLES]) if _is_header(row)), None)
    start = None if has_data else start
    if start is None and width == 3 and not is_number(cells[0][-1]):
        start = 0
    header, first = (None, 0) if start is None else (cells[start], start + 1)
    try:
        nodes, weight = _columns(header, len(header) if header else width, path)
    except wg.InputError:
        return None
    ends = [row[k] for row in cells[first:] for k in nodes if k < len(row)]
    if not has_data and 2 * sum(map(is_number, ends)) >= len(ends):
        return None
    is_apart = len(cells) > 1 and not set(ends[:2]) & set(ends[2:])
    if header is None and width == 2 and is_apart and not has_data:
        raise wg.InputError(
            f"{path}: line {lines[0]} holds {cells[0]}, which may be an edge or the header. Put "
            "the header source, target first."
        )
    return numbered(path, Rows(cells[first:], lines[first:]), nodes, weight)


def _plain(name: str) -> str:
    return re.sub(r"[^a-z\d]", "", name.lower())


def _is_header(cells: list[str]) -> bool:
    """Single letters are names of nodes as often as of columns."""
    names = [name for name in map(_plain, cells) if len(name) > 1]
    return all(any(re.fullmatch(end, name) for name in names) for end in (_FIRST, _SECOND))


def _table(file: str | os.PathLike[str]) -> Any:
    """A line such as 1,5 is an edge here, and not one number."""
    try:
        table = wg.read_table(file)
    except wg.InputError as error:
        if "one number or two" not in str(error):
            raise
    else:
        if table.numbers.shape[1] > 1:
            return table
    return wg.read_table(file, decimal=".")


def _columns(names: list[str] | None, width: int, file: object) -> tuple[list[int], list[int]]:
    """The two columns of nodes, and the one of weights if there is one."""
    plain = [_plain(name) for name in names or ["column"] * width]

    def named(pattern: str) -> list[int]:
        return [k for k, name in enumerate(plain) if re.fullmatch(pattern, name)]

    nodes, weight = named(_FIRST) + named(_SECOND), named(_WEIGHT)
    others = [k for k in range(width) if k not in (*nodes, *weight, *named(_LABEL))]
    if len(nodes) < 2 and len(nodes + others) <= 3 - len(weight):
        nodes, others = sorted(nodes + others[: 2 - len(nodes)]), others[2 - len(nodes) :]
    if len(nodes) == 2 and not weight and len(others) == 1 and others[0] > max(nodes):
        weight = others
    if len(nodes) != 2 or len(weight) > 1 or (others and not weight):
        have = f"the columns {', '.join(names)}" if names else f"{width} column(s) and no header"
        raise wg.InputError(
            f"{file} has {have}; an edge list has two of node numbers, and may have one of "
            "weights. Name them source, target and weight, and number the nodes from 0."
        )
    return nodes, weight
