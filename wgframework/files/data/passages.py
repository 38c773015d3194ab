"""Whether a mask on coarser cells keeps its walls and passages.

Each coarse cell that is inside takes its most central pixel, and every other pixel goes to the one
of these that it reaches soonest. Regions that touch make a second graph on the coarse cells, which
has the file's own ways round. The two graphs must give nearly the same lengths of paths.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from wgframework.support.arrays import Array

# By so many cells a path may change. Rounding the tip of a wall costs less.
DETOUR = 4.0
# Lengths are found from so many cells at once.
_BATCH = 64

Links = tuple[NDArray[np.intp], NDArray[np.intp], Array]


def _links(inside: NDArray[np.bool_], places: Sequence[Array]) -> Links:
    """The pairs of neighbours that are inside, and their distances."""
    numbers, parts = np.arange(inside.size).reshape(inside.shape), []
    for axis, place in enumerate(places):
        free, cells = np.moveaxis(inside, axis, -1), np.moveaxis(numbers, axis, -1)
        both = free[..., :-1] & free[..., 1:]
        steps = np.broadcast_to(np.diff(place), both.shape)
        parts.append((cells[..., :-1][both], cells[..., 1:][both], steps[both]))
    left, right, lengths = map(np.concatenate, zip(*parts, strict=True))
    return left, right, lengths


def _graph(links: Links, size: int) -> Any:
    left, right, lengths = links
    return sparse.csr_array(
        (lengths, (left.astype(np.int32), right.astype(np.int32))), (size, size)
    )


def _longer(links: Links, other: Links, size: int) -> bool:
    """Whether the other graph needs a detour for one of these links."""
    new = ~np.isin(links[0] * size + links[1], other[0] * size + other[1])
    left, right, allowed = links[0][new], links[1][new], links[2][new] + DETOUR
    graph = _graph(other, size)
    for k in range(0, left.size, _BATCH):
        part = slice(k, k + _BATCH)
        found = dijkstra(graph, directed=False, indices=left[part], limit=allowed[part].max())
        if (found[np.arange(len(found)), right[part]] > allowed[part]).any():
            return True
    return False


def fault(fine: NDArray[np.bool_], coarse: NDArray[np.bool_], places: Sequence[Array]) -> str:
    """What the coarse mask does to the fine one: "erases a wall", "closes a passage", or "".

    `places` holds the centres of the pixels along each axis, counted in coarse cells.
    """
    own = _links(coarse, [np.arange(n, dtype=float) for n in coarse.shape])
    # A lone cell is the rounded tip of a corner; no path leads through it.
    joined = np.zeros(coarse.size, dtype=bool)
    joined[own[0]] = joined[own[1]] = True
    cells = np.ravel_multi_index(np.ix_(*(p.astype(int) for p in places)), coarse.shape, "clip")
    offsets: Any = sum(np.abs(p % 1 - 0.5) for p in np.ix_(*places))
    pixels = np.flatnonzero(fine.ravel() & joined[cells.ravel()])
    pixels = pixels[np.argsort(offsets.ravel()[pixels], kind="stable")]
    seeded, first = np.unique(cells.ravel()[pixels], return_index=True)
    if not seeded.size:
        return ""
    left, right, steps = links = _links(fine, places)
    far, _, seed = dijkstra(
        _graph(links, fine.size), False, pixels[first], return_predecessors=True, min_only=True
    )
    border = seed[left] != seed[right]
    left, right = left[border], right[border]
    lengths = far[left] + steps[border] + far[right]
    pairs = np.sort(cells.ravel()[seed[[left, right]]], axis=0)
    order = np.argsort(lengths)
    shortest = order[np.unique((pairs[0] * coarse.size + pairs[1])[order], return_index=True)[1]]
    true = pairs[0, shortest], pairs[1, shortest], lengths[shortest]
    known = np.isin(own[0], seeded) & np.isin(own[1], seeded)
    if _longer((own[0][known], own[1][known], own[2][known]), true, coarse.size):
        return "erases a wall"
    return "closes a passage" if _longer(true, own, coarse.size) else ""
