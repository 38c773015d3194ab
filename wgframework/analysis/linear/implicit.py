"""The linear system of an implicit step of any length, with the conserved masses given."""

from __future__ import annotations

import numpy as np

import wgframework as wg
from wgframework.analysis.linear.bordered import Bordered
from wgframework.analysis.linear.sparse import FINE
from wgframework.analysis.linear.wells import WellSolver
from wgframework.analysis.model import Linearised, Model

# With no diffusion, the preconditioner's shift is this share of the rate of the far part.
_OF_FAR = 0.1
# A cell in which nothing moves is given this share of the slow rate.
_STILL = 1e-9


def implicit_system(
    linear: Linearised, shift: float, least: float = 0.0, residual: float = FINE
) -> Bordered:
    """(shift − J)x = b, with a given change in each conserved mass.

    The peak of each piece is anchored by a sink, which makes the sparse part regular. One more
    unknown for each puts back what it takes, and one for each conserved mass removes b's rounding.
    Each cell also loses the `least` share of the slow rate.
    """
    model, graph, cells = linear.model, linear.model.geometry.graph, linear.cells
    is_peak = cells == model.peaks(cells)
    peaks = np.flatnonzero(is_peak)[np.unique(graph.components[is_peak], return_index=True)[1]]
    paces = np.abs(linear.near.diagonal())
    anchors = paces[peaks] + linear.slow + shift
    extra = _OF_FAR * linear.far_rate * ~model.spreads
    sinks = shift + extra + linear.slow * np.where(paces == 0, _STILL, least)
    sinks[peaks] += anchors
    at_peaks = 1.0 * (np.arange(graph.size) == peaks[:, None])

    def far(change: wg.Array) -> wg.Array:
        return -linear.far(change) - extra * change

    count = peaks.size + len(model.weights)
    return Bordered(
        inverse=WellSolver(
            model.geometry, linear.near, linear.exchange, sinks, peaks, residual
        ).solve,
        far=far if linear.has_far_part else None,
        columns=np.vstack([-at_peaks, _at_largest(model, cells) @ (at_peaks / graph.volumes)]),
        rows=np.vstack([-anchors[:, None] * at_peaks, model.conserved]),
        corner=np.diag(1.0 * (np.arange(count) < peaks.size)),
        scale=model.scales(cells),
    )


def _at_largest(model: Model, cells: wg.Array) -> wg.Array:
    """(combinations, pieces): where a conserved mass is corrected, in proportion to the masses."""
    masses = model.geometry.graph.masses(cells)
    return model.weights * np.where(model.weights**2 @ masses > 0, masses[:, None], 1.0).T ** 2
