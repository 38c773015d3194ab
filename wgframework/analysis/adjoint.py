"""The adjoint equation −μ′ = Jᵀμ, and the integral of Bᵀμ, between two states of a flow.

J and B are the rate's derivatives by the density and by a potential. They are known at the two
states, and linear in between. The part of J that is not sparse is smooth, so its term is taken from
a line through its past values. Steps are Runge–Kutta–Chebyshev ones (Sommeijer, Shampine and
Verwer, J. Comput. Appl. Math. 88, 1998), or implicit where those would need too many stages.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import daxpy, dscal

import wgframework as wg
from wgframework.analysis.linear.sparse import factorised, sparse_part
from wgframework.analysis.model import Model

# Off a line, a factorisation costs as much as this times √cells stages.
_FACTORISATION = 2.0
# s stages are stable up to this times s² − 1, with the second number's damping.
_REACH = 0.6
_DAMPING = 2 / 13
# The diagonal of Alexander's L-stable method.
_DIAGONAL = 1 - math.sqrt(0.5)
# A step is rejected above so many times the tolerance. The next is within these multiples of it.
_REJECTED = 3.0
_SHRINK = 0.2
_GROW = 4.0
# Errors count by the density, but in vacuum as if it were this share of its mean.
_IN_VACUUM = 0.1
# Diagonals are faster than compressed rows if they have at most so many times the entries.
_PADDED = 2.5
_MOST_STEPS = 10**6
# A cell lies in a tail below this share of the peak, or below the second share of a neighbour.
_TAIL = 1e-6
_STEEP = 0.2


class _Diagonals:
    """Stores the transposes of matrices with one pattern by diagonals, if there are few of them."""

    def __init__(self, matrix: Any) -> None:
        n, self.pattern = matrix.shape[0], matrix.indices
        rows = np.repeat(np.arange(n), np.diff(matrix.indptr))
        shifts = rows - matrix.indices + n
        is_used = np.bincount(shifts) > 0
        self._offsets = np.flatnonzero(is_used) - n
        self._places = (np.cumsum(is_used) - 1)[shifts] * n + rows

    def transposed(self, matrix: Any) -> Any:
        shape = self._offsets.size, matrix.shape[0]
        if math.prod(shape) > _PADDED * matrix.nnz:
            return matrix.T
        entries = np.zeros(shape)
        entries.ravel()[self._places] = matrix.data
        return sparse.dia_array((entries, self._offsets), shape=matrix.shape)


class Transposes:
    """Those of J and B at one state. It may share work with those of a `previous` one.

    Attributes:
        radius: a bound on the size of the sparse part's eigenvalues.
    """

    def __init__(
        self, model: Model, time: float, cells: wg.Array, previous: Transposes | None
    ) -> None:
        self._whole, by_potential = model.equation.derivatives(time, cells)
        self.has_far_part = not sparse.issparse(self._whole)
        near = self._whole.sparse if self.has_far_part else self._whole
        self._own = near.T
        near = _with_linear_tails(model, time, cells, near)
        known: _Diagonals | None = previous._diagonals if previous else None
        is_known = known is not None and np.array_equal(known.pattern, near.indices)
        self._diagonals: _Diagonals = known if known and is_known else _Diagonals(near)
        self.near, self.by_potential = self._diagonals.transposed(near), by_potential.T
        self.cells, self.radius = cells, float((abs(near) @ np.ones(cells.size)).max())

    def far(self, adjoint: wg.Array) -> wg.Array:
        """The rest of Jᵀμ."""
        return self._whole.rmatvec(adjoint) - self._own @ adjoint


def _with_linear_tails(model: Model, time: float, cells: wg.Array, near: Any) -> Any:
    """Where mass spreads, a change in a thin or steep tail moves as a Markov chain's would.

    A nonlinear flux's derivative there depends on ratios of densities that the flow does not
    resolve, and holds only for changes that are smaller than the tail itself.
    """
    if not model.spreads.all():
        return near
    beside = cells[model.geometry.graph.neighbours].max(axis=0)
    is_tail = (cells <= _TAIL * model.peaks(cells)) | (cells < _STEEP * beside)
    if not is_tail.any():
        return near
    chain = sparse_part(model.robust.equation.jacobian(time, cells))
    if not np.array_equal(chain.indices, near.indices):
        taken, kept = sparse.diags_array(1.0 * is_tail), sparse.diags_array(1.0 * ~is_tail)
        return sparse.csr_array(near @ kept + chain @ taken)
    chain.data = np.where(is_tail[near.indices], chain.data, near.data)
    return chain


class Adjoint:
    """Carries μ back in time. It has the cells' volumes in it, as has `potential`.

    Attributes:
        values, potential: the misfit's gradients in the present density, and in a potential that
            acts from now on.
    """

    def __init__(self, geometry: wg.Geometry, tolerance: float) -> None:
        graph = self._graph = geometry.graph
        self.values, self.potential = np.zeros((2, graph.size))
        self._tolerance, self._steps, self._step = tolerance, 0, math.inf
        is_line = len(graph.neighbours) <= 2
        self._most_stages = 0 if is_line else _FACTORISATION * math.sqrt(graph.size)
        # The far term and its slope; None until it is known.
        self._far: wg.Array | None = None
        self._slope, self._scale = np.zeros(graph.size), 0.0

    def add(self, gradient: wg.Array) -> None:
        """That of a misfit at the present time."""
        self.values = self.values + gradient
        self._far, self._slope, self._step = None, 0 * self._slope, self._step / 4

    def cross(self, later: Transposes, earlier: Transposes, duration: float) -> None:
        """Go back from one state to another."""
        if not self.values.any():
            return
        self._ends, done = (later, earlier), 0.0
        if self._far is None:
            self._far = self._far_at(self.values, 0.0)
        density = later.cells + earlier.cells
        weights = (density + _IN_VACUUM * density.mean()) / self._graph.volumes
        weights = weights / (weights @ self._graph.volumes**2 or 1.0)
        integrals = np.zeros((2, self.values.size))
        while done < 1:
            share = (1 - done) / max(math.ceil((1 - done) * duration / self._step), 1)
            middle, length = done + share / 2, share * duration
            end, integral, error = self._try(middle, length)
            far = self._far_at(end, done + share)
            missed = length / 2 * (far - self._far - length * self._slope)
            self._scale = max(self._scale, self._size(self.values, weights))
            with np.errstate(all="ignore"):
                ratio = math.sqrt((error**2 + missed**2) @ weights) / (
                    self._tolerance * self._scale
                )
            factor = min(max(0.9 * (ratio + 1e-300) ** (-1 / 3), _SHRINK), _GROW)
            self._step = length * (factor if ratio < math.inf else _SHRINK)
            self._count()
            if ratio <= _REJECTED:
                self._slope, self._far, self.values = (far - self._far) / length, far, end
                integrals += np.outer([1 - middle, middle], integral)
                done = 1.0 if share >= 1 - done else done + share
        self.potential += later.by_potential @ integrals[0] + earlier.by_potential @ integrals[1]

    def _size(self, adjoint: wg.Array, weights: wg.Array) -> float:
        """How much the first variation differs between the places where there is mass."""
        volumes = self._graph.volumes
        mean = adjoint * volumes @ weights
        spread = math.sqrt((adjoint - mean * volumes) ** 2 @ weights)
        return max(spread, self._tolerance * np.abs(adjoint / volumes).max())

    def _count(self) -> None:
        self._steps += 1
        if self._steps > _MOST_STEPS or not self._step > 0:
            raise wg.ConvergenceError(
                "The adjoint equation could not be solved: the flow's derivative grows without "
                "bound, or is not finite. Try earlier times, more cells or some diffusion."
            )

    def _far_at(self, adjoint: wg.Array, share: float) -> wg.Array:
        parts = zip(self._ends, (1 - share, share), strict=True)
        terms = (part * end.far(adjoint) for end, part in parts if end.has_far_part and part > 1e-9)
        return sum(terms, np.zeros(adjoint.size))

    def _try(self, middle: float, length: float) -> tuple[wg.Array, wg.Array, wg.Array]:
        """A step's end, the integral of μ over it, and its estimated error."""
        later, earlier = self._ends
        matrix = _blended(later.near, earlier.near, middle)
        assert self._far is not None
        push = self._far + length / 2 * self._slope
        stages = math.ceil(math.sqrt(1 + length * max(later.radius, earlier.radius) / _REACH))
        with np.errstate(all="ignore"):
            if stages > self._most_stages:
                return _implicit(matrix, push, self.values, length)
            return _chebyshev(matrix, push, self.values, length, max(stages, 2))


def _blended(first: Any, second: Any, share: float) -> Any:
    if not (
        first.format == second.format == "dia" and np.array_equal(first.offsets, second.offsets)
    ):
        return (1 - share) * first + share * second
    entries = second.data - first.data
    entries *= share
    entries += first.data
    return sparse.dia_array((entries, first.offsets), shape=first.shape)


def _implicit(
    matrix: Any, push: wg.Array, start: wg.Array, length: float
) -> tuple[wg.Array, wg.Array, wg.Array]:
    """As `Adjoint._try`, for μ′ = matrix·μ + push."""
    shift = 1 / (_DIAGONAL * length)
    solve = factorised(matrix, shift)
    first = solve(matrix @ start + push)
    second = solve(matrix @ (start + (1 / _DIAGONAL - 1) * first) + push)
    end = start + (1 / _DIAGONAL - 1) * first + second
    integral = length * ((1 - _DIAGONAL) * (start + first) + _DIAGONAL * end)
    return end, integral, shift * solve(second - first) / 4


def _chebyshev(
    matrix: Any, push: wg.Array, start: wg.Array, length: float, stages: int
) -> tuple[wg.Array, wg.Array, wg.Array]:
    """As `_implicit`. The step is 1 + z·q(z) of z = length·matrix, and q gives the integral too."""
    shift = 1 + _DAMPING / stages**2
    angle = math.acosh(shift)
    slope = stages * math.sinh(stages * angle) / math.sinh(angle)
    bend = (stages**2 * math.cosh(stages * angle) - shift * slope) / (shift**2 - 1)
    scale = slope / bend * length
    # Up to a factor, the stages are (Tⱼ(shift + z·slope/bend) − Tⱼ(shift))/z, applied to the start.
    # The push is carried as one more unknown that stays constant.
    rate = matrix @ start + push
    older, old, values = np.zeros(start.size), start.copy(), (1.0, shift)
    clocks = 0.0, 1.0
    for _ in range(stages - 1):
        new = dscal(2 * scale, matrix @ old)
        factors = 2 * scale * clocks[1], -1.0, 2 * shift, 2 * values[1]
        for factor, term in zip(factors, (push, older, old, start), strict=True):
            new = daxpy(term, new, a=factor)
        clocks = clocks[1], 2 * (shift * clocks[1] + values[1]) - clocks[0]
        older, old, values = old, new, (values[1], 2 * shift * values[1] - values[0])
    integral = length / slope * old
    end = start + matrix @ integral + length * push
    error = 0.8 * (start - end) + 0.4 * length * (rate + matrix @ end + push)
    return end, integral, error
