"""A box of cells about the origin, on which convex potentials are conjugated and mass pushed."""

from functools import cached_property

import attrs
import numpy as np
from scipy import fft

from wgframework.arrays import Array
from wgframework.compiled import over_cells, thread_count
from wgframework.solvers.static import kernels

# A cell with less than this share of the peak's mass is not pushed.
_NEGLIGIBLE = 1e-14


@attrs.frozen(eq=False)
class Lattice:
    """Two or three axes, each of at least two cells. Masses and potentials have `shape`."""

    shape: tuple[int, ...]
    lengths: tuple[float, ...]

    @cached_property
    def spacing(self) -> Array:
        """(axes,)."""
        return np.divide(self.lengths, self.shape)

    @cached_property
    def points(self) -> list[Array]:
        """The centres along each axis, shaped to broadcast."""
        axes = (
            (np.arange(n) - (n - 1) / 2) * h for n, h in zip(self.shape, self.spacing, strict=True)
        )
        return list(np.meshgrid(*axes, indexing="ij", sparse=True))

    def halved(self, least: int) -> "Lattice | None":
        """With half the cells along the finest axes, if it has more than `least`."""
        finest = min((h for n, h in zip(self.shape, self.spacing, strict=True) if n > 3), default=0)
        if max(self.shape) <= least or not finest:
            return None
        pairs = zip(self.shape, self.spacing, strict=True)
        return Lattice(
            tuple((n + 1) // 2 if n > 3 and h < 1.5 * finest else n for n, h in pairs), self.lengths
        )

    def gathered(self, masses: Array) -> Array:
        """The masses of a finer lattice, summed into these cells."""
        for axis, n in enumerate(self.shape):
            old = masses.shape[axis]
            if old != n:
                edges = np.arange(n + 1) * old / n
                cells = np.arange(old)[:, None]
                overlap = np.minimum(cells + 1, edges[1:]) - np.maximum(cells, edges[:-1])
                masses = np.moveaxis(
                    np.tensordot(masses, np.maximum(overlap, 0), (axis, 0)), -1, axis
                )
        return np.ascontiguousarray(masses)

    def conjugate(self, potential: Array) -> Array:
        """u*(y) = max x·y − u(x), on these cells, for u on any lattice of the same box."""
        values = potential
        for axis in reversed(range(len(self.shape))):
            lines = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
            out = np.empty((len(lines), self.shape[axis]))
            sign = 1.0 if axis == 0 else -1.0  # the next axis maximises x·y + this one's result
            over_cells(
                kernels.legendre, len(lines), 8 * lines.size, lines, self.lengths[axis], sign, out
            )
            values = np.moveaxis(out.reshape(*values.shape[:-1], -1), -1, 0)
        return np.ascontiguousarray(values)

    def gradient(self, potential: Array) -> Array:
        """(axes, *shape): the map ∇u, as fractional indices of cells."""
        places = np.empty((len(self.shape), *self.shape))
        for axis, n in enumerate(self.shape):
            three = int(np.prod(self.shape[:axis])), n, -1
            kernels.slopes(
                potential.reshape(three), self.spacing[axis], places[axis].reshape(three)
            )
        return places

    def pushed(self, masses: Array, places: Array, time: float = 1.0) -> Array:
        """The masses, moved this share of the way to their places."""
        out = np.zeros(self.shape)
        self.push(masses, places, time, 1.0, out, np.zeros((0, *self.shape)), 1)
        return out

    def push(
        self,
        masses: Array,
        places: Array,
        time: float,
        weight: float,
        out: Array,
        momenta: Array,
        sign: int,
    ) -> None:
        """Add weight·`pushed` to `out`, and sign times its momenta to any rows of `momenta`."""
        sources = masses.ravel(), places.reshape(len(self.shape), -1)
        targets = out.reshape(-1), momenta.reshape(-1, out.size)
        numbers = float(time), float(weight), float(sign), _NEGLIGIBLE * float(masses.max())
        kernels.push(*sources, *targets, self.shape, self.spacing, *numbers)

    @cached_property
    def _inverse_eigenvalues(self) -> Array:
        eigenvalues = np.zeros(())
        for n, h in zip(self.shape, self.spacing, strict=True):
            eigenvalues = np.add.outer(
                eigenvalues, (2 * np.sin(np.pi * np.arange(n) / (2 * n)) / h) ** 2
            )
        eigenvalues.flat[0] = np.inf
        return 1 / eigenvalues

    def inverse_laplacian(self, values: Array) -> Array:
        """(−Δ)⁻¹, with no flux through the walls."""
        workers = thread_count(2 * values.size)
        modes = fft.dctn(values, workers=workers) * self._inverse_eigenvalues
        return fft.idctn(modes, overwrite_x=True, workers=workers)

    def moments(self, masses: Array) -> tuple[Array, Array]:
        """The mean and the covariance of a mass of 1 that lies evenly in each cell."""
        mean = np.array([np.sum(masses * x) for x in self.points])
        offsets = [x - centre for x, centre in zip(self.points, mean, strict=True)]
        products = [[np.sum(masses * (a * b)) for a in offsets] for b in offsets]
        return mean, np.array(products) + np.diag(self.spacing**2 / 12)

    def affine_potential(self, start: tuple[Array, Array], end: tuple[Array, Array]) -> Array:
        """The quadratic whose gradient is optimal between Gaussians of these moments."""
        root = matrix_power(start[1], 0.5)
        inverse = np.linalg.inv(root)
        matrix = inverse @ matrix_power(root @ end[1] @ root, 0.5) @ inverse
        offsets = [x - centre for x, centre in zip(self.points, start[0], strict=True)]
        potential = np.zeros(self.shape)
        for row, offset, centre in zip(matrix, offsets, end[0], strict=True):
            potential += offset * (
                centre + sum(a * x for a, x in zip(row, offsets, strict=True)) / 2
            )
        return potential


def matrix_power(matrix: Array, exponent: float) -> Array:
    """Of a symmetric positive definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0) ** exponent) @ vectors.T
