"""A part of a domain's boundary."""

import attrs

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
    """

    cells: Index
    areas: Array
    distances: Array
    points: Array
    normals: Array
    conductivity: Array | float = 1.0
