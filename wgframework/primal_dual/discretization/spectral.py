"""The staggered projection where a fast transform diagonalises the Laplacian."""

import numpy as np

from wgframework.model.geometry.base import Spectrum
from wgframework.primal_dual.discretization.system import Projection
from wgframework.support.arrays import Array
from wgframework.support.compiled import CHUNK, kernel, over_cells


def spectral_projection(
    spectrum: Spectrum,
    diagonal: Array,
    off: Array,
    spread: Array,
    source: float,
    last_step: float,
    stiffness: float,
    singular: bool,
) -> Projection:
    """Solve (T + diag(spread)·(source − Δ))φ = defect, for the tridiagonal T = (diagonal, off).

    A stiffness damps each mode of the last level by 1/(1 + λ·stiffness·eigenvalue/w), where that
    level has the step λ = last_step·w.
    """
    eigenvalues, intervals = spectrum.eigenvalues, diagonal.size
    pivots = np.multiply.outer(spread, eigenvalues + source)
    pivots += diagonal[:, None]
    if stiffness:
        damping = 1 / (1 + last_step * stiffness * eigenvalues)
        pivots[-1] -= last_step * intervals * (1 - damping)
    for t in range(1, intervals):
        pivots[t] -= off[t - 1] ** 2 / pivots[t - 1]
    if singular:  # φ is free up to a constant on each connected piece
        pivots[-1, eigenvalues == 0] = np.inf
    np.reciprocal(pivots, out=pivots)

    def project(
        defect: Array, last: Array, guess: Array | None = None
    ) -> tuple[Array, Array | None]:
        modes = spectrum.forward(defect.reshape(pivots.shape))
        if stiffness:
            last = spectrum.forward(last[None].copy())[0]
            modes[-1] -= intervals * (1 - damping) * last
        over_cells(_substitute, eigenvalues.size, modes.size // 2, modes, pivots, off)
        force = None
        if stiffness:
            bent = stiffness * eigenvalues * damping * (last - last_step * modes[-1])
            force = spectrum.inverse(bent[None])[0]
        return spectrum.inverse(modes).ravel(), force

    return project


@kernel
def _substitute(modes: Array, inverse_pivots: Array, off: Array, begin: int, end: int) -> None:
    """Thomas's algorithm along the first axis, in place."""
    intervals = modes.shape[0]
    for start in range(begin, end, CHUNK):
        stop = min(start + CHUNK, end)
        for t in range(intervals):
            row, inverse = modes[t, start:stop], inverse_pivots[t, start:stop]
            before, link = modes[max(t - 1, 0), start:stop], off[t - 1] if t else 0.0
            if t:
                for i in range(stop - start):
                    row[i] -= link * before[i]
            for i in range(stop - start):
                row[i] *= inverse[i]
        for t in range(intervals - 2, -1, -1):
            row, inverse = modes[t, start:stop], inverse_pivots[t, start:stop]
            after, link = modes[t + 1, start:stop], off[t]
            for i in range(stop - start):
                row[i] -= link * inverse[i] * after[i]
