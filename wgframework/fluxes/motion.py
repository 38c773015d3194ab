"""A given drift and Itô noise, as each face's conductance and a further fall in ξ across it.

The flux aρ − ∇(Dρ) is −D·ρ·∇log ρ + (a − ∇D)·ρ: the entropy's, with the conductivity D.
"""

import math
from functools import cached_property

import numpy as np

from wgframework.fluxes.faces import Faces, LinearFaces
from wgframework.fluxes.sticking import FADING, Sticking
from wgframework.model.dynamics import Dynamics
from wgframework.model.geometry.refinement import base_of
from wgframework.support import elementary
from wgframework.support.arrays import TINY, Array, Index
from wgframework.support.compiled import inlined, kernel, lean
from wgframework.support.struct import CellTable, Matrix, Struct, Vector

# Where there is no noise, a face's D is this share of speed times spacing, which is lost in
# rounding.
LEAST_NOISE = 1e-16
# Two noises this close, as a share of their sum, have their arithmetic mean.
_CLOSE = 1e-5
_NO_EXCESS = np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0)


class _Moving(Struct):
    """The faces' arrays.

    Attributes:
        plain: the conductance with no conductivity.
        directions: (axes, faces), the squares of the unit normal's components.
        drift: the velocity times the offset across each face.
        sides, mean: the noise on the left and on the right, and the face's D.
        fades: whether it is far less on one side of some face.
    """

    cells: CellTable
    conductance: Vector
    push: Vector
    linear: LinearFaces
    plain: Vector
    directions: Matrix
    drift: Vector
    sides: Matrix
    mean: Vector
    fades: bool


class Motion:
    """Writes the `conductance` and `push` of the faces, for any time.

    Attributes:
        linear_faces: those at which the noise vanishes or sticks. No limiter follows the density
            there, which changes by a large factor on any grid.
    """

    def __init__(self, dynamics: Dynamics, faces: Faces, offsets: Array) -> None:
        geometry, (left, right) = dynamics.geometry, faces.cells[:2].astype(np.intp)
        self._faces = faces
        self._offsets = np.ascontiguousarray(offsets)
        centres = geometry.gather(np.array(geometry.coordinates))

        def middles(values: Array) -> Array:
            return (geometry.gather(values)[left] + geometry.gather(values)[right]) / 2

        self._drift = dynamics.forcing.drift_at(centres.take(left, axis=1) + offsets / 2, middles)
        self._noise = dynamics.forcing.noise_at(centres, geometry.gather)
        # A drift is a velocity, which neither a conductivity nor a species' mobility scales.
        graph = (base_of(geometry) or geometry).without_conductivity.graph
        plain = np.broadcast_to(graph.conductance, graph.neighbours.shape)
        plain = plain[faces.slots, left % graph.size]
        self._conductivity = faces.conductance / plain
        size = faces.size * (self._noise is not None)
        self.linear_faces = LinearFaces(faces=np.empty(size, np.intp), rates=np.empty((size, 2)))
        self._own = _Moving(
            cells=faces.cells,
            conductance=faces.conductance,
            push=faces.push,
            linear=self.linear_faces,
            plain=plain,
            directions=self._offsets**2 / np.sum(self._offsets**2, axis=0),
            drift=np.zeros(faces.size),
            sides=np.empty((2, size)),
            mean=np.empty(size),
        )
        self._dynamics = dynamics
        self._drifts = self._drift is not None and bool(self._drift.signals)
        self._flickers = self._noise is not None and bool(self._noise.signals)
        self._set(0.0, self._drift is not None, self._noise is not None)

    @cached_property
    def _sticking(self) -> Sticking:
        return Sticking(self._dynamics, self._faces)

    def at(self, time: float) -> None:
        """Take the values of this time."""
        if self._drifts or self._flickers:
            self._set(time, self._drifts, self._flickers)

    def _set(self, time: float, has_new_drift: bool, has_new_noise: bool) -> None:
        own = self._own
        if has_new_drift and self._drift is not None:
            _across(self._drift(time), self._offsets, own.drift)
        if self._noise is None:
            np.divide(own.drift, self._conductivity, out=own.push)
            return
        if has_new_noise:
            _take_noise(own, self._noise(time))
        excess = self._sticking.excess(time, self._noise(time)) if own.fades else None
        _combine(own, *(excess or _NO_EXCESS))


@kernel
def _across(vectors: Array, offsets: Array, out: Array) -> None:
    for axis in range(offsets.shape[0]):
        for f in range(out.size):
            out[f] = (out[f] if axis else 0.0) + vectors[axis, f] * offsets[axis, f]


@inlined
def _logarithmic_mean(left: float, right: float) -> float:
    """It is 0 if either is."""
    apart = (left - right) / (elementary.log(left + TINY**2) - elementary.log(right + TINY**2))
    mean = apart if abs(left - right) > _CLOSE * (left + right) else (left + right) / 2
    return mean if (left > 0) & (right > 0) else 0.0


@kernel
def _take_noise(own: _Moving, noise: Array) -> None:
    """A face's D is the logarithmic mean, so that at rest D·ρ is level even across a jump."""
    left, right, fades = own.sides[0], own.sides[1], False
    for side in range(2):
        for axis in range(noise.shape[0]):
            for f in range(left.size):
                part = own.directions[axis, f] * noise[axis, own.cells[side, f]]
                own.sides[side, f] = (own.sides[side, f] if axis else 0.0) + part
    for f in range(left.size):
        own.mean[f] = _logarithmic_mean(left[f], right[f])
        fades |= (left[f] < FADING * right[f]) | (right[f] < FADING * left[f])
    own.fades = fades


@kernel
def _combine(own: _Moving, held: Index, sides: Index, excess: Array) -> None:
    """Write the faces' values. The cell on this side of each `held` face gives off so much less."""
    left, right, drift, own.linear.count = own.sides[0], own.sides[1], own.drift, 0
    for f in range(drift.size):
        _write(own, f, drift[f] + left[f] - right[f], own.mean[f])
    for f in range(drift.size if own.fades else 0):
        if (left[f] > 0) != (right[f] > 0):  # only the drift takes mass out of a cell with no noise
            _make_linear(own, f, left[f] + max(drift[f], 0.0), right[f] + max(-drift[f], 0.0))
    for k in range(held.size):
        f = held[k]
        push = drift[f] + left[f] - right[f]
        # Scharfetter and Gummel's rates, to the right and to the left.
        against = abs(push) / math.expm1(abs(push) / own.mean[f]) if push != 0 else own.mean[f]
        rates = against + max(push, 0.0), against + max(-push, 0.0)
        slowed = (excess[k], 1.0) if sides[k] == 0 else (1.0, excess[k])
        _make_linear(own, f, rates[0] / slowed[0], rates[1] / slowed[1])


@inlined
def _write(own: _Moving, f: int, push: float, conductivity: float) -> None:
    least = LEAST_NOISE * abs(push) + TINY
    conductivity = conductivity if conductivity > least else least
    own.conductance[f], own.push[f] = own.plain[f] * conductivity, push / conductivity


@lean
def _make_linear(own: _Moving, f: int, rightwards: float, leftwards: float) -> None:
    """The conductance and push become those of Scharfetter and Gummel's flux with these rates."""
    _write(own, f, rightwards - leftwards, _logarithmic_mean(rightwards, leftwards))
    linear, k = own.linear, own.linear.count
    if k < linear.faces.size:
        linear.faces[k], linear.count = f, k + 1
        linear.rates[k, 0], linear.rates[k, 1] = own.plain[f] * rightwards, own.plain[f] * leftwards
