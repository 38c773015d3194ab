"""A mesh with fewer vertices, by collapsing inner ones into their neighbours."""

import numpy as np

import wgframework as wg
from wgframework_meshes import topology
from wgframework_meshes.inputs import Index

# Each round removes about a quarter of the vertices, no two of which are neighbours.
_ROUNDS = 3
# A triangle's normal must stay within the angle of this cosine, and it must keep this share of its
# area.
_TURNED = 0.7
_SHRUNK = 0.2


def thinned(vertices: wg.Array, triangles: Index) -> Index:
    """Triangles on some of the vertices, with the same boundary and topology."""
    points = np.c_[vertices, np.zeros((len(vertices), 3 - vertices.shape[1]))]
    for _ in range(_ROUNDS):
        triangles = _collapsed(points, triangles)
    return triangles


def _collapsed(points: wg.Array, triangles: Index) -> Index:
    sides = topology.sides(triangles)
    is_kept = np.zeros(len(points), dtype=bool)
    is_kept[sides[topology.twins(points, triangles) < 0]] = True
    corners = np.argsort(triangles.ravel(), kind="stable") // 3
    fans = [set(fan.tolist()) for fan in np.split(corners, np.cumsum(np.bincount(triangles.flat)))]
    triangles, is_left = triangles.copy(), np.ones(len(triangles), dtype=bool)
    for vertex in np.unique(triangles):
        if is_kept[vertex]:
            continue
        fan = np.array(sorted(fans[vertex]))
        ring = np.setdiff1d(triangles[fan], vertex)
        for other in ring[np.argsort(np.linalg.norm(points[ring] - points[vertex], axis=1))]:
            is_shared = (triangles[fan] == other).any(axis=1)
            before = triangles[fan[~is_shared]]
            after = np.where(before == vertex, other, before)
            beyond = np.unique(triangles[list(fans[other])])
            keeps_topology = np.intersect1d(ring, beyond).size == 3 and beyond.size + ring.size > 7
            if keeps_topology and _stay_sound(points[before], points[after]):
                for gone in fan[is_shared]:
                    for corner in triangles[gone]:
                        fans[corner].discard(gone)
                fans[other] |= fans[vertex]
                triangles[fan[~is_shared]] = after
                is_left[fan[is_shared]] = False
                is_kept[ring] = True
                break
    return triangles[is_left]


def _stay_sound(before: wg.Array, after: wg.Array) -> bool:
    old, new = (np.cross(t[:, 1] - t[:, 0], t[:, 2] - t[:, 0]) for t in (before, after))
    old_size, new_size = np.linalg.norm([old, new], axis=2)
    is_upright = np.sum(old * new, axis=1) > _TURNED * old_size * new_size
    return bool((is_upright & (new_size > _SHRUNK * old_size)).all())
