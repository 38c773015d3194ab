"""Make an extrapolated density non-negative by moving as little mass as possible."""

import numpy as np

from wgframework.model.geometry.graph import CellGraph
from wgframework.support.arrays import Array
from wgframework.support.compiled import kernel


def without_deficits(density: Array, graph: CellGraph, negligible: float) -> Array:
    """Fill each negative cell from the nearest cells that hold mass.

    Behind a receding front an implicit stage cannot do so itself, since no flux crosses vacuum.
    A deficit of size τ² moves a distance τ, so a second-order scheme keeps its order.
    Deficits that add up to a `negligible` mass are just dropped.
    """
    if density.min() >= 0:
        return density
    masses = density * graph.volumes
    for _ in range(masses.size):
        if -np.minimum(masses, 0).sum() <= negligible:
            break
        if _pass_deficits(masses, graph.neighbours, negligible / masses.size) == 0:
            break
    return np.maximum(masses, 0) / graph.volumes


@kernel
def _pass_deficits(masses: Array, neighbours: Array, negligible: float) -> float:
    """Hand each deficit down the shortest paths to a cell with mass; returns how much moved."""
    n = masses.size
    distance, queue = np.empty(n, dtype=np.int64), np.empty(n, dtype=np.int64)
    length = 0
    for i in range(n):
        distance[i] = -1
        if masses[i] > negligible:
            distance[i], queue[length] = 0, i
            length += 1
    head = 0
    while head < length:
        i = queue[head]
        head += 1
        for k in range(neighbours.shape[0]):
            j = neighbours[k, i]
            if distance[j] < 0:
                distance[j], queue[length] = distance[i] + 1, j
                length += 1
    moved = 0.0
    for place in range(length - 1, -1, -1):
        i = queue[place]
        if distance[i] > 0 and masses[i] < 0:
            ways = 0
            for k in range(neighbours.shape[0]):
                ways += distance[neighbours[k, i]] < distance[i]
            for k in range(neighbours.shape[0]):
                if distance[neighbours[k, i]] < distance[i]:
                    masses[neighbours[k, i]] += masses[i] / ways
            moved -= masses[i]
            masses[i] = 0.0
    return moved


def within_bounds(density: Array, graph: CellGraph, negligible: float, top: float) -> Array:
    """As `without_deficits`, and likewise below `top`: no flux crosses a full region either."""
    density = without_deficits(density, graph, negligible)
    if density.max() > top:
        return top - without_deficits(top - density, graph, negligible)
    return density
