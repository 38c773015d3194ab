"""Optimal transport on a box, from coarse lattices to fine ones, with a bound on its error.

There are two errors. The ascent stops early: the optimum lies between the dual value and the cost
of a feasible plan, so their gap bounds that error. And mass is spread over its cell between two
moves, which makes the cost too large: `resolution` says by how much, and split cells mend it.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np

from wgframework.static.ascent import Ascent
from wgframework.static.cells import Cells, Pair
from wgframework.static.lattice import Lattice
from wgframework.static.plan import Plan
from wgframework.static.resolution import saving_by_length, saving_by_scatter
from wgframework.support import limits
from wgframework.support.arrays import Array

# Below a cost of so many squared cells, prices of 0 are a better guess than interpolated ones.
_AT_REST = 1e-8
# A new plan that leaves more than this share of the best one's shortfall is also blended into it,
# with each of these weights.
_SLOW_PROGRESS, _BLENDS = 0.8, (0.4, 0.1)


def bytes_per_cell(lattice: Lattice) -> int:
    """The memory that a search needs at its peak."""
    return 450 * len(lattice.shape)


@attrs.frozen(kw_only=True)
class Goal:
    """How good a plan must be. Errors are shares of W₂², and half as large in W₂.

    Attributes:
        tolerance: the largest duality gap of a converged plan.
        aim, miss: the gap and the L¹ miss that the ascent goes on for while it makes progress.
        polished_cells: on a lattice with more cells it stops at the tolerance instead. The dual
            value is then still accurate, though the plan is not.
        patience, persistence: progress has ended when so many iterations have not halved what is
            left, within the tolerance and outside it.
        max_iterations: on all lattices together, though each gets at least one.
        resolution: the largest error from the size of the cells.
        most_cells: cells are not split into more than so many.
        rounding: the share of the box's squared diameter that is lost in rounding.
    """

    tolerance: float = 2e-2
    aim: float = 1e-3
    miss: float = 5e-3
    polished_cells: float = math.inf
    patience: int = 15
    persistence: int = 200
    max_iterations: int = 3000
    resolution: float = 2.5e-2
    most_cells: int = 2**22
    rounding: float = 1e-15

    def affords(self, lattice: Lattice) -> bool:
        """Whether cells may be split into these."""
        cells = math.prod(lattice.shape)
        return cells <= self.most_cells and limits.has_memory(cells * bytes_per_cell(lattice))

    def share(self, error: float, plan: Plan) -> float:
        """What an error in the plan's cost has beyond rounding, over that cost."""
        noise = self.rounding * plan.pair.lattice.squared_diameter
        return max(error - noise, 0.0) / max(plan.cost, noise)

    def gap(self, plan: Plan, cells: Cells) -> float:
        """The relative duality gap."""
        return self.share(plan.cost_to_sites - cells.value, plan)

    def shortfall(self, plan: Plan, cells: Cells) -> float:
        """At most 1 if there is no reason to go on."""
        if plan.pair.source.size > self.polished_cells:
            return self.gap(plan, cells) / self.tolerance
        return max(self.gap(plan, cells) / min(self.aim, self.tolerance), plan.miss / self.miss)


@attrs.frozen(eq=False)
class Solution:
    """The best plan on one lattice, the last cells, and the relative gap between the two."""

    plan: Plan
    cells: Cells
    gap: float

    @property
    def cost(self) -> float:
        """W₂²: the plan's cost less the duality gap, since the dual value converges sooner."""
        return self.plan.cost * max(1 - self.gap, 0.0)

    def prices_on(self, lattice: Lattice) -> Array:
        """A guess at the prices on a lattice of the same box, for all of its cells."""
        if self.plan.cost < _AT_REST * lattice.spacing.min() ** 2:
            return np.zeros(lattice.shape)
        return lattice.interpolated(self.cells.reserve_prices())


class Search:
    """Solves pairs within one budget of iterations, and shows each iterate to `watch`."""

    def __init__(self, goal: Goal, watch: Callable[[Solution], None] = lambda _: None) -> None:
        self._goal = goal
        self._watch = watch
        self._iterations = 0

    def solved(self, pair: Pair) -> tuple[Solution, str]:
        """The solution, and why it misses the goal; empty if it does not."""
        pairs = [pair]
        for level in pair.lattice.levels()[-2::-1]:
            pairs.append(pairs[-1].on(level))
        prices = np.zeros(pairs[-1].lattice.shape)
        while len(pairs) > 1:
            solution = self.on_one_lattice(pairs.pop(), prices, share=1 / (len(pairs) + 1))
            prices = solution.prices_on(pairs[-1].lattice)
        return self._resolved(self.on_one_lattice(pair, prices))

    def on_one_lattice(
        self, pair: Pair, prices: Array, *, share: float = 1.0, known: Plan | None = None
    ) -> Solution:
        """Ascend from a price for each cell, with this share of the iterations that are left."""
        goal, ascent = self._goal, Ascent(pair, pair.at_sites(prices))
        most = share * (goal.max_iterations - self._iterations)
        best = Plan.of(ascent.cells) if known is None else _improved(known, ascent.cells, goal)
        shortfalls: list[float] = []
        while True:
            solution = Solution(best, ascent.cells, goal.gap(best, ascent.cells))
            shortfalls.append(goal.shortfall(best, ascent.cells))
            self._iterations += 1
            self._watch(solution)
            patience = goal.patience if solution.gap <= goal.tolerance else goal.persistence
            stalled = len(shortfalls) > patience and shortfalls[-1] > shortfalls[-patience] / 2
            if shortfalls[-1] <= 1 or stalled or len(shortfalls) >= most:
                return solution
            ascent.step()
            best = _improved(best, ascent.cells, goal)

    def _resolved(self, solution: Solution) -> tuple[Solution, str]:
        """With the cells split until their size no longer matters."""
        goal, saved = self._goal, math.inf
        while solution.gap <= goal.tolerance:
            plan, finer = solution.plan, solution.plan.pair.lattice.split()
            error = _cell_error(plan, saved, goal)
            if error <= goal.resolution:
                return solution, ""
            if not goal.affords(finer):
                return solution, _unresolved(error, plan.pair.lattice)
            pair = plan.pair.on(finer)
            solution = self.on_one_lattice(pair, solution.prices_on(finer), known=plan.split(pair))
            saved = abs(plan.cost - solution.cost)
        remedy = "Raise max_iterations or tolerance"
        if self._iterations < goal.max_iterations:
            remedy = "It has stopped improving; raise tolerance"
        return solution, (
            f"The geodesic did not converge: the relative duality gap is {solution.gap:.2g} after "
            f"{self._iterations} iterations, above the tolerance {goal.tolerance:g}. {remedy}."
        )


def _improved(best: Plan, cells: Cells, goal: Goal) -> Plan:
    """The best on the way to these cells' plan. Misses that swing to and fro cancel in between."""
    plans = [best, Plan.of(cells)]
    if goal.shortfall(plans[1], cells) > max(_SLOW_PROGRESS * goal.shortfall(best, cells), 1):
        plans += [best.blended(plans[1], share) for share in _BLENDS]
    return min(plans, key=lambda plan: goal.shortfall(plan, cells))


def _cell_error(plan: Plan, saved: float, goal: Goal) -> float:
    """The share of the cost that is due to the size of the cells, if the last split saved so much.

    The cost converges at first order or better, so all further splits save no more than the last.
    """
    error = goal.share(min(saved, saving_by_length(plan)), plan)
    if error <= goal.resolution:
        return error
    return min(error, goal.share(saving_by_scatter(plan), plan))


def _unresolved(error: float, lattice: Lattice) -> str:
    return (
        "The geodesic did not converge: the ends differ by a rough change that moves mass by a few "
        f"cells or less. Split into {math.prod(lattice.shape):,} cells, the distance may still be "
        f"{error / 2:.1%} too large. Crop the grid to where the mass is, or call geodesic with "
        "on_failure='warn' to take it as it is."
    )
