"""Aggregation multigrid for a weighted graph Laplacian plus a diagonal.

The method is Notay's (2010): cells merge in pairs of pairs along their strongest links, and each
coarse level runs two steps of flexible conjugate gradients. Work and memory are linear in the
cells, in any dimension and however widely the weights vary.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wgframework.support.arrays import Array
from wgframework.support.compiled import kernel
from wgframework.support.linear.factorisation import factorise

_DIRECT_SIZE = 2600


class Network(NamedTuple):
    """(Lx)ᵢ = groundᵢ·xᵢ + Σⱼ weightᵢⱼ·(xᵢ − xⱼ), with the links in compressed rows."""

    starts: np.ndarray
    others: np.ndarray
    weights: Array
    ground: Array

    @classmethod
    def of_links(cls, ends: np.ndarray, weights: Array, ground: Array) -> "Network":
        """From links (count, 2) in any order. Those between the same two cells add up."""
        own = np.arange(ground.size, dtype=np.int32)
        return cls(*_merged(*_rows(ends, weights, ground.size), ground, own, ground.size))


class Multigrid:
    """Solves Lx = b. A small network, or with `direct` any, is factorised instead."""

    def __init__(self, network: Network, direct: bool = False) -> None:
        starts, others, weights, ground = network
        self._links = starts, others, weights
        self._diagonal = _diagonal(*network)
        self._coarse = self._direct = None
        size = ground.size
        if size and (direct or size <= _DIRECT_SIZE):
            links = sparse.csr_array((weights, others, starts), shape=(size, size))
            matrix = sparse.diags_array(self._diagonal) - links
            self._direct = factorise(matrix, singular=not ground.all())
        elif size:
            self._groups, count = _pairs(*network, True)
            halved = Network(*_merged(*network, self._groups, count))
            groups, count = _pairs(*halved, False)
            self._groups = np.append(groups, np.int32(-1))[self._groups]
            self._coarse = Multigrid(Network(*_merged(*halved, groups, count)))
            self._inverse = np.divide(1, self._diagonal, np.zeros(size), where=self._diagonal > 0)
        self._work = np.zeros((4, size))

    def solve(self, right: Array, guess: Array | None) -> Array:
        """Overwrites `right`. From a guess, cuts its residual fourfold; else solves to rounding."""
        if self._direct is not None:
            return self._direct(right)
        x = np.zeros(right.size) if guess is None else guess.copy()
        _subtract_image(*self._links, self._diagonal, x, right)
        self._improve(x, right, *((200, 1e-14) if guess is None else (10, 0.25)))
        return x

    def _improve(self, x: Array, residual: Array, most: int, reduction: float) -> None:
        correction, direction, image, scratch = self._work
        goal, energy = reduction * _total(residual), 0.0
        for _ in range(most):
            self._precondition(residual, correction, scratch)
            vectors = correction, direction, image, x, residual
            energy, left = _conjugate_step(*self._links, self._diagonal, *vectors, energy)
            if not left > goal:
                break

    def _precondition(self, residual: Array, x: Array, scratch: Array) -> None:
        coarse = self._coarse
        assert coarse is not None
        right = scratch[: coarse._diagonal.size]
        _descend(*self._links, self._inverse, self._groups, residual, x, right)
        if coarse._direct is not None:
            correction = coarse._direct(right)
        else:
            correction = np.zeros(right.size)
            if right.size:
                coarse._improve(correction, right, 2, 0.25)
        _ascend(*self._links, self._inverse, self._groups, residual, x, correction)


@kernel
def _rows(ends: Array, weights: Array, size: int) -> tuple[np.ndarray, np.ndarray, Array]:
    """Each link in the rows of both its ends."""
    starts = np.zeros(size + 2, dtype=np.uint32)
    for link in range(weights.size):
        starts[ends[link, 0] + 2] += 1
        starts[ends[link, 1] + 2] += 1
    for i in range(2, size + 2):
        starts[i] += starts[i - 1]
    others, both = np.empty(2 * weights.size, dtype=np.uint32), np.empty(2 * weights.size)
    for link in range(weights.size):
        for side in range(2):
            row = ends[link, side] + 1
            others[starts[row]], both[starts[row]] = ends[link, 1 - side], weights[link]
            starts[row] += 1
    return starts[: size + 1], others, both


@kernel
def _diagonal(starts: Array, others: Array, weights: Array, ground: Array) -> Array:
    diagonal = ground.copy()
    for i in range(ground.size):
        for p in range(starts[i], starts[i + 1]):
            diagonal[i] += weights[p]
    return diagonal


@kernel
def _pairs(
    starts: Array, others: Array, weights: Array, ground: Array, prune: bool
) -> tuple[np.ndarray, int]:
    """Each cell's group, and their number. Pruned cells, which smoothing alone solves, get −1."""
    groups = np.empty(ground.size, dtype=np.int32)
    for i in range(ground.size):
        total = 0.0
        for p in range(starts[i], starts[i + 1]):
            total += weights[p]
        groups[i] = -1 if prune and ground[i] >= 0.3 * total else -2
    count = 0
    for i in range(ground.size):
        if groups[i] != -2:
            continue
        free = taken = -1
        best_free = best_taken = 0.0
        for p in range(starts[i], starts[i + 1]):
            j = int(others[p])
            if groups[j] == -2 and weights[p] > 1.05 * best_free:
                free, best_free = j, weights[p]
            elif groups[j] >= 0 and weights[p] > best_taken:
                taken, best_taken = j, weights[p]
        if best_free < 0.25 * best_taken:
            groups[i] = groups[taken]
        else:
            groups[i] = count
            if free >= 0:
                groups[free] = count
            count += 1
    return groups, count


@kernel
def _merged(
    starts: Array, others: Array, weights: Array, ground: Array, groups: Array, count: int
) -> tuple[np.ndarray, np.ndarray, Array, Array]:
    """The network of the groups. A link to a pruned cell becomes ground."""
    heads, following = np.empty(count, dtype=np.int32), np.empty(ground.size, dtype=np.int32)
    places, new_ground = np.empty(count, dtype=np.int64), np.empty(count)
    for group in range(count):
        heads[group], places[group], new_ground[group] = -1, -1, 0.0
    for i in range(ground.size - 1, -1, -1):
        if groups[i] >= 0:
            following[i], heads[groups[i]] = heads[groups[i]], i
    new_starts = np.empty(count + 1, dtype=np.uint32)
    new_others, new_weights = np.empty(others.size, dtype=np.uint32), np.empty(others.size)
    used = 0
    for group in range(count):
        new_starts[group], first, i = used, used, heads[group]
        while i >= 0:
            new_ground[group] += ground[i]
            for p in range(starts[i], starts[i + 1]):
                other = groups[others[p]]
                if other < 0:
                    new_ground[group] += weights[p]
                elif other != group:
                    if places[other] < first:
                        places[other], new_others[used], new_weights[used] = used, other, 0.0
                        used += 1
                    new_weights[places[other]] += weights[p]
            i = following[i]
    new_starts[count] = used
    return new_starts, new_others[:used], new_weights[:used], new_ground


@kernel
def _total(values: Array) -> float:
    total = 0.0
    for i in range(values.size):
        total += abs(values[i])
    return total


@kernel
def _subtract_image(
    starts: Array, others: Array, weights: Array, diagonal: Array, x: Array, out: Array
) -> None:
    for i in range(x.size):
        total = out[i] - diagonal[i] * x[i]
        for p in range(starts[i], starts[i + 1]):
            total += weights[p] * x[others[p]]
        out[i] = total


@kernel
def _descend(
    starts: Array,
    others: Array,
    weights: Array,
    inverse: Array,
    groups: Array,
    right: Array,
    x: Array,
    coarse: Array,
) -> None:
    """A forward Gauss–Seidel sweep from zero, and its residual summed over each group."""
    for i in range(coarse.size):
        coarse[i] = 0.0
    for i in range(x.size):
        x[i] = 0.0
    for i in range(x.size):
        total = right[i]
        for p in range(starts[i], starts[i + 1]):
            total += weights[p] * x[others[p]]
        x[i] = total * inverse[i]
    for i in range(x.size):
        if groups[i] >= 0:  # only the later cells have changed since this one was solved
            total = 0.0
            for p in range(starts[i], starts[i + 1]):
                total += weights[p] * x[others[p]] * (others[p] > i)
            coarse[groups[i]] += total


@kernel
def _ascend(
    starts: Array,
    others: Array,
    weights: Array,
    inverse: Array,
    groups: Array,
    right: Array,
    x: Array,
    coarse: Array,
) -> None:
    """Add each group's correction, then sweep backward."""
    for i in range(x.size):
        if groups[i] >= 0:
            x[i] += coarse[groups[i]]
    for i in range(x.size - 1, -1, -1):
        total = right[i]
        for p in range(starts[i], starts[i + 1]):
            total += weights[p] * x[others[p]]
        x[i] = total * inverse[i]


@kernel
def _conjugate_step(
    starts: Array,
    others: Array,
    weights: Array,
    diagonal: Array,
    correction: Array,
    direction: Array,
    image: Array,
    x: Array,
    residual: Array,
    energy: float,
) -> tuple[float, float]:
    """One step of flexible CG; returns the new direction's energy and the residual's L¹ norm."""
    overlap = 0.0
    if energy > 0:
        for i in range(x.size):
            overlap += correction[i] * image[i]
        overlap /= energy
    for i in range(x.size):
        direction[i] = correction[i] - overlap * direction[i] if energy > 0 else correction[i]
    energy = descent = left = 0.0
    for i in range(x.size):
        total = diagonal[i] * direction[i]
        for p in range(starts[i], starts[i + 1]):
            total -= weights[p] * direction[others[p]]
        image[i] = total
        energy += total * direction[i]
        descent += residual[i] * direction[i]
    length = 0.0 if energy <= 0 else descent / energy
    for i in range(x.size):
        x[i] += length * direction[i]
        residual[i] -= length * image[i]
        left += abs(residual[i])
    return energy, left
