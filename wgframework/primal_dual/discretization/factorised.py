"""Projections by sparse factorisation, for geometries and steps that no fast transform covers.

Each takes a `DiscreteSystem`, whose default projection this is.
"""

from typing import Any

import numpy as np
from scipy import sparse

from wgframework.primal_dual.discretization.layout import Projection, Steps
from wgframework.support.arrays import Array
from wgframework.support.linear.factorisation import factorise


def sparse_projection(
    system: Any, steps: Steps, slack: Array | None, stiffness: float
) -> Projection:
    """`DiscreteSystem.projection` from the system's matrix.

    The Dirichlet energy is stiffness·|Bx|²/2 with one row of B a face, so it enters as further
    constraints Bx = η/stiffness, and the matrix stays positive semidefinite.
    """
    layout, matrix, rows = system.layout, system.matrix, system.row_weights.size
    levels, n = layout.density_shape
    softness = np.zeros(rows) if slack is None else slack / system.row_weights
    if stiffness:
        left, right, conductance = system.geometry.graph.faces()
        faces, root = np.arange(left.size), np.sqrt(conductance)
        entries = np.r_[root, -root], (np.r_[faces, faces], np.r_[left, right] + (levels - 1) * n)
        differences = sparse.csr_array(entries, shape=(left.size, layout.size))
        matrix = sparse.vstack([matrix, differences], format="csr")
        softness = np.r_[softness, np.full(left.size, 1 / stiffness)]
        differences = differences[:, (levels - 1) * n : levels * n]
    weighted = matrix.copy()
    weighted.data *= (layout.flat_steps(steps) / layout.weights)[weighted.indices]
    normal = weighted @ matrix.T
    if softness.any():
        normal = normal + sparse.diags_array(softness)
    solve = factorise(normal, system.redundant)

    def project(
        defect: Array, last: Array, guess: Array | None = None
    ) -> tuple[Array, Array | None]:
        if not stiffness:
            return solve(defect) / system.row_weights, None
        both = solve(np.r_[defect, differences @ last])
        force = differences.T @ both[rows:] / (layout.level_weights[-1] * layout.volumes)
        return both[:rows] / system.row_weights, force

    return project


def time_diagonal_projection(
    system: Any, diagonal: Array, off: Array, spread: Array, source: float
) -> Projection:
    """Solve (T + diag(spread)·(source − Δ))φ = defect by one factorisation for each mode of T."""
    from scipy.linalg import eigh_tridiagonal

    graph = system.geometry.graph
    root = 1 / np.sqrt(spread)
    shifts, modes = eigh_tridiagonal(diagonal * root**2, off * root[1:] * root[:-1])
    modes *= root[:, None]
    volumes = sparse.diags_array(graph.volumes)
    solvers = [
        factorise(graph.stiffness + (max(shift, 0.0) + source) * volumes, system.redundant)
        for shift in shifts
    ]

    def project(defect: Array, last: Array, guess: Array | None = None) -> tuple[Array, None]:
        right = modes.T @ defect.reshape(len(solvers), -1) * graph.volumes
        solved = [solve(row) for solve, row in zip(solvers, right, strict=True)]
        return (modes @ solved).ravel(), None

    return project
