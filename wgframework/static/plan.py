"""A transport plan that meets both ends exactly, built from Laguerre cells that need not.

Mass moves along one axis at a time, as the cells say. After each move but the last it is shifted so
that its marginal is the target's. Each line then holds the right mass, and is matched in order.
Whatever the cells miss is thus paid for by the distance that it still has to go.
"""

from functools import cached_property

import attrs
import numpy as np

from wgframework.static import plan_kernels
from wgframework.static.cells import Cells, Pair, turned
from wgframework.support.arrays import TINY, Array


@attrs.frozen(eq=False)
class Pieces:
    """A matching cut into pieces, each of which lies in one cell before and in one cell after.

    Attributes:
        firsts: the pieces of flat cell c are rows firsts[c] to firsts[c + 1].
        bounds: (count, 4), each piece's ends in its cell, from 0 to 1, and its ends after the move.
        arrivals: (count,), the place on its line of the cell that each piece goes to.
    """

    firsts: np.ndarray
    bounds: Array
    arrivals: np.ndarray


@attrs.frozen(eq=False)
class Matching:
    """Each line of `before` matched in order with that of `after`; see `plan_kernels.match`."""

    before: Array
    after: Array
    turns: Array

    def _match(self, cells: int, count: int) -> tuple[Array, Pieces]:
        pieces = Pieces(np.empty(cells, np.int64), np.empty((count, 4)), np.empty(count, np.int64))
        out = pieces.firsts, pieces.bounds, pieces.arrivals
        return np.array(plan_kernels.match(self.before, self.after, self.turns, *out)), pieces

    def sums(self) -> Array:
        """In cells: the cost, the cost to the centres less 1/12, and the mean length of a move."""
        return self._match(0, 0)[0]

    @cached_property
    def pieces(self) -> Pieces:
        """At most two for each cell, and one more for each circle."""
        return self._match(self.before.size + 1, 2 * self.before.size + len(self.before))[1]

    def blended(self, other: "Matching", share: float) -> "Matching":
        """This share of the way to another."""
        return Matching(
            before=(1 - share) * self.before + share * other.before,
            after=(1 - share) * self.after + share * other.after,
            turns=(1 - share) * self.turns + share * other.turns,
        )


@attrs.frozen(eq=False)
class Plan:
    """One matching for each axis, and the surplus of the cells from which they were built."""

    pair: Pair
    matchings: list[Matching]
    surplus: Array

    @classmethod
    def of(cls, cells: Cells) -> "Plan":
        """The plan that departs least from these cells."""
        shape = cells.pair.lattice.shape
        matchings = [_move(cells, len(shape) - 1, cells.masses[-1])]
        for axis in reversed(range(len(shape) - 1)):
            matchings.insert(0, _move(cells, axis, turned(matchings[0].after, shape[axis])))
        return cls(cells.pair, matchings, cells.surplus)

    def blended(self, other: "Plan", share: float) -> "Plan":
        """This share of the way to another plan. The costs and the miss are convex on the way."""
        pairs = zip(self.matchings, other.matchings, strict=True)
        surplus = (1 - share) * self.surplus + share * other.surplus
        return Plan(self.pair, [own.blended(theirs, share) for own, theirs in pairs], surplus)

    def split(self, pair: Pair) -> "Plan":
        """The same plan, for the same pair on a lattice with each cell halved along every axis."""
        shape, matchings = self.pair.lattice.shape, []
        for axis, own in enumerate(self.matchings):
            order = (*shape[axis + 1 :], *shape[: axis + 1])
            before, after = (
                _halved(a.reshape(order)).reshape(-1, 2 * order[-1])
                for a in (own.before, own.after)
            )
            matchings.append(
                Matching(before, after, _halved(own.turns.reshape(order[:-1])).ravel())
            )
        surplus = np.zeros(self.pair.source.size)
        surplus[self.pair.sites] = self.surplus
        surplus = _halved(surplus.reshape(*shape[1:], shape[0])).ravel()[pair.sites]
        return Plan(pair, matchings, surplus)

    @cached_property
    def _sums(self) -> Array:
        return np.transpose([matching.sums() for matching in self.matchings])

    @property
    def cost(self) -> float:
        """∫|x − y|² between the two piecewise constant densities; no less than W₂²."""
        return float(self.pair.lattice.spacing**2 @ self._sums[0])

    @property
    def cost_to_sites(self) -> float:
        """The cost in the problem of `cells`; no less than any dual value."""
        return float(self.pair.lattice.spacing**2 @ self._sums[1])

    @property
    def moves(self) -> Array:
        """(axes,): the mean of |x − y| along each axis."""
        return self.pair.lattice.spacing * self._sums[2]

    @cached_property
    def miss(self) -> float:
        """The L¹ norm of the surplus."""
        return float(np.abs(self.surplus).sum())


def _halved(masses: Array) -> Array:
    for axis in range(masses.ndim):
        masses = masses.repeat(2, axis) / 2
    return masses


def _move(cells: Cells, axis: int, before: Array) -> Matching:
    """The move along one axis, after which the marginal is the target's."""
    partition, wanted = cells.partitions[axis], cells.pair.marginals[axis]
    offered = partition.collected(before)
    after = _with_marginal(offered, wanted, partition.circle) if axis else wanted
    if not partition.circle:
        return Matching(before, after, np.zeros(len(before)))
    n, seam = before.shape[1], partition.cuts[:, :1]
    crossing = np.clip(seam - np.arange(n), 0, 1) - np.clip(np.arange(1 - n, 1) - seam, 0, 1)
    return Matching(before, after, (before * crossing).sum(axis=1) + _turns(offered, after))


def _with_marginal(lines: Array, wanted: Array, circle: bool) -> Array:
    """The lines of each group, all shifted alike so that their sum is that group's `wanted`."""
    groups = lines.reshape(len(wanted), -1, wanted.shape[1])
    marginal = groups.sum(axis=1)
    turns = _turns(marginal, wanted) if circle else np.zeros(len(wanted))
    pieces, out = Matching(marginal, wanted, turns).pieces, np.zeros(groups.shape)
    plan_kernels.redistribute(groups, pieces.firsts, pieces.bounds, pieces.arrivals, out)
    return out.reshape(lines.shape)


def _turns(before: Array, after: Array) -> Array:
    """For nearly equal masses on circles, the turns at which ∫flux²/density is least."""
    fluxes = np.cumsum(before - after, axis=1)
    densities = np.minimum(after, np.roll(after, -1, axis=1))
    resistances = 1 / (densities / (after.max(axis=1, keepdims=True) + TINY) + 1e-12)
    return np.average(fluxes, axis=1, weights=resistances)
