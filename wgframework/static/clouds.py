"""W₂ between clouds of points: exactly if they are small, and else between two bounds.

Large clouds are cut into cells that adapt to them, and the cells' centroids are transported. Their
plan, spread over the points, costs the cells' variances more, which is the upper bound. Their
potential, made feasible for all the points by two c-transforms, gives the lower one.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import kernel
from wgframework.support.errors import ConvergenceError

# The network simplex takes at most so many pairs of points, in about 10 s and under 1 GB.
MOST_PAIRS = 16_000_000
# A cloud is cut into at most so many cells.
_MOST_CELLS = 20_000


class Cloud(NamedTuple):
    """Points (count, axes), and their weights, which add up to 1."""

    points: Array
    weights: Array


class Bracket(NamedTuple):
    """A distance, the most that it can be off by, and the typical width of a cell; 0 if exact."""

    distance: float
    error: float = 0.0
    cell: float = 0.0


def cloud_of(points: Array, weights: Array | None) -> Cloud:
    """With equal points merged, and weightless ones left out."""
    distinct, places = np.unique(points, axis=0, return_inverse=True)
    merged = np.bincount(places.ravel(), weights)
    return Cloud(distinct[merged > 0], merged[merged > 0] / merged.sum())


def cloud_distance(first: Cloud, second: Cloud, most_pairs: int = MOST_PAIRS) -> Bracket:
    """The means' distance is exact, so only the centred clouds are transported."""
    small, large = sorted((first, second), key=lambda cloud: cloud.weights.size)
    means = [cloud.weights @ cloud.points for cloud in (small, large)]
    shift = float(np.square(means[0] - means[1]).sum())
    small, large = (
        Cloud(c.points - mean, c.weights) for c, mean in zip((small, large), means, strict=True)
    )
    if small.points.shape[1] == 1:
        return Bracket(math.sqrt(shift + _on_a_line(small, large)))
    if small.weights.size * large.weights.size <= most_pairs:
        return Bracket(math.sqrt(shift + _transported(small, large)[0]))
    sources, own = _cells(small, math.isqrt(most_pairs))
    targets, theirs = _cells(large, min(most_pairs // sources.weights.size, _MOST_CELLS))
    cost, potential = _transported(sources, targets)
    least = _lower_bound(small, large, sources.points, potential)
    most = cost + own + theirs
    lower, value, upper = (math.sqrt(shift + c) for c in (least, max(cost, least), most))
    cell = math.sqrt(12 * max(own, theirs) / small.points.shape[1])
    return Bracket(value, max(value - lower, upper - value), cell)


def _on_a_line(first: Cloud, second: Cloud) -> float:
    """W₂², from the quantiles of sorted points."""
    sums = [np.cumsum(cloud.weights) for cloud in (first, second)]
    levels = np.union1d(*sums)
    widths = np.diff(levels, prepend=0.0)
    a, b = (
        cloud.points[own[:-1].searchsorted(levels - widths / 2), 0]
        for cloud, own in zip((first, second), sums, strict=True)
    )
    return float(widths @ (a - b) ** 2)


def _transported(first: Cloud, second: Cloud) -> tuple[float, Array]:
    """W₂², and the first cloud's potential."""
    import ot
    from scipy.spatial.distance import cdist

    costs = cdist(first.points, second.points, "sqeuclidean")
    unit = float(first.weights @ costs @ second.weights) or 1.0  # its tolerances are absolute
    costs /= unit
    log = ot.emd(first.weights, second.weights, costs, numItermax=2**31 - 1, log=True)[1]
    if log["warning"]:
        raise ConvergenceError(f"The transport between the points failed: {log['warning']}")
    return max(float(log["cost"]), 0.0) * unit, log["u"] * unit


def _lower_bound(first: Cloud, second: Cloud, sources: Array, potential: Array) -> float:
    """On W₂², from the potential at some points that stand for the first cloud."""
    arriving, served = _transform(sources, potential, second.points)
    low, high = np.full(sources.shape, np.inf), np.full(sources.shape, -np.inf)
    np.minimum.at(low, served, second.points)
    np.maximum.at(high, served, second.points)
    used = np.unique(served)
    leaving = _transform_back(sources[used], potential[used], low[used], high[used], first.points)
    return max(float(leaving @ first.weights + arriving @ second.weights), 0.0)


@kernel
def _transform(sources: Array, potential: Array, places: Array) -> tuple[Array, Index]:
    """At each place y, the least of |source − y|² − potential, and the source that has it."""
    least, served = np.full(len(places), np.inf), np.zeros(len(places), dtype=np.intp)
    for j in range(len(places)):
        for i in range(len(sources)):
            value = -potential[i]
            for axis in range(places.shape[1]):
                value += (sources[i, axis] - places[j, axis]) ** 2
            if value < least[j]:
                least[j], served[j] = value, i
    return least, served


@kernel
def _transform_back(
    sources: Array, potential: Array, low: Array, high: Array, places: Array
) -> Array:
    """At each place x, the least of |x − y|² − |source − y|² + potential.

    y runs over a box for each source, which holds the points that it serves.
    """
    least = np.full(len(places), np.inf)
    for j in range(len(places)):
        for i in range(len(sources)):
            value = potential[i]
            for axis in range(places.shape[1]):
                x, source = places[j, axis], sources[i, axis]
                y = high[i, axis] if x > source else low[i, axis]
                value += (x - source) * (x + source - 2 * y)
            least[j] = min(least[j], value)
    return least


def _cells(cloud: Cloud, count: int) -> tuple[Cloud, float]:
    """The centroids of at most so many cells, and the mean square of the points' gaps from them.

    The cell that adds most to that is halved at its centroid, along its longest axis.
    """
    if cloud.weights.size <= count:
        return cloud, 0.0

    def entry(points: Array, weights: Array) -> tuple[float, list[float], Cloud, int]:
        centre = weights @ points / weights.sum()
        spread = weights @ np.square(points - centre)
        return -float(spread.sum()), centre.tolist(), Cloud(points, weights), int(spread.argmax())

    heap = [entry(*cloud)]
    while len(heap) < count:
        _, centre, (points, weights), axis = heap[0]
        is_low = points[:, axis] <= centre[axis]
        if is_low.all() or not is_low.any():  # the points differ by rounding alone
            break
        heapq.heapreplace(heap, entry(points[is_low], weights[is_low]))
        heapq.heappush(heap, entry(points[~is_low], weights[~is_low]))
    masses = np.array([cell[2].weights.sum() for cell in heap])
    return Cloud(np.array([cell[1] for cell in heap]), masses), -sum(cell[0] for cell in heap)
