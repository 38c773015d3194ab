"""A given drift and Itô noise, as each face's conductance and a further fall in ξ across it.

The flux aρ − ∇(Dρ) is −D·ρ·∇log ρ + (a − ∇D)·ρ: the entropy's, with the conductivity D.
"""

import numpy as np

from wgframework.fluxes.faces import Faces
from wgframework.fluxes.rules import FLAT
from wgframework.model.dynamics import Dynamics
from wgframework.model.geometry.refinement import base_of
from wgframework.support.arrays import TINY, Array

# Where there is no noise, a face's D is this share of speed times spacing, which is lost in
# rounding.
LEAST_NOISE = 1e-16


class Motion:
    """Writes the `conductance` and `push` of the faces, for any time."""

    def __init__(self, dynamics: Dynamics, faces: Faces, offsets: Array) -> None:
        geometry, (left, right) = dynamics.geometry, faces.cells[:2].astype(np.intp)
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
            noise = self._noise(time)
            left, right = (
                np.einsum("af,af->f", noise.take(side, axis=1), self._directions)
                for side in (self._left, self._right)
            )
            push -= right - left
            conductivity = np.maximum(
                _logarithmic_mean(left, right), LEAST_NOISE * np.abs(push) + TINY
            )
            self._faces.conductance[...] = self._plain * conductivity
        self._faces.push[...] = push / conductivity


def _logarithmic_mean(left: Array, right: Array) -> Array:
    """The face's D for which ΔD/D is Δlog D, so that at rest D·ρ is level even across a jump."""
    middle = (left + right) / 2
    apart = (np.abs(left - right) > FLAT * middle) & (np.minimum(left, right) > 0)
    with np.errstate(all="ignore"):
        return np.where(apart, (left - right) / np.log(left / right), middle)
