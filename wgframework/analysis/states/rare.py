"""The rates of modes that are far slower than the rest, as over a high barrier.

The Jacobian gives them only to within its rounding. Its inverse gives them to full precision.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, sparse

import wgframework as wg
from wgframework.analysis.linear.implicit import implicit_system
from wgframework.analysis.linear.wells import WellSolver
from wgframework.analysis.model import Linearised

# A rate is found to this share of itself.
_RELATIVE = 1e-5
# The second variation is known to this share of its terms.
_OF_TERMS = 1e-6
# Under forcing, an inverse rate is known to this share of the largest.
_OF_SLOWEST = 1e-11


def rare_rates(linear: Linearised, vectors: Any) -> tuple[Any, Any, wg.Array] | None:
    """The eigenvalues within the span of some rows, their modes and errors; None if it cannot."""
    model = linear.model
    span = linalg.orth(
        np.vstack([vectors.real, vectors.imag]).T / model.scales(linear.cells)[:, None]
    ).T
    span = span * model.scales(linear.cells)
    if len(span) != len(vectors) or not model.spreads.all():
        return None
    with np.errstate(all="ignore"):
        try:
            if model.is_gradient:
                return _by_second_variation(linear, vectors)
            return None if linear.has_far_part else _by_inverse(linear, span)
        except (np.linalg.LinAlgError, ValueError):  # a solve gave NaN
            return None


def _by_second_variation(linear: Linearised, span: wg.Array) -> tuple[Any, Any, wg.Array]:
    """The rate is −δ²E(v, v) over the least dissipation of a flux that makes the change v.

    No barrier makes the numerator small, so the sign is sure.
    """
    model, cells, graph = linear.model, linear.cells, linear.model.geometry.graph
    wet = np.maximum(cells, np.finfo(float).tiny ** 0.5 * model.scales(cells))
    chain = model.equation.derivatives(0.0, cells)[1] @ sparse.diags_array(1 / wet)
    peaks = np.flatnonzero(cells == model.peaks(cells))
    peaks = peaks[np.unique(graph.components[peaks], return_index=True)[1]]
    sinks = np.zeros(cells.size)
    sinks[peaks] = np.abs(chain.diagonal()[peaks])
    solver = WellSolver(model.geometry, chain, sparse.csr_array(chain.shape), sinks, peaks)

    def dissipation(changes: wg.Array) -> wg.Array:
        potentials = np.array([solver.solve(change) for change in changes]) / wet
        return changes * model.volumes @ potentials.T

    # The slowest directions are set apart first, so that they do not swamp the others.
    span = linalg.eigh(dissipation(span))[1].T @ span
    costs = dissipation(span)
    units = np.sqrt(costs.diagonal())
    span, costs = span / units[:, None], costs / units / units[:, None]
    local = model.local_slope(wet) * span
    coupling = model.equation.coupling(cells)
    second = span * model.volumes @ (local + np.array([coupling @ change for change in span])).T
    mixes = linalg.eigh(second, costs)[1].T
    rates = -np.einsum("ki,ij,kj->k", mixes, second, mixes)
    terms = np.abs((mixes @ span) * (mixes @ local)) @ model.volumes
    return rates, mixes @ span, _RELATIVE * np.abs(rates) + _OF_TERMS * terms


def _by_inverse(linear: Linearised, span: wg.Array) -> tuple[Any, Any, wg.Array] | None:
    system, scales = implicit_system(linear, 0.0), linear.model.scales(linear.cells)
    zeros = np.zeros(len(system.rows))
    images = np.array([system.solve(np.r_[-change, zeros])[: scales.size] for change in span])
    times, mixes = linalg.eig(span / scales @ (images / scales).T)
    if times.imag.any():
        return None
    rates = 1 / times.real
    errors = np.abs(rates) * (_RELATIVE + _OF_SLOWEST * np.abs(times).max() * np.abs(rates))
    return rates, mixes.real.T @ span, errors
