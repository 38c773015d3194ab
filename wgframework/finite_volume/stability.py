"""How long an explicit step may be."""

import numpy as np

from wgframework.fluxes import flux_kernels
from wgframework.fluxes import table as rows
from wgframework.fluxes.balance import Balance
from wgframework.support.arrays import Array

# Below this share of the peak, a density puts no bound on an explicit step.
_NEGLIGIBLE = 1e-30
# The coupling's stiffness is measured anew once the density has changed by this share,
_STALE = 0.1
# by so many rounds of power iteration, and raised by this margin, since they fall short.
_ROUNDS, _MARGIN = 6, 1.3


class Bounds:
    """The fastest rates of a balance, at any state."""

    def __init__(self, balance: Balance) -> None:
        self._balance = balance
        self._stiffness: tuple[Array, float] | None = None

    def __call__(self, density: Array, table: Array) -> tuple[float, float]:
        """The largest rate of decay, and one over the longest explicit step that drift allows."""
        balance = self._balance
        own = balance.cells.diffusivity(density)
        sums, faces = np.zeros((2, density.size)), balance.faces
        # Mass that flows in may reach any cell within the step.
        least = _NEGLIGIBLE * density.max() if balance.exchange is None else -1.0
        flux_kernels.rates(faces.cells, faces.conductance, faces.push, table, own, least, sums)
        if balance.exchange is not None:
            slopes = np.abs(balance.exchange.slopes(table))
            sums[0] += (
                np.bincount(balance.exchange.places[0], slopes, density.size) * balance.volumes
            )
        stiffness, speed = (sums / balance.volumes).max(axis=1)
        if balance.source:
            growth = (
                balance.source * (np.abs(balance.potential(table)) + own)[density > least].max()
            )
            stiffness, speed = stiffness + growth, speed + growth
        return stiffness + self._coupling_stiffness(table), speed

    def _coupling_stiffness(self, table: Array) -> float:
        balance = self._balance
        if not balance.coupling:
            return 0.0
        density, faces = table[rows.DENSITY], balance.faces
        if self._stiffness is not None:
            old, value = self._stiffness
            if np.abs(density - old).max() <= _STALE * old.max():
                return value
        mobility = balance.mobility(table)
        product = balance.coupling.product(balance.cells.interior(density))
        weights = faces.conductance * (mobility[faces.cells[0]] + mobility[faces.cells[1]]) / 2
        change, value = np.random.default_rng(0).standard_normal(density.size), 0.0
        for _ in range(_ROUNDS):
            change = faces.gain(weights * faces.drop(product(change / np.linalg.norm(change))))
            value = float(np.linalg.norm(change))
            if not 0 < value < np.inf:
                break
        self._stiffness = density, _MARGIN * value
        return _MARGIN * value
