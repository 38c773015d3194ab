"""The contract of a proximal operator."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from wgframework.arrays import Array
from wgframework.prox.cells import CellProblems
from wgframework.prox.roots import increasing_root

if TYPE_CHECKING:
    from wgframework.problem import Problem


class ProximalOperator(ABC):
    """The prox of the action |m|²/(2M(ρ)), for a concave mobility M.

    Supply `mobility` and `mobility_slope`; `solve` is an optional fast path.
    """

    @property
    def max_density(self) -> float:
        """The upper end of the mobility's domain."""
        return math.inf

    @abstractmethod
    def mobility(self, density: Array) -> Array:
        """M(ρ) ≥ 0, elementwise. It may return its argument."""

    @abstractmethod
    def mobility_slope(self, density: Array) -> Array:
        """M′(ρ), elementwise."""

    def objection(self, problem: "Problem") -> str | None:
        """Why this mobility does not fit the problem, and what would; None if it does."""
        return None

    def solve(self, cells: CellProblems, density: Array) -> None:
        """Overwrite `density`, which holds a guess, with the minimisers. NaN in gives NaN out."""
        if cells.force._tabulated is not None:
            curve = cells.force._tabulated[1]
            mobility = curve.mobility(self)
            if mobility is not None and curve.solve(
                cells.force._on_nodes, mobility, cells, density
            ):
                return

        def derivative(rho: Array) -> Array:
            drag = self.mobility_slope(rho) / (2 * (self.mobility(rho) + cells.momentum_step) ** 2)
            push = cells.force(rho) - cells.squares * drag
            return rho - cells.target + cells.density_step * push

        increasing_root(derivative, cells.target, min(self.max_density, cells.force.cap), density)
