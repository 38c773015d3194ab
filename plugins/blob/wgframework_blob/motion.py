"""The particles' velocity, and how stiff their equation is."""

import attrs
import numpy as np

import wgframework as wg
from wgframework_blob.mollifier import Mollifier

# On even particles, diffusion's fastest rate along an axis is below this times P′(ρ)/h².
_FASTEST_MODE = 2.5
# An interaction is probed by raising the densest cell by this share.
_PROBE = 1e-3


@attrs.frozen(eq=False)
class Motion:
    """The equation ẋ = v(t, x) of particles with these weights, in a step from `begin` to `end`."""

    task: wg.Task
    grid: wg.Grid
    weights: wg.Array
    begin: float
    end: float

    def velocity(self, time: float, positions: wg.Array) -> wg.Array:
        """(axes, N): vᵢ = b − F′(ρᵢ)·∇φ∗μ − ∇φ∗(F′(ρ)·μ) − ∇(V + W∗μ), at xᵢ."""
        mollifier = Mollifier.at(positions, self.grid)
        density = mollifier.spread(self.weights)
        velocity = np.zeros(positions.shape)
        potential = self._potential(time, density)
        if self.task.terms.powers:
            slope = self._slope(mollifier.read(density))
            potential += mollifier.spread(self.weights * slope)
            velocity -= slope * mollifier.gradient(density)
        if "drift" in self.task.features:
            velocity += mollifier.read_vectors(self.task.forcing.drift(self._inside(time)))
        return velocity - mollifier.gradient(potential)

    def stiffness(self, time: float, positions: wg.Array) -> float:
        """An estimate from above of the spectral radius of ∂v/∂x."""
        mollifier = Mollifier.at(positions, self.grid)
        density = mollifier.spread(self.weights)
        felt = mollifier.read(density)
        slope = self._slope(felt)
        potential = self._potential(time, density) + mollifier.spread(self.weights * slope)
        diffusivity = sum(s * m * felt ** (m - 1) for m, s in self.task.terms.powers)
        rates = mollifier.read(self._curvature(potential))
        rates += slope * mollifier.read(self._curvature(density))
        rates += _FASTEST_MODE * diffusivity * sum(h**-2 for h in self.grid.spacing)
        if "drift" in self.task.features:
            rates += mollifier.read(self._strain(self.task.forcing.drift(self._inside(time))))
        return float(rates.max()) + self._feedback(time, density)

    def _feedback(self, time: float, density: wg.Array) -> float:
        """The fastest rate of a ripple under its own interaction: max ρ·‖ΔW‖₁, by a probe."""
        if not (self.task.terms.quadratic or self.task.terms.smooth):
            return 0.0
        probed = density.copy()
        probed.flat[density.argmax()] *= 1 + _PROBE
        response = self._potential(time, probed) - self._potential(time, density)
        return float(self._curvature(response).sum()) / _PROBE

    def _slope(self, felt: wg.Array) -> wg.Array:
        """F′(ρ), for the internal energy ∫F(ρ)·ρ."""
        return sum((s * felt ** (m - 2) for m, s in self.task.terms.powers), np.zeros(felt.shape))

    def _potential(self, time: float, density: wg.Array) -> wg.Array:
        """δE/δρ in the cells, without the diffusions."""
        terms, cells = self.task.terms, density.ravel()
        total = np.zeros(cells.shape) + (0.0 if terms.linear is None else terms.linear)
        for function in terms.quadratic + terms.smooth:
            total += function(cells)
        if "time" in self.task.features:
            total += self.task.linear_change(self._inside(time))
        return total.reshape(density.shape)

    def _inside(self, time: float) -> float:
        return self.task.forcing.inside(time, self.begin, self.end)

    def _strain(self, drift: wg.Array) -> wg.Array:
        """A bound on Σ |∂ₐbₐ| over the axes a, for a drift b that stops at the walls."""
        total = np.zeros(self.grid.shape)
        for axis, component in enumerate(drift):
            along = np.moveaxis(component, axis, 0)
            ends = along[[-1, 0]] * self.grid.periodic[axis]
            jumps = np.abs(np.diff(along, axis=0, prepend=ends[:1], append=ends[1:]))
            total += np.moveaxis(jumps[:-1] + jumps[1:], 0, axis) / self.grid.spacing[axis]
        return total

    def _curvature(self, field: wg.Array) -> wg.Array:
        """Σ |∂²field| over the axes."""
        total = np.zeros(field.shape)
        for axis, count in enumerate(field.shape):
            padded = field.take(
                np.arange(-1, count + 1), axis, mode="wrap" if self.grid.periodic[axis] else "clip"
            )
            total += np.abs(np.diff(padded, 2, axis)) / self.grid.spacing[axis] ** 2
        return total
