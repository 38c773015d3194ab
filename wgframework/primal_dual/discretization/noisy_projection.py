"""The staggered projection with noise, for steps that are the same in all cells."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from wgframework.model.geometry.base import Geometry, Spectrum
from wgframework.model.geometry.graph import CellGraph
from wgframework.primal_dual.discretization.layout import Projection
from wgframework.support.arrays import Array
from wgframework.support.linear.factorisation import factorise

# Conjugate gradients cut a guess's residual by the first factor, and with no guess by the second,
# in at most so many iterations.
_IMPROVED, _SOLVED, _MOST_ITERATIONS = 0.1, 1e-12, 200


class Pencil(NamedTuple):
    """AΛAᵀ = constant + linear·(−Δ) + quadratic·Δ², each tridiagonal in inner time."""

    constant: Array
    linear: Array
    quadratic: Array


def uniform_projection(
    geometry: Geometry, pencil: Pencil, spread: Array, singular: bool
) -> Projection:
    """`spread` is the momentum's share of the pencil's linear part."""
    if geometry.spectrum is None:
        return _iterative(geometry.graph, pencil, spread, singular)
    return _spectral(geometry.spectrum, pencil, singular)


def _spectral(spectrum: Spectrum, pencil: Pencil, singular: bool) -> Projection:
    """One tridiagonal solve for each mode."""
    powers = spectrum.eigenvalues ** np.arange(3)[:, None]
    pivots, off = (np.array([part.diagonal(k) for part in pencil]).T @ powers for k in (0, 1))
    for t in range(1, len(pivots)):
        pivots[t] -= off[t - 1] ** 2 / pivots[t - 1]
    if singular:  # φ is free up to a constant on each connected piece
        pivots[-1, spectrum.eigenvalues == 0] = np.inf
    links = off / pivots[:-1]

    def project(defect: Array, last: Array, guess: Array | None = None) -> tuple[Array, None]:
        modes = spectrum.forward(defect.reshape(pivots.shape))
        for t in range(1, len(modes)):
            modes[t] -= links[t - 1] * modes[t - 1]
        modes /= pivots
        for t in reversed(range(len(links))):
            modes[t] -= links[t] * modes[t + 1]
        return spectrum.inverse(modes).ravel(), None

    return project


def _iterative(graph: CellGraph, pencil: Pencil, spread: Array, singular: bool) -> Projection:
    """Conjugate gradients, preconditioned by the pencil's diagonal in the modes of inner time."""
    shifts, modes = linalg.eigh(pencil.constant, np.diag(spread))
    linear, quadratic = (modes.T @ part @ modes for part in pencil[1:])
    volumes, stiffness = sparse.diags_array(graph.volumes), graph.stiffness
    squared = stiffness @ sparse.diags_array(1 / graph.volumes) @ stiffness
    solvers = [
        factorise(max(shift, 0.0) * volumes + max(b, 1.0) * stiffness + c * squared, singular)
        for shift, b, c in zip(shifts, linear.diagonal(), quadratic.diagonal(), strict=True)
    ]

    def applied(x: Array) -> Array:
        once = (stiffness @ x.T).T
        inner = linear @ x + quadratic @ once / graph.volumes
        return shifts[:, None] * x * graph.volumes + (stiffness @ inner.T).T

    def project(defect: Array, last: Array, guess: Array | None = None) -> tuple[Array, None]:
        shape = len(solvers), graph.size
        x = np.zeros(shape) if guess is None else modes.T * spread @ guess.reshape(shape)
        residual = modes.T @ defect.reshape(shape) * graph.volumes - applied(x)
        goal = (_SOLVED if guess is None else _IMPROVED) * np.linalg.norm(residual)
        direction, before = np.zeros(shape), np.inf
        for _ in range(_MOST_ITERATIONS):
            if not np.linalg.norm(residual) > goal:
                break
            correction = np.array(
                [solve(row) for solve, row in zip(solvers, residual, strict=True)]
            )
            product = float(np.vdot(residual, correction))
            direction, before = correction + product / before * direction, product
            image = applied(direction)
            length = product / np.vdot(direction, image)
            x += length * direction
            residual -= length * image
        return (modes @ x).ravel(), None

    return project
