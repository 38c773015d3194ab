"""The paper's stencils: density and momentum at the same points, with centred differences."""

import attrs
import numpy as np
from scipy import sparse

from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.primal_dual.discretization import centred_kernels as kernels
from wgframework.primal_dual.discretization.assembled import Block, SparseSystem
from wgframework.primal_dual.discretization.base import Discretization
from wgframework.primal_dual.discretization.layout import Layout, Span
from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import over_cells
from wgframework.support.errors import IncompatibleError


@attrs.frozen
class ForwardEuler(Discretization):
    """The paper's (ρⱼ,ₖ₊₁ − ρⱼ,ₖ)/Δt + (mⱼ₊₁,ₖ − mⱼ₋₁,ₖ)/2Δx; first order in inner time."""

    def assemble(self, geometry: Geometry, span: Span) -> SparseSystem:
        n = span.inner_steps
        return _CentredSystem(geometry, span, np.eye(n), np.full(n + 1, 1 / n))


@attrs.frozen
class CrankNicolsonStencil(Discretization):
    """The paper's centred divergence, averaged over two levels; second order in inner time."""

    def assemble(self, geometry: Geometry, span: Span) -> SparseSystem:
        n = span.inner_steps
        # The printed sum gives all N + 1 levels the weight Δt, which overstates the action by Δt.
        mean = (np.eye(n, n + 1) + np.eye(n, n + 1, k=1)) / 2
        return _CentredSystem(geometry, span, mean, span.trapezoid)


class _CentredSystem(SparseSystem):
    """The blocks of the paper's Problem 1_{j,k}. `mean` takes momentum rows to intervals."""

    def __init__(self, geometry: Geometry, span: Span, mean: Array, level_weights: Array) -> None:
        if not isinstance(geometry, Grid):
            raise IncompatibleError(
                f"The paper's centred stencils need a Grid, not a {type(geometry).__name__}. Use "
                "discretization='staggered'."
            )
        if geometry.conductivity is not None:
            raise IncompatibleError(
                "The paper's centred stencils take no conductivity. Use discretization='staggered'."
            )
        volumes, steps = geometry.graph.volumes, span.inner_steps
        n, levels = volumes.size, steps + 1
        row_levels, free = np.arange(mean.shape[1]), slice(0, levels)
        if span.kind == "implicit":
            mean, level_weights, row_levels, free = np.eye(1), np.ones(2), np.r_[1], slice(1, 2)
        rows, axes = row_levels.size, len(geometry.shape)
        layout = Layout(volumes, level_weights, row_levels, level_weights[row_levels], axes, free)
        divergence, walls = _centred_divergence(geometry)
        cells, every = sparse.eye_array(n), np.eye(levels)

        def padded(density: sparse.sparray) -> sparse.sparray:
            return sparse.hstack([density, sparse.csr_array((density.shape[0], rows * axes * n))])

        rate = sparse.kron(np.diff(every, axis=0) * steps, cells)
        continuity = sparse.hstack([rate, sparse.kron(mean, divergence)])
        on_walls = levels * n + np.flatnonzero(np.tile(walls.ravel(), rows))
        areas = (volumes / np.array(geometry.spacing)[:, None])[walls]
        blocks = {
            "continuity": Block(continuity, np.tile(volumes / steps, steps)),
            "boundary": Block(
                sparse.eye_array(layout.size, format="csr")[on_walls], np.tile(areas / steps, rows)
            ),
            "mass": Block(
                padded(sparse.kron(every, volumes[None])),
                np.full(levels, 1 / steps),
                lambda start, end: np.full(levels, start @ volumes),
            ),
        }
        ends = []
        if span.kind != "implicit":
            ends.append(np.arange(n))
            first = padded(sparse.kron(every[:1], cells))
            blocks["initial"] = Block(first, volumes, lambda start, end: start)
        if span.kind == "geodesic":
            ends.append(steps * n + np.arange(n))
            last = padded(sparse.kron(every[-1:], cells))
            blocks["terminal"] = Block(last, volumes, lambda start, end: end)
        super().__init__(
            geometry, span, layout, {k: b for k, b in blocks.items() if b.weights.size}
        )
        self._links = abs(divergence[:, ~walls.ravel()])
        self._stencil = *_neighbourhood(geometry), 0.5 / np.array(geometry.spacing), mean
        # The rows of the other blocks but "mass" each copy one entry of u.
        copied, mass = np.concatenate([on_walls, *ends]), self.blocks["mass"]
        copies = np.r_[steps * n : mass.start, mass.stop : self.row_weights.size]
        self._copies = copies.astype(np.uint32), copied.astype(np.uint32)
        self._copy_weights = self.row_weights[copies] / layout.weights[copied]

    def apply(self, u: Array, out: Array | None = None) -> Array:
        out = np.empty(self.row_weights.size) if out is None else out
        u, sums = np.ascontiguousarray(u), out[self.blocks["mass"]]
        rates = out[self.blocks["continuity"]].reshape(self.span.inner_steps, -1)
        over_cells(
            kernels.continuity,
            len(rates),
            u.size,
            *self.layout.split(u),
            *self._stencil,
            rates,
            sums,
        )
        sums *= self.layout.volumes[0]
        kernels.copy(u, *self._copies, out)
        return out

    def adjoint(self, dual: Array) -> Array:
        layout, dual, result = self.layout, np.ascontiguousarray(dual), np.empty(self.layout.size)
        potential = dual[self.blocks["continuity"]].reshape(self.span.inner_steps, -1)
        given = potential, dual[self.blocks["mass"]], *self._stencil
        weights, levels = (layout.level_weights, layout.row_weights), len(potential) + 1
        over_cells(kernels.adjoint, levels, result.size, *given, *weights, *layout.split(result))
        kernels.add_back(dual, *self._copies, self._copy_weights, result)
        return result

    def least_defect(self, start: Array, end: Array | None) -> float:
        """Centred differences split the cells into sublattices that never exchange mass."""
        if end is None:
            return 0.0
        from scipy.sparse.csgraph import connected_components

        lattice = connected_components(self._links @ self._links.T, directed=False)[1]
        volumes = self.layout.volumes
        excess = np.bincount(lattice, (end - start) * volumes)
        if np.abs(excess).sum() <= 1e-12 * (start @ volumes):
            return 0.0
        return float(np.sqrt(np.sum(excess**2 / np.bincount(lattice, volumes))))


def _neighbourhood(grid: Grid) -> tuple[Index, Index, Index]:
    """The strides, `others` and `firsts` of the kernels."""
    n, strides, others = grid.graph.size, [], []
    cells = np.arange(n)
    for lower, upper in grid.graph.neighbours.astype(np.int64).reshape(-1, 2, n):
        stride = max(int(np.median(np.abs(upper - cells))), 1)
        table = np.c_[cells, lower, upper]
        strides.append(min(stride, n))
        others.append(table[(lower != cells - stride) | (upper != cells + stride)])
    firsts = np.cumsum([0, *map(len, others)])
    return np.array(strides), np.concatenate(others).astype(np.uint32), firsts


def _centred_divergence(grid: Grid) -> tuple[sparse.csc_array, np.ndarray]:
    """The (n, axes·n) divergence with m = 0 beyond walls, and which of its columns touch one."""
    neighbours, n = grid.graph.neighbours.astype(np.intp), grid.graph.size
    joined = neighbours != np.arange(n)
    slot, cell = np.nonzero(joined)
    values = np.where(slot % 2, 0.5, -0.5) / np.array(grid.spacing)[slot // 2]
    columns = slot // 2 * n + neighbours[slot, cell]
    divergence = sparse.csc_array((values, (cell, columns)), shape=(n, len(grid.shape) * n))
    divergence.eliminate_zeros()
    return divergence, ~(joined[::2] & joined[1::2])
