"""Boxes of equal cells in one, two or three dimensions."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import fft

from wgframework import limits
from wgframework.arrays import Array, as_array, count, require_finite
from wgframework.compiled import thread_count
from wgframework.errors import InputError
from wgframework.geometry.averaging import sample_averaged
from wgframework.geometry.base import Geometry, Spectrum
from wgframework.geometry.convolution import fft_convolution
from wgframework.geometry.graph import CellGraph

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
    if math.prod(shape) > limits.MAX_CELLS:
        raise InputError(
            f"shape {list(shape)} has {math.prod(shape):,} cells; the limit is "
            f"{limits.MAX_CELLS:,}. Use a coarser grid."
        )
    limits.require_memory(
        math.prod(shape) * 80 * (1 + len(shape)), f"shape {list(shape)}", "Use a coarser grid."
    )
    return shape


def _periodic(value: Any, grid: "Grid") -> tuple[bool, ...]:
    flags = list(value) if np.ndim(value) else [value] * len(grid.bounds)
    if len(flags) != len(grid.bounds) or not all(isinstance(f, bool | np.bool_) for f in flags):
        raise InputError(f"periodic is {value!r}; it must be one bool, or one for each axis.")
    return tuple(map(bool, flags))


def _mask(value: Any, grid: "Grid") -> NDArray[np.bool_] | None:
    if value is None:
        return None
    numbers = as_array(value, "mask", grid.shape)
    odd = numbers[(numbers != 0) & (numbers != 1)]
    if odd.size:
        raise InputError(
            f"mask holds {odd[0]:g}; it must be true or false. Threshold it: mask = values > 0.5."
        )
    if not numbers.any():
        raise InputError("mask is false everywhere; it must be true where mass may be.")
    mask = numbers.astype(bool)
    mask.flags.writeable = False
    return mask


@attrs.frozen(eq=False)
class Grid(Geometry):
    """A box of equal cells, with no-flux walls or periodic axes, and optional obstacles.

    Attributes:
        bounds: one (low, high) pair for each of 1 to 3 axes.
        shape: the number of cells on each axis.
        periodic: one bool, or one for each axis.
        mask: an array of `shape` that is true where mass may be.
    """

    bounds: tuple[tuple[float, float], ...] = attrs.field(converter=_bounds)
    shape: tuple[int, ...] = attrs.field(converter=_shape)
    periodic: Any = attrs.field(default=False, kw_only=True)
    mask: Any = attrs.field(default=None, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        if len(self.shape) != len(self.bounds):
            raise InputError(
                f"shape {list(self.shape)} has {len(self.shape)} axes but bounds has "
                f"{len(self.bounds)}; give one of each for every axis."
            )
        if math.prod(self.shape) < 2:
            raise InputError(f"shape is {list(self.shape)}; a grid needs at least two cells.")
        # These two are converted here, since they depend on the shape.
        object.__setattr__(self, "periodic", _periodic(self.periodic, self))
        object.__setattr__(self, "mask", _mask(self.mask, self))

    @classmethod
    def example(cls) -> "Grid":
        """An instance for the conformance checks."""
        return cls([(-1.0, 1.1), (0.0, 1.3)], [8, 6], periodic=[False, True])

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
    def coordinates(self) -> tuple[Array, ...]:
        """The cell centres: one read-only array of `shape` for each axis, in "ij" order."""
        arrays = np.meshgrid(*self.axes, indexing="ij")
        for array in arrays:
            array.flags.writeable = False
        return tuple(arrays)

    @cached_property
    def graph(self) -> CellGraph:
        """Slot 2a looks down axis a, and slot 2a + 1 up."""
        inside = np.ones(self.shape, dtype=bool) if self.mask is None else self.mask
        n = int(inside.sum())
        own = np.arange(n, dtype=np.uint32)
        numbers = np.full(self.shape, -1, dtype=np.int32)
        numbers[inside] = own
        slots = 2 * len(self.shape)
        neighbours, opposite = np.empty((2, slots, n), dtype=np.uint32)
        for slot in range(slots):
            axis, up = divmod(slot, 2)
            across = np.roll(numbers, -1 if up else 1, axis)
            if not self.periodic[axis] or self.shape[axis] == 1:
                across[(slice(None),) * axis + (-1 if up else 0,)] = -1
            other = across[inside]
            neighbours[slot] = np.where(other < 0, own, other)
            opposite[slot] = neighbours[slot] + np.where(other < 0, slot, slot ^ 1) * n
        volume = math.prod(self.spacing)
        conductance = np.repeat(volume / np.square(self.spacing), 2)[:, None]
        cells = None if inside.all() else np.flatnonzero(inside)
        return CellGraph(
            np.full(n, volume), neighbours, opposite, conductance, cells, connected=cells is None
        )

    @cached_property
    def spectrum(self) -> Spectrum | None:
        """A cosine transform between walls and a real Fourier transform round a periodic axis."""
        if self.graph.cells is not None:
            return None
        eigenvalues = np.zeros(())
        for n, h, periodic in zip(self.shape, self.spacing, self.periodic, strict=True):
            angles = np.pi * np.arange(n) / (n if periodic else 2 * n)
            eigenvalues = np.add.outer(eigenvalues, (2 * np.sin(angles) / h) ** 2)
        forward, inverse = (partial(self._transform, inverse=flag) for flag in (False, True))
        if eigenvalues.size <= _DENSE_CELLS:
            there, back = (transform(np.eye(eigenvalues.size)) for transform in (forward, inverse))
            return Spectrum(eigenvalues.ravel(), there.__rmatmul__, back.__rmatmul__)
        return Spectrum(eigenvalues.ravel(), forward, inverse)

    @property
    def has_straight_paths(self) -> bool:
        """True without obstacles. Round a periodic axis a path may end beyond the bounds."""
        return self.graph.cells is None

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
