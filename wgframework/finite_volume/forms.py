"""The forms in which steps evaluate a balance, and the one place that chooses one.

All give the same numbers, and the tests hold the fast ones to the general one.
"""

import math

import numpy as np

from wgframework.finite_volume import explicit, local_parts, parts
from wgframework.finite_volume import system as operation
from wgframework.finite_volume.box import Box
from wgframework.finite_volume.stability import Stability
from wgframework.finite_volume.system import System
from wgframework.fluxes.balance import Balance
from wgframework.fluxes.faces import Faces
from wgframework.support.arrays import Array
from wgframework.support.compiled import thread_count
from wgframework.support.operations import Operations
from wgframework.support.struct import Struct


def fastest_form(balance: Balance) -> "Form":
    """The cheapest form that covers a balance."""
    if box := Box.of(balance):
        return BoxForm(balance, box)
    if parts.covers(balance) and thread_count(2 * balance.volumes.size) == 1:
        return CompiledForm(balance, balance.faces, balance.linear)
    return Form(balance)


class Form:
    """Any balance. Python gives each rate.

    Attributes:
        rate_cost: the nanoseconds of one rate, for the calls and for each cell, without the parts
            that a user gives; see `costs.py`.
    """

    rate_cost = 25e3, 12.0

    def __init__(self, balance: Balance, cells: int | None = None) -> None:
        self.balance = balance
        self.operations = Operations(operation.OPERATIONS)
        self.stability = Stability(balance)
        n, exchange = cells or balance.volumes.size, balance.exchange
        self.system = System(
            operations=self.operations.table,
            given=np.empty(n),
            answer=np.empty(n),
            first_rate=np.empty(n),
            field=np.zeros(n * bool(balance.coupling)),
            gain=np.zeros(n * (balance.forcing.reaction is not None)),
            totals=np.zeros(0 if exchange is None else exchange.size),
            earliest=-math.inf,
            latest=math.inf,
        )
        self._given = self.system.given
        self._answer = self.system.answer
        self._table = np.zeros(0)
        self.operations.interpret(operation.FIELD, self._field)
        self.operations.interpret(operation.RATE, self._rate)
        self.operations.interpret(operation.BOUNDS, self._bounds)
        if exchange is not None or not balance.contracts:
            self.operations.interpret(
                operation.SURVEY, lambda time: self.survey(self.given(), time)
            )

    def given(self) -> Array:
        """A copy of the density that an operation is given, on all cells."""
        return self._given.copy()

    def outer(self) -> Array:
        """The part of ξ that is not local, in the present field."""
        field = self.system.field
        return self.balance.linear + field if field.size else self.balance.linear

    def momentum(self, density: Array, time: float) -> Array:
        """(axes, n): ρv."""
        self.balance.at(time)
        return self.balance.momentum(density)

    def survey(self, density: Array, time: float) -> None:
        """The operation SURVEY."""
        self.balance.at(time)
        for name, value in self.stability.survey(density)._asdict().items():
            setattr(self.system, name, value)

    def remark(self, density: Array, time: float) -> str:
        """What the user must know of the latest rate, which was at about this density."""
        if self.balance.exchange is None or not self.system.is_starved:
            return ""
        self.balance.at(time)
        self.balance.exchange.parts(self.balance.table(density))
        return self.balance.exchange.remark

    def _field(self, _: float) -> None:
        self._answer[:] = self.balance.field(self.given())

    def _rate(self, time: float) -> None:
        balance, system = self.balance, self.system
        balance.at(time)
        self._table = balance.table(self._given, self.outer())
        self._answer[:], totals = balance.rates(self._table)
        if (exchange := balance.exchange) is not None:
            system.totals[:], system.gain[:] = totals, exchange.latest_gain
            system.is_starved = bool(exchange.remark)

    def _bounds(self, _: float) -> None:
        self.system.decay, self.system.drift = self.stability.of_faces(self._table)


class CompiledForm(Form):
    """Python gives only what a user's functions must. It may have some of the balance's faces."""

    rate_cost = 500.0, 7.0

    def __init__(self, balance: Balance, faces: Faces, linear: Array) -> None:
        super().__init__(balance, faces.volumes.size)
        self.parts = parts.parts_of(self.system, balance, faces, linear)
        kernels = parts if balance.cells.is_short else local_parts
        enter = self.operations.compile
        own: Struct = self.parts
        enter(operation.RATE, parts.rate, self.parts)
        enter(
            operation.FLUXES, parts.fluxes_by(balance.rule, not balance.cells.is_short), self.parts
        )
        enter(operation.BOUNDS, kernels.bounds, self.parts)
        if not balance.cells.is_short:
            own = local_parts.local_parts_of(self.parts, balance)
            enter(operation.EXTRAS, local_parts.extras, own)
        if balance.walls is not None:
            enter(operation.WALLS, kernels.wall_terms, own)
        if balance.cells.functions:
            self.operations.interpret(operation.LOCAL, self._local)
        self._linear = linear
        if balance.forcing.signals or self.system.gain.size:
            self.operations.interpret(operation.INPUTS, self._inputs)

    def _local(self, _: float) -> None:
        first, *others = self.balance.cells.functions
        self._answer[:] = first(self.given())
        for function in others:
            self._answer += function(self.given())

    def _inputs(self, time: float) -> None:
        balance = self.balance
        balance.at(time)
        if balance.linear is not self._linear:
            self.parts.linear[:] = self._linear = balance.linear
        if (source := balance.forcing.reaction) is not None:
            self._answer[:] = source(np.maximum(self._given, 0.0), time)


class BoxForm(Form):
    """Pure diffusion on a box, with no faces and no table."""

    rate_cost = 3e3, 1.5

    def __init__(self, balance: Balance, box: Box) -> None:
        super().__init__(balance)
        self._box = box
        self.operations.interpret(operation.STAGES, self._stages)
        self.operations.interpret(operation.LASTING, self._lasting)

    def momentum(self, density: Array, time: float) -> Array:
        return self._box.momentum(density)

    def _rate(self, time: float) -> None:
        self._box.rate(self._given, self._answer)

    def _bounds(self, _: float) -> None:
        self.system.decay = self._box.stiffness()

    def _stages(self, _: float) -> None:
        rows = explicit.method(self.system.reach, self.system.length)
        self._box.stages(self._given, self.system.first_rate, rows, self._answer)

    def _lasting(self, _: float) -> None:
        self.system.lasting = self._box.lasting(self._given, self.system.reach)
