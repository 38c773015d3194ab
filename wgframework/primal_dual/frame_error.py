"""The error of a dynamic geodesic's frames, from their own differences.

Centred differences disperse a shape as it moves, so the error is a sum along the path of third
differences: in time, and in space along the motion. Each sum is weighted by a power of its ratio to
the path's length, which says how rough the motion is. The factors and powers are fitted to moving
Gaussians and boxes in one and two dimensions, from well resolved to wholly blurred.
"""

import numpy as np

from wgframework.model.geometry.graph import CellGraph
from wgframework.support.arrays import Array

_IN_TIME, _IN_SPACE = (0.04, 1.2), (0.2, 0.5)


def frame_errors(frames: Array, graph: CellGraph) -> tuple[float, float]:
    """The relative L¹ errors of the worst of some frames (count, n): from time, and from space."""
    changes, volumes = np.diff(frames, axis=0), graph.volumes / np.mean(frames @ graph.volumes)
    length = float(np.sum(np.abs(changes) @ volumes))
    if not length > 0:
        return 0.0, 0.0
    # With two steps there is no third difference, and the second stands in.
    in_time = np.sum(np.abs(np.diff(changes, min(2, len(changes) - 1), axis=0)) @ volumes)
    # h²·Δ, over the number of axes.
    joined = graph.conductance * (graph.neighbours != np.arange(graph.size))
    squares = volumes * graph.volumes / np.maximum(joined.sum(axis=0), 1e-300)
    in_space = sum(np.abs(graph.laplacian(change)) @ squares for change in changes)
    first, second = (
        float(factor * total * (total / length) ** power)
        for total, (factor, power) in ((in_time, _IN_TIME), (in_space, _IN_SPACE))
    )
    return first, second
