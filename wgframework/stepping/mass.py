"""Restore exactly the mass that a solver keeps only to its tolerance."""

import numpy as np

from wgframework.model.geometry.graph import CellGraph
from wgframework.support.arrays import TINY, Array
from wgframework.support.errors import InputError

# Masses this close are equal but for rounding in single precision.
_SAME_MASS = 1e-5
# A cell with no top counts as having one at this times the peak.
_NO_TOP = 1e6


def with_masses(
    density: Array, masses: Array, graph: CellGraph, top: Array | float
) -> tuple[Array, float]:
    """The density scaled to the given mass on each connected piece, without passing `top`.

    Also returns the relative defect that it had before.
    """
    pieces = slice(None) if masses.size == 1 else graph.components
    have = graph.masses(density)
    defect = float(np.abs(have - masses).sum() / (masses.sum() or 1.0))
    scaled = density * np.divide(masses, have, out=np.zeros_like(have), where=have > 0)[pieces]
    if (scaled <= top).all():
        return scaled, defect
    # Saturated cells cannot grow, so the others take up the rest: by their room where they hold
    # mass, and only if that is too little, anywhere.
    scaled = np.minimum(scaled, top)
    limit, top = top, np.clip(top, TINY, _NO_TOP * scaled.max())
    for room in (lambda rho: rho * (1 - rho / top), lambda rho: top - rho):
        weights = room(scaled)
        missing, total = masses - graph.masses(scaled), graph.masses(weights)
        share = np.divide(missing, total, out=np.zeros_like(total), where=total > 0)
        scaled = np.minimum(scaled + weights * np.clip(share, 0, 1)[pieces], limit)
        if share.max() <= 1 and total.min() > 0:
            break
    return scaled, defect


def balanced(first: Array, last: Array, graph: CellGraph, top: float) -> Array:
    """The end of a geodesic with exactly the start's masses, which it must all but have."""
    wanted, found = graph.masses(first), graph.masses(last)
    allowed = _SAME_MASS * wanted.sum()
    if abs(wanted.sum() - found.sum()) > allowed:
        raise InputError(
            f"The densities have masses {wanted.sum():.7g} and {found.sum():.7g}; a geodesic needs "
            "equal masses. Pass normalize=True to rescale both to 1."
        )
    piece = int(np.argmax(np.abs(wanted - found)))
    if abs(wanted[piece] - found[piece]) > allowed or np.any((wanted > 0) != (found > 0)):
        raise InputError(
            f"The domain has {wanted.size} separate components, and on one the densities have "
            f"masses {wanted[piece]:.7g} and {found[piece]:.7g}; mass cannot reach a disconnected "
            "component. Open a passage, or give each component equal masses."
        )
    return with_masses(last, wanted, graph, top)[0]


def shared_evenly(potentials: Array, ends: Array, graph: CellGraph, total: float | None) -> Array:
    """Two potentials (2, n) of equal masses, with the constants that give both the same integral.

    That holds in each piece. With a `total`, all the integrals add up to it.
    """
    first, last = (graph.masses(values) for values in potentials * ends)
    masses = graph.masses(ends[0])
    shift = np.divide(last - first, 2 * masses, out=np.zeros(masses.size), where=masses > 0)
    common = 0.0 if total is None else (total - np.sum(first + last)) / (2 * masses.sum())
    return potentials + np.outer([1, -1], shift[graph.components]) + common
