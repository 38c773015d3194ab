"""A part of a domain's boundary."""

import attrs
import numpy as np

from wgframework.support.arrays import Array, Index


@attrs.frozen(eq=False)
class Wall:
    """Faces between a cell and the outside.

    Attributes:
        cells: (faces,), the graph's cell inside each.
        areas: (faces,).
        distances: (faces,), positive: from the cell's centre to the face.
        points, normals: (axes, faces): the faces' centres, and unit vectors that point outwards.
        conductivity: across each face, or one number.
        shares: of each face's area, or one number: what a smooth wall has there, if the faces are
            a staircase. `FixedFlux` and `Robin` act on areas·shares.
    """

    cells: Index
    areas: Array
    distances: Array
    points: Array
    normals: Array
    conductivity: Array | float = 1.0
    shares: Array | float = 1.0


def joined(walls: list[Wall]) -> Wall:
    """Several walls as one, with a value for each face in every field."""
    full = []
    for wall in walls:
        ones = np.ones(wall.cells.size)
        numbers = {"conductivity": wall.conductivity * ones, "shares": wall.shares * ones}
        full.append(attrs.astuple(attrs.evolve(wall, **numbers), recurse=False))  # type: ignore[arg-type]
    return Wall(*(np.concatenate(column, axis=-1) for column in zip(*full, strict=True)))
