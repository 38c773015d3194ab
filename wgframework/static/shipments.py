"""A plan as boxes of mass that move in straight lines.

A plan moves each row of cells as a whole, so where the optimal map shears, the plan's map is a
staircase. Its steps would leave a moiré in the frames on any grid. So each box is moved on by the
shear that the neighbouring rows show.
"""

import itertools
import math
from collections.abc import Iterator

import attrs
import numpy as np

from wgframework.static import shipment_kernels
from wgframework.static.plan import Pieces, Plan
from wgframework.support.arrays import Array

# Cells with less than this share of the heaviest one's mass hardly show in a picture or a norm.
_LIGHT = 1e-3


@attrs.frozen(eq=False)
class Shipments:
    """Boxes of even density, each of which moves and stretches at a steady rate.

    Attributes:
        shape: that of the lattice whose cells are the unit of length.
        masses: (count,).
        bounds: (count, 2, axes, 2), each box's low and high ends at time 0 and at time 1.
    """

    shape: tuple[int, ...]
    masses: Array
    bounds: Array

    def deposit(self, time: float, masses: Array, momenta: Array | None = None) -> None:
        """Add them at this time to the masses of any lattice, and to its momenta in cells."""
        three = (1,) * (3 - masses.ndim) + masses.shape
        momenta = np.zeros((0, masses.size)) if momenta is None else momenta
        boxes = self.masses, self.bounds, np.divide(masses.shape, self.shape)
        cells = three, masses.reshape(-1), momenta.reshape(-1, masses.size)
        shipment_kernels.deposit(*boxes, float(time), *cells)


def at_rest(masses: Array) -> Shipments:
    """The cells that hold mass, halved along every axis unless they are light."""
    heavy = masses > _LIGHT * masses.max()
    parts = np.array(list(itertools.product([(0, 0.5), (0.5, 1)], repeat=masses.ndim)))
    halves = (np.argwhere(heavy)[:, None, :, None] + parts).reshape(-1, masses.ndim, 2)
    wholes = np.argwhere((masses > 0) & ~heavy)[:, :, None] + [0.0, 1.0]
    shares = np.repeat(masses[heavy] / len(parts), len(parts)), masses[(masses > 0) & ~heavy]
    boxes = np.concatenate([halves, wholes])
    return Shipments(masses.shape, np.concatenate(shares), np.stack([boxes, boxes], axis=1))


class Routes:
    """Follows the source's mass through the moves of a plan."""

    # Shipments are made for this many cells at a time, to bound their memory.
    BATCH = 2**14
    # A box that is sheared by more than this many cells is halved along every axis.
    STEEP = 0.15
    # A box is cut where a move that is added to it bends by more than this many cells.
    STRAIGHT = 0.02

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._lattice = plan.pair.lattice
        self._shears = np.array([self._shear(axis) for axis in range(len(plan.matchings))])

    def shipments(self) -> Iterator[tuple[Shipments, Shipments]]:
        """The whole plan in batches: as it is, which meets both ends exactly, and sheared."""
        held = np.flatnonzero(self._plan.pair.source)
        for cells in np.array_split(held, math.ceil(held.size / self.BATCH)):
            plain, visited = self._boxes(cells)
            yield plain, self._sheared(plain, visited, self.STEEP)

    def added_to(self, boxes: Shipments, weight: float) -> Shipments:
        """Boxes that start within the source's cells, with this share of the plan's move added."""
        shape, masses, bounds = self._lattice.shape, boxes.masses, boxes.bounds
        corners = np.minimum(bounds[:, 0].mean(axis=-1).astype(np.intp), np.subtract(shape, 1))
        cells = np.ravel_multi_index(tuple(corners.T), shape)
        visited, images = np.empty(corners.shape, dtype=np.intp), np.empty(bounds[:, 1].shape)
        for axis in reversed(range(len(shape))):
            pieces = self._plan.matchings[axis].pieces
            parts = bounds[:, 0, axis] - cells[:, None] % shape[axis]
            parents, middles, shares, ends = _followed(pieces, cells, parts, self.STRAIGHT / weight)
            cells, visited, images, bounds = (
                a.take(parents, axis=0) for a in (cells, visited, images, bounds)
            )
            masses = masses[parents] * (shares[:, 1] - shares[:, 0])
            low, high = bounds[:, :, axis, :1], bounds[:, :, axis, 1:]
            bounds[:, :, axis] = low + shares[:, None] * (high - low)
            visited[:, axis], images[:, axis] = cells, ends
            cells = self._onward(axis, cells, pieces.arrivals[middles])
        own = Shipments(shape, masses, np.stack([bounds[:, 0], images], axis=1))
        bounds[:, 1] += weight * (self._sheared(own, visited, math.inf).bounds[:, 1] - bounds[:, 0])
        return Shipments(shape, masses, bounds)

    def _onward(self, axis: int, cells: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        """The flat cells for the next move, from those for this one and where their mass went."""
        lines, n = self._plan.matchings[axis].before.shape
        return arrivals * lines + cells // n

    def _boxes(self, cells: np.ndarray) -> tuple[Shipments, np.ndarray]:
        """All pieces of these cells, and for each the flat cell from which each move starts."""
        shape = self._lattice.shape
        masses = self._plan.pair.source.ravel()[cells]
        visited, taken = np.empty((2, cells.size, len(shape)), dtype=np.intp)
        for axis in reversed(range(len(shape))):
            pieces = self._plan.matchings[axis].pieces
            counts = pieces.firsts[cells + 1] - pieces.firsts[cells]
            offsets = pieces.firsts[cells + 1] - counts.cumsum()
            own = np.arange(counts.sum()) + offsets.repeat(counts)
            masses, cells, visited, taken = (
                a.repeat(counts, 0) for a in (masses, cells, visited, taken)
            )
            visited[:, axis], taken[:, axis] = cells, own
            cells = self._onward(axis, cells, pieces.arrivals[own])
        bounds = np.empty((cells.size, 2, len(shape), 2))
        for axis, matching in enumerate(self._plan.matchings):
            ends = matching.pieces.bounds.take(taken[:, axis], axis=0)
            masses *= ends[:, 1] - ends[:, 0]
            bounds[:, 0, axis] = ends[:, :2] + visited[:, axis, None] % shape[axis]
            bounds[:, 1, axis] = ends[:, 2:]
        return Shipments(shape, masses, bounds), visited

    def _sheared(self, boxes: Shipments, visited: np.ndarray, steep: float) -> Shipments:
        axes = zip(self._lattice.shape, self._lattice.periodic, strict=True)
        walls = np.array([(-math.inf, math.inf) if circle else (0.0, n) for n, circle in axes])
        given = boxes.masses, boxes.bounds, visited, self._shears, walls, steep
        return Shipments(boxes.shape, *shipment_kernels.shear(*given))

    def _shear(self, axis: int) -> Array:
        """(cells, axes): how the move along this axis changes from one line to the next."""
        pieces, shape = self._plan.matchings[axis].pieces, self._lattice.shape
        order = np.roll(np.arange(len(shape)), -axis - 1)
        moves = shipment_kernels.mean_moves(pieces.firsts, pieces.bounds, shape[axis])
        moves = moves.reshape(np.take(shape, order))
        masses = self._plan.matchings[axis].before.reshape(moves.shape)
        shears = np.zeros((*moves.shape, len(shape)))
        for place, across in enumerate(order[:-1]):
            ahead = np.roll(moves, -1, place) - moves
            if not self._lattice.periodic[across]:
                ahead.swapaxes(0, place)[-1] = np.nan
            behind = np.roll(ahead, 1, place)
            # The lesser of the two differences; none at a jump, a crest or a rim.
            lesser = np.where(np.abs(ahead) < np.abs(behind), ahead, behind)
            # Much lighter neighbours say little of how a cell's own mass moves.
            beside = np.roll(masses, 1, place) + np.roll(masses, -1, place)
            trust = np.minimum(beside, masses) / np.where(masses > 0, masses, 1.0)
            shears[..., across] = np.where(ahead * behind > 0, trust * lesser, 0.0)
        return shears.reshape(-1, len(shape))


def _followed(
    pieces: Pieces, cells: np.ndarray, parts: Array, slack: float
) -> tuple[np.ndarray, np.ndarray, Array, Array]:
    """The columns of `shipment_kernels.follow`."""
    needed, rows = 2 * cells.size, np.empty((0, 6))
    while needed > len(rows):
        rows = np.empty((needed, 6))
        needed = shipment_kernels.follow(pieces.firsts, pieces.bounds, cells, parts, slack, rows)
    parents, middles = rows[:needed, :2].T.astype(np.intp)
    return parents, middles, rows[:needed, 2:4], rows[:needed, 4:]
