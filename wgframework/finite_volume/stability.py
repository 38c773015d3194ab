"""The fastest rates of a balance, which bound an explicit step and the growth of errors."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgframework.finite_volume import bound_kernels
from wgframework.finite_volume.system import NEGLIGIBLE_DENSITY
from wgframework.fluxes import table as rows
from wgframework.fluxes.balance import Balance
from wgframework.support.arrays import Array

# The coupling's rate is measured anew once the density has changed by this share,
_STALE = 0.1
# by so many rounds of power iteration, or fewer from the last one's result, and raised by this
# margin, since they fall short.
_ROUNDS, _LATER_ROUNDS, _MARGIN = 6, 2, 1.3
# That result gets so much noise, in case the fastest mode now lies elsewhere.
_NOISE = 0.3
# A local energy's convexity counts where the density is above this share of the peak.
_DENSE = 1e-6


class Survey(NamedTuple):
    """The rates that change slowly.

    Attributes:
        leak, growth: the fastest decay by a wall or a source, and the fastest growth by a source.
        coupling: the fastest rate at which the coupling makes a change decay or grow.
        amplification: a bound on the rate at which errors may grow; it may be infinite.
        amplifies: whether that could be severalfold by the end.
    """

    leak: float
    growth: float
    coupling: float
    amplification: float
    amplifies: bool


class Stability:
    """The rates of one balance."""

    def __init__(self, balance: Balance) -> None:
        self._balance = balance
        self._measured: tuple[Array, float] | None = None
        self._mode: Array | None = None

    def of_faces(self, table: Array) -> tuple[float, float]:
        """The largest rate of decay, and one over the longest explicit step that drift allows."""
        balance, faces, density = self._balance, self._balance.faces, table[rows.DENSITY]
        own, sums = balance.cells.diffusivity(density), np.zeros((2, density.size))
        # Mass that flows in may reach any cell within the step.
        least = NEGLIGIBLE_DENSITY * density.max() if balance.exchange is None else -1.0
        bound_kernels.rates(faces.cells, faces.conductance, faces.push, table, own, least, sums)
        decay, drift = (sums / balance.volumes).max(axis=1).tolist()
        if balance.growth is None:
            return decay, drift
        growth = (
            balance.growth.strength * (np.abs(rows.potential(table)) + own)[density > least].max()
        )
        return decay + growth, drift + growth

    def survey(self, density: Array) -> Survey:
        """At a density."""
        balance, leak, growth = self._balance, 0.0, 0.0
        if balance.exchange is not None:
            leak, growth = balance.exchange.fastest_rates(density)
        coupling = self._of_coupling(density) if balance.coupling else 0.0
        if balance.contracts:
            return Survey(leak, growth, coupling, 0.0, False)
        is_bounded = balance.geometry.graph.connected and balance.growth is None
        if is_bounded and balance.cells.functions:  # a concave one has no diffusivity
            dense = density > _DENSE * density.max()
            is_bounded = balance.cells.alone(density)[rows.DIFFUSIVITY, dense].all()
        rate = growth + coupling if is_bounded else math.inf
        return Survey(leak, growth, coupling, rate, not rate * balance.duration <= 1)

    def _of_coupling(self, density: Array) -> float:
        balance, faces = self._balance, self._balance.faces
        if self._measured is not None:
            old, value = self._measured
            if np.abs(density - old).max() <= _STALE * old.max():
                return value
        inside = balance.cells.interior(density)
        mobility = inside if balance.cells.mobility is None else balance.cells.mobility(inside)
        product = balance.coupling.product(inside)
        weights = faces.conductance * (mobility[faces.cells[0]] + mobility[faces.cells[1]]) / 2
        change, rounds, value = self._noise, _ROUNDS, 0.0
        if self._mode is not None and balance.coupling.is_smooth:
            change, rounds = self._mode + _NOISE * change, _LATER_ROUNDS
        for _ in range(rounds):
            change = faces.spread(weights, product(change / math.sqrt(change @ change)))
            value = math.sqrt(change @ change)
            if not 0 < value < math.inf:
                break
        self._mode = change / value if 0 < value < math.inf else None
        self._measured = density, _MARGIN * value
        return _MARGIN * value

    @cached_property
    def _noise(self) -> Array:
        noise = np.random.default_rng(0).standard_normal(self._balance.volumes.size)
        return noise / np.linalg.norm(noise)
