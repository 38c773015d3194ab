"""The staggered discretization: densities in cells, and copies of each face's flux."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.discretization import staggered_kernels as kernels
from wgframework.primal_dual.discretization.base import Discretization
from wgframework.primal_dual.discretization.layout import Layout, Span, Steps
from wgframework.primal_dual.discretization.spectral import spectral_projection
from wgframework.primal_dual.discretization.system import DiscreteSystem, Projection
from wgframework.support.arrays import Array, number
from wgframework.support.compiled import over_cells
from wgframework.support.errors import IncompatibleError

if TYPE_CHECKING:
    from scipy import sparse


@attrs.frozen
class Staggered(Discretization):
    """Finite volumes with the action flux²/(2·mean ρ) on each face; second order, any geometry."""

    flow_inner_steps = 1

    def assemble(self, geometry: Geometry, span: Span) -> "StaggeredSystem":
        return StaggeredSystem(geometry, span)


@attrs.frozen
class Upwind(Discretization):
    """Finite volumes with the action flux²/(2·upwind ρ) on each face; first order, no ripples.

    After Cancès, Gallouët and Todeschi, Numer. Math. 146 (2020). Each cell has one outflow m ≥ 0
    for each of its faces, at the cost m²/2ρ, so nothing leaves an empty cell.
    """

    order = 1
    flow_inner_steps = 1

    def assemble(self, geometry: Geometry, span: Span) -> "StaggeredSystem":
        return StaggeredSystem(geometry, span, upwind=True)


class StaggeredSystem(DiscreteSystem):
    """Each face has a copy of its flux for each of its two cells and each interval's two levels.

    The continuity equation takes the copies' mean, and each copy's action has the density of its
    own cell and level, so the action stays separable. A copy is scaled so that its velocity is
    cₖᵢ·(φ_neighbour − φᵢ), with cₖᵢ = √(conductance/2Vᵢ). The given ends are pinned.

    With `upwind`, only a copy that points out of its cell carries mass, and it carries the whole
    flux: cₖᵢ = √(conductance/Vᵢ).

    A `source` s > 0 adds a last slot: ∂ₜρ + div m = ζ, at the further cost ζ²/(2sρ).
    """

    def __init__(
        self, geometry: Geometry, span: Span, source: float = 0.0, upwind: bool = False
    ) -> None:
        graph, steps = geometry.graph, span.inner_steps
        self.source = number(source, "source", least=0)
        if upwind and self.source:
            raise IncompatibleError(
                f"An upwind system has source={source:g}, but its momenta are never negative, so "
                "mass could not vanish. Leave out one of the two."
            )
        # The momentum's part of AAᵀ, as a multiple of the graph's −Δ.
        self._spread = 2.0 if upwind else 1.0
        if span.kind == "implicit":
            level_weights, row_levels = np.ones(2), np.ones(1, dtype=np.intp)
        else:
            level_weights, row_levels = span.trapezoid, np.arange(1, 2 * steps + 1) // 2
        layout = Layout(
            graph.volumes,
            level_weights,
            row_levels,
            np.full(row_levels.size, 1 / row_levels.size),
            len(graph.neighbours) + (source > 0),
            slice(1, steps + (span.kind != "geodesic")),
            upwind,
        )
        rows = {"continuity": slice(0, steps * graph.size)}
        super().__init__(geometry, span, layout, rows, np.tile(graph.volumes / steps, steps))
        equal = np.ptp(graph.volumes) == 0
        self._volumes = graph.volumes[None, :1].copy() if equal else graph.volumes[None]
        self._own = np.sqrt(self._spread * graph.conductance / (2 * self._volumes))
        self._other = self._own
        if not equal:
            self._other = self._own * np.sqrt(graph.volumes[graph.neighbours] / graph.volumes)
        self._stencil = graph.neighbours, self._own, np.sqrt(self.source), row_levels

    def _run(self, function: Callable[..., Any], *args: object) -> list[Any]:
        return over_cells(function, self.layout.volumes.size, self.layout.size, *args)

    def _by_interval(self, dual: Array) -> Array:
        return np.ascontiguousarray(dual).reshape(self.span.inner_steps, -1)

    @cached_property
    def matrix(self) -> "sparse.csr_array":
        from scipy import sparse

        graph, steps = self.geometry.graph, self.span.inner_steps
        n, rows = graph.size, self.layout.row_levels.size
        slot, cell = np.nonzero(graph.neighbours != np.arange(n))
        own, other = (
            np.broadcast_to(c, graph.neighbours.shape)[slot, cell] for c in (self._own, self._other)
        )
        columns = np.r_[slot * n + cell, graph.opposite[slot, cell]]
        entries = np.r_[own, -other], (np.r_[cell, cell], columns)
        divergence = sparse.csr_array(entries, shape=(n, graph.neighbours.size))
        if self.source:
            divergence = sparse.hstack([divergence, -np.sqrt(self.source) * sparse.eye_array(n)])
        rate = sparse.kron(np.diff(np.eye(steps + 1), axis=0) * steps, sparse.eye_array(n), "csr")
        mean = np.kron(np.eye(steps), np.full(rows // steps, steps / rows))
        return sparse.csr_array(sparse.hstack([rate, sparse.kron(mean, divergence, "csr")]))

    def apply(self, u: Array, out: Array | None = None) -> Array:
        out = np.empty(self.row_weights.size) if out is None else out
        density, momentum = self.layout.split(np.ascontiguousarray(u))
        stencil = self.geometry.graph.opposite, self._own, self._other, np.sqrt(self.source)
        flat = momentum.reshape(len(momentum), -1)
        self._run(kernels.continuity, density, flat, *stencil, self._by_interval(out))
        return out

    def adjoint(self, dual: Array) -> Array:
        result = np.empty(self.layout.size)
        density, momentum = self.layout.split(result)
        self.density_adjoint(dual, density)
        self.momentum_adjoint(dual, np.ones((1, 1)), momentum)
        return result

    def density_adjoint(self, dual: Array, out: Array) -> None:
        self._run(kernels.density_adjoint, self._by_interval(dual), self.layout.level_weights, out)

    def momentum_adjoint(self, dual: Array, factor: Array, out: Array) -> None:
        self._run(kernels.momentum_adjoint, self._by_interval(dual), *self._stencil, factor, out)

    def reflected_squares(self, momentum: Array, dual: Array, steps: Array, out: Array) -> None:
        state, layout = (momentum, self._by_interval(dual)), self.layout
        rows = layout.shares, layout.least_momentum
        self._run(kernels.reflected_squares, *state, *self._stencil, steps, *rows, out)

    def _forces(self, dual: Array) -> Array:
        squares = np.empty(self.layout.density_shape)
        self.reflected_squares(self.layout.rest, dual, np.full((1, 1), 0.5), squares)
        return squares

    def relax_momentum(
        self,
        momentum: Array,
        dual: Array,
        steps: Array,
        mobility: Array,
        relaxation: float,
        weights: Array | None = None,
    ) -> tuple[float, float]:
        state = momentum, self._by_interval(dual)
        cells = (
            self._volumes if weights is None or weights is self.layout.volumes else weights[None]
        )
        others = steps, mobility, cells, relaxation, self.layout.least_momentum
        sums = self._run(kernels.relax, *state, *self._stencil, *others)
        rows = len(momentum)
        return sum(gap for gap, _ in sums) / rows, sum(size for _, size in sums) / rows

    @property
    def redundant(self) -> bool:
        return self.span.kind == "geodesic" and self.conserves_mass

    @property
    def has_fast_projection(self) -> bool:
        return True

    def projection(self, steps: Steps, slack: Array | None, stiffness: float) -> Projection:
        spectrum, layout, intervals = self.geometry.spectrum, self.layout, self.span.inner_steps
        if stiffness and (spectrum is None or not steps.uniform):
            return super().projection(steps, slack, stiffness)
        if not steps.uniform:
            return self._multigrid_projection(steps, 0.0 if slack is None else slack[0])
        by_level = layout.moving(steps.density)[:, 0] / layout.level_weights
        diagonal = (by_level[:-1] + by_level[1:]) * intervals + (0 if slack is None else slack[0])
        off = -by_level[1:-1] * intervals
        spread = self._spreads(steps)
        if spectrum is None:
            from wgframework.primal_dual.discretization.factorised import time_diagonal_projection

            return time_diagonal_projection(self, diagonal, off, spread, self.source)
        singular = self.redundant and slack is None
        project = spectral_projection(
            spectrum, diagonal, off, spread, self.source, by_level[-1], stiffness, singular
        )

        def weighted(
            defect: Array, last: Array, guess: Array | None = None
        ) -> tuple[Array, Array | None]:
            dual, force = project(defect, last)
            return dual, None if force is None else force / layout.level_weights[-1]

        return weighted

    def _spreads(self, steps: Steps) -> Array:
        """(intervals,): the momentum's part of AΛAᵀ over −Δ, for uniform steps."""
        layout = self.layout
        by_row = np.broadcast_to(layout.on_rows(steps.momentum).ravel(), layout.row_levels.shape)
        return self._spread * by_row.reshape(self.span.inner_steps, -1).mean(axis=1)

    def _multigrid_projection(self, steps: Steps, slack: float) -> Projection:
        """Times the row weights, AΛAᵀ is the Laplacian of a network over intervals and cells."""
        from wgframework.support.linear.multigrid import Multigrid, Network

        layout, graph, intervals = self.layout, self.geometry.graph, self.span.inner_steps
        by_level = layout.moving(steps.density) * graph.volumes / layout.level_weights[:, None]
        by_row = np.broadcast_to(steps.momentum, layout.density_shape)[layout.row_levels]
        spread = by_row.reshape(intervals, -1, graph.size).mean(axis=1) * self._spread / intervals
        ground = (self.source * spread + slack / intervals) * graph.volumes
        ground[-1] += by_level[-1]
        starts, others, weights = kernels.network(
            graph.neighbours, graph.conductance, spread, by_level
        )
        network = Network(starts, others, weights, ground.ravel())
        solver = Multigrid(network, direct=self.factorisation_cost < 40)

        def project(defect: Array, last: Array, guess: Array | None = None) -> tuple[Array, None]:
            return solver.solve(defect * self.row_weights, guess), None

        return project

    @cached_property
    def _directions(self) -> Array:
        return self._own * self.geometry.offsets()

    def vectors(self, momentum: Array) -> Array:
        """Each level takes the mean of the copies whose action has its density."""
        directions, levels = self._directions, self.layout.row_levels
        result = np.zeros((self.layout.density_shape[0], len(directions), momentum.shape[-1]))
        for row, level in zip(momentum[:, : directions.shape[1]], levels, strict=True):
            result[level] += np.einsum("aki,ki->ai", directions, row) / np.sum(levels == level)
        if self.span.kind == "implicit":
            result[0] = result[1]
        return result

    def initial_velocity(self, density: Array, momentum: Array, dual: Array) -> Array:
        """φ lives at inner time Δt/2; the Hamilton–Jacobi equation carries it back to 0."""
        neighbours = self.geometry.graph.neighbours
        first = self._by_interval(dual)[0]
        speeds = np.sum(self.layout.admissible(self._own * (first[neighbours] - first)) ** 2, 0)
        potential = first + speeds / (4 * self.span.inner_steps)
        slopes = self.layout.admissible(self._own * (potential[neighbours] - potential))
        return np.einsum("aki,ki->ai", self._directions, slopes) * (density[0] > 0)
