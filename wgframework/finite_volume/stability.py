"""How long an explicit step may be."""

import numpy as np

from wgframework.fluxes import flux_kernels
from wgframework.fluxes import table as rows
from wgframework.fluxes.balance import Equation, State
from wgframework.support.arrays import Array

# Below this share of the peak, a density puts no bound on an explicit step.
_NEGLIGIBLE = 1e-30
# The coupling's stiffness is measured anew once the density has changed by this share,
_STALE = 0.1
# by so many rounds of power iteration, and raised by this margin, since they fall short.
_ROUNDS, _MARGIN = 6, 1.3


class Bounds:
    """The fastest rates of an equation, at any state."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self._stiffness: tuple[Array, float] | None = None

    def __call__(self, state: State) -> tuple[float, float]:
        """The largest rate of decay, and one over the longest explicit step that drift allows."""
        equation, table, density = self._equation, state.table, state.density
        if table is None:
            assert equation.box is not None
            return equation.box.stiffness(density), 0.0
        own = equation.cells.diffusivity(density)
        sums, faces = np.zeros((2, density.size)), equation.faces
        # Mass that flows in may reach any cell within the step.
        least = _NEGLIGIBLE * density.max() if equation.exchange is None else -1.0
        flux_kernels.rates(faces.cells, faces.conductance, faces.push, table, own, least, sums)
        if equation.exchange is not None:
            slopes = np.abs(equation.exchange.slopes(table))
            sums[0] += (
                np.bincount(equation.exchange.places[0], slopes, density.size) * equation.volumes
            )
        stiffness, speed = (sums / equation.volumes).max(axis=1)
        if equation.source:
            growth = (
                equation.source * (np.abs(equation.potential(table)) + own)[density > least].max()
            )
            stiffness, speed = stiffness + growth, speed + growth
        return stiffness + self._coupling_stiffness(table), speed

    def _coupling_stiffness(self, table: Array) -> float:
        equation = self._equation
        if not equation.coupling:
            return 0.0
        density, faces = table[rows.DENSITY], equation.faces
        if self._stiffness is not None:
            old, value = self._stiffness
            if np.abs(density - old).max() <= _STALE * old.max():
                return value
        mobility = equation.mobility(table)
        product = equation.coupling.product(equation.cells.interior(density))
        weights = faces.conductance * (mobility[faces.cells[0]] + mobility[faces.cells[1]]) / 2
        change, value = np.random.default_rng(0).standard_normal(density.size), 0.0
        for _ in range(_ROUNDS):
            change = faces.gain(weights * faces.drop(product(change / np.linalg.norm(change))))
            value = float(np.linalg.norm(change))
            if not 0 < value < np.inf:
                break
        self._stiffness = density, _MARGIN * value
        return _MARGIN * value
