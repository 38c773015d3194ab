"""Boxes of equal cells in one, two or three dimensions."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import fft

from wgframework.model.geometry.averaging import sample_averaged
from wgframework.model.geometry.base import Spectrum
from wgframework.model.geometry.convolution import fft_convolution
from wgframework.model.geometry.rectilinear import Rectilinear
from wgframework.model.geometry.uneven import UnevenGrid
from wgframework.support import limits
from wgframework.support.arrays import Array, as_array, count, require_finite
from wgframework.support.compiled import thread_count
from wgframework.support.errors import InputError

# Up to this many cells, a product with the transform's matrix costs less than calling SciPy.
_DENSE_CELLS = 128


def _bounds(value: Any) -> tuple[tuple[float, float], ...]:
    pairs = np.atleast_2d(as_array(value, "bounds"))
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not 1 <= len(pairs) <= 3:
        raise InputError(
            f"bounds is {value!r}; it must hold one (low, high) pair for each of 1 to 3 axes, "
            "such as [(-1, 1), (0, 2)]."
        )
    require_finite(pairs, "bounds")
    if np.any(pairs[:, 0] >= pairs[:, 1]):
        raise InputError(f"bounds is {value!r}; each low end must lie below its high end.")
    return tuple((float(low), float(high)) for low, high in pairs)


def _shape(value: Any) -> tuple[int, ...]:
    entries = value if np.iterable(value) and not isinstance(value, str) else [value]
    shape = tuple(count(n, "An entry of shape") for n in entries)
    limits.require_cells(shape)
    return shape


@attrs.frozen(eq=False)
class Grid(Rectilinear):
    """A box of equal cells, with walls or periodic axes, and optional obstacles.

    Attributes:
        bounds: one (low, high) pair for each of 1 to 3 axes.
        shape: the number of cells on each axis.
        periodic: one bool, or one for each axis.
        mask: an array of `shape` that is true where mass may be.
        conductivity: κ > 0 in ∂ₜρ = div(κρ∇δE/δρ) and in the action |m|²/2κρ: a number, an array, a
            function or a formula, or one of these for each axis.

    Example:
        >>> grid = wg.Grid(bounds=[(0, 2), (0, 1)], shape=[40, 20], periodic=[True, False])
        >>> x, y = grid.coordinates
        >>> round(grid.integrate(x * y), 6)
        1.0
    """

    bounds: tuple[tuple[float, float], ...] = attrs.field(converter=_bounds)
    shape: tuple[int, ...] = attrs.field(converter=_shape)
    periodic: Any = attrs.field(default=False, kw_only=True)
    mask: Any = attrs.field(default=None, kw_only=True, repr=False)
    conductivity: Any = attrs.field(default=None, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        if len(self.shape) != len(self.bounds):
            raise InputError(
                f"shape {list(self.shape)} has {len(self.shape)} axes but bounds has "
                f"{len(self.bounds)}; give one of each for every axis."
            )
        if math.prod(self.shape) < 2:
            raise InputError(f"shape is {list(self.shape)}; a grid needs at least two cells.")
        self._settle()

    @staticmethod
    def from_edges(
        edges: Any, *, periodic: Any = False, mask: Any = None, conductivity: Any = None
    ) -> UnevenGrid:
        """A box of unequal cells, from one ascending array of the cells' ends for each axis.

        It has a grid's `axes`, `edges` and `bounds`, but no `spacing`. It is no `Grid`, so that
        nothing that assumes equal cells takes it for one.
        """
        return UnevenGrid(edges, periodic=periodic, mask=mask, conductivity=conductivity)

    @classmethod
    def example(cls) -> "Grid":
        """An instance for the conformance checks."""
        return cls([(-1.0, 1.1), (0.0, 1.3)], [8, 6], periodic=[False, True])

    def coarser(self) -> "Grid | None":
        if (shape := self._fewer_cells()) is None:
            return None
        edges = [np.linspace(*ends, n + 1) for ends, n in zip(self.bounds, shape, strict=True)]
        return attrs.evolve(self, shape=shape, **self._carried_fields(edges))

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        """The cells' width on each axis."""
        return tuple((b - a) / n for (a, b), n in zip(self.bounds, self.shape, strict=True))

    @cached_property
    def axes(self) -> tuple[Array, ...]:
        """The cell centres along each axis, as 1D arrays."""
        axes: list[Array] = []
        for (low, high), n, h in zip(self.bounds, self.shape, self.spacing, strict=True):
            centres = (low + high) / 2 + (np.arange(n) - (n - 1) / 2) * h
            # A centre that misses 0 by rounding would hide a singularity at the origin.
            centres[np.abs(centres) < 1e-9 * h] = 0.0
            axes.append(np.asarray(centres, dtype=np.float64))
        return tuple(axes)

    @cached_property
    def edges(self) -> tuple[Array, ...]:
        pairs = zip(self.bounds, self.shape, strict=True)
        return tuple(np.linspace(low, high, n + 1) for (low, high), n in pairs)

    @cached_property
    def _rates(self) -> Array | None:
        """Each axis's conductivity over its spacing squared, if that is the same in all cells."""
        squares = np.square(self.spacing)
        if self.conductivity is None:
            return 1 / squares
        values = np.array([self._inside(one) for one in self._conductivities])
        return None if np.ptp(values, axis=1).any() else values[:, 0] / squares

    def _volumes(self) -> Array:
        cells = math.prod(self.shape) if self.mask is None else int(self.mask.sum())
        return np.full(cells, math.prod(self.spacing))

    def _conductance(self, neighbours: NDArray[np.uint32]) -> Array:
        if self._rates is None:
            return super()._conductance(neighbours)
        return np.repeat(math.prod(self.spacing) * self._rates, 2)[:, None]

    @cached_property
    def spectrum(self) -> Spectrum | None:
        """A cosine transform between walls and a real Fourier transform round a periodic axis."""
        if self.graph.cells is not None or self._rates is None:
            return None
        eigenvalues = np.zeros(())
        for n, rate, periodic in zip(self.shape, self._rates, self.periodic, strict=True):
            angles = np.pi * np.arange(n) / (n if periodic else 2 * n)
            eigenvalues = np.add.outer(eigenvalues, rate * (2 * np.sin(angles)) ** 2)
        forward, inverse = (partial(self._transform, inverse=flag) for flag in (False, True))
        if eigenvalues.size <= _DENSE_CELLS:
            there, back = (transform(np.eye(eigenvalues.size)) for transform in (forward, inverse))
            return Spectrum(eigenvalues.ravel(), there.__rmatmul__, back.__rmatmul__)
        return Spectrum(eigenvalues.ravel(), forward, inverse)

    def _transform(self, rows: Array, inverse: bool) -> Array:
        values = rows.reshape(-1, *self.shape)
        workers = thread_count(2 * values.size)
        walls = [axis + 1 for axis, periodic in enumerate(self.periodic) if not periodic]
        if walls:
            cosine = fft.idctn if inverse else fft.dctn
            values = cosine(values, axes=walls, overwrite_x=True, workers=workers)
        for axis in np.flatnonzero(self.periodic) + 1:
            # Hartley's transform: real, its own inverse, and diagonalises even convolutions.
            modes = fft.fft(values, axis=axis, norm="ortho", workers=workers)
            np.subtract(modes.real, modes.imag, out=values)
        return values.reshape(rows.shape)

    def sample(self, function: Callable[..., Any], name: str = "The function") -> Array:
        """function(*coordinates); a cell whose centre is a singular point gets its average."""
        inside = True if self.mask is None else self.mask
        return sample_averaged(function, self.coordinates, self.spacing, name, inside)

    def offsets(self) -> Array:
        """One spacing along the slot's axis, also across a periodic seam."""
        steps = np.kron(np.diag(self.spacing), [-1.0, 1.0])
        return steps[:, :, None] * (self.graph.neighbours != np.arange(self.graph.size))

    def convolution(self, kernel: Callable[..., Any]) -> Callable[[Array], Array]:
        """The map ρ ↦ W∗ρ, by FFT."""
        return fft_convolution(kernel, self.shape, self.spacing, self.periodic)


def axis_rates(grid: Grid) -> Array | None:
    """Each axis's conductivity over its spacing squared, if that is the same in all cells."""
    return grid._rates
