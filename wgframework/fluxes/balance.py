"""The equation that the fluxes give: ρ′ = −div F − source·M(ρ)·ξ + exchange."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from wgframework.finite_volume import fused
from wgframework.finite_volume.box import Box
from wgframework.fluxes import flux_kernels, rules
from wgframework.fluxes import table as rows
from wgframework.fluxes.coupling import Coupling
from wgframework.fluxes.exchange import Exchange
from wgframework.fluxes.faces import Faces
from wgframework.fluxes.motion import Motion
from wgframework.fluxes.walls import NO_WALLS
from wgframework.model.energy.terms import EnergyTerms
from wgframework.model.forcing.walls import FLUX
from wgframework.model.geometry.grid import Grid
from wgframework.primal_dual.prox.linear import NewtonProx
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array
from wgframework.support.compiled import kernel, over_cells
from wgframework.support.errors import IncompatibleError, InputError

# Rounding leaves differences of up to this share in ξ.
_LEVEL = 1e-14


def equation_of(task: Task, source: float, flux: Any) -> "Equation":
    """The equation of a flow, with the fast path of pure diffusion on a box if that applies."""
    equation = Equation(task, task._terms, source, flux)
    terms = task._terms
    plain = equation.cells.rows == 4 and not (source or equation.coupling or equation.forced)
    if plain and flux in ("limited", "central") and terms.linear is None and terms.powers:
        equation.box = Box.of(task.geometry, equation.cells.powers)
    return equation


class Equation:
    """The rate of any density, which has one value a cell.

    Attributes:
        contracts: whether two solutions never move apart, so that no error is ever amplified.
        forced: whether it has open walls, a drift, noise, a source, or depends on time.
        exchange: what enters and leaves it, if it is open.
        walls: its open walls, if it has any.
        fusible: whether `fused.py` covers it.
        fused: whether a step's explicit stages run there.
        box: a faster way to the same rates, if there is one.
    """

    box: Box | None = None
    _weight = 1.0

    def __init__(self, task: Task, terms: EnergyTerms, source: float, flux: Any) -> None:
        self._task, self._flux, start = task, flux, task.geometry.gather(task._forcing.typical)
        prox = None if isinstance(task.prox, NewtonProx) else task.prox
        self.geometry, self.source, self.volumes = (
            task.geometry,
            source,
            task.geometry.graph.volumes,
        )
        self.top = np.inf if prox is None else float(prox.max_density)
        self.coupling = Coupling(terms, task.geometry, float(start.max()), self.top)
        pieces = task.geometry.graph.components
        self.cells = rows.CellTable(terms, prox, self.coupling.cushion(), start, pieces)
        self._rule = None if flux == "limited" else rules.RULES.get(flux, flux)
        self._linear = np.zeros(start.size) if terms.linear is None else terms.linear
        forcing, self._base, self._time = task._forcing, self._linear, 0.0
        self.exchange = Exchange(task, self.cells) if forcing.is_open else None
        self.walls = None if self.exchange is None else self.exchange.walls
        self._pushed = task.drift is not None or task.diffusion is not None
        self.forced = forcing.is_open or self._pushed or bool(forcing.signals)
        reacts = forcing.source is not None and forcing.source.reacts
        self.contracts = not (self.coupling or terms.local or source or reacts)
        if self.coupling.diffuses and (forcing.walls.kinds != FLUX).any():
            raise IncompatibleError(
                "The energy has a term that joins neighbouring cells or species, such as a "
                "gradient or cross-diffusion term, and one density at a wall does not determine "
                "its flux there. Use FixedFlux at its walls."
            )
        others = self.coupling or source or forcing.source or forcing.signals or self._rule
        self.fusible = self.cells.rows == 4 and not others
        self.fused = self.fusible and start.size <= fused.MOST_CELLS
        self.at(0.0)
        if not self.contracts or terms.linear is not None:
            with np.errstate(all="ignore"):
                potential = self.potential(self.table(start))
            if not np.isfinite(potential[start > 0]).all():
                raise InputError(
                    "The energy's first variation is not finite (NaN or infinite) at the initial "
                    "density; it must be finite wherever the density is positive. Check its "
                    "formula."
                )

    def for_terms(self, terms: EnergyTerms, weight: float) -> "Equation":
        """The same equation with another energy, in which the task's has this weight."""
        other = Equation(self._task, terms, self.source, self._flux)
        other.faces, other._motion, other._weight = self.faces, self._motion, weight
        other.at(self._time)
        return other

    @cached_property
    def faces(self) -> Faces:
        """Made when first needed, which on a box may be never."""
        return Faces.of(self.geometry, self._pushed)

    @cached_property
    def _motion(self) -> Motion | None:
        return Motion(self._task, self.faces, self._offsets) if self._pushed else None

    def at(self, time: float) -> None:
        """From now on, take the forcing of this time."""
        if not self.forced:
            return
        self._time = time
        for part in (self._motion, self.exchange):
            if part is not None:
                part.at(time)
        if self._task._timed_energies:
            self._linear = self._base + self._weight * self._task._linear_change(time)

    def outer(self, density: Array) -> Array:
        """The part of ξ that is not local."""
        if not self.coupling:
            return self._linear
        return self._linear + self.coupling(density, self.cells.interior(density))

    def table(self, density: Array, outer: Array | None = None) -> Array:
        """What the flux needs of each cell; see `table.py`."""
        outer = self.outer(density) if outer is None else outer
        return self.cells.fill(density, outer, np.empty((self.cells.rows, density.size)))

    @staticmethod
    def potential(table: Array) -> Array:
        """ξ = δE/δρ."""
        return table[rows.POWER] + table[rows.REST]

    def mobility(self, table: Array) -> Array:
        """M(ρ)."""
        density = table[rows.DENSITY]
        return density if self.cells.mobility is None else self.cells.mobility(density)

    def fluxes(
        self, tables: tuple[Array, Array, Array, Array], forward: NDArray[np.bool_], frozen: bool
    ) -> Array:
        """One flux a face; see `rule_fluxes`."""
        faces, out = self.faces, np.empty(forward.size)
        if self._rule is not None:
            rules.rule_fluxes(self._rule, faces, tables, self.top, forward, frozen, out)
            return out
        arguments = (
            faces.cells,
            faces.conductance,
            faces.push,
            *tables,
            self.top,
            forward,
            frozen,
            out,
        )
        over_cells(flux_kernels.limited_fluxes, out.size, 6 * out.size, *arguments)
        return out

    def flux(self, table: Array) -> Array:
        """The fluxes of one table."""
        faces = self.faces
        if self._rule is not None or len(table) > 4:
            return self.fluxes((table,) * 4, np.empty(faces.size, dtype=np.bool_), False)
        out = np.empty(faces.size)
        arguments = faces.runs, faces.cells, faces.conductance, faces.push, table, out
        over_cells(flux_kernels.plain_fluxes, out.size, 2 * out.size, *arguments)
        return out

    def loss(self, table: Array) -> Array:
        """source·M(ρ)·ξ."""
        return self.source * self.mobility(table) * self.potential(table)

    def rates(self, table: Array) -> tuple[Array, Array | None]:
        """ρ′ from a table, and the rates of an open flow's totals."""
        rate, loss = self.faces.gain(self.flux(table)), self.loss(table) if self.source else None
        if loss is not None:
            rate -= loss
        return rate, None if self.exchange is None else self.exchange.add(table, rate, loss)

    def rate_of(self, table: Array) -> Array:
        """ρ′ from a table."""
        return self.rates(table)[0]

    def state(self, density: Array) -> "State":
        """A density with its rate."""
        if self.box is not None:
            return State(density, self.box.rate(density), None)
        table = self.table(density)
        rate, totals = self.rates(table)
        return State(density, rate, table, totals)

    def is_steady(self, state: "State", duration: float) -> bool:
        """Whether ξ is level to rounding, except across faces that pass nothing in all this time.

        A small rate alone would not show it, since a leak over a barrier is smaller than rounding.
        """
        if self.source or self.forced:
            return False
        table = self.table(state.density) if state.table is None else state.table
        sizes = np.abs(table[rows.POWER]) + np.abs(table[rows.REST])
        noise = _LEVEL * (sizes + sizes @ state.density / state.density.sum())
        uneven = np.abs(self.faces.drop(self.potential(table))) > noise[self.faces.cells[0]]
        passed = duration * np.abs(self.flux(table)[uneven]).sum()
        return bool(passed <= _LEVEL * (state.density @ self.volumes))

    def stages(
        self, state: "State", coefficients: Array, begin: float, end: float
    ) -> tuple[Array, Array | None]:
        """The change Dₛ, where Dⱼ = a·Dⱼ₋₁ + b·Dⱼ₋₂ + c·rate(ρ + Dⱼ₋₁) + d·rate(ρ), and D₀ = 0.

        `coefficients` has one row (a, b, c, d) a stage; the first stage has only d. The time and an
        open flow's totals follow the same recursion, and the totals' change is returned too.
        """
        if self.box is not None:
            return self.box.stages(state.density, state.rate, coefficients), None
        if self.fused:
            return self._fused_stages(state, coefficients)
        change, before = coefficients[0, 3] * state.rate, np.zeros(state.rate.size)
        density, timed = state.density + change, bool(self._task._forcing.signals)
        first = np.ones(1) if state.totals is None else np.append(state.totals, 1.0)
        sums, earlier, now = coefficients[0, 3] * first, 0 * first, first.copy()
        for row in coefficients[1:]:
            if timed:
                self.at(self._task._forcing.inside(begin + sums[-1], begin, end))
            rate, totals = self.rates(self.table(density))
            arrays = row, state.density, state.rate, rate, change, before, density
            over_cells(_combine, rate.size, 2 * rate.size, *arrays)
            change, before = before, change
            if totals is not None or timed:
                now[:-1] = 0.0 if totals is None else totals
                sums, earlier = row @ (sums, earlier, now, first), sums
        return change, None if state.totals is None else sums[:-1]

    @cached_property
    def parts(self) -> fused.Parts:
        """What the kernels take, if it is `fusible`."""
        walls, faces, n = self.walls, self.faces, self.volumes.size
        table, raised = self.table(np.ones(n)), np.empty((len(self.cells.powers), n))
        given: Any = NO_WALLS if walls is None else walls.arguments(table, table[rows.DENSITY])
        room = table, raised, np.empty(faces.size)
        arrays = faces.cells, faces.conductance, faces.push, faces.runs, faces.volumes
        return fused.Parts(self._linear, self.cells.powers, *arrays, given, room)

    def _fused_stages(self, state: "State", coefficients: Array) -> tuple[Array, Array | None]:
        assert state.table is not None
        passed = np.zeros(0) if self.walls is None else self.walls(state.table)
        change = fused.stages(state.density, state.rate, coefficients, self.parts, passed)
        return change, None if self.exchange is None else self.exchange.totals(passed)

    def momentum(self, density: Array, table: Array | None = None) -> Array:
        """(axes, n): ρv, as the mean of the fluxes through each cell's faces."""
        if self.box is not None:
            return self.box.momentum(density)
        faces, table = self.faces, self.table(density) if table is None else table
        half = self.flux(table) / 2
        momentum = np.array([faces.total(offsets * half) for offsets in self._offsets])
        momentum = momentum.reshape(-1, density.size)
        if self.exchange is not None:
            self.exchange.add_momentum(table, momentum)
        return momentum

    @cached_property
    def _offsets(self) -> Array:
        """(axes, faces): from the left cell to the right one."""
        geometry, faces = self.geometry, self.faces
        if type(geometry) is Grid:  # the same for all cells
            steps = np.kron(np.diag(geometry.spacing), [-1, 1]).astype(float)
            return steps.take(faces.slots, axis=1)
        return geometry.offsets()[:, faces.slots, faces.cells[0]]


@attrs.frozen(eq=False)
class State:
    """A density, its rate, its table unless on the fast path, and an open flow's totals' rates."""

    density: Array
    rate: Array
    table: Array | None
    totals: Array | None = None


@kernel
def _combine(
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
    """One stage of `Equation.stages`, written over `before`; and the density that it reaches."""
    a, b, c, d = row[0], row[1], row[2], row[3]
    new, last, out = before[begin:end], change[begin:end], density[begin:end]
    now, first, origin = rate[begin:end], first_rate[begin:end], start[begin:end]
    for i in range(end - begin):
        new[i] = a * last[i] + b * new[i] + c * now[i] + d * first[i]
        out[i] = origin[i] + new[i]
