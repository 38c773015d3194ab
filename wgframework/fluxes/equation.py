"""A flow as a system of ordinary differential equations, for any integrator."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from wgframework.model.dynamics import FEATURES, Dynamics
from wgframework.support.arrays import Array, as_array, number
from wgframework.support.errors import IncompatibleError, InputError

# The features that the fluxes take into account.
COVERED = ("boundary", "condition", "drift", "diffusion", "source", "time", "conductivity")


def objection(dynamics: Dynamics) -> str | None:
    """Why no finite-volume equation describes these dynamics; None if one does."""
    for name in sorted(dynamics.features - set(COVERED)):
        return f"{FEATURES[name]}, which it would ignore"
    if dynamics.terms.cap < (math.inf if dynamics.prox is None else dynamics.prox.max_density):
        return "it cannot hold the density below a cap at which the mobility is not 0"
    return None


class Equation:
    """∂ₜρ = rate(t, ρ), by finite volumes. `wg.equation` makes one, and a flow's task has one.

    A density has the geometry's shape, or one value per cell of `geometry.graph`. Negative values
    count as 0. An equation keeps the forcing of its latest call, so each thread needs its own.
    """

    def __init__(self, task: Dynamics, flux: Any = "limited") -> None:
        # Imported here, so that listing the components loads no kernel.
        from wgframework.fluxes.balance import Balance

        if reason := objection(task):
            raise IncompatibleError(
                f"The finite-volume equation does not fit: {reason}. Solve the flow with "
                "solver='primal-dual'."
            )
        self._geometry = task.geometry
        self._wall_names = task.forcing.open_walls.names
        self._balance = Balance(task, task.terms, prox=task.prox, flux=flux)

    def rate(self, time: float, density: Any) -> Array:
        """∂ₜρ, in the shape of the density."""
        cells = self._cells(time, density)
        with np.errstate(all="ignore"):
            rate = self._balance.rate_of(self._balance.table(cells))
        return self._geometry.scatter(rate) if np.shape(density) != rate.shape else rate

    def jacobian(self, time: float, density: Any) -> Any:
        """(cells, cells): the derivative of the rate, with the flux's upwind directions held.

        It is a sparse array. With an interaction, or a source that joins places, it is a
        `LinearOperator` that also has a transpose. Its attribute `sparse` is then the part that
        joins near cells, and its method `far` applies the rest. Either kind has the attribute
        `exchange`: the sparse part that walls and the source give, free of the fluxes' rounding.

        A cell counts as having at least 10⁻⁸ of its neighbours' density, since the slopes have no
        bound next to vacuum.
        """
        with np.errstate(all="ignore"):
            return self._matrices.jacobian(self._within_range(time, density))

    def derivatives(self, time: float, density: Any) -> tuple[Any, Any]:
        """The `jacobian`, and the rate's sparse derivative by a potential added to the energy.

        This Jacobian's slopes next to vacuum are bounded, so that it may be held for a long step.
        """
        with np.errstate(all="ignore"):
            return self._matrices.derivatives(self._within_range(time, density))

    def coupling(self, density: Any) -> Any:
        """(cells, cells): the second variation of the energy's terms that join cells.

        Like the `jacobian` it is a sparse array, or a `LinearOperator` with the attribute `sparse`.
        """
        with np.errstate(all="ignore"):
            return self._matrices.coupling(self._within_range(0.0, density))

    @property
    def depends_on_time(self) -> bool:
        """Whether the energy or the forcing does."""
        return bool(self._balance.forcing.signals)

    def outflow(self, time: float, density: Any) -> dict[str, float]:
        """For each wall of a flow with a `boundary`, the mass that leaves per unit time."""
        totals = self._totals(time, density)
        amounts = np.zeros(len(self._wall_names)) if totals is None else totals[:-1]
        return dict(zip(self._wall_names, amounts.tolist(), strict=True))

    def production(self, time: float, density: Any) -> float:
        """The mass that the source adds per unit time."""
        totals = self._totals(time, density)
        return 0.0 if totals is None else float(totals[-1])

    @cached_property
    def conserved(self) -> Array:
        """(combinations, pieces): the weighted sums of masses whose rate is 0 at every density.

        The masses are `geometry.graph.masses(cells)`: one for each species and separate room. Each
        row has a 1 in a place where the others have 0.
        """
        from wgframework.fluxes.conservation import conserved_weights

        forcing = self._balance.forcing
        ends = np.union1d(forcing.landings(None), [0.0, self._balance.duration])
        with np.errstate(all="ignore"):
            return conserved_weights(self._balance, (ends[1:] + ends[:-1]) / 2)

    @cached_property
    def _matrices(self) -> Any:
        from wgframework.fluxes.matrices import Matrices

        return Matrices(self._balance)

    def _within_range(self, time: float, density: Any) -> Array:
        return np.clip(self._cells(time, density), 0.0, self._balance.top)

    def _totals(self, time: float, density: Any) -> Array | None:
        """What leaves by each wall and what the source adds; None if the flow is closed."""
        cells, exchange = self._cells(time, density), self._balance.exchange
        if exchange is None:
            return None
        with np.errstate(all="ignore"):
            return exchange.totals(*exchange.parts(self._balance.table(cells)))

    def _cells(self, time: float, density: Any) -> Array:
        """The density with one value per cell. It also sets the forcing to this time."""
        geometry, values = self._geometry, as_array(density, "The density")
        if values.shape not in (geometry.shape, (geometry.graph.size,)):
            raise InputError(
                f"The density has shape {values.shape}; it must have the geometry's shape "
                f"{geometry.shape}, or one value for each of its {geometry.graph.size} cells, as "
                "geometry.gather gives."
            )
        self._balance.at(number(time, "time"))
        return (
            values if values.size == geometry.graph.size == len(values) else geometry.gather(values)
        )


def momentum_of(equation: Equation, time: float, density: Array) -> Array:
    """(axes, cells): the ρv that goes with an equation's rate."""
    with np.errstate(all="ignore"):
        return equation._balance.momentum(equation._cells(time, density))
