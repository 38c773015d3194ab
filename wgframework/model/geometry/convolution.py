"""Convolution on a uniform grid: zero-padded at walls, circular on periodic axes.

It is by FFT, or by matrix products where a 2D kernel is a short sum of products f(x)·g(y).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

from wgframework.model.geometry.averaging import sample_averaged
from wgframework.model.geometry.newtonian import NewtonianKernel
from wgframework.support.arrays import Array
from wgframework.support.compiled import thread_count
from wgframework.support.errors import InputError

# Matrix products beat the FFT while the number of products times the sum of the sides is below
# this.
_PRODUCT_LIMIT = 800
# On a line of at most so many cells, one matrix beats it.
_DENSE_CELLS = 256
# A sum of products stands for the kernel if it is this near, relative to the largest value.
_ROUNDING = 1e-15


def fft_convolution(
    kernel: Callable[..., Any],
    shape: tuple[int, ...],
    spacing: tuple[float, ...],
    periodic: tuple[bool, ...],
) -> Callable[[Array], Array]:
    """The map ρ ↦ Σₗ W(xⱼ − xₗ)·ρₗ·volume.

    A periodic axis takes the nearest image, but all images of the Newtonian kernel.
    """
    axes = range(len(shape))
    reach = [shape[a] // 2 if periodic[a] else shape[a] - 1 for a in axes]
    sizes = [shape[a] if periodic[a] else fft.next_fast_len(2 * shape[a] - 1, True) for a in axes]
    if isinstance(kernel, NewtonianKernel) and any(periodic):
        symbol = kernel.symbol(sizes, spacing, periodic)
    else:
        table = _sampled(kernel, reach, sizes, spacing)
        if len(shape) == 1 and shape[0] <= _DENSE_CELLS:
            return _toeplitz(table, shape[0]).dot
        factors = _factors(table, _PRODUCT_LIMIT // sum(shape)) if len(shape) == 2 else None
        if factors:
            return _separated(factors, shape)
        symbol = np.ascontiguousarray(fft.rfftn(table).real)

    def convolve(density: Array) -> Array:
        # One axis at a time, so that no transform runs over rows that hold only padding.
        workers = thread_count(symbol.size)
        modes = fft.rfft(density, sizes[-1], workers=workers)
        for a in reversed(axes[:-1]):
            modes = fft.fft(modes, sizes[a], axis=a, overwrite_x=True, workers=workers)
        modes *= symbol
        for a in axes[:-1]:
            modes = fft.ifft(modes, axis=a, overwrite_x=True, workers=workers)
            modes = modes[(slice(None),) * a + (slice(shape[a]),)]
        return fft.irfft(modes, sizes[-1], workers=workers)[..., : shape[-1]]

    return convolve


def _sampled(
    kernel: Callable[..., Any], reach: list[int], sizes: list[int], spacing: tuple[float, ...]
) -> Array:
    axes = range(len(sizes))
    steps = [np.arange(-r, r + 1) for r in reach]
    points = np.meshgrid(*(steps[a] * spacing[a] for a in axes), indexing="ij")
    values = sample_averaged(kernel, tuple(points), spacing, "The interaction kernel")
    odd = np.abs(values - np.flip(values)).max()
    if odd > 1e-7 * np.abs(values).max():
        raise InputError(
            f"The interaction kernel's W(x) and W(−x) differ by up to {odd:.3g}; only an even "
            "kernel gives a gradient flow. Use (W(x) + W(−x))/2."
        )
    table = np.zeros(sizes)
    table[np.ix_(*(steps[a] % sizes[a] for a in axes))] = values
    return table * np.prod(spacing)


def _factors(table: Array, most: int) -> list[tuple[Array, Array]] | None:
    """At most so many pairs whose outer products add up to the table, by full pivoting."""
    pairs: list[tuple[Array, Array]] = []
    rest, size = table, np.abs(table).max()
    while size and len(pairs) < most:
        row, column = np.unravel_index(np.argmax(np.abs(rest)), rest.shape)
        pairs.append((rest[:, column], rest[row] / rest[row, column]))
        rest = rest - np.outer(*pairs[-1])
        if np.abs(rest).max() <= _ROUNDING * size:
            return pairs
    return None


def _toeplitz(table: Array, cells: int) -> Array:
    """The matrix of a kernel on one axis. Its least entries are 0, since underflow is slow."""
    kept = np.where(np.abs(table) < _ROUNDING**2 * np.abs(table).max(), 0.0, table)
    return kept[np.subtract.outer(np.arange(cells), np.arange(cells))]


def _separated(
    factors: list[tuple[Array, Array]], shape: tuple[int, ...]
) -> Callable[[Array], Array]:
    """ρ ↦ Σ F·ρ·Gᵀ, with the Toeplitz matrices of each pair of factors."""
    lefts = np.hstack([_toeplitz(f, shape[0]) for f, _ in factors])
    rights = np.array([_toeplitz(g, shape[1]).T for _, g in factors])
    return lambda density: lefts @ (density @ rights).reshape(-1, shape[1])
