"""The operations of a `System` that solve with 1 − γJ.

- JACOBIAN takes J at the density of the latest rate, with the totals' slopes.
- FACTORISE takes the system's `length` as γ. SOLVE then answers for J's sparse part.
- FAR answers with the rest of J times a vector, if there is any.
- COMPLETE turns a solution for the sparse part into one for all of J; NaN if that fails.

A narrow band is factorised and solved by kernels. So are its entries taken, if the form is compiled
and any coupling has a constant Jacobian. All else is Python's.
"""

import math

import numpy as np

from wgframework.finite_volume import system as operation
from wgframework.finite_volume.forms import CompiledForm, Form
from wgframework.finite_volume.parts import Parts
from wgframework.finite_volume.system import System, ask, has, tell
from wgframework.fluxes.exchange import slope_steps
from wgframework.fluxes.faces import totals
from wgframework.fluxes.jacobian import Jacobian, Slopes, face_steps, make_monotone
from wgframework.fluxes.table import POWER, REST, first_rows
from wgframework.fluxes.wall_kernel import wall_fluxes
from wgframework.support.arrays import TINY, Array
from wgframework.support.compiled import helper, inlined, lean
from wgframework.support.linear import banded
from wgframework.support.struct import Cells, CellTable, Matrix, Struct, Table, Vector
from wgframework.support.vectors import add, copy, dot, fill, largest

# A flux's slope by the fall is a difference over this share of the largest part of ξ.
_NUDGE = 1e-8
# A Krylov solve stops at this share of its first residual, or gives up after so many products.
_KRYLOV, _MOST_PRODUCTS = 0.07, 60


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


class Differences(Struct):
    """What a compiled JACOBIAN needs.

    Attributes:
        totals: (totals, cells), for the derivative of their rates.
        peak: of a usual density.
        through: (2, entries): the faces and cells by which a stencil reaches the fluxes.
        entries: the stencil's, with the sign of their part in the fall across that face.
    """

    parts: Parts
    band: Band
    totals: Matrix
    neighbours: CellTable
    peak: float
    through: Table
    entries: Vector


class Linear:
    """Enters a form's operations.

    Attributes:
        totals: as in `Differences`.
        is_compiled: whether JACOBIAN is a kernel.
    """

    def __init__(self, form: Form, jacobian: Jacobian) -> None:
        self._form = form
        self._jacobian = jacobian
        self._slopes: Slopes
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
        operations.interpret(operation.JACOBIAN, self._take)
        self.is_compiled = False
        is_plain = balance.has_one_species and balance.coupling.has_constant_jacobian
        if isinstance(form, CompiledForm) and self._band and is_plain:
            self._compile_jacobian(form, self._band)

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

    def _compile_jacobian(self, form: CompiledForm, band: Band) -> None:
        parts, balance, coupling = form.parts, form.balance, form.balance.coupling
        parts.moved = np.empty(parts.table.shape)
        parts.slopes = np.empty((4 + bool(coupling), parts.flux.size))
        neighbours = balance.faces.neighbours
        own = Differences(
            parts=parts, band=band, totals=self.totals, neighbours=neighbours, peak=balance.peak
        )
        if coupling.stencil is not None:
            faces, entries, signs = self._jacobian.through
            own.through = np.array([faces, coupling.stencil.columns[entries]])
            own.entries = (
                signs * coupling.entries(np.full(parts.volumes.size, balance.peak))[entries]
            )
        form.operations.compile(operation.SLOPES, form.kernels.slopes, parts)
        form.operations.compile(operation.JACOBIAN, _take, own)
        if coupling.long_range:
            form.operations.compile(operation.FAR, _far, parts)
        self.is_compiled = True

    def _take(self, time: float) -> None:
        form = self._form
        form.balance.at(time)
        density, outer = form.given(), form.outer()
        self._slopes = self._jacobian.at(density, outer, form.balance.table(density, outer))
        if self._slopes.totals is not None:
            self.totals[:] = self._slopes.totals
        if self._band is not None:
            self._slopes.matrix.write(self._band.entries, self._band.sums)

    def _factorise(self, _: float) -> None:
        self._near = self._slopes.matrix.factorised(self._form.system.length)

    def _solve(self, _: float) -> None:
        self._form.system.answer[:] = self._near(self._form.system.given)

    def _far(self, _: float) -> None:
        assert self._slopes.far is not None
        self._form.system.answer[:] = self._slopes.far(self._form.given())


@lean
def _take(own: Differences, time: float, density: Array, answer: Array) -> None:
    """It follows `Jacobian.at`, and is tested against that."""
    parts, system, band, slopes = own.parts, own.parts.system, own.band.entries, own.parts.slopes
    step, shifted, n = parts.room[0], parts.room[1], density.size
    face_steps(density, own.neighbours, step)
    copy(density, shifted)
    add(1.0, step, shifted)
    first_rows(shifted, parts.linear, parts.powers, math.inf, parts.moved, np.intp(0), n)
    add(1.0, system.field, parts.moved[REST, : system.field.size])
    if has(system, operation.EXTRAS):
        tell(system, operation.EXTRAS, 1.0, shifted)
    for i in range(n):
        step[i] = density[i] * (abs(parts.table[REST, i]) + abs(parts.table[POWER, i]))
    tell(system, operation.SLOPES, _NUDGE * largest(step) / largest(shifted) + TINY, shifted)
    for k in range(parts.linear_faces.count):
        f, rates = parts.linear_faces.faces[k], parts.linear_faces.rates[k]
        slopes[0, f], slopes[1, f], slopes[2, f], slopes[3, f] = rates[0], -rates[1], 0.0, 0.0
    make_monotone(slopes, parts.cells, shifted)
    for i in range(n):
        for k in range(band.shape[1]):
            band[i, k] = 0.0
    for side in range(4):
        for f in range(slopes.shape[1]):
            _enter(own, f, np.intp(parts.cells[side, f]), slopes[side, f])
    for k in range(own.entries.size):
        f = own.through[0, k]
        _enter(own, f, own.through[1, k], slopes[4, f] * own.entries[k])
    if own.totals.size:
        _take_losses(own, time, density)


@inlined
def _enter(own: Differences, f: int, cell: int, slope: float) -> None:
    """A flux's slope by a cell's density."""
    band, places, cells = own.band.entries, own.band.places, own.parts.cells
    column = np.intp(places[cell])
    band[column, np.uint64(band.shape[1] // 2 + places[cells[0, f]] - column)] += slope
    band[column, np.uint64(band.shape[1] // 2 + places[cells[1, f]] - column)] -= slope


@lean
def _far(parts: Parts, time: float, change: Array, out: Array) -> None:
    """For a coupling that is a linear map."""
    ask(parts.system, operation.FIELD, time, change, out)
    for f in range(parts.flux.size):
        parts.flux[f] = parts.slopes[4, f] * (out[parts.cells[0, f]] - out[parts.cells[1, f]])
    totals(parts.flux, -1.0, parts.runs, parts.cells, parts.volumes, out)


@lean
def _take_losses(own: Differences, time: float, density: Array) -> None:
    """The walls' and the source's slopes. A band's diagonal follows from its sums."""
    parts, system, sums, places = own.parts, own.parts.system, own.band.sums, own.band.places
    step, shifted, gain, walls = parts.room[0], parts.room[1], parts.room[2], parts.walls
    fill(sums, 0.0)
    for k in range(own.totals.shape[0]):
        fill(own.totals[k], 0.0)
    slope_steps(density, own.peak, step)
    copy(density, shifted)
    add(1.0, step, shifted)
    if walls.cells.size:
        tell(system, operation.WALLS, time, shifted)
    wall_fluxes(shifted, walls, walls.room)
    for f in range(walls.cells.size):
        i = walls.cells[f]
        slope = (walls.room[f] - parts.passed[f]) / step[i]
        sums[places[i]] += slope
        own.totals[walls.owners[f], i] += slope
    if system.gain.size:
        ask(system, operation.INPUTS, time, shifted, gain)
    for i in range(system.gain.size):
        own.totals[-1, i] = parts.volumes[i] * (gain[i] - system.gain[i]) / step[i]
        sums[places[i]] -= own.totals[-1, i]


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
