"""The Green's function of the Laplacian: in free space, and with some axes periodic."""

import attrs
import numpy as np
from scipy import fft

from wgframework.support.arrays import Array


@attrs.frozen
class NewtonianKernel:
    """W with ΔW = strength·δ. Called on offsets, it is the kernel of free space."""

    strength: float

    def __call__(self, *offset: Array) -> Array:
        r = np.sqrt(sum(x**2 for x in offset))
        if len(offset) == 2:
            return self.strength * np.log(r) / (2 * np.pi)
        return self.strength * (r / 2 if len(offset) == 1 else -1 / (4 * np.pi * r))

    def symbol(
        self, sizes: list[int], spacing: tuple[float, ...], periodic: tuple[bool, ...]
    ) -> Array:
        """The `rfftn` of W·volume with all periodic images, on a grid padded along its other axes.

        Each wave number k of the periodic axes leaves (Δ − k²)W = δ on the others. With none left,
        the mean density is taken out, as it must be: ΔW = δ − 1/volume.
        """
        squares, offsets = np.zeros([1] * len(sizes)), np.zeros([1] * len(sizes))
        for axis, (n, h) in enumerate(zip(sizes, spacing, strict=True)):
            steps = fft.fftfreq(n, 1 / n).reshape(-1, *[1] * (len(sizes) - axis - 1))
            if periodic[axis]:  # the grid's own Laplacian, so that its modes are exact
                squares = squares + (2 * np.sin(np.pi * steps / n) / h) ** 2
            else:
                offsets = np.hypot(offsets, steps * h)
        free = [axis for axis, wraps in enumerate(periodic) if not wraps]
        widths, k = [spacing[axis] for axis in free], np.sqrt(squares)
        with np.errstate(all="ignore"):
            if not free:
                values = np.where(k > 0, -1 / squares, 0.0)
            else:
                screened = _on_a_line if len(free) == 1 else _on_a_plane
                values = fft.fftn(screened(k, offsets, *widths) * np.prod(widths), axes=free).real
        return np.ascontiguousarray(self.strength * values[..., : sizes[-1] // 2 + 1])


def _on_a_line(k: Array, distance: Array, h: float) -> Array:
    """−e^(−k|x|)/2k, as the lattice has it; |x|/2 at k = 0."""
    decay = 2 * np.arcsinh(k * h / 2)
    return np.where(k > 0, -h * np.exp(-decay * distance / h) / (2 * np.sinh(decay)), distance / 2)


def _on_a_plane(k: Array, distance: Array, *widths: float) -> Array:
    """−K₀(kr)/2π; log(r)/2π at k = 0. The centre takes the mean over a disc of the cell's area."""
    from scipy.special import k0, k1

    radius = np.sqrt(np.prod(widths) / np.pi)
    reach = k * radius
    centre = np.where(k > 0, 2 * (reach * k1(reach) - 1) / reach**2, np.log(radius) - 0.5)
    values = np.where(k > 0, -k0(k * distance), np.log(distance))
    return np.where(distance > 0, values, centre) / (2 * np.pi)
