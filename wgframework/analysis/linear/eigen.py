"""The rightmost eigenvalues of a large operator, by Davidson's block method.

A block finds each of a multiple eigenvalue's modes, and the method needs only an approximate
inverse, which the Jacobian's sparse part gives. SciPy solves the small problems within it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import linalg

import wgframework as wg

Map = Callable[[wg.Array], wg.Array]

# Up to so many unknowns the whole matrix is used if all else fails.
_DENSE_AT_NEED = 3000
# The error allowed in a mode, and the most iterations.
_TOLERANCE = 1e-6
_MOST_ITERATIONS = 150
# The block has so many modes more than are wanted. The basis grows to the second number of blocks,
# and is then cut to the third.
_SPARE = 2
_LARGEST = 8
_KEPT = 3
# After every so many iterations the inverse is renewed, if its shift is off by this factor.
_REVIEW = 6
_OFF = 10.0
# A direction adds nothing to the basis if less than this share of it is new.
_NEW = 1e-6


@attrs.frozen(eq=False)
class Modes:
    """By falling real part.

    Attributes:
        vectors: (modes, n), with peaks of 1.
        blurs: the eigenvalues' errors that coarser cells need not show.
    """

    values: Any
    vectors: Any
    blurs: wg.Array


def rightmost(
    apply: Map,
    inverse: Callable[[float], Map],
    shift: float,
    excluded: wg.Array,
    count: int,
    start: wg.Array | None,
    dense: int,
) -> tuple[Any, Any]:
    """So many eigenvalues by falling real part, and their modes as columns.

    Args:
        apply: the operator, on columns.
        inverse: for a shift s, about the map (s − operator)⁻¹. `shift` is a first one.
        excluded: orthonormal columns, whose complement the operator maps into itself.
        start: columns near the modes.
        dense: up to so many unknowns the whole matrix is used.
    """
    size, free = len(excluded), len(excluded) - excluded.shape[1]
    count = min(count, free)
    if size > dense and _LARGEST * (count + _SPARE) < free:
        if found := _davidson(apply, inverse, shift, excluded, count, start):
            return found
        if size > _DENSE_AT_NEED:
            raise wg.ConvergenceError(
                f"The {count} slowest modes did not converge, as when many decay at nearly one "
                f"rate. Ask for fewer modes, or use at most {_DENSE_AT_NEED:,} cells."
            )
    if not count:
        return np.zeros(0), np.zeros((size, 0))
    basis = linalg.null_space(excluded.T) if excluded.size else np.eye(size)
    values, vectors = _sorted_eig(basis.T @ apply(basis))
    return values[:count], basis @ vectors[:, :count]


def _sorted_eig(matrix: wg.Array) -> tuple[Any, Any]:
    values, vectors = linalg.eig(matrix)
    order = np.lexsort((-values.imag, -values.real))
    return values[order], vectors[:, order]


def _real_span(vectors: Any) -> wg.Array:
    return np.hstack([vectors.real, vectors.imag[:, vectors.imag.any(axis=0)]])


def _added(known: list[wg.Array], vectors: wg.Array) -> wg.Array:
    """Orthonormal columns for what the vectors add to the known ones."""
    vectors = vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300)
    for _ in range(2):
        for basis in known:
            vectors = vectors - basis @ (basis.T @ vectors)
        squares, directions = linalg.eigh(vectors.T @ vectors)
        is_new = squares > _NEW**2
        vectors = vectors @ (directions[:, is_new] / np.sqrt(squares[is_new]))
    return vectors


def _davidson(
    apply: Map,
    inverse: Callable[[float], Map],
    shift: float,
    excluded: wg.Array,
    count: int,
    start: wg.Array | None,
) -> tuple[Any, Any] | None:
    block, solve = count + _SPARE, inverse(shift)
    new = np.random.default_rng(0).standard_normal((len(excluded), block))
    for _ in range(2):
        new = solve(_added([excluded], new))
    new = new if start is None else np.hstack([_real_span(start), new])
    basis = images = np.zeros((len(excluded), 0))
    for iteration in range(1, _MOST_ITERATIONS):
        if not np.isfinite(new).all() or not (new := _added([excluded, basis], new)).size:
            return None
        basis, images = np.hstack([basis, new]), np.hstack([images, apply(new)])
        values, small = _sorted_eig(basis.T @ images)
        wanted = small[:, :block] if values[:block].imag.any() else small[:, :block].real
        rates = values[:block] if np.iscomplexobj(wanted) else values[:block].real
        residuals = images @ wanted - basis @ (wanted * rates)
        fitting = max(2 * rates[0].real, np.abs(rates).max() / 2) or shift
        if iteration % _REVIEW == 0 and not shift / _OFF < fitting < shift * _OFF:
            shift, solve = fitting, inverse(fitting)
        new = solve(residuals.real)
        if np.iscomplexobj(residuals):
            new = new + 1j * solve(residuals.imag)
        errors = np.linalg.norm(new - excluded @ (excluded.T @ new), axis=0) * max(
            1.0, shift / fitting
        )
        if errors[:count].max() <= _TOLERANCE:
            return values[:count], basis @ wanted[:, :count]
        new = _real_span(new[:, errors > _TOLERANCE])
        if basis.shape[1] > (_LARGEST - 1) * block:
            kept = linalg.orth(_real_span(small[:, : _KEPT * block]))
            basis, images = basis @ kept, images @ kept
    return None
