"""The paper's action |m|²/2ρ, whose prox solves (ρ − ρ̂)(ρ + λm)² = λρ·|m̂|²/2."""

import attrs
import numpy as np

from wgframework.primal_dual.prox import newton_kernels as kernels
from wgframework.primal_dual.prox.base import ProximalOperator
from wgframework.primal_dual.prox.cardano import cardano
from wgframework.primal_dual.prox.cells import CellProblems
from wgframework.support.arrays import Array
from wgframework.support.compiled import over_cells


class _LinearMobility(ProximalOperator):
    def mobility(self, density: Array) -> Array:
        return density

    def mobility_slope(self, density: Array) -> Array:
        return np.ones_like(density)


@attrs.frozen
class NewtonProx(_LinearMobility):
    """The prox of |m|²/2ρ by Newton's method from the last iterate; compiled."""

    def solve(self, cells: CellProblems, density: Array) -> None:
        force = cells.force
        if force.functions:
            return super().solve(cells, density)
        arrays = cells.target, cells.squares, cells.density_step, cells.momentum_step
        n, work = density.shape[1], 8 * density.size
        if all(exponent == 2 for exponent, _ in force.powers):
            slope = 2.0 * sum(strength for _, strength in force.powers)
            over_cells(kernels.cubic, n, work, *arrays, slope, force.cap, density)
        else:
            powers = np.array(force.powers, dtype=float)
            over_cells(kernels.with_powers, n, 2 * work, *arrays, powers, force.cap, density)


@attrs.frozen
class CubicProx(_LinearMobility):
    """The prox of |m|²/2ρ by the cubic's closed form, as in the paper; compiled."""

    def solve(self, cells: CellProblems, density: Array) -> None:
        if cells.force:  # with a local energy the equation is no cubic
            return NewtonProx().solve(cells, density)
        cardano(cells.target, cells.squares, cells.density_step, cells.momentum_step, density)
        np.minimum(density, cells.force.cap, out=density)
