"""The forms in which explicit steps evaluate a balance, and the one place that chooses one.

All give the same numbers, and the tests hold the fast ones to the general one.
"""

from functools import cached_property

import attrs
import numpy as np

from wgframework.finite_volume import fused
from wgframework.finite_volume.box import Box
from wgframework.finite_volume.explicit import next_change
from wgframework.finite_volume.stability import Bounds
from wgframework.fluxes.balance import Balance
from wgframework.support.arrays import Array
from wgframework.support.compiled import kernel, over_cells


@attrs.frozen(eq=False)
class State:
    """A density, its rate, its table if the form uses one, and the rates of any totals."""

    density: Array
    rate: Array
    table: Array | None
    totals: Array | None = None


def fastest_form(balance: Balance) -> "Form":
    """The cheapest form that covers a balance."""
    if box := Box.of(balance):
        return BoxForm(balance, box)
    if fused.covers(balance) and balance.volumes.size <= fused.MOST_CELLS:
        return FusedForm(balance)
    return Form(balance)


class Form:
    """Any balance, with Python between its kernels.

    Attributes:
        rate_cost: the nanoseconds of one rate, for the calls and for each cell; see `costs`. None
            if they depend on the terms.
    """

    rate_cost: tuple[float, float] | None = None

    def __init__(self, balance: Balance) -> None:
        self.balance = balance
        self._bounds = Bounds(balance)

    def state(self, density: Array) -> State:
        """A density with its rate."""
        table = self.balance.table(density)
        rate, totals = self.balance.rates(table)
        return State(density, rate, table, totals)

    def bounds(self, state: State) -> tuple[float, float]:
        """The largest rate of decay, and one over the longest explicit step that drift allows."""
        assert state.table is not None
        return self._bounds(state.density, state.table)

    def stages(
        self, state: State, coefficients: Array, begin: float, end: float
    ) -> tuple[Array, Array | None]:
        """The change in density after all the stages of `explicit.method`, and that in the totals.

        The totals and the time follow the same recursion as the density.
        """
        balance, forcing = self.balance, self.balance.forcing
        change, before = coefficients[0, 3] * state.rate, np.zeros(state.rate.size)
        density = state.density + change
        first = np.ones(1) if state.totals is None else np.append(state.totals, 1.0)
        sums, earlier, now = coefficients[0, 3] * first, 0 * first, first.copy()
        for row in coefficients[1:]:
            if forcing.signals:
                balance.at(forcing.inside(begin + sums[-1], begin, end))
            rate, totals = balance.rates(balance.table(density))
            arrays = row, state.density, state.rate, rate, change, before, density
            over_cells(_stage, rate.size, 2 * rate.size, *arrays)
            change, before = before, change
            if totals is not None or forcing.signals:
                now[:-1] = 0.0 if totals is None else totals
                sums, earlier = row @ (sums, earlier, now, first), sums
        return change, None if state.totals is None else sums[:-1]

    def lasting(self, error: Array, reach: float) -> float | None:
        """The L¹ norm of the latest step's error once diffusion has evened it out, if it knows."""
        return None

    def momentum(self, state: State) -> Array:
        """(axes, n): ρv."""
        return self.balance.momentum(state.density, state.table)


class FusedForm(Form):
    """All the stages of a step in one kernel."""

    rate_cost = 200.0, 25.0

    @cached_property
    def _parts(self) -> fused.Parts:
        return fused.parts_of(self.balance)

    def stages(
        self, state: State, coefficients: Array, begin: float, end: float
    ) -> tuple[Array, Array | None]:
        assert state.table is not None
        walls, exchange = self.balance.walls, self.balance.exchange
        passed = np.zeros(0) if walls is None else walls(state.table)
        change = fused.stages(state.density, state.rate, coefficients, self._parts, passed)
        return change, None if exchange is None else exchange.totals(passed)


class BoxForm(Form):
    """Pure diffusion on a box, with no faces and no table."""

    rate_cost = 100.0, 1.5

    def __init__(self, balance: Balance, box: Box) -> None:
        super().__init__(balance)
        self._box = box

    def state(self, density: Array) -> State:
        return State(density, self._box.rate(density), None)

    def bounds(self, state: State) -> tuple[float, float]:
        return self._box.stiffness(state.density), 0.0

    def stages(
        self, state: State, coefficients: Array, begin: float, end: float
    ) -> tuple[Array, None]:
        return self._box.stages(state.density, state.rate, coefficients), None

    def lasting(self, error: Array, reach: float) -> float:
        return self._box.lasting(error, reach)

    def momentum(self, state: State) -> Array:
        return self._box.momentum(state.density)


@kernel
def _stage(
    row: Array,
    start: Array,
    first_rate: Array,
    rate: Array,
    change: Array,
    before: Array,
    density: Array,
    begin: int,
    end: int,
) -> None:
    """One stage, written over `before`; and the density that it reaches."""
    weights = row[0], row[1], row[2], row[3]
    new, last, out = before[begin:end], change[begin:end], density[begin:end]
    now, first, origin = rate[begin:end], first_rate[begin:end], start[begin:end]
    for i in range(end - begin):
        new[i] = next_change(weights, last[i], new[i], now[i], first[i])
        out[i] = origin[i] + new[i]
