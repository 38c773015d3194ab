"""The projection onto one ball a block, compiled."""

import math

import attrs
import numpy as np

from wgframework.primal_dual.discretization.system import DiscreteSystem
from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import helper, kernel

# The norm s of a new multiplier is found to this share. At a fixed point it is exact.
_NEAR = 1e-3
_MOST_ITERATIONS = 50


@attrs.frozen(eq=False)
class Balls:
    """Maps each block x of a defect to min(1, δ/‖x‖)·x, in the norm of the rows' weights."""

    weights: Array
    stops: Index
    radii: Array

    @classmethod
    def of(cls, system: DiscreteSystem, radii: list[float]) -> "Balls":
        """With one radius δ for each of the system's blocks."""
        stops = np.array([rows.stop for rows in system.blocks.values()])
        return cls(system.row_weights, stops, np.array(radii, dtype=float))

    def __call__(self, defect: Array) -> Array:
        nearest = np.zeros(defect.size)
        if self.radii.any():
            _project(np.ascontiguousarray(defect), self.weights, self.stops, self.radii, nearest)
        return nearest

    def ascend(self, dual: Array, steps: Array, target: Array, image: Array) -> None:
        """Overwrite Au with the prox of Σ δ‖·‖ at y = φ + σ(Au − b), for one σ per row.

        That is y·s/(s + σδ), where s is its own norm; for one σ it is y − σ·self(y/σ).
        """
        _ascend(dual, steps, target, self.weights, self.stops, self.radii, image)


@kernel
def _project(defect: Array, weights: Array, stops: Index, radii: Array, out: Array) -> None:
    for block in range(stops.size):
        start, stop = stops[block - 1] if block else 0, stops[block]
        values, weight, nearest = defect[start:stop], weights[start:stop], out[start:stop]
        total = 0.0
        for i in range(stop - start):
            total += weight[i] * values[i] * values[i]
        factor = radii[block] / math.sqrt(total) if math.sqrt(total) > radii[block] else 1.0
        for i in range(stop - start):
            nearest[i] = factor * values[i]


@helper
def _shrunk_norm(y: Array, steps: Array, weights: Array, radius: float, norm: float) -> float:
    """The s ≥ 0 with ‖y/(s + σδ)‖ = 1, by Newton's method on its nearly linear inverse."""
    for _ in range(_MOST_ITERATIONS):
        total = slope = 0.0
        for i in range(y.size):
            inverse = 1 / (norm + steps[i] * radius)
            term = weights[i] * (y[i] * inverse) ** 2
            total += term
            slope += term * inverse
        old, norm = norm, max(norm + (math.sqrt(total) - 1) * total / slope, 0.0)
        if not abs(norm - old) > _NEAR * norm:
            break
    return norm


@kernel
def _ascend(
    dual: Array, steps: Array, target: Array, weights: Array, stops: Index, radii: Array, y: Array
) -> None:
    for block in range(stops.size):
        start, stop, radius = stops[block - 1] if block else 0, stops[block], radii[block]
        old, b, new = dual[start:stop], target[start:stop], y[start:stop]
        step, weight, before, after = steps[start:stop], weights[start:stop], 0.0, 0.0
        for i in range(stop - start):
            new[i] = old[i] + step[i] * (new[i] - b[i])
            before += weight[i] * old[i] * old[i]
            after += weight[i] * new[i] * new[i]
        if radius > 0 and after > 0:
            norm = math.sqrt(before)
            if abs(math.sqrt(after) - norm) > _NEAR * norm:
                norm = _shrunk_norm(new, step, weight, radius, norm)
            for i in range(stop - start):
                new[i] *= norm / (norm + step[i] * radius)
