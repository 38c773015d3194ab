"""The loops that apply a flux's rule. Each is a template, compiled once for each rule."""

import math
from typing import Any

import numpy as np

from wgframework.fluxes.face_values import (
    Far,
    cell_of,
    drops_of,
    face_of,
    room_downwind,
    store_face,
    stored_face,
    turned,
)
from wgframework.fluxes.table import DENSITY
from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import inlined
from wgframework.support.elementary import bits_of, number_of
from wgframework.support.errors import InputError

# The values in a vector register. The few left over from a run would cost as much as all others.
_LANES = 8

# What `specialised` fills in: the rule, and whether the table is long and the faces are wide.
rule: Any = None
IS_LONG = False
IS_WIDE = False

_index = np.uint64


class NegativeDensityError(InputError):
    """Its argument is the density that a flux gave."""

    def __str__(self) -> str:
        return (
            f"The flux rule returned the density {self.args[0]:.3g}; a negative one would raise "
            "the energy. Clip it with np.maximum(density, 0)."
        )


@inlined
def _padded(length: int, faces_left: int, cells_left: int) -> np.uint64:
    """A run's length in whole vectors, if there is room. Later runs overwrite what is too much."""
    whole = (length + _LANES - 1) // _LANES * _LANES
    return _index(whole if length > 1 and whole <= faces_left and whole <= cells_left else length)


def fluxes(
    runs: Index,
    cells: Array,
    conductance: Array,
    push: Array,
    table: Array,
    crowding: float,
    out: Array,
    begin: int,
    end: int,
) -> None:
    """Write the fluxes of a range of faces, vectorised along `Faces.runs`."""
    pushes = push if push.size else conductance
    push_weight = 1.0 if push.size else 0.0
    most_negative = np.int64(0)  # as the bits of its size, which vectorise
    for run in range(runs.size - 1):
        first = max(runs[run], begin)
        length = min(runs[run + 1], end) - first
        if length <= 0:
            continue
        f = _index(first)
        i, j = _index(cells[0, f]), _index(cells[1, f])
        before, after = _index(cells[2, f]), _index(cells[3, f])
        far_before = _index(cells[4, f]) if IS_WIDE else before
        far_after = _index(cells[5, f]) if IS_WIDE else after
        cells_left = table.shape[1] - max(i, j, before, after, far_before, far_after)
        for k in range(_padded(length, end - first, cells_left)):
            left = cell_of(table, i + k, IS_LONG)
            right = cell_of(table, j + k, IS_LONG)
            given = push_weight * pushes[f + k]
            behind_left, behind_right = table[DENSITY, before + k], table[DENSITY, after + k]
            far_left = table[DENSITY, far_before + k] if IS_WIDE else math.nan
            far_right = table[DENSITY, far_after + k] if IS_WIDE else math.nan
            rightwards = drops_of(left, right, given, crowding, IS_LONG)
            if rightwards.fall > 0:
                sign, up, down = 1.0, left.density, right.density
                far = Far(behind_left, behind_right, far_left)
            else:
                sign, up, down = -1.0, right.density, left.density
                far = Far(behind_right, behind_left, far_right)
            room = room_downwind(up, down, far.beyond, crowding) if IS_LONG else 1.0
            density = float(rule(face_of(up, down, far, turned(rightwards, sign), room)))
            out[f + k] = conductance[f + k] * rightwards.factor * room * density * rightwards.fall
            deficit = bits_of(-density) if (density < 0) & (k < _index(length)) else np.int64(0)
            most_negative = deficit if deficit > most_negative else most_negative
    if most_negative > 0:
        raise NegativeDensityError(-number_of(most_negative))


def densities(faces: Array, out: Array) -> None:
    """Write the rule's values. `faces` has a row for each attribute of `Face`."""
    for f in range(faces.shape[1]):
        out[f] = rule(stored_face(faces, f))


def slopes(faces: Array, out: Array) -> None:
    """Write the rule's slopes. `out` has the same rows as `faces`."""
    for f in range(faces.shape[1]):
        store_face(rule(stored_face(faces, f)), out, f)
