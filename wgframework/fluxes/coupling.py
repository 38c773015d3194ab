"""The part of δE/δρ that couples cells, and its derivative, found from its values alone."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np
from scipy import sparse

from wgframework.fluxes.table import Cushion
from wgframework.model.energy.terms import EnergyTerms, Variation
from wgframework.model.geometry.base import Geometry
from wgframework.support.arrays import TINY, Array, Flags, Index
from wgframework.support.compiled import kernel

# A term is a stencil if it reaches at most this many faces from a cell,
_FURTHEST = 4
# or if this share of its response to a cell stays in that cell; it is then cut off at two faces.
_CONCENTRATED, _CUT_OFF = 0.2, 2
# A response below this share of the whole is rounding.
_NOISE = 1e-7
# A derivative is a central difference over this share of the density,
_DIFFERENCE = 1e-5
# but of at least this share of the neighbours' density, or rounding would swamp it.
NEIGHBOURS = 1e-4
# For a stencil that is cut off, it is of at least this share of the peak.
_EVEN = 0.1


def scales(density: Array, neighbours: Index) -> Array:
    """The size against which each cell's density is perturbed."""
    return np.maximum(np.maximum(density, NEIGHBOURS * density[neighbours].max(axis=0)), TINY)


@attrs.frozen(eq=False)
class _Term:
    """`radius` is how far its Jacobian is kept, or None; `whole` is whether that is all of it.

    A term that is `linear` has a constant Jacobian, and one that is `signed` takes any vector.
    """

    variation: Variation
    linear: bool
    radius: int | None = None
    whole: bool = False
    signed: bool = True


class Coupling:
    """The quadratic, smooth and Dirichlet terms of an energy.

    Their Jacobian is a sparse part, by coloured differences, plus a long-range part that is only
    ever applied to a vector.
    """

    def __init__(self, terms: EnergyTerms, geometry: Geometry, peak: float, top: float) -> None:
        self._geometry = geometry
        self._graph = geometry.graph
        self._peak = min(peak, 0.9 * top)
        found = [_Term(f, True) for f in terms.quadratic] + [self._smooth(f) for f in terms.smooth]
        self._terms = [self._classified(term) for term in found]
        if terms.dirichlet:
            bending = sparse.diags_array(terms.dirichlet / self._graph.volumes)
            self._terms.append(_Term((bending @ self._graph.stiffness).dot, True, 1, True))
        self._radius = max((t.radius for t in self._terms if t.radius is not None), default=None)
        self.is_signed = all(term.signed for term in self._terms)
        self.long_range = not all(term.whole for term in self._terms)

    def __bool__(self) -> bool:
        return bool(self._terms)

    @property
    def diffuses(self) -> bool:
        """Whether a term is a stencil, and so of second or higher order in the equation."""
        return any(term.whole for term in self._terms)

    @property
    def is_smooth(self) -> bool:
        """Whether there are terms, and all spread a change far, as most interactions do."""
        return bool(self._terms) and self._radius is None

    @property
    def has_constant_jacobian(self) -> bool:
        """Whether it is either one constant stencil, or smooth and a linear map of any vector."""
        if self.is_smooth:
            return self.is_signed
        return all(term.linear and term.whole for term in self._terms)

    @property
    def evaluations(self) -> int:
        """The number of terms."""
        return len(self._terms)

    def __call__(self, density: Array, inside: Array) -> Array:
        """The sum of the terms. One that is not signed sees the density `inside` its range."""
        with np.errstate(all="ignore"):
            parts = [term.variation(density if term.signed else inside) for term in self._terms]
        return sum(parts[1:], parts[0])

    @cached_property
    def _twins(self) -> Index | None:
        """For each cell the number of its place, if some cells share one, as species do."""
        points = self._geometry.gather(
            np.reshape(self._geometry.coordinates, (-1, *self._geometry.shape))
        )
        if self._graph.connected or not len(points):
            return None
        return np.unique(points, axis=1, return_inverse=True)[1].ravel()

    def _widened(self, reached: Flags) -> Flags:
        """These cells, and all that share a place with one."""
        return reached if self._twins is None else np.isin(self._twins, self._twins[reached])

    def _smooth(self, variation: Variation) -> _Term:
        """A term of unknown form. Many are affine, and then have a constant Jacobian."""
        shape = 2, self._graph.size
        first, second = self._peak * np.random.default_rng(0).uniform(0, 1.1, shape) ** 8
        with np.errstate(all="ignore"):
            ends, middle = variation(first) + variation(second), variation((first + second) / 2)
            affine = np.abs(ends - 2 * middle).max() <= 1e-12 * np.ptp(middle)
        return _Term(variation, bool(affine), signed=False)

    def _classified(self, term: _Term) -> _Term:
        """Find how far a change in one cell is felt, for a cell or two of each piece."""
        rng, graph = np.random.default_rng(0), self._graph
        base = self._peak * rng.uniform(0.4, 0.9, graph.size)
        pieces = np.unique(graph.components)[:8]
        cells = [rng.choice(np.flatnonzero(graph.components == k)) for k in [0, *pieces]]
        radius, whole, concentrated = 0, True, False
        with np.errstate(all="ignore"):
            at_base = term.variation(base)
            for cell in cells:
                reached = np.arange(graph.size) == cell
                response = np.abs(term.variation(base * (1 + 0.1 * reached)) - at_base)
                reached, steps = self._widened(reached), 0
                concentrated |= response[reached].sum() > _CONCENTRATED * response.sum()
                while response[~reached].sum() > _NOISE * response.sum() and steps <= _FURTHEST:
                    reached, steps = reached | reached[graph.neighbours].any(axis=0), steps + 1
                radius, whole = max(radius, steps), whole and steps <= _FURTHEST
            if whole:  # the few cells tried may not speak for all
                change = 1e-4 * base * rng.standard_normal(graph.size)
                actual = (term.variation(base + change) - term.variation(base - change)) / 2
                stencil = _Stencil(self._reach(radius))
                missed = stencil.matrix(stencil.entries(term, base, base)) @ change - actual
                whole = np.abs(missed).sum() <= 1e-5 * np.abs(actual).sum()
        if whole and (concentrated or radius <= 1):
            return attrs.evolve(term, radius=radius, whole=True)
        return attrs.evolve(term, radius=_CUT_OFF if concentrated else None)

    def _reach(self, radius: int) -> sparse.csr_array:
        """The pattern of all pairs of cells that lie at most `radius` faces apart."""
        n = self._graph.size
        pattern = sparse.eye_array(n, format="csr")
        if self._twins is not None:
            places = sparse.csr_array((np.ones(n), (np.arange(n), self._twins)))
            pattern = places @ places.T
        links = abs(self._graph.stiffness).sign() + sparse.eye_array(n)
        for _ in range(radius):
            pattern = pattern @ links
        return sparse.csr_array(pattern)

    @cached_property
    def stencil(self) -> "_Stencil | None":
        """The pattern of the sparse part."""
        return None if self._radius is None else _Stencil(self._reach(self._radius))

    @cached_property
    def _constant(self) -> Array:
        assert self.stencil is not None
        level = np.full(self._graph.size, self._peak)
        parts = (t for t in self._terms if t.linear and t.radius is not None)
        return sum((self.stencil.entries(t, level, level) for t in parts), self.stencil.zeros())

    def entries(self, inside: Array) -> Array:
        """The sparse part of the Jacobian at a density, in the order of `stencil`."""
        assert self.stencil is not None
        parts = (t for t in self._terms if not t.linear and t.radius is not None)
        return sum((self._entries(term, inside) for term in parts), self._constant)

    def _entries(self, term: _Term, inside: Array) -> Array:
        assert self.stencil is not None
        sizes = scales(inside, self._graph.neighbours)
        if not term.whole:  # the far effect of a large change would drown the near one of a small
            sizes = np.maximum(sizes, _EVEN * inside.max())
        return self.stencil.entries(term, inside, sizes)

    def product(self, inside: Array) -> Callable[[Array], Array]:
        """The whole Jacobian at a density, as a map."""
        maps: list[Variation] = []
        for term in self._terms:
            if term.signed:
                maps.append(term.variation)
            elif term.linear:
                maps.append(_directional(term.variation, np.full(inside.size, self._peak), 0.1))
            elif term.whole and self.stencil is not None:
                maps.append(self.stencil.matrix(self._entries(term, inside)).dot)
            else:
                maps.append(_directional(term.variation, inside, 1e-7))
        return lambda change: sum((image(change) for image in maps[1:]), maps[0](change))

    def cushion(self) -> Cushion | None:
        """The diffusivity with which the terms damp a wave of one cell, beyond a long wave.

        It is measured on two uniform densities, and taken to be a power of the density.
        """
        stencil = self.stencil
        if stencil is None or not self._radius:
            return None
        pieces, levels = self._graph.components, self._peak * np.array([1.0, 0.01])
        beside = (stencil.rows != stencil.columns) & (
            pieces[stencil.rows] == pieces[stencil.columns]
        )
        high, low = (
            -level * np.bincount(stencil.rows, beside * self.entries(np.full(pieces.size, level)))
            for level in levels
        )
        if not (np.isfinite(high + low).all() and high.max() > 0 and low.max() > 0):
            return None
        power = max(round(float(np.log(high.max() / low.max()) / np.log(100)), 2), 0.0)
        return Cushion(np.maximum(high, 0), power, self._peak)


def _directional(variation: Variation, inside: Array, share: float) -> Variation:
    """A derivative by differences, taken off vacuum so that a change of either sign is felt."""
    base = np.maximum(inside, 1e-9 * inside.max())
    at_base = variation(base)

    def image(change: Array) -> Array:
        amount = share * base.max() / (np.abs(change).max() + TINY)
        with np.errstate(all="ignore"):
            return (variation(np.maximum(base + amount * change, base / 2)) - at_base) / amount

    return image


class _Stencil:
    """A sparse pattern, with its columns coloured so that no row holds a colour twice."""

    def __init__(self, pattern: sparse.csr_array) -> None:
        self.starts = pattern.indptr.astype(np.intp)
        self.columns = pattern.indices.astype(np.intp)
        self.rows = np.repeat(np.arange(pattern.shape[0]), np.diff(self.starts))
        self._colours = _coloured(self.starts, self.columns)
        self.colours = int(self._colours.max()) + 1

    def zeros(self) -> Array:
        return np.zeros(self.rows.size)

    def matrix(self, entries: Array) -> sparse.csr_array:
        return sparse.csr_array((entries, self.columns, self.starts))

    def entries(self, term: _Term, density: Array, sizes: Array) -> Array:
        step = (0.1 if term.linear else _DIFFERENCE) * sizes
        up, down = density + step, np.maximum(density - step, density / 2)
        changes = np.empty((self.colours, density.size))
        with np.errstate(all="ignore"):
            for colour in range(self.colours):
                chosen = self._colours == colour
                changes[colour] = term.variation(np.where(chosen, up, density))
                changes[colour] -= term.variation(np.where(chosen, down, density))
            return changes[self._colours[self.columns], self.rows] / (up - down)[self.columns]


@kernel
def _coloured(starts: Index, columns: Index) -> Index:
    """Greedily, for a symmetric pattern."""
    n = starts.size - 1
    colours, taken = np.empty(n, dtype=np.int64), np.empty(n + 1, dtype=np.int64)
    for i in range(n + 1):
        taken[i] = -1
    for i in range(n):
        for p in range(starts[i], starts[i + 1]):
            row = columns[p]
            for q in range(starts[row], starts[row + 1]):
                if columns[q] < i:
                    taken[colours[columns[q]]] = i
        colours[i] = 0
        while taken[colours[i]] == i:
            colours[i] += 1
    return colours
