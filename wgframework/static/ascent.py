"""A damped Newton method for the dual problem of `cells`.

Minus the Hessian is close to a graph Laplacian: two sites are linked by the mass that crosses their
border per unit of price. Such links reach across a vacuum, and their weights follow the density, so
a faint piece takes steps as long as a heavy one. The damping is proportional to the miss, as in
regularised Newton methods, and so vanishes at the solution. It is raised only at the sites where a
whole step overshot, so that a few light sites beside heavy ones do not hold up the rest.
"""

import math
from functools import cached_property

import numpy as np

from wgframework.static import cell_kernels
from wgframework.static.cells import Cells, Pair
from wgframework.support.arrays import Array
from wgframework.support.linear.multigrid import Multigrid, Network

Links = tuple[np.ndarray, Array]


class Ascent:
    """Raises the dual value of one pair, step by step. Its constants affect only the speed.

    Attributes:
        cells: those of the latest prices.
    """

    # A site's damping is this share of its miss, plus this times its latest overshoot, which fades.
    DAMPING, CAUTION, FADING = 0.1, 20.0, 0.7
    # Every site is also damped by this multiple of the mean miss.
    LEAST_DAMPING = 2
    # This share of the overshoot's damping holds a price itself, and not only its differences.
    HOLDING = 0.02
    # Damping below this share of the mass that a site gets is left out.
    SLIGHT = 0.3
    # A border is taken to meet the largest density within this many cells.
    REACH = 0.25
    # A line search ends when the slope has fallen to this share, or after so many trials.
    FLATTENING, TRIALS = 0.8, 12
    # Sites with no mass are offered some once they want this share of the miss; they undercut their
    # reserve price by this many squared cells.
    STARVED, UNDERCUT = 1e-2, 1e-5

    def __init__(self, pair: Pair, prices: Array) -> None:
        self._pair = pair
        self._caution = np.zeros(prices.size)
        self.cells = self._fed(Cells(pair, prices))

    def step(self) -> None:
        """One Newton step."""
        surplus = self.cells.surplus
        direction = Multigrid(self._hessian()).solve(surplus.copy(), np.zeros(surplus.size))
        if not 0 < direction @ surplus < np.inf:  # only rounding is left
            return
        whole = Cells(self._pair, self.cells.prices + direction)
        overshoot = np.abs(whole.surplus) - 2 * np.abs(surplus)
        self._caution = np.maximum(self.FADING * self._caution, self.CAUTION * overshoot)
        self.cells = self._fed(self._searched(direction, whole))

    def _searched(self, direction: Array, trial: Cells) -> Cells:
        """The best cells on this ray, given those at length 1. The slope only falls along it."""
        start = best = self.cells
        first_slope = float(direction @ start.surplus)
        rising, falling, length = (0.0, first_slope), None, 1.0
        for _ in range(self.TRIALS):
            slope = float(direction @ trial.surplus)
            if slope >= 0 or trial.value >= best.value:
                best = trial
                if abs(slope) <= self.FLATTENING * first_slope:
                    break
            if slope > 0:
                rising = length, slope
            else:
                falling = length, slope
            length = _beyond(first_slope, rising) if falling is None else _between(rising, falling)
            trial = Cells(self._pair, start.prices + length * direction)
        return best

    def _fed(self, cells: Cells) -> Cells:
        """With each site that gets nothing, and so has no links, priced to get a little."""
        pair, starved = self._pair, cells.received == 0
        if pair.wanted[starved].sum() <= self.STARVED * cells.miss:
            return cells
        undercut = self.UNDERCUT * pair.lattice.spacing.min() ** 2
        offers = np.minimum(pair.at_sites(cells.reserve_prices()) - undercut, cells.prices)
        return Cells(pair, np.where(starved, offers, cells.prices))

    def _hessian(self) -> Network:
        """Minus the Hessian, damped as if each site's miss could flow to its neighbours."""
        lattice = self._pair.lattice
        vacuum = self.cells.miss / self._pair.target.size  # stands in where there is less mass
        ends, weights = _borders(self.cells, vacuum, self.REACH)
        damping = self.DAMPING * np.abs(self.cells.surplus) + self._caution
        damping += self.LEAST_DAMPING * vacuum
        damped = np.flatnonzero(damping > self.SLIGHT * self.cells.received)
        neighbours, flows = self._to_neighbours(damped, damping[damped])
        # The first term lets a piece with no link to any other move, by at most the box's size.
        ground = damping / lattice.squared_diameter
        ground += self.HOLDING * self._caution / lattice.spacing.max() ** 2
        all_ends = np.concatenate([self._numbers[ends], neighbours])
        return Network.of_links(all_ends, np.concatenate([weights, flows]), ground)

    @cached_property
    def _numbers(self) -> np.ndarray:
        """Each cell's place among the sites, or −1."""
        numbers = np.full(self._pair.target.size, -1, dtype=np.int32)
        numbers[self._pair.sites] = np.arange(self._pair.sites.size)
        return numbers

    def _to_neighbours(self, sites: np.ndarray, masses: Array) -> Links:
        """Links from some sites to those that share a face, weighted as if by these masses."""
        lattice = self._pair.lattice
        shape = (*lattice.shape[1:], lattice.shape[0])
        cells, ends, weights = self._pair.sites[sites], [], []
        for place, n in enumerate(shape):
            axis, stride = (place + 1) % len(shape), math.prod(shape[place + 1 :])
            index = cells // stride % n
            for beside in (index - 1, index + 1):
                others = self._numbers[cells + (beside % n - index) * stride]
                linked = (others >= 0) & (lattice.periodic[axis] | (beside % n == beside))
                ends.append(np.stack([sites[linked], others[linked]], axis=1, dtype=np.int32))
                weights.append(masses[linked] / (2 * lattice.spacing[axis] ** 2))
        return np.concatenate(ends), np.concatenate(weights)


def _beyond(first_slope: float, rising: tuple[float, float]) -> float:
    """Where the chord from the start through a (length, slope) point is zero, within reason."""
    return rising[0] / max(1 - rising[1] / first_slope, 0.25)


def _between(rising: tuple[float, float], falling: tuple[float, float]) -> float:
    """Where the chord through two (length, slope) points is zero, kept well inside them."""
    share = min(max(rising[1] / (rising[1] - falling[1]), 0.25), 0.75)
    return rising[0] + share * (falling[0] - rising[0])


def _borders(cells: Cells, vacuum: float, reach: float) -> Links:
    """The links between sites. Those of each move are carried through the later moves."""
    ends, weights = np.zeros((0, 2), dtype=np.int32), np.zeros(0)
    for axis in reversed(range(len(cells.partitions))):
        partition, masses = cells.partitions[axis], cells.masses[axis]
        lines, n = masses.shape
        strides = (1, lines) if axis else (n, 1)
        carried, room = 3 * weights.size, -1
        while carried > room:
            room = carried
            links = np.empty((room + masses.size, 2), np.int32), np.empty(room + masses.size)
            carried = cell_kernels.carry(
                ends, weights, partition.cuts, partition.owners, strides, *links
            )
        own = partition.stiffness, partition.circle, partition.cuts
        used = cell_kernels.borders(*own, masses, vacuum, reach, strides, *links, carried)
        ends, weights = links[0][:used], links[1][:used]
    return ends, weights
