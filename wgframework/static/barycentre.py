"""The masses that minimise Σ wₖ·W₂²(ρ, μₖ), by the fixed point of Álvarez-Esteban et al. (2016).

With the optimal maps Tₖ from ρ to each μₖ, the next ρ is the push of ρ by Σ wₖTₖ. That map tends to
the identity, so the push blurs ever less, and the next map undoes what it did blur.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from wgframework.static.cells import Pair
from wgframework.static.frames import blur
from wgframework.static.lattice import Lattice
from wgframework.static.search import Goal, Search
from wgframework.static.shipments import Routes, at_rest
from wgframework.support.arrays import Array

# The fixed point is reached when a pass changes the masses by less than this in L¹. Rough data
# may go on flickering by less than the cells' blur, which is as good.
_STILL, _MOST_PASSES = 1e-2, 40
# A barycentre needs each map's miss to be small, and no bound on its cost.
_GOAL = Goal(tolerance=np.inf, aim=np.inf)


@attrs.frozen(eq=False)
class Centre:
    """A barycentre of mass 1.

    Attributes:
        error: the estimated L¹ error.
        failure: why it is not converged; else empty.
    """

    masses: Array
    error: float
    failure: str


def barycentre(lattice: Lattice, inputs: Sequence[Array], weights: Array) -> Centre:
    """For masses of 1, and positive weights that add up to 1."""
    levels = lattice.levels()
    masses = np.full(levels[0].shape, 1 / np.prod(levels[0].shape))
    prices = [np.zeros(levels[0].shape) for _ in inputs]
    for level in levels:
        masses, targets = level.gathered(masses), [level.gathered(given) for given in inputs]
        for k in range(len(inputs)):
            prices[k] = level.interpolated(prices[k])
        for _ in range(_MOST_PASSES):
            pushed, miss = _one_pass(level, masses, targets, weights, prices)
            change, masses = float(np.abs(pushed - masses).sum()), pushed
            if change <= _STILL:
                break
    failure = ""
    if change > max(_STILL, blur(masses)):
        failure = (
            f"The barycentre did not converge: after {_MOST_PASSES} passes it still changes by "
            f"{change:.2g} in L¹, which is more than the cells' blur. Pass on_failure='warn' to "
            "get the last pass."
        )
    return Centre(masses, blur(masses) + change + miss / 2, failure)


def _one_pass(
    lattice: Lattice, masses: Array, targets: list[Array], weights: Array, prices: list[Array]
) -> tuple[Array, float]:
    """The push by the mean map, and the maps' mean miss. It renews the prices in their list."""
    boxes, miss = at_rest(masses), 0.0
    for k, (target, weight) in enumerate(zip(targets, weights, strict=True)):
        solution = Search(_GOAL).on_one_lattice(Pair(lattice, masses, target), prices[k])
        prices[k] = solution.cells.reserve_prices()
        boxes = Routes(solution.plan).added_to(boxes, weight)
        miss += weight * solution.plan.miss
    pushed = np.zeros(lattice.shape)
    boxes.deposit(1.0, pushed)
    return pushed / pushed.sum(), miss
