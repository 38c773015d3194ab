"""A given drift and Itô noise, as each face's conductance and a further fall in ξ across it.

The flux aρ − ∇(Dρ) is −D·ρ·∇log ρ + (a − ∇D)·ρ: the entropy's, with the conductivity D.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgframework.fluxes.faces import NO_LINEAR_FACES, Faces, LinearFaces
from wgframework.fluxes.sticking import Sticking, logarithmic_mean
from wgframework.model.dynamics import Dynamics
from wgframework.model.geometry.refinement import base_of
from wgframework.support.arrays import TINY, Array, Index

# Where there is no noise, a face's D is this share of speed times spacing, which is lost in
# rounding.
LEAST_NOISE = 1e-16


class _Sides(NamedTuple):
    """A noise on the faces' two sides, its mean, and the faces with none on just one side."""

    noise: Array
    left: Array
    right: Array
    mean: Array
    edges: Index


class Motion:
    """Writes the `conductance` and `push` of the faces, for any time.

    Attributes:
        linear_faces: those at which the noise vanishes or sticks. No limiter follows the density
            there, which changes by a large factor on any grid.
    """

    def __init__(self, dynamics: Dynamics, faces: Faces, offsets: Array) -> None:
        geometry, (left, right) = dynamics.geometry, faces.cells[:2].astype(np.intp)
        self.linear_faces = NO_LINEAR_FACES
        self._dynamics = dynamics
        self._faces = faces
        self._left = left
        self._right = right
        slots = faces.slots
        self._offsets = offsets
        centres = geometry.gather(np.array(geometry.coordinates))

        def middles(values: Array) -> Array:
            return (geometry.gather(values)[left] + geometry.gather(values)[right]) / 2

        points = centres.take(left, axis=1) + offsets / 2
        self._drift = dynamics.forcing.motion(points, middles)[0]
        self._noise = dynamics.forcing.motion(centres, geometry.gather)[1]
        self._directions = self._offsets**2 / np.sum(self._offsets**2, axis=0)
        # A drift is a velocity, which neither a conductivity nor a species' mobility scales.
        plain = (base_of(geometry) or geometry).without_conductivity.graph
        self._plain = np.broadcast_to(plain.conductance, plain.neighbours.shape)[
            slots, left % plain.size
        ]
        self._conductivity = faces.conductance / self._plain
        self._sides: _Sides | None = None
        self._timed = any(field.signals for field in (self._drift, self._noise) if field)
        self._set(0.0)

    def at(self, time: float) -> None:
        """Take the values of this time."""
        if self._timed:
            self._set(time)

    def _set(self, time: float) -> None:
        push, conductivity = np.zeros(self._faces.size), self._conductivity
        if self._drift is not None:
            push = np.einsum("af,af->f", self._drift(time), self._offsets)
        if self._noise is not None:
            push, conductivity = self._with_noise(push, self._noise(time), time)
            conductivity = np.maximum(conductivity, LEAST_NOISE * np.abs(push) + TINY)
            self._faces.conductance[...] = self._plain * conductivity
        self._faces.push[...] = push / conductivity

    def _with_noise(self, drift: Array, noise: Array, time: float) -> tuple[Array, Array]:
        """The faces' (a − ∇D) times spacing, and their D.

        That D is the logarithmic mean, so that at rest D·ρ is level even across a jump.
        """
        if self._sides is None or self._sides.noise is not noise:
            self._sides = self._sides_of(noise)
        _, left, right, mean, faces = self._sides
        push, conductivity = drift + left - right, mean.copy()
        excess = self._sticking.excess(time, noise)
        if excess is None and not faces.size:
            self.linear_faces = NO_LINEAR_FACES
            return push, conductivity
        # Only the drift takes mass out of a cell with no noise.
        rates = np.maximum([drift[faces], -drift[faces]], 0) + (left[faces], right[faces])
        if excess is not None:
            sticks = excess > 1
            held, sides = self._sticking.faces[sticks], self._sticking.sides[sticks]
            slowed = _rates(push[held], conductivity[held])
            slowed[sides, np.arange(held.size)] /= excess[sticks]
            faces, rates = np.concatenate([faces, held]), np.hstack([rates, slowed])
        push[faces], conductivity[faces] = rates[0] - rates[1], logarithmic_mean(*rates)
        self.linear_faces = LinearFaces(faces, self._plain[faces] * rates)
        return push, conductivity

    def _sides_of(self, noise: Array) -> _Sides:
        left, right = (
            np.einsum("af,af->f", noise.take(side, axis=1), self._directions)
            for side in (self._left, self._right)
        )
        edges = np.flatnonzero((left > 0) != (right > 0))
        return _Sides(noise, left, right, logarithmic_mean(left, right), edges)

    @cached_property
    def _sticking(self) -> Sticking:
        return Sticking(self._dynamics, self._faces)


def _rates(push: Array, conductivity: Array) -> Array:
    """(2, faces): α and β in Scharfetter and Gummel's flux α·left − β·right."""
    with np.errstate(all="ignore"):
        against = np.abs(push) / np.expm1(np.abs(push) / conductivity)
    return np.where(push == 0, conductivity, against) + np.maximum([push, -push], 0)
