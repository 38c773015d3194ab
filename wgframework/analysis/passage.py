"""Mean times and probabilities of exit, for all starting cells at once.

The cells are the states of a Markov chain, whose rates are the finite-volume equation's. A deep
well makes its equations singular to rounding. So each such well's bottom is set apart as a hub, the
rest is solved for the way to the hubs and walls, and the small chain on the hubs is then solved
without a subtraction (Grassmann, Taksar and Heyman, Oper. Res. 33, 1985).
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import wgframework as wg
from wgframework.analysis.model import LINEAR_FLUX, Model
from wgframework.analysis.results import Passage

# The rate is linear if it is additive to this share.
_LINEAR = 1e-8
# A well is deep if it holds a particle for this many of a cell's own times. Each solve lets
# particles vanish after the second number of them, so that it is never singular.
_DEEP, _VANISHING = 1e8, 1e14
_MOST_HUBS = 1000


def first_passage(
    geometry: wg.Geometry,
    *,
    boundary: Mapping[str, Any],
    drift: Any = None,
    diffusion: Any = None,
    energy: wg.Energy | None = None,
) -> Passage:
    """When and where a particle leaves the domain, for each cell that it may start in.

    Args:
        boundary: the walls that it leaves by, which are `Absorbing` or `Robin`.
        drift, diffusion: those of dX = drift·dt + √(2·diffusion)·dW, as in `gradient_flow`.
        energy: in place of them or beside them, if its flow is linear: potentials and an entropy.

    Example:
        >>> grid = wg.Grid(bounds=[(0, 1)], shape=[101])
        >>> passage = wg.first_passage(grid, diffusion=0.5, boundary={"*": wg.Absorbing()})
        >>> passage.mean_time[50].round(3).item(), passage.probability["x+"][50].round(3).item()
        (0.25, 0.5)
    """
    clock, geometry = time.perf_counter(), wg.components.resolve("geometry", geometry)
    if energy is None and drift is None and diffusion is None:
        raise wg.InputError(
            "Nothing moves the particle. Give a diffusion and a drift, or an energy."
        )
    forcing = {"drift": drift, "diffusion": diffusion, "flux": LINEAR_FLUX}
    ones = geometry.scatter(np.ones(geometry.graph.size))

    def model(walls: Any) -> Model:
        return Model(ones, energy, geometry, forcing | {"boundary": walls})

    whole = model(boundary)
    _require_linear(whole)
    names = list(whole.equation.outflow(0.0, ones))
    conditions = {name: boundary.get(name, boundary.get("*")) for name in names}
    closed = _generator(model(None))
    exits = {
        name: -(
            _generator(model(dict.fromkeys(names, wg.FixedFlux(0)) | {name: one})) - closed
        ).sum(1)
        for name, one in conditions.items()
        if one is not None
    }
    if all(isinstance(one, wg.FixedFlux | None) for one in conditions.values()):
        raise wg.InputError(
            f"boundary is {boundary!r:.60}, so that no particle ever leaves. Open a wall, as in "
            "{'x+': wg.Absorbing()}."
        )
    jumps = _generator(whole)
    jumps = sparse.csr_array(jumps - sparse.diags_array(jumps.diagonal()))
    mean_time, *shares = _solved(jumps, np.transpose(list(exits.values()))).T
    found = dict(zip(exits, np.clip(shares, 0, 1), strict=True))
    return Passage(
        geometry=geometry,
        mean_time=geometry.scatter(mean_time),
        probability={
            name: geometry.scatter(found.get(name, 0 * mean_time.clip(0, 1))) for name in names
        },
        seconds=time.perf_counter() - clock,
    )


def _require_linear(model: Model) -> None:
    first, second = np.random.default_rng(0).uniform(0.1, 1, (2, model.volumes.size))
    model.require_autonomous()
    if model.norm(model.rate(0 * first)) > _LINEAR * model.norm(model.rate(first)):
        raise wg.InputError(
            "A wall of `boundary` lets mass in, but a passage is that of one particle. Use "
            "wg.Absorbing(), or wg.Robin(rate) with nothing outside."
        )
    rates = [model.rate(cells) for cells in (first, second, first + 2 * second)]
    if not model.norm(rates[0] + 2 * rates[1] - rates[2]) <= _LINEAR * model.norm(rates[2]):
        raise wg.InputError(
            "The flow is not linear in the density, so a particle's passage depends on the others. "
            "Keep to potentials and wg.Diffusion(1), or read the `outflow` of wg.gradient_flow."
        )


def _generator(model: Model) -> Any:
    """Its entry (i, j) is the rate at which a particle jumps from cell i to cell j."""
    jacobian = model.equation.jacobian(0.0, np.ones(model.volumes.size))
    scale = sparse.diags_array(model.volumes)
    return sparse.csr_array(sparse.diags_array(1 / model.volumes) @ jacobian.T @ scale)


def _solved(jumps: Any, exits: wg.Array) -> wg.Array:
    """(n, 1 + walls): the mean time, and the probabilities. `exits` (n, walls) are rates."""
    n, pace = len(exits), jumps.sum(axis=1) + exits.sum(axis=1)
    is_hub = ~(pace > 0)
    while True:
        hubs, rest = np.flatnonzero(is_hub), np.flatnonzero(~is_hub)
        within = sparse.diags_array(pace[rest] * (1 + 1 / _VANISHING)) - jumps[rest][:, rest]
        factors = splu(
            sparse.csc_array(within), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
        )
        is_deep = np.abs(factors.solve(pace[rest])) > _DEEP
        if not is_deep.any():
            break
        stay = np.zeros(n)
        stay[rest] = np.abs(factors.solve(np.ones(rest.size), "T")) * is_deep
        is_hub[_peaks(jumps, stay)] = True
        if is_hub.sum() > _MOST_HUBS:
            raise wg.InputError(
                f"More than {_MOST_HUBS:,} places hold a particle all but for ever. Give every "
                "cell some diffusion, or take those places out with a mask."
            )
    # What a cell gains before it reaches a hub: time, each wall, and each hub.
    gains = np.c_[np.ones(n), exits, jumps[:, hubs].toarray()]
    ways, own = factors.solve(gains[rest]), 1 + exits.shape[1]
    chain = gains[hubs] + jumps[hubs][:, rest] @ ways
    solution = np.empty((n, own))
    solution[hubs] = _on_hubs(chain[:, own:], chain[:, :own])
    solution[rest] = ways[:, :own] + _weighted(ways[:, own:], solution[hubs])
    return solution


def _peaks(jumps: Any, stay: wg.Array) -> Any:
    """The highest cell of each connected region in which particles stay."""
    cells = np.flatnonzero(stay)
    regions = sparse.csgraph.connected_components(jumps[cells][:, cells], directed=False)[1]
    order = np.argsort(-stay[cells])
    return cells[order[np.unique(regions[order], return_index=True)[1]]]


def _weighted(weights: wg.Array, values: wg.Array) -> wg.Array:
    """weights @ values, where a weight of 0 takes nothing from an infinite value."""
    is_infinite = np.isinf(values)
    finite = weights @ np.where(is_infinite, 0.0, values)
    return np.where((weights > 0) @ is_infinite, np.inf, finite)


def _on_hubs(jumps: wg.Array, gains: wg.Array) -> wg.Array:
    """As `_solved`, for a dense chain. A hub's pace is a sum of its ways out, not a difference."""
    jumps, gains = jumps.copy(), gains.copy()
    # A hub that is never left is one more way out, which takes for ever.
    lost = np.zeros(len(gains))
    for k in reversed(range(len(gains))):
        pace = jumps[k, :k].sum() + gains[k, 1:].sum() + lost[k]
        if pace > 0:
            jumps[k], gains[k], lost[k] = jumps[k] / pace, gains[k] / pace, lost[k] / pace
        else:
            gains[k], lost[k] = 0.0, 1.0
        into = jumps[:k, k].copy()
        jumps[:k, :k] += np.outer(into, jumps[k, :k])
        gains[:k] += np.outer(into, gains[k])
        lost[:k] += into * lost[k]
    gains[lost > 0, 0] = np.inf
    for k in range(len(gains)):
        gains[k] += _weighted(jumps[k, :k], gains[:k])
    return gains
