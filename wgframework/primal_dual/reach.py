"""Whether the mass can get from its start to its end under caps, and whether they hold it."""

import warnings

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.graph import CellGraph
from wgframework.support.arrays import Array, Flags, Index
from wgframework.support.errors import InputError

# Rounding may put a density or a mass this far above its cap.
_ROUNDING = 1e-9


def require_reachable(
    geometry: Geometry, start: Array, end: Array | None, caps: Array, times: Array
) -> None:
    """`caps` (levels, n or 1) are those at the `times`.

    Within one interval, mass may go anywhere in a region of cells that are open at either of its
    ends. Whether it gets through is then a question of flow in the small network of those regions.
    """
    graph = geometry.graph
    caps = np.broadcast_to(caps, (len(times), graph.size))
    for name, density, level in (("start", start, 0), ("end", end, -1)):
        if density is not None and (density > caps[level] * (1 + _ROUNDING)).any():
            cell = int(np.argmax(density - caps[level]))
            raise InputError(
                f"The {name} density is {density[cell]:.6g} at {_place(geometry, cell)}, above the "
                f"cap of {caps[level, cell]:.6g} there. Raise the cap, or spread the density."
            )
    mass = float(start @ graph.volumes)
    room = np.minimum(caps * graph.volumes, mass) / mass
    if (tightest := room.sum(axis=1)).min() < 1 - _ROUNDING:
        raise InputError(
            f"At t = {times[tightest.argmin()]:g} the cap leaves room for only "
            f"{tightest.min():.3%} of the mass. Raise it, or enlarge the domain."
        )
    room[0] = start * graph.volumes / mass
    room[-1] = room[-1] if end is None else end * graph.volumes / mass
    is_closed = (caps[1:] == 0) & (caps[:-1] == 0)
    if (arriving := _most_flow(graph, is_closed, room)) < 1 - 1e3 * _ROUNDING:
        raise InputError(
            f"The end cannot be reached: only {arriving:.3%} of the mass can get past the cells "
            "that the cap closes or fills. Open a passage, or raise the cap."
        )
    _warn_of_thin_walls(geometry, is_closed)


def _place(geometry: Geometry, cell: int) -> str:
    return f"({', '.join(f'{geometry.gather(x)[cell]:.4g}' for x in geometry.coordinates)})"


def _regions(graph: CellGraph, is_closed: Flags) -> Index:
    left, right, _ = graph.faces()
    joined = ~(is_closed[left] | is_closed[right])
    links = sparse.coo_array(
        (np.ones(joined.sum()), (left[joined], right[joined])), (graph.size,) * 2
    )
    return connected_components(links, directed=False)[1]


def _most_flow(graph: CellGraph, is_closed: Flags, room: Array) -> float:
    """The share of the mass that can pass from region to region, within each level's `room`."""
    from scipy.optimize import linprog

    if graph.connected and not is_closed.any():
        return 1.0
    intervals, n = is_closed.shape
    regions = [k * n + _regions(graph, closed) for k, closed in enumerate(is_closed)]
    outside = np.full(n, intervals * n)
    ends = np.array([np.ravel([outside, *regions]), np.ravel([*regions, outside])])
    used = room.ravel() > 0
    arcs, owners = np.unique(ends[:, used], axis=1, return_inverse=True)
    capacities, count = np.bincount(owners.ravel(), room.ravel()[used]), arcs.shape[1]
    nodes = np.unique(arcs, return_inverse=True)[1].ravel()
    balance = sparse.csr_array((np.repeat([-1.0, 1.0], count), (nodes, np.tile(range(count), 2))))
    leaving = -1.0 * (arcs[0] == outside[0])
    bounds = np.c_[np.zeros(count), capacities]
    return -float(
        linprog(leaving, A_eq=balance, b_eq=np.zeros(balance.shape[0]), bounds=bounds).fun
    )


def _warn_of_thin_walls(geometry: Geometry, is_closed: Flags) -> None:
    """Mass may cross a face that has it on one side, and so may cross a single closed cell."""
    if not is_closed.any():
        return
    neighbours, offsets = geometry.graph.neighbours, geometry.offsets()
    for closed in is_closed:
        ways = offsets[:, :, closed] * ~closed[neighbours[:, closed]]
        is_thin = np.zeros(closed.size, dtype=bool)
        is_thin[closed] = np.einsum("aki,ali->kli", ways, ways).min(axis=(0, 1)) < 0
        in_a_row = is_thin & (is_thin[neighbours].sum(axis=0) > 1)
        if in_a_row.any():
            warnings.warn(
                f"Near {_place(geometry, int(in_a_row.argmax()))} the cap closes a wall only one "
                "cell thick, which mass can cross. Make it two cells thick, or a part of the mask.",
                stacklevel=2,
            )
            return
