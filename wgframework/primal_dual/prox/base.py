"""The contract of a proximal operator."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from wgframework.primal_dual.prox.cells import CellProblems
from wgframework.primal_dual.prox.roots import increasing_root
from wgframework.support.arrays import Array


class ProximalOperator(ABC):
    """The prox of the action |m|²/(2M(ρ)), for a concave mobility M.

    Supply `mobility` and `mobility_slope`; `solve` is an optional fast path. A density's last axis
    runs over the cells of the geometry's graph, so M may differ from cell to cell. For an action
    that is not quadratic in m, see `TransportCost`, whose `is_quadratic` is false.
    """

    is_quadratic = True

    @property
    def max_density(self) -> float:
        """The upper end of the mobility's domain."""
        return math.inf

    @property
    def is_concave(self) -> bool:
        """Whether the mobility is. If not, there is no distance, and only finite volumes use it."""
        return True

    @abstractmethod
    def mobility(self, density: Array) -> Array:
        """M(ρ) ≥ 0, elementwise. It may return its argument."""

    @abstractmethod
    def mobility_slope(self, density: Array) -> Array:
        """M′(ρ), elementwise."""

    def objection(self, problem: Any) -> str | None:
        """Why this mobility does not fit a `wg.Problem`, and what would; None if it does."""
        return None

    def solve(self, cells: CellProblems, density: Array) -> None:
        """Overwrite `density`, which holds a guess, with the minimisers. NaN in gives NaN out."""
        if cells.force._tabulated is not None:
            curve = cells.force._tabulated[1]
            mobility = curve.mobility(self, density.shape[-1])
            if mobility is not None and curve.solve(
                cells.force._on_nodes, mobility, cells, density
            ):
                return

        def derivative(rho: Array) -> Array:
            drag = self.mobility_slope(rho) / (2 * (self.mobility(rho) + cells.momentum_step) ** 2)
            push = cells.force(rho) - cells.squares * drag
            return rho - cells.target + cells.density_step * push

        increasing_root(derivative, cells.target, min(self.max_density, cells.force.cap), density)

    # What follows is the quadratic cost, which `TransportCost` replaces.

    def _during(self, duration: float) -> "ProximalOperator":
        """The action of a step that lasts this long."""
        return self

    def _secant(self, mobility: Array, squares: Array, step: Array) -> Array:
        """The S for which the prox is m = S/(S + λ)·m̂, at this mobility and squares = |m̂|²."""
        return mobility

    def _gain(self, squares: Array) -> Array:
        """Speed over force, for the squared force |∇φ|²."""
        return np.ones((1, 1))

    def _action(self, mobility: Array, squares: Array) -> Array:
        """The action in each cell, for squares = |m|²."""
        return np.divide(squares, 2 * mobility, out=np.zeros_like(squares), where=squares > 0)

    def _distance(self, action: float) -> float:
        """The length of a geodesic with this action."""
        return math.sqrt(2 * action)
