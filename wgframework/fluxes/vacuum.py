"""What keeps a Jacobian finite and useful next to vacuum, where the exact slopes have no bound."""

import math

import numpy as np

from wgframework.fluxes.faces import Faces
from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import kernel
from wgframework.support.vectors import largest

# A Jacobian is taken where each cell has at least this share of its neighbours' density. In a
# thinner one the chain rule would lose all its digits to cancellation.
_OF_NEIGHBOURS = 1e-8
# An empty region has this density, which lies far above the floor under the logarithm.
IN_VACUUM = 1e-100
# A full cell has this share of room below the top.
_LEAST_ROOM = 1e-12
# Below this share of the peak the steps do not resolve the density, so Newton's method may start
# far from the answer. There the limiter's derivatives would lead it astray.
_THIN = 1e-5
# A cell is far thinner than its neighbour below this share of it.
_THINNER = 0.2
# Its slope is then at most so many times that of any other.
_STEEPER = 2.0


def lifted(density: Array, neighbours: Index, top: float) -> Array:
    """The density moved off vacuum, and off the mobility's top."""
    if top < math.inf:
        room = spread(top - density, neighbours, _LEAST_ROOM * top)
        density = np.where(room > top - density, top - room, density)
    return spread(density, neighbours, IN_VACUUM)


@kernel
def spread(values: Array, neighbours: Index, least: float) -> Array:
    """Raise each value to its share of its neighbours', in a sweep up the cells and one down."""
    n = values.size
    out, is_steep = np.empty(n), False
    for i in range(n):
        out[i] = least if values[i] < least else values[i]
    for slot in range(neighbours.shape[0]):
        for i in range(n):
            is_steep |= out[i] < _OF_NEIGHBOURS * out[neighbours[slot, i]]
    for turn in range(2 * n * is_steep):
        i = turn if turn < n else 2 * n - 1 - turn
        for slot in range(neighbours.shape[0]):
            wanted = _OF_NEIGHBOURS * out[neighbours[slot, i]]
            if out[i] < wanted:
                out[i] = wanted
    return out


@kernel
def make_monotone(slopes: Array, cells: Index, density: Array, peaks: Array) -> None:
    """Between thin cells, make each flux rise with its left density alone and fall with its right.

    A slope is moved to another cell in the ratio of the two densities, so the linearised flux stays
    the same at the given density. The matrix then has the signs that keep iterates positive.
    `peaks` is room for one number for each species.
    """
    places = density.size // peaks.size
    for species in range(peaks.size):
        peaks[species] = largest(density[species * places : (species + 1) * places])
    for f in range(slopes.shape[1]):
        thin = _THIN * peaks[cells[0, f] // places if peaks.size > 1 else 0]
        left, right = density[cells[0, f]], density[cells[1, f]]
        if left < thin and right < thin:
            out = back = 0.0
            for row in range(0, slopes.shape[0], 2):
                out += slopes[row, f] * density[cells[row, f]]
                back -= slopes[row + 1, f] * density[cells[row + 1, f]]
                slopes[row, f] = slopes[row + 1, f] = 0.0
            shift = max(-out, -back, 0.0)
            slopes[0, f] = (out + shift) / left
            slopes[1, f] = -(back + shift) / right
        elif left < thin and slopes[0, f] < 0:  # the logarithmic mean is infinitely steep in vacuum
            slopes[1, f] += slopes[0, f] * left / right
            slopes[0, f] = 0.0
        elif right < thin and slopes[1, f] > 0:
            slopes[0, f] += slopes[1, f] * right / left
            slopes[1, f] = 0.0


def bound_slopes(slopes: Array, faces: Faces, density: Array) -> None:
    """Bound the slope of a flux by the density of a far thinner cell, and give it the usual sign.

    Such a slope may be steep, but lasts only until the cell has filled a little. Held for a whole
    step it would make the equation stiff, or a disturbance explode.
    """
    _bound(slopes, faces.cells, faces.conductance, density, _THINNER * density.mean())


@kernel
def _bound(slopes: Array, cells: Index, conductance: Array, density: Array, least: float) -> None:
    usual = 0.0
    for f in range(conductance.size):
        for side in range(2):
            own, other = density[cells[side, f]], density[cells[1 - side, f]]
            if own >= max(_THINNER * other, least):
                usual = max(usual, abs(slopes[side, f]) / conductance[f])
    for f in range(conductance.size):
        thin = 0 if density[cells[0, f]] < density[cells[1, f]] else 1
        ratio = density[cells[thin, f]] / density[cells[1 - thin, f]]
        if ratio < _THINNER:
            sign = 1.0 - 2 * thin
            most = _STEEPER * usual * conductance[f] if usual > 0 else np.inf
            kept = sign * min(max(sign * slopes[thin, f], 0.0), most)
            slopes[1 - thin, f] += (slopes[thin, f] - kept) * ratio
            slopes[thin, f] = kept
