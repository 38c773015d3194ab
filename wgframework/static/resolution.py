"""How much a plan's cost would fall if its cells were split without end.

A plan spreads mass over its cell between two moves, and so cannot pick the best part of a cell for
each destination. The best half of a cell lies a quarter of a cell from its centre, so picking saves
at most half a cell times the length of a move. And it saves nothing on the part of a move that all
the mass nearby shares.
"""

import numpy as np

from wgframework.static.plan import Plan
from wgframework.static.shipments import Routes


def saving_by_length(plan: Plan) -> float:
    """From the lengths of the moves. It costs nothing, and is small if they span many cells."""
    return float(plan.pair.lattice.spacing @ plan.moves) / 2


def saving_by_scatter(plan: Plan) -> float:
    """From how far the moves out of each cell, and into it, differ from the mean one nearby."""
    from scipy import ndimage

    lattice = plan.pair.lattice
    shape, size = lattice.shape, plan.pair.source.size
    # At each end: the mass, and along each axis the sums of mass·move and of mass·move².
    sums = np.zeros((2, 1 + 2 * len(shape), size))
    for boxes, _ in Routes(plan).shipments():
        low, high = (boxes.bounds[:, 1] - boxes.bounds[:, 0]).T
        moments = [1.0, *(low + high) / 2, *(low**2 + low * high + high**2) / 3]
        for end in range(2):
            places = np.floor(boxes.bounds[:, end].mean(axis=-1)).astype(np.intp)
            cells = np.ravel_multi_index(tuple(places.T), shape, mode="wrap")
            for row, moment in zip(sums[end], moments, strict=True):
                np.add.at(row, cells, boxes.masses * moment)

    def nearby(values: np.ndarray) -> np.ndarray:
        for axis, circle in enumerate(lattice.periodic):
            values = ndimage.correlate1d(
                values, np.ones(3), axis, mode="wrap" if circle else "constant"
            )
        return values

    saving = 0.0
    for masses, *moments in sums.reshape(2, -1, *shape):
        weights = nearby(masses)
        for axis, spacing in enumerate(lattice.spacing):
            first, second = moments[axis], moments[len(shape) + axis]
            usual = nearby(first) / np.where(weights > 0, weights, 1.0)
            scatter = np.maximum(second - 2 * usual * first + usual**2 * masses, 0.0)
            saving += spacing**2 * np.minimum(scatter, np.sqrt(masses * scatter) / 2).sum()
    return float(saving)
