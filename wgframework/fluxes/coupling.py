"""The field: the part of δE/δρ that couples cells. Its derivative comes from its values."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np
from scipy import sparse

from wgframework.fluxes.colouring import Stencil
from wgframework.fluxes.table import Cushion
from wgframework.model.energy.terms import EnergyTerms, Variation
from wgframework.model.geometry.base import Geometry
from wgframework.support.arrays import TINY, Array, Flags, Index
from wgframework.support.differences import STEP

# A term is a stencil if it reaches at most this many faces from a cell.
_FURTHEST = 4
# If it reaches further, but this share of its response to a cell stays in that cell,
_CONCENTRATED = 0.2
# its sparse part is cut off at so many faces.
_CUT_OFF = 2
# A response below this share of the whole is rounding.
_NOISE = 1e-10
# A stencil must predict a term's change to this share.
_PREDICTED = 1e-5
# An affine term has any step. It is this share of the usual density.
_AFFINE_STEP = 0.1
# A density's scale is at least this share of its neighbours', or rounding would swamp its change.
_OF_NEIGHBOURS = 1e-4
# For a stencil that is cut off it is at least this share of its piece's peak, since the far effect
# of a large change would drown the near one of a small change.
_OF_PEAK_IF_CUT = 0.1
# For a term that reaches everywhere it is at least this share.
_OF_PEAK = 1e-3
# The cushion is measured at the usual density, and at this share of it.
_THINNER = 0.01


@attrs.frozen(eq=False)
class _Term:
    """Attributes:
    is_affine: whether its Jacobian is constant.
    is_signed: whether it is a linear map, which takes any vector.
    radius: how many faces far its sparse Jacobian reaches; None if it has none.
    is_whole: whether that is all of its Jacobian.
    """

    variation: Variation
    is_affine: bool = True
    is_signed: bool = True
    radius: int | None = None
    is_whole: bool = False


class Coupling:
    """The quadratic, smooth and Dirichlet terms of an energy.

    Their Jacobian is a sparse part, by coloured differences, plus a long-range part that is only
    ever applied to a vector.

    Args:
        usual: in each cell, the peak of a usual density of its species.
        top: the mobility's largest density.

    Attributes:
        is_signed: whether all terms are linear maps.
        long_range: whether there is a long-range part.
    """

    def __init__(self, terms: EnergyTerms, geometry: Geometry, usual: Array, top: float) -> None:
        self._geometry = geometry
        self._graph = geometry.graph
        self._usual = usual if top == np.inf else np.minimum(usual, 0.9 * top)
        found = [_Term(f) for f in terms.quadratic] + [self._smooth(f) for f in terms.smooth]
        self._terms = [self._classified(term) for term in found]
        if terms.dirichlet:
            bending = sparse.diags_array(terms.dirichlet / self._graph.volumes)
            self._terms.append(
                _Term((bending @ self._graph.stiffness).dot, radius=1, is_whole=True)
            )
        self._radius = max((t.radius for t in self._terms if t.radius is not None), default=None)
        self.is_signed = all(term.is_signed for term in self._terms)
        self.long_range = not all(term.is_whole for term in self._terms)

    def __bool__(self) -> bool:
        return bool(self._terms)

    @property
    def diffuses(self) -> bool:
        """Whether a term is a stencil, and so of second or higher order in the equation."""
        return any(term.is_whole for term in self._terms)

    @property
    def is_smooth(self) -> bool:
        """Whether there are terms, and all spread a change far, as most interactions do."""
        return bool(self._terms) and self._radius is None

    @property
    def evaluations(self) -> int:
        """The number of terms."""
        return len(self._terms)

    def __call__(self, density: Array, inside: Array) -> Array:
        """The sum of the terms. One that is not signed sees the density `inside` its range."""
        with np.errstate(all="ignore"):
            parts = [term.variation(density if term.is_signed else inside) for term in self._terms]
        return sum(parts[1:], parts[0])

    def _smooth(self, variation: Variation) -> _Term:
        """A term of unknown form. Many are affine."""
        shape = 2, self._graph.size
        first, second = self._usual * np.random.default_rng(0).uniform(0, 1.1, shape) ** 8
        with np.errstate(all="ignore"):
            middle = variation((first + second) / 2)
            bend = np.abs(variation(first) + variation(second) - 2 * middle)
            size = np.abs(middle - np.median(middle))
        is_affine = self._is_within(bend, 1e-12, size)
        return _Term(variation, is_affine=is_affine, is_signed=False)

    def _is_within(self, part: Array, share: float, whole: Array) -> bool:
        """In each piece of the domain by itself, since species have units of their own."""
        pieces = self._graph.components
        return bool((np.bincount(pieces, part) <= share * np.bincount(pieces, whole)).all())

    def _classified(self, term: _Term) -> _Term:
        """Find how far a change in one cell is felt, for a cell or two of each piece."""
        rng, graph = np.random.default_rng(0), self._graph
        base = self._usual * rng.uniform(0.4, 0.9, graph.size)
        pieces = [0, *np.unique(graph.components)[:8]]
        cells = [rng.choice(np.flatnonzero(graph.components == piece)) for piece in pieces]
        with np.errstate(all="ignore"):
            radii, concentrations = zip(*(self._felt(term, base, i) for i in cells), strict=True)
            radius, is_concentrated = max(radii), any(concentrations)
            is_whole = radius <= _FURTHEST and self._predicts(term, radius, base, rng)
        if is_whole and (is_concentrated or radius <= 1):
            return attrs.evolve(term, radius=radius, is_whole=True)
        return attrs.evolve(term, radius=_CUT_OFF if is_concentrated else None)

    def _felt(self, term: _Term, base: Array, cell: int) -> tuple[int, bool]:
        """How many faces away a change in a cell is felt, and whether it is concentrated there."""
        reached = np.arange(base.size) == cell
        response = np.abs(_response(term, base, _AFFINE_STEP * base * reached))
        reached = self._with_twins(reached)
        is_concentrated = not self._is_within(response * reached, _CONCENTRATED, response)
        radius = 0
        while radius <= _FURTHEST and not self._is_within(response * ~reached, _NOISE, response):
            reached = reached | reached[self._graph.neighbours].any(axis=0)
            radius += 1
        return radius, is_concentrated

    def _predicts(self, term: _Term, radius: int, base: Array, rng: np.random.Generator) -> bool:
        """Whether a stencil gives a change in all cells. The few tried may not speak for all."""
        change = 1e-4 * base * rng.standard_normal(base.size)
        actual = _response(term, base - change, 2 * change) / 2
        stencil = Stencil(self._reach(radius))
        missed = stencil.matrix(_entries(stencil, term, base, base)) @ change - actual
        return self._is_within(np.abs(missed), _PREDICTED, np.abs(actual))

    @cached_property
    def _twins(self) -> Index | None:
        """For each cell the number of its place, if some cells share one, as species do."""
        geometry = self._geometry
        points = geometry.gather(np.reshape(geometry.coordinates, (-1, *geometry.shape)))
        if self._graph.connected or not len(points):
            return None
        return np.unique(points, axis=1, return_inverse=True)[1].ravel()

    def _with_twins(self, reached: Flags) -> Flags:
        """These cells, and all that share a place with one."""
        return reached if self._twins is None else np.isin(self._twins, self._twins[reached])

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
    def stencil(self) -> Stencil | None:
        """The pattern of the sparse part."""
        return None if self._radius is None else Stencil(self._reach(self._radius))

    @cached_property
    def _constant(self) -> Array:
        assert self.stencil is not None
        usual = np.array(self._usual)
        parts = (term for term in self._terms if term.is_affine and term.radius is not None)
        entries = (_entries(self.stencil, term, usual, usual) for term in parts)
        return sum(entries, np.zeros(self.stencil.rows.size))

    def entries(self, inside: Array) -> Array:
        """The sparse part of the Jacobian at a density, in the order of `stencil`."""
        parts = (term for term in self._terms if not term.is_affine and term.radius is not None)
        return sum((self._entries(term, inside) for term in parts), self._constant)

    def _entries(self, term: _Term, inside: Array) -> Array:
        assert self.stencil is not None
        scales = np.maximum(inside, _OF_NEIGHBOURS * inside[self._graph.neighbours].max(axis=0))
        if not term.is_whole:
            scales = np.maximum(scales, _OF_PEAK_IF_CUT * self._peaks(inside))
        return _entries(self.stencil, term, inside, scales)

    def _peaks(self, density: Array) -> Array:
        """For each cell, the largest density in its piece."""
        pieces = self._graph.components
        peaks = np.zeros(pieces.max() + 1)
        np.maximum.at(peaks, pieces, density)
        return peaks[pieces]

    def product(self, inside: Array) -> Callable[[Array], Array]:
        """The whole Jacobian at a density, as a map."""
        first, *others = (self._product(term, inside) for term in self._terms)
        return lambda change: sum((image(change) for image in others), first(change))

    def _product(self, term: _Term, inside: Array) -> Variation:
        if term.is_signed:
            return term.variation
        if term.is_affine:
            return _directional(term, self._usual, _AFFINE_STEP * self._usual)
        if term.is_whole and self.stencil is not None:
            return self.stencil.matrix(self._entries(term, inside)).dot
        steps = STEP * np.maximum(inside, _OF_PEAK * self._peaks(inside))
        return _directional(term, np.maximum(inside, 2 * steps), steps)

    def cushion(self) -> Cushion | None:
        """The diffusivity with which the terms damp a wave of one cell, beyond a long wave.

        It is measured on two uniform densities, and taken to be a power of the density.
        """
        stencil, pieces = self.stencil, self._graph.components
        if stencil is None or not self._radius:
            return None
        is_beside = stencil.rows != stencil.columns
        is_beside &= pieces[stencil.rows] == pieces[stencil.columns]
        high, low = (
            -level * np.bincount(stencil.rows, is_beside * self.entries(level))
            for level in (np.array(self._usual), _THINNER * self._usual)
        )
        if not (np.isfinite(high + low).all() and high.max() > 0 and low.max() > 0):
            return None
        power = float(np.log(low.max() / high.max()) / np.log(_THINNER))
        return Cushion(np.maximum(high, 0), max(round(power, 2), 0.0), np.array(self._usual))


def _response(term: _Term, base: Array, change: Array) -> Array:
    """The term's change. That of a linear map is free of the base's rounding."""
    if term.is_signed:
        return term.variation(change)
    return term.variation(base + change) - term.variation(base)


def _entries(stencil: Stencil, term: _Term, density: Array, scales: Array) -> Array:
    """By central differences, on these scales of the density."""
    step = (_AFFINE_STEP if term.is_affine else STEP) * scales
    low = np.maximum(density - step, density / 2)
    steps = density + step - low

    def response(chosen: Flags) -> Array:
        return _response(term, np.where(chosen, low, density), steps * chosen)

    return stencil.entries(response, steps)


def _directional(term: _Term, base: Array, steps: Array) -> Variation:
    """A derivative by central differences, in which no cell moves by more than its step."""

    def image(change: Array) -> Array:
        amount = 1 / (np.abs(change / steps).max() + TINY)
        with np.errstate(all="ignore"):
            return _response(term, base - amount * change, 2 * amount * change) / (2 * amount)

    return image
