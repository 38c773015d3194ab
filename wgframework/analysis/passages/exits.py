"""The backward equation, whose matrix is the transpose of the flow's Jacobian."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from scipy import sparse

import wgframework as wg
from wgframework.analysis.linear.wells import MOST_HUBS, WellSolver
from wgframework.analysis.model import Model
from wgframework.analysis.passages.targets import Target, absorbing

# A particle is taken to vanish at this share of the fastest rate, so that every system is regular.
# If it may stay until then, with more than the second chance, its time is infinite.
_VANISHING = 1e-280
_STAYING = 1e-30
# The density at which a flux is linearised has at least this share of its peak.
_THINNEST = 1e-60


def _wall_rates(model: Model) -> dict[str, wg.Array]:
    """For each wall, the rate at which a particle in each cell leaves by it."""
    ones, boundary = np.ones(model.volumes.size), model.forcing["boundary"] or {}
    names = list(model.equation.outflow(0.0, ones))
    given = {name: boundary.get(name, boundary.get("*")) for name in names}
    closed, rates = dict.fromkeys(names, wg.FixedFlux(0)), dict.fromkeys(names, 0 * ones)
    opened = [name for name in names if given[name] is not None]
    for name in opened:
        alone = model.with_forcing(boundary=closed | {name: given[name]}) if opened[1:] else model
        exchange = alone.equation.jacobian(0.0, ones).exchange
        rates[name] = -(model.volumes @ exchange) / model.volumes
    return rates


@attrs.frozen(eq=False)
class Exits:
    """As in `Passage`, with one value per cell. `is_outside` is false within the targets."""

    mean_time: wg.Array
    deviation: wg.Array
    probability: dict[str, wg.Array]
    is_outside: Any


def opinions(model: Model, targets: Mapping[str, Target]) -> list[Exits]:
    """By a Markov chain, which is exact on a line and over deep wells; and by the model's flux.

    The chain shows where particles stay, and the flux is linearised there.
    """
    walls = _wall_rates(model)
    chain = _Backward(model.robust, np.ones(model.volumes.size), targets)
    first, stay = chain.exits(walls), np.abs(chain.solver.solve(1.0 * chain.is_outside))
    if not np.isfinite(first.mean_time + stay).all():
        return [first, first]
    profile = np.maximum(stay / model.scales(stay), _THINNEST)
    beside = profile[model.geometry.graph.neighbours].max(axis=0)
    own = _Backward(model, np.where(chain.is_outside, profile, beside), targets)
    return [first, own.exits(walls)]


class _Backward:
    """The backward equation of a model that is linearised at a density."""

    def __init__(self, model: Model, cells: wg.Array, targets: Mapping[str, Target]) -> None:
        whole = model.equation.jacobian(0.0, cells)
        self._targets = targets
        jacobian, self._arrivals, self.is_outside = absorbing(model, whole, cells, targets)
        fastest = float(np.abs(jacobian.diagonal()).max()) or 1.0
        self.vanishing = _VANISHING * fastest
        outside = sparse.diags_array(1.0 * self.is_outside)
        exchange = outside @ whole.exchange - sparse.diags_array(
            sum(self._arrivals.values(), 0 * cells)
        )
        sinks = np.where(self.is_outside, self.vanishing, fastest)
        self.solver = WellSolver(model.geometry, jacobian, exchange, sinks)
        if self.solver.is_crowded:
            raise wg.InputError(
                f"More than {MOST_HUBS:,} places hold a particle all but for ever. Give every "
                "cell some diffusion, or take those places out with a mask."
            )

    def exits(self, walls: Mapping[str, wg.Array]) -> Exits:
        """`walls` has the rates of leaving."""
        times = self._gathered(np.ones(self.is_outside.size))
        is_finite = self.vanishing * times < _STAYING
        longest = times[is_finite].max(initial=0.0) or 1.0
        shares = np.where(is_finite, times / longest, 0.0)
        squares = 2 * self._gathered(shares) / longest - shares**2
        ways = {name: self._gathered(rates) for name, rates in {**walls, **self._arrivals}.items()}
        for name, target in self._targets.items():
            ways[name][target.inside] = 1.0
        return Exits(
            mean_time=np.where(is_finite, times, np.inf),
            deviation=np.where(is_finite, longest * np.sqrt(np.maximum(squares, 0)), np.inf),
            probability={name: np.minimum(shares, 1.0) for name, shares in ways.items()},
            is_outside=self.is_outside,
        )

    def _gathered(self, rewards: wg.Array) -> wg.Array:
        if not rewards.any():
            return np.zeros(rewards.size)
        with np.errstate(all="ignore"):
            found = self.solver.gathered(rewards * self.is_outside)
        if np.isnan(found).any():
            raise wg.ConvergenceError(
                "The backward equation could not be solved, as with a deep well or very little "
                "noise in three dimensions. Use fewer cells, which are solved by elimination."
            )
        return np.maximum(found, 0.0)
