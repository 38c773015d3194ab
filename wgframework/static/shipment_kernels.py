"""The kernels of `shipments`."""

import math

import numpy as np

from wgframework.static.cell_kernels import wrapped
from wgframework.support.arrays import Array
from wgframework.support.compiled import inlined, kernel

# A box is shrunk by this many cells, so that rounding spills none of it into an empty cell.
_MARGIN = 1e-10
# A piece with less than this share of a part's width is rounding.
_SLIVER = 1e-6


@kernel
def mean_moves(firsts: Array, bounds: Array, n: int) -> Array:
    """How far the mass of each cell moves, in cells; NaN if it has none."""
    moves = np.empty(firsts.size - 1)
    for cell in range(moves.size):
        place = 0.0 if firsts[cell + 1] > firsts[cell] else math.nan
        for piece in range(firsts[cell], firsts[cell + 1]):
            share = bounds[piece, 1] - bounds[piece, 0]
            place += share * (bounds[piece, 2] + bounds[piece, 3]) / 2
        moves[cell] = place - (cell % n + 0.5)
    return moves


@kernel
def follow(
    firsts: Array, pieces: Array, cells: Array, parts: Array, slack: float, out: Array
) -> int:
    """Cut each cell's part where its map strays from a straight line by more than `slack` cells.

    A row of `out` gets a part's number, the piece that holds the new part's middle, the new part's
    ends as shares of the old one, and where they go. Returns the number of rows that it needs.
    """
    used = 0
    for k in range(cells.size):
        low, high = parts[k, 0], parts[k, 1]
        margin = _SLIVER * (high - low)
        first, last = firsts[cells[k]], firsts[cells[k] + 1] - 1
        while first < last and pieces[first, 1] < low + margin:
            first += 1
        while first < last and pieces[last, 0] > high - margin:
            last -= 1
        if first > last:  # rounding has left this cell without mass
            continue
        begin, end = _image(pieces[first], low), _image(pieces[last], high)
        strays, middle = False, first
        for piece in range(first + 1, last + 1):
            chord = begin + (end - begin) * (pieces[piece, 0] - low) / (high - low)
            strays |= max(pieces[piece, 2] - chord, chord - pieces[piece - 1, 3]) > slack
            if pieces[piece, 0] < (low + high) / 2:
                middle = piece
        for piece in range(first, last + 1 if strays else first + 1):
            a = max(pieces[piece, 0], low) if strays else low
            b = min(pieces[piece, 1], high) if strays else high
            if b - a > margin:
                if used < len(out):
                    out[used, 0], out[used, 1] = k, piece if strays else middle
                    out[used, 2], out[used, 3] = (a - low) / (high - low), (b - low) / (high - low)
                    out[used, 4] = _image(pieces[piece], a) if strays else begin
                    out[used, 5] = _image(pieces[piece], b) if strays else end
                used += 1
    return used


@inlined
def _image(piece: Array, place: float) -> float:
    share = min(max((place - piece[0]) / (piece[1] - piece[0]), 0.0), 1.0)
    return piece[2] + share * (piece[3] - piece[2])


@kernel
def shear(
    masses: Array, bounds: Array, visited: Array, shears: Array, walls: Array, steep: float
) -> tuple[Array, Array]:
    """The masses and bounds of the boxes, with each move corrected for its place across its line.

    Along the axes that move later that place is the box's start, and along the others its end.
    """
    count, axes = visited.shape
    cuts, total = np.empty(count, dtype=np.int64), 0
    for box in range(count):
        cuts[box] = 1
        for a in range(axes):
            for b in range(axes):
                width = bounds[box, int(b > a), b, 1] - bounds[box, int(b > a), b, 0]
                if abs(shears[a, visited[box, a], b]) * width > steep:
                    cuts[box] = 2
        total += 1 if cuts[box] == 1 else 1 << axes
    new_masses, new, used = np.empty(total), np.empty((total, 2, axes, 2)), 0
    offsets = np.empty(axes)
    for box in range(count):
        parts = 1 if cuts[box] == 1 else 1 << axes
        for part in range(parts):
            for a in range(axes):
                for time in range(2):
                    width = (bounds[box, time, a, 1] - bounds[box, time, a, 0]) / cuts[box]
                    new[used, time, a, 0] = bounds[box, time, a, 0] + width * (part >> a & 1)
                    new[used, time, a, 1] = new[used, time, a, 0] + width
                offsets[a] = _off_centre(new[used, 0, a], bounds[box, 0, a])
            for a in range(axes - 1, -1, -1):
                own, shift, stretch = shears[a, visited[box, a]], 0.0, 0.0
                for b in range(axes):
                    shift += own[b] * offsets[b]
                    if b > a:
                        stretch += own[b] * shears[b, visited[box, b], a]
                widening = stretch * (new[used, 0, a, 1] - new[used, 0, a, 0]) / 2
                for side in range(2):
                    place = new[used, 1, a, side] + shift + (2 * side - 1) * max(widening, 0.0)
                    new[used, 1, a, side] = min(max(place, walls[a, 0]), walls[a, 1])
                offsets[a] = _off_centre(new[used, 1, a], bounds[box, 1, a])
            new_masses[used] = masses[box] / parts
            used += 1
    return new_masses, new


@inlined
def _off_centre(part: Array, whole: Array) -> float:
    """The middle of an interval, from the centre of the cell that holds the middle of another."""
    return (part[0] + part[1]) / 2 - math.floor((whole[0] + whole[1]) / 2) - 0.5


@kernel
def deposit(
    masses: Array,
    bounds: Array,
    scales: Array,
    time: float,
    shape: tuple[int, int, int],
    out: Array,
    momenta: Array,
) -> None:
    """`Shipments.deposit` on flat arrays. In the plane, the shape's first axis has one cell."""
    axes = scales.size
    low, high, move = np.zeros(3), np.ones(3), np.zeros(3)
    for box in range(masses.size):
        volume = 1.0
        for a in range(axes):
            slot = a + 3 - axes
            first = bounds[box, 1, a, 0] - bounds[box, 0, a, 0]
            last = bounds[box, 1, a, 1] - bounds[box, 0, a, 1]
            move[a] = scales[a] * (first + last) / 2
            low[slot] = scales[a] * (bounds[box, 0, a, 0] + time * first) + _MARGIN
            high[slot] = scales[a] * (bounds[box, 0, a, 1] + time * last) - _MARGIN
            if not high[slot] > low[slot]:
                low[slot] = math.floor(low[slot] - 3 * _MARGIN * (low[slot] >= shape[slot]))
                high[slot] = low[slot] + 1
            volume *= high[slot] - low[slot]
        density = masses[box] / volume
        for i in range(math.floor(low[0]), math.ceil(high[0])):
            layer = density * (min(high[0], i + 1) - max(low[0], i))
            for j in range(math.floor(low[1]), math.ceil(high[1])):
                line = layer * (min(high[1], j + 1) - max(low[1], j))
                row = (wrapped(i, shape[0]) * shape[1] + wrapped(j, shape[1])) * shape[2]
                for k in range(math.floor(low[2]), math.ceil(high[2])):
                    share = line * (min(high[2], k + 1) - max(low[2], k))
                    cell = row + wrapped(k, shape[2])
                    out[cell] += share
                    for a in range(momenta.shape[0]):
                        momenta[a, cell] += share * move[a]
