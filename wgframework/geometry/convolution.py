"""Convolution on a uniform grid by FFT: zero-padded at walls, circular on periodic axes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

from wgframework.arrays import Array
from wgframework.compiled import thread_count
from wgframework.errors import InputError
from wgframework.geometry.averaging import sample_averaged
from wgframework.geometry.newtonian import NewtonianKernel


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
        symbol = _sampled_symbol(kernel, reach, sizes, spacing)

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


def _sampled_symbol(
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
    return np.ascontiguousarray(fft.rfftn(table).real * np.prod(spacing))
