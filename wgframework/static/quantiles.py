"""Exact transport between piecewise constant densities on a line or a circle.

Lengths are in cells, so cell i covers [i, i + 1], and each density has mass 1.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from wgframework.support.arrays import Array


@attrs.frozen(eq=False)
class Slices:
    """The mass cut into pieces, each of which lies evenly on an interval in every density.

    Attributes:
        masses: (pieces,).
        ends: (densities, 2, pieces), where each piece starts and stops.
    """

    masses: Array
    ends: Array

    @classmethod
    def of(cls, densities: Sequence[Array], turn: float = 0.0) -> "Slices":
        """Matched in order. On a circle, all but the first are rotated by the mass `turn`."""
        sums = [np.r_[0.0, np.cumsum(density)] for density in densities]
        sums, turns = [total / total[-1] for total in sums], [0.0] + [turn] * (len(sums) - 1)
        cuts = np.unique(
            np.concatenate([[1.0], *((s - t) % 1 for s, t in zip(sums, turns, strict=True))])
        )
        middles, halves, ends = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / 2, []
        for total, shift in zip(sums, turns, strict=True):
            laps, levels = np.divmod(middles + shift, 1.0) if shift else (0.0, middles)
            held = np.flatnonzero(np.diff(total) > 0)
            cell = held[np.maximum(np.searchsorted(total[held], levels, side="right") - 1, 0)]
            within = levels - total[cell] + np.outer([-1, 1], halves)
            shares = np.clip(within / (total[cell + 1] - total[cell]), 0, 1)
            ends.append(cell + shares + laps * (total.size - 1))
        return cls(2 * halves, np.array(ends))

    @property
    def moves(self) -> Array:
        """(2, pieces): how far each piece's two ends go from the first density to the second."""
        return self.ends[1] - self.ends[0]

    def cost(self) -> float:
        """W₂² between the first two densities."""
        first, last = self.moves
        return float(self.masses @ (first**2 + first * last + last**2) / 3)

    def potentials(self, cells: int, circle: bool) -> Array:
        """(2, cells): the cells' means of the two potentials, each up to a constant."""
        x, y = (ends.T.ravel() for ends in self.ends[:2])
        if circle:
            x, y = (np.add.outer(cells * np.arange(-2, 3), own).ravel() for own in (x, y))
        return np.array([_potential(x, y, cells), _potential(y, x, cells)])

    def blended(self, weights: Array, cells: int) -> tuple[Array, Array]:
        """The cells' masses with each piece at its weighted mean place, and their momenta."""
        low, high = np.tensordot(weights, self.ends, 1)
        # No piece is wider than a cell, so it meets at most two.
        first = np.floor(low)
        share = np.clip((first + 1 - low) / np.maximum(high - low, 1e-300), 0, 1)
        start, stop = self.moves
        middle = start + share * (stop - start)
        where = np.r_[first, first + 1].astype(np.int64) % cells
        masses = np.r_[share * self.masses, (1 - share) * self.masses]
        speeds = np.r_[start + middle, middle + stop] / 2
        total, momentum = (np.bincount(where, w, cells) for w in (masses, masses * speeds))
        return total.astype(float), momentum.astype(float)


def _potential(places: Array, targets: Array, cells: int) -> Array:
    """The cells' means of ∫(x − T(x))dx, for the rising line T through these points."""
    edges, is_inside = np.arange(cells + 1.0), (places >= 0) & (places <= cells)
    x, y = np.r_[places[is_inside], edges], np.interp(edges, places, targets)
    y = np.r_[targets[is_inside], y]
    x, y = np.sort(x), np.sort(y)
    lengths, slopes = np.diff(x), x - y
    values = np.r_[0, np.cumsum(lengths * (slopes[1:] + slopes[:-1]) / 2)]
    means = values[:-1] + lengths * (2 * slopes[:-1] + slopes[1:]) / 6
    owners = np.minimum(x[:-1], cells - 1).astype(int)
    return np.bincount(owners, lengths * means, cells).astype(float)


def matched(start: Array, end: Array, circle: bool) -> Slices:
    """The optimal plan. On a circle the cost is convex in the turn, so its slope is bisected."""
    if not circle:
        return Slices.of([start, end])
    low, high = -1.0, 1.0
    for _ in range(55):
        turn = (low + high) / 2
        low, high = (
            (turn, high) if _slope(Slices.of([start, end], turn), start.size) < 0 else (low, turn)
        )
    return min((Slices.of([start, end], turn) for turn in (low, high)), key=Slices.cost)


def _slope(pieces: Slices, cells: int) -> float:
    """Half the cost's derivative by the turn: ∫(y − x)dy once round, gaps in the end included."""
    x, y = pieces.ends
    after = np.r_[y[0, 1:], y[0, 0] + cells]
    along = (y[1] - y[0]) @ pieces.moves.mean(axis=0)
    return float(along + (after - y[1]) @ ((after + y[1]) / 2 - x[1]))
