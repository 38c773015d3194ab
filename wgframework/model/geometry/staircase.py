"""The area of the smooth wall that a mask's staircase stands for.

A face that looks along an axis stands for the share |n·axis| of its own area, where n is the smooth
wall's normal. That normal is the mean of the faces' area vectors, taken along the staircase.

The mean stops at true corners, so that straight walls stay exact. A digital slope has a step of
one cell at each bend; a bend with no such step is a true corner.
"""

from typing import NamedTuple

import numpy as np

from wgframework.support.arrays import Array, Flags, Index

# Rounds of averaging with the next faces. They reach about √(2·rounds/3) faces far in the plane.
_ROUNDS = 24
# How the wall goes on beyond a face's edge.
_CONVEX, _FLAT, _CONCAVE = -1, 0, 1


class _Faces(NamedTuple):
    """Attributes:
    slots, places: (faces,) and (axes, faces): each face's slot in its cell, and that cell.
    beyond, bends: (slots, faces): the next face in each direction, or itself; and how it bends.
    """

    slots: Index
    places: Index
    beyond: Index
    bends: Index


def wall_shares(mask: Flags, periodic: tuple[bool, ...], areas: Array) -> Array:
    """(slots, *shape), like the faces' `areas`. It is 1 where a slot holds no face of the mask."""
    faces, axes = _faces(mask, periodic), mask.ndim
    own, axis = np.arange(faces.slots.size), faces.slots // 2
    is_step = faces.bends[::2] * faces.bends[1::2] == _CONVEX * _CONCAVE
    towards = np.arange(2 * axes)[:, None] // 2
    smooth = (faces.bends == _FLAT) | is_step[towards, own] | is_step[axis, faces.beyond]
    beside = np.where(smooth, faces.beyond, own)
    normals = np.zeros((axes, own.size))
    normals[axis, own] = areas[faces.slots, *faces.places] * np.where(faces.slots % 2, 1, -1)
    for _ in range(_ROUNDS):
        normals = normals[:, beside].mean(axis=1)
    lengths = np.linalg.norm(normals, axis=0)
    shares = np.ones(areas.shape)
    shares[faces.slots, *faces.places] = np.divide(
        np.abs(normals[axis, own]), lengths, out=np.ones(own.size), where=lengths > 0
    )
    return shares


def _faces(mask: Flags, periodic: tuple[bool, ...]) -> _Faces:
    axes = mask.ndim
    moves = np.kron(np.eye(axes, dtype=np.intp), [-1, 1])
    inside = mask
    for axis, wraps in enumerate(periodic):
        widths = [(1, 1) if k == axis else (0, 0) for k in range(axes)]
        inside = np.pad(inside, widths, "wrap" if wraps else "edge")

    def is_inside(places: Index) -> Flags:
        return inside[*(places + 1)]

    def key(slots: Index | int, places: Index) -> Index:
        modes = ["raise", *("wrap" if wraps else "clip" for wraps in periodic)]
        index = np.broadcast_to(slots, places.shape[1]), *places
        return np.ravel_multi_index(index, (2 * axes, *mask.shape), modes)  # type: ignore[call-overload]

    cells = np.array(np.nonzero(mask))
    slots, chosen = np.nonzero([~is_inside(cells + move[:, None]) for move in moves.T])
    places, outwards = cells[:, chosen], moves[:, slots]
    keys = key(slots, places)
    beyond, bends = np.empty((2, 2 * axes, slots.size), dtype=np.intp)
    for slot, move in enumerate(moves.T):
        is_across = slots // 2 != slot // 2
        aside = places + move[:, None] * is_across
        bends[slot] = is_inside(aside) * (1 + is_inside(aside + outwards)) - 1
        next_keys = np.select(
            [bends[slot] == _CONVEX, bends[slot] == _CONCAVE],
            [key(slot, places), key(slot ^ 1, aside + outwards)],
            key(slots, aside),
        )
        beyond[slot] = keys.searchsorted(next_keys)
    return _Faces(slots, places, beyond, bends)
