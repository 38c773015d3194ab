"""The JKO step in the inverse distribution function, by Newton's method."""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import wgframework as wg
from wgframework_lagrangian.nodes import Nodes
from wgframework_lagrangian.pressure import Pressure, misfit

# (points, k) ↦ the k-th derivative there.
_Spline = Callable[[wg.Array, int], wg.Array]

_TOLERANCE, _MAX_ITERATIONS = 1e-7, 1000
# An iteration takes at most this share of an interval's width.
_SQUEEZE = 0.9
# It is halved, up to this often, while the objective rises at its end
_HALVINGS = 30
# by more than this share of the slope at which it fell at its start.
_OVERSHOOT = 0.5
# Where V is concave, 1 + τ·V″ counts as at least this, so that Newton's step leads downhill.
_LEAST_CURVATURE = 0.1


@attrs.frozen
class Lagrangian(wg.Solver):
    """JKO steps on a line, by moving nodes that keep the mass between them.

    W₂ is the L² distance of inverse distribution functions. With the mass mₖ between the nodes xₖ
    and xₖ₊₁, and wₖ = (mₖ₋₁ + mₖ)/2, a step from the nodes yₖ minimises

        Σ wₖ·((xₖ − yₖ)²/2τ + V(xₖ)) + Σ (xₖ₊₁ − xₖ)·U(mₖ/(xₖ₊₁ − xₖ))

    between the walls. The Hessian is tridiagonal. An interaction adds W∗ρ to V, taken anew in each
    iteration. After D. Matthes and H. Osberger, "Convergence of a variational Lagrangian scheme for
    a nonlinear drift diffusion equation", ESAIM: M2AN 48 (2014), with the mass lumped at the nodes.

    Attributes:
        intervals_per_cell: the number of intervals, over that of the grid's cells.
    """

    intervals_per_cell: float = attrs.field(default=4.0, validator=wg.validator(above=0))

    keywords = ("tolerance", "max_iterations")

    def objection(self, task: wg.Task) -> str | None:
        grid = task.geometry
        if type(grid) is not wg.Grid or grid.mask is not None or any(grid.periodic):
            return "it needs a plain Grid with no 'mask' and no 'periodic' axis. Leave solver out"
        if len(grid.shape) > 1:
            return f"it needs a line, not {len(grid.shape)} dimensions. Leave solver out"
        assert task.energy is not None
        terms = task.energy.terms(task.start.copy(), grid)
        held = {"smooth": terms.smooth, "dirichlet": terms.dirichlet, "cap": terms.cap < np.inf}
        for name in filter(held.get, held):
            return f"it cannot handle the energy's {name!r}. Leave solver out"
        return misfit(terms, task.start)

    def step(
        self, task: wg.Task, density: wg.Array, time: float, time_step: float, previous: Any
    ) -> wg.Step:
        grid = task.geometry
        assert isinstance(grid, wg.Grid) and task.energy is not None
        terms = task.terms
        if previous is None:
            nodes = Nodes.of(density, grid, round(self.intervals_per_cell * density.size))
            potential = _potential(terms, density)
        else:
            nodes = Nodes(previous["positions"], previous["widths"], previous["masses"])
            potential = previous["potential"]
        pressure = _pressure(task)
        objective = _Objective(nodes, time_step, pressure, _spline(potential, grid))
        tolerance, residuals = task.tolerance or _TOLERANCE, []
        for _ in range(task.max_iterations or _MAX_ITERATIONS):
            gradient = objective.gradient(nodes)
            shift = objective.newton(nodes, gradient, grid)
            strain = np.abs(np.diff(shift) / nodes.widths).max()  # the density's relative change
            residuals.append(np.maximum(strain, np.abs(shift).max() / grid.spacing[0]))
            if not np.isfinite(residuals[-1]):
                break
            if residuals[-1] <= tolerance:
                nodes = nodes.moved(shift)
                state = attrs.asdict(nodes) | {"potential": potential}
                return wg.Step(nodes.density(grid), residuals=np.array(residuals), state=state)
            nodes = objective.descend(nodes, gradient, shift)
            if terms.quadratic:
                potential = _potential(terms, nodes.density(grid))
                objective = attrs.evolve(objective, potential=_spline(potential, grid))
        failure = (
            f"Newton's method reached the residual {residuals[-1]:.2g} in {len(residuals)} "
            f"iterations, not {tolerance:g}. Shorten the time step, or raise max_iterations."
        )
        return wg.Step(nodes.density(grid), residuals=np.array(residuals), failure=failure)


@functools.lru_cache(maxsize=1)
def _pressure(task: wg.Task) -> Pressure:
    """The same for all steps of a flow."""
    return Pressure.of(task.terms, task.start)


def _potential(terms: wg.EnergyTerms, density: wg.Array) -> wg.Array:
    """V + W∗ρ at the cell centres."""
    values = sum((function(density) for function in terms.quadratic), np.zeros(density.shape))
    return values if terms.linear is None else values + terms.linear


def _spline(values: wg.Array, grid: wg.Grid) -> _Spline:
    from scipy.interpolate import CubicSpline  # slow, and every command loads plugins

    return CubicSpline(grid.axes[0], values)


@attrs.frozen(eq=False)
class _Objective:
    """What one step minimises."""

    old: Nodes
    time_step: float
    pressure: Pressure
    potential: _Spline

    def gradient(self, nodes: Nodes) -> wg.Array:
        x, (pressure, _) = nodes.positions, self.pressure(nodes.masses / nodes.widths)
        pull = (x - self.old.positions) / self.time_step + self.potential(x, 1)
        return nodes.weights * pull + np.convolve(pressure, [1, -1])

    def newton(self, nodes: Nodes, gradient: wg.Array, grid: wg.Grid) -> wg.Array:
        """Newton's shift, with an end held at a wall that it would cross."""
        from scipy.linalg.lapack import dgtsv

        x, (low, high) = nodes.positions, grid.bounds[0]
        springs = np.maximum(self.pressure(nodes.masses / nodes.widths)[1], 0) / nodes.widths
        curvature = np.maximum(1 + self.time_step * self.potential(x, 2), _LEAST_CURVATURE)
        diagonal = nodes.weights * curvature / self.time_step + np.convolve(springs, [1, 1])
        below, above, loads = -springs, -springs, -gradient
        shift = dgtsv(below, diagonal, above, loads)[3]
        # The Hessian is an M-matrix, so holding one end can only press the other outwards.
        for end, wall, side, row in 2 * ((0, low, -1, above), (-1, high, 1, below)):
            if side * (x[end] + shift[end] - wall) > 0:
                row[end], loads[end] = 0, diagonal[end] * (wall - x[end])
                shift = dgtsv(below, diagonal, above, loads)[3]
        return shift

    def descend(self, nodes: Nodes, gradient: wg.Array, shift: wg.Array) -> Nodes:
        """The nodes after as much of the shift as keeps their order and leads downhill."""
        shift = shift * _SQUEEZE / max((-np.diff(shift) / nodes.widths).max(), _SQUEEZE)
        for _ in range(_HALVINGS):
            ahead = nodes.moved(shift)
            with np.errstate(all="ignore"):  # an infinite pressure is no descent
                if self.gradient(ahead) @ shift <= _OVERSHOOT * abs(gradient @ shift):
                    break
            shift = shift / 2
        return nodes.moved(shift)
