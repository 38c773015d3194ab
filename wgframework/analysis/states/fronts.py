"""The Jacobian of a gradient flow at rest, with each front placed within its cell.

The cells end the support at a face, which puts an error of first order into every eigenvalue. But a
front lies where the rest of δE/δρ, beside the pressure, reaches the level. That says how much more
or less mass the last cell really takes up when the pressure in it rises.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import wgframework as wg
from wgframework.analysis.linear.sparse import sparse_part
from wgframework.analysis.model import Model

# A last cell that is nearly empty takes up no less than this share, and no more than its inverse.
_LEAST = 1e-3
# An eigenvalue may be off by this times the share of its mode's energy that lies in last cells.
_OF_FRONT = 0.15


def jacobian_with_fronts(model: Model, cells: wg.Array) -> Any:
    """As `Equation.jacobian`: the second variation, then the flow that a change in δE/δρ drives.

    At rest a flux has no upwind side, so a face has the mean mobility of its two cells.
    """
    graph, prox = model.geometry.graph, model.forcing.get("prox")
    mobility = cells if prox is None else wg.components.resolve("prox", prox).mobility(cells)
    left, right, conductance = graph.faces()
    is_open = (mobility[left] > 0) & (mobility[right] > 0)
    weights = is_open * conductance * (mobility[left] + mobility[right]) / 2
    links = sparse.csr_array((weights, (left, right)), (cells.size,) * 2)
    flow = links + links.T - sparse.diags_array(links.sum(axis=0) + links.sum(axis=1))
    flow = sparse.diags_array(1 / graph.volumes) @ flow
    coupling = model.equation.coupling(cells)
    local = sparse.diags_array(model.local_slope(cells) / _capacities(model, cells))
    jacobian = near = sparse.csr_array(flow @ (local + sparse_part(coupling)))
    if not sparse.issparse(coupling):

        def far(change: wg.Array) -> wg.Array:
            return flow @ (coupling.matvec(change) - coupling.sparse @ change)  # type: ignore[no-any-return]

        jacobian = LinearOperator(
            near.shape, lambda change: near @ change + far(change), dtype=float
        )
        jacobian.sparse, jacobian.far = near, far
    jacobian.exchange = sparse.csr_array(near.shape)
    return jacobian


def front_errors(model: Model, cells: wg.Array, vectors: wg.Array) -> wg.Array:
    """The eigenvalues' relative errors that vary with where a front cuts its cell.

    Coarser cells may be cut alike by chance, so this goes by how much of a mode lies there.
    """
    is_last = ((cells == 0)[model.geometry.graph.neighbours] & (cells > 0)).any(axis=0)
    stiffness = np.abs(model.local_slope(cells)) / _capacities(model, cells) * model.volumes
    energies = vectors**2 * stiffness
    return _OF_FRONT * (energies @ is_last) / np.maximum(energies.sum(axis=1), np.finfo(float).tiny)


def _capacities(model: Model, cells: wg.Array) -> wg.Array:
    """The mass that each cell takes up for a change in pressure, over that of a full one."""
    neighbours, found = model.geometry.graph.neighbours, np.ones(cells.size)
    is_dry = (cells == 0)[neighbours] & (cells > 0)
    is_last = is_dry.any(axis=0)
    if not is_last.any():
        return found
    level = model.variation(cells)
    whole, half = (model.local(cells) - model.local(share * cells) for share in (0.0, 0.5))
    if sparse_part(model.equation.coupling(cells)).diagonal()[is_last].any():
        return found  # a gradient term shapes the front
    with np.errstate(all="ignore"):
        power = -1 / np.log2(1 - half / whole)  # the density is this power of the pressure
        reach = whole / (whole + np.maximum(level[neighbours] - level, 0))  # to the front, in cells
        shares = (reach + 0.5) ** power / (power * reach ** (power - 1))
        mean = np.where(is_dry, shares, 0).sum(axis=0) / is_dry.sum(axis=0)
    return np.where(is_last & (whole > 0) & (mean > 0), np.clip(mean, _LEAST, 1 / _LEAST), found)
