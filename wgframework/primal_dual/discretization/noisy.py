"""A system whose continuity equation has noise: ∂ₜρ + div m = νΔρ."""

from functools import cached_property

import numpy as np
from scipy import sparse

from wgframework.primal_dual.discretization.layout import Projection, Steps
from wgframework.primal_dual.discretization.noisy_projection import Pencil, uniform_projection
from wgframework.primal_dual.discretization.staggered import StaggeredSystem
from wgframework.primal_dual.discretization.system import DiscreteSystem
from wgframework.support.arrays import Array


def takes_noise(system: DiscreteSystem) -> bool:
    """Whether its first block has a row (ρₜ₊₁ − ρₜ)/Δt + div m for each interval and cell."""
    layout, steps = system.layout, system.span.inner_steps
    density = np.random.default_rng(0).random(layout.density_shape)
    rows = system.apply(layout.join(density, 0.0))[system.blocks["continuity"]]
    rates = steps * np.diff(density, axis=0).ravel()
    return rows.shape == rates.shape and np.allclose(rows, rates)


class NoisySystem(DiscreteSystem):
    """`plain`, less νΔ of each interval's mean density in its continuity equation.

    The mean is Crank and Nicolson's, except next to a given end, where it is the interval's other
    level. So no given density is differentiated, and a sharp one costs what it should. A free end
    takes a backward Euler step, which damps a rough terminal cost. Both keep the second order.
    """

    def __init__(self, plain: DiscreteSystem, noise: float) -> None:
        super().__init__(plain.geometry, plain.span, plain.layout, plain.blocks, plain.row_weights)
        self.plain, self.source, self.noise = plain, plain.source, noise
        graph, steps = plain.geometry.graph, plain.span.inner_steps
        later = np.full(steps, 0.5)
        later[-1] = plain.span.kind != "geodesic"
        later[0] = 1.0
        self._mean = np.eye(steps, steps + 1) * (1 - later)[:, None]
        self._mean += np.eye(steps, steps + 1, k=1) * later[:, None]
        self._spreading = sparse.csr_array(
            sparse.diags_array(noise / graph.volumes) @ graph.stiffness
        )
        self._rows = plain.blocks["continuity"]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        added = sparse.csr_array(sparse.kron(self._mean, self._spreading))
        added.resize(self.plain.matrix.shape)
        return sparse.csr_array(self.plain.matrix + added)

    def target(self, start: Array, end: Array | None) -> Array:
        return self.plain.target(start, end)

    def apply(self, u: Array, out: Array | None = None) -> Array:
        result = self.plain.apply(u, out)
        means = self._mean @ self.layout.split(u)[0]
        result[self._rows] += (self._spreading @ means.T).T.ravel()
        return result

    def _pull(self, dual: Array) -> Array:
        """What the noise adds to the density part of Aᵀφ."""
        layout = self.layout
        weighted = (self.row_weights * dual)[self._rows].reshape(
            len(self._mean), -1
        ) / layout.volumes
        spread = (self._spreading @ weighted.T).T
        return (self._mean / layout.level_weights).T @ spread

    def adjoint(self, dual: Array) -> Array:
        result = self.plain.adjoint(dual)
        self.layout.split(result)[0][...] += self._pull(dual)
        return result

    def density_adjoint(self, dual: Array, out: Array) -> None:
        self.plain.density_adjoint(dual, out)
        out += self._pull(dual)

    def momentum_adjoint(self, dual: Array, factor: Array, out: Array) -> None:
        self.plain.momentum_adjoint(dual, factor, out)

    def reflected_squares(self, momentum: Array, dual: Array, steps: Array, out: Array) -> None:
        self.plain.reflected_squares(momentum, dual, steps, out)

    def _forces(self, dual: Array) -> Array:
        return self.plain._forces(dual)

    def relax_momentum(
        self,
        momentum: Array,
        dual: Array,
        steps: Array,
        mobility: Array,
        relaxation: float,
        weights: Array | None = None,
    ) -> tuple[float, float]:
        return self.plain.relax_momentum(momentum, dual, steps, mobility, relaxation, weights)

    def vectors(self, momentum: Array) -> Array:
        return self.plain.vectors(momentum)

    @property
    def redundant(self) -> bool:
        return self.plain.redundant

    @property
    def has_fast_projection(self) -> bool:
        return isinstance(self.plain, StaggeredSystem)

    def projection(self, steps: Steps, slack: Array | None, stiffness: float) -> Projection:
        if stiffness or not (steps.uniform and isinstance(self.plain, StaggeredSystem)):
            return super().projection(steps, slack, stiffness)
        intervals, layout = self.span.inner_steps, self.layout
        by_level = layout.moving(steps.density)[:, 0] / layout.level_weights / intervals
        rate, mean = intervals * np.diff(np.eye(intervals + 1), axis=0), self.noise * self._mean
        spread, mixed = self.plain._spreads(steps), rate * by_level @ mean.T
        softness = self.source * spread + (0.0 if slack is None else slack[0])
        pencil = Pencil(
            rate * by_level @ rate.T + np.diag(softness),
            mixed + mixed.T + np.diag(spread),
            mean * by_level @ mean.T,
        )
        return uniform_projection(self.geometry, pencil, spread, self.redundant and slack is None)
