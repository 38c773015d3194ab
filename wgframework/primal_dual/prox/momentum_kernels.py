"""The compiled loops around the density's prox, tested against `Problem.prox`'s formula."""

import numpy as np

from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import CHUNK, kernel, segment


@kernel
def descend(
    density: Array,
    momentum: Array,
    density_steps: Array,
    momentum_steps: Array,
    levels: Index,
    shares: Array,
    least: float,
    density_pull: Array,
    momentum_pull: Array,
    target: Array,
    squares: Array,
    first: int,
    last: int,
) -> None:
    """The argument u − λ·pull of a prox, on the levels from `first` to before `last`.

    Writes its density to `target`, its momentum, raised to `least`, over `momentum_pull`, and that
    momentum's `Layout.squares`. `density_pull` becomes the old density, as a guess for the new.
    """
    buffer, n = np.empty(CHUNK), density.shape[1]
    for start in range(0, n, CHUNK):
        stop = min(start + CHUNK, n)
        for level in range(first, last):
            step = segment(density_steps, level, start, stop, buffer)
            old, pull = density[level, start:stop], density_pull[level, start:stop]
            new, total = target[level, start:stop], squares[level, start:stop]
            for i in range(stop - start):
                new[i] = old[i] - step[i] * pull[i]
                pull[i], total[i] = old[i], 0.0
        for r in range(momentum.shape[0]):
            step = segment(momentum_steps, levels[r], start, stop, buffer)
            total, share = squares[levels[r], start:stop], shares[r]
            for k in range(momentum.shape[1] if first <= levels[r] < last else 0):
                old, pull = momentum[r, k, start:stop], momentum_pull[r, k, start:stop]
                for i in range(stop - start):
                    value = old[i] - step[i] * pull[i]
                    pull[i] = least if value < least else value  # keeps NaN
                    total[i] += share * pull[i] * pull[i]


@kernel
def shrink(
    mobility: Array, steps: Array, levels: Index, momentum: Array, first: int, last: int
) -> None:
    """Multiply the momentum by M/(M + λ), on those levels."""
    buffers, n = np.empty((2, CHUNK)), mobility.shape[1]
    for r in range(momentum.shape[0]):
        for start in range(0, n if first <= levels[r] < last else 0, CHUNK):
            stop = min(start + CHUNK, n)
            step = segment(steps, levels[r], start, stop, buffers[0])
            weight, factor = mobility[levels[r], start:stop], buffers[1]
            for i in range(stop - start):
                factor[i] = weight[i] / (weight[i] + step[i])
            for k in range(momentum.shape[1]):
                row = momentum[r, k, start:stop]
                for i in range(stop - start):
                    row[i] *= factor[i]
