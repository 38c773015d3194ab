"""The operations of a `System` that solve with 1 − γJ.

- JACOBIAN takes J at the density of the latest rate, with the totals' slopes.
- FACTORISE takes the system's `length` as γ. SOLVE then answers for J's sparse part.
- FAR answers with the rest of J times a vector, if there is any.
- COMPLETE turns a solution for the sparse part into one for all of J; NaN if that fails.

A narrow band is factorised and solved by kernels. All else is Python's.
"""

import math

import numpy as np

from wgframework.finite_volume import band_jacobian
from wgframework.finite_volume import system as operation
from wgframework.finite_volume.forms import CompiledForm, Form
from wgframework.finite_volume.linearisation import Lineariser, StepJacobian
from wgframework.finite_volume.system import System, ask
from wgframework.support.arrays import Array
from wgframework.support.compiled import helper, lean
from wgframework.support.linear import banded
from wgframework.support.struct import Cells, Matrix, Struct, Vector
from wgframework.support.vectors import add, copy, dot, fill

# A Krylov solve stops at this share of its first residual,
_KRYLOV = 0.07
# or gives up after so many products.
_MOST_PRODUCTS = 60


class Band(Struct):
    """Attributes:
    entries, sums, factors: see `banded`.
    order, places, volumes: the pattern's order of cells, its inverse, and the volumes in it.
    room: for a solve.
    """

    system: System
    entries: Matrix
    sums: Vector
    factors: Matrix
    order: Cells
    places: Cells
    volumes: Vector
    room: Vector


class Linear:
    """Enters a form's operations.

    Attributes:
        totals: (totals, cells), the derivative of their rates.
        is_compiled: whether JACOBIAN is a kernel.
    """

    def __init__(self, form: Form, jacobian: Lineariser) -> None:
        self._form = form
        self._jacobian = jacobian
        self._slopes: StepJacobian
        balance, operations = form.balance, form.operations
        self.totals = np.zeros((form.system.totals.size, balance.volumes.size))
        self._band = self._made_band() if jacobian.pattern.is_narrow else None
        if self._band is None:
            operations.interpret(operation.FACTORISE, self._factorise)
            operations.interpret(operation.SOLVE, self._solve)
        else:
            operations.compile(operation.FACTORISE, _factorise, self._band)
            operations.compile(operation.SOLVE, _solve, self._band)
        if balance.coupling.long_range:
            operations.interpret(operation.FAR, self._far)
            operations.compile(operation.COMPLETE, _complete, form.system)
        self.is_compiled = False
        if isinstance(form, CompiledForm) and self._band and band_jacobian.covers(balance):
            work = band_jacobian.work_for(form.parts, balance, jacobian.pattern, self._band.entries)
            operations.compile(operation.JACOBIAN, band_jacobian.jacobian_by(balance.rule), work)
            self.is_compiled = True
        else:
            operations.interpret(operation.JACOBIAN, self._take)

    def _made_band(self) -> Band:
        pattern = self._jacobian.pattern
        n, width = pattern.volumes.size, max(pattern.width, banded.NARROW)
        return Band(
            system=self._form.system,
            entries=np.zeros((n, 2 * width + 1)),
            sums=np.zeros(n),
            factors=np.zeros((n + banded.NARROW, 2 * width + 1)),
            order=pattern.order,
            places=pattern.places,
            volumes=pattern.volumes[pattern.order],
            room=np.zeros(n + 2 * width),
        )

    def _take(self, time: float) -> None:
        form = self._form
        form.balance.at(time)
        gain = form.system.gain if form.system.gain.size else None
        self._slopes = self._jacobian.at(form.given(), form.outer(), gain)
        if self.totals.size:
            self._jacobian.write_totals(self._slopes, self.totals)
        if self._band is not None:
            self._slopes.matrix.write(self._band.entries, self._band.sums)

    def _factorise(self, _: float) -> None:
        self._near = self._slopes.matrix.factorised(self._form.system.length)

    def _solve(self, _: float) -> None:
        self._form.system.answer[:] = self._near(self._form.system.given)

    def _far(self, _: float) -> None:
        assert self._slopes.far is not None
        self._form.system.answer[:] = self._slopes.far(self._form.given())


@helper
def _factorise(band: Band, time: float, given: Array, answer: Array) -> None:
    banded.eliminate(band.entries, band.sums, band.volumes, band.system.length, band.factors)


@lean
def _solve(band: Band, time: float, right: Array, out: Array) -> None:
    banded.substitute(band.factors, band.volumes, band.order, right, band.room, out)


@helper
def _complete(system: System, time: float, given: Array, x: Array) -> None:
    """By generalised conjugate residuals."""
    n = x.size
    residual, directions = np.empty(n), np.empty((_MOST_PRODUCTS, n))
    images, count = np.empty((_MOST_PRODUCTS, n)), 0
    copy(given, residual)
    fill(x, 0.0)
    size = dot(residual, residual)
    wanted = _KRYLOV * _KRYLOV * size
    while size > wanted and count < _MOST_PRODUCTS:
        direction, image = directions[count], images[count]
        copy(residual, direction)
        ask(system, operation.FAR, time, direction, image)
        ask(system, operation.SOLVE, time, image, image)
        for i in range(n):
            image[i] = direction[i] - system.length * image[i]
        for k in range(count):
            share = dot(image, images[k]) / dot(images[k], images[k])
            add(-share, images[k], image)
            add(-share, directions[k], direction)
        share = dot(image, residual) / dot(image, image)
        add(share, direction, x)
        add(-share, image, residual)
        size, count = dot(residual, residual), count + 1
    add(1.0 if size <= wanted else math.nan, residual, x)
