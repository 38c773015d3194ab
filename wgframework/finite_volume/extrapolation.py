"""Long steps of high order for the linear Fokker–Planck equation on a grid.

A step is taken in 1, 2, 3, … substeps of linearly implicit Euler, and extrapolated to substeps of
length 0 (Deuflhard, 1985). A substep solves Π(1 − τA)·change = τ·ρ′ with one matrix A an axis, as
Douglas and Rachford's does. The order holds for any A, which only has to keep the substeps stable.
"""

import math
from functools import cached_property, partial

import numpy as np

from wgframework.finite_volume import explicit, parts
from wgframework.finite_volume.corrector import ROUNDING
from wgframework.finite_volume.extrapolation_kernel import Lines, extrapolated
from wgframework.finite_volume.forms import BoxForm, CompiledForm, Form
from wgframework.finite_volume.measures import Gauge, admit, scales
from wgframework.fluxes.balance import Balance
from wgframework.model.forcing.walls import FLUX
from wgframework.model.geometry.rectilinear import Rectilinear
from wgframework.stepping.stepper import Attempt, Estimate, History, Stepper
from wgframework.stepping.task import Task
from wgframework.support.arrays import TINY, Array

# The order on a line, and where the axes are split, which costs more and gains less from it.
_LINE_ORDER, _SPLIT_ORDER = 6, 4
# Beyond this cell Péclet number the limited flux is too far from linear for long steps.
_MOST_PECLET = 4.0
# A step costs about so many explicit stages.
_COST = 9
# The split solves hold a flow back if it must turn corners, as in a maze. That is assumed after so
# many steps, plus the second number times accuracy^(−1/order), besides one for each output time.
_PATIENCE, _PATIENCE_BY_ACCURACY = 40, 2


def with_extrapolation(task: Task, form: Form, gauge: Gauge, plain: Stepper) -> Stepper:
    """The stepper that extrapolates, where that applies and pays; else the `plain` one."""
    geometry, walls, balance = task.geometry, task.forcing.open_walls, form.balance
    powers = balance.cells.powers
    changes = balance.coupling or task.forcing.reaction or task.forcing.signals
    is_plain = balance.cells.is_short and balance.rule.keeps_pressure and parts.covers(balance)
    is_linear = is_plain and not changes and powers[:, 0].tolist() == [1]
    if not (task.accuracy and task.outputs and is_linear):
        return plain
    if not isinstance(geometry, Rectilinear) or any(geometry.periodic):
        return plain
    if isinstance(form, BoxForm) and len(geometry.shape) > 1:  # its stages cost far less
        return plain
    if (walls.values(0.0)[0, walls.kinds == FLUX] < 0).any():  # an outflow that may run dry
        return plain
    falls, strength = balance.faces.fall(balance.outer(task.cells)), powers[0, 1]
    if not (falls.size and np.abs(falls).max() < _MOST_PECLET * strength):
        return plain
    stepper = ExtrapolatingStepper(task, balance, gauge, plain, falls / strength)
    between = stepper.stiffness * task.t_end / task.outputs
    allowed = stepper.rates <= plain.settings["max_iterations"]
    return stepper if allowed and between > explicit.reach_of(_COST) else plain


class ExtrapolatingStepper(Stepper):
    """Takes a flow's steps until it hands over to the `plain` stepper.

    Attributes:
        order: that of the error estimate, which is one below the result's.
        rates: how often a step evaluates the fluxes.
        stiffness: about the largest rate of decay.
    """

    def __init__(
        self, task: Task, balance: Balance, gauge: Gauge, plain: Stepper, peclet: Array
    ) -> None:
        self._task = task
        self._balance = balance
        self._gauge = gauge
        self._plain = plain
        self._split = len(task.geometry.shape) > 1
        self.settings = plain.settings
        columns = _SPLIT_ORDER if self._split else _LINE_ORDER
        self.order = columns - 1
        self.rates = 1 + columns * (columns - 1) // 2
        # The usual estimate, which leaves out the first column, is too small for rough densities.
        best = _weights(columns)
        self._weights = np.array([best, np.subtract(best, [*_weights(columns - 1), 0])])
        # The slopes of the logarithmic mean's flux where it vanishes. No side of the limiter is
        # steeper there.
        faces, size = balance.faces, np.maximum(np.abs(peclet), TINY)
        upwind = faces.conductance * balance.cells.powers[0, 1] * np.expm1(size) / size
        self._slopes = upwind * np.exp(np.minimum([peclet, -peclet], 0))
        leaving = np.bincount(faces.cells[:2].ravel(), self._slopes.ravel(), faces.volumes.size)
        self.stiffness = 2 * float((leaving / faces.volumes).max())

    @cached_property
    def _form(self) -> CompiledForm:
        return CompiledForm(self._balance, self._balance.faces, self._balance.linear)

    @cached_property
    def _lines(self) -> Lines:
        balance, axes = self._balance, np.arange(len(self._task.geometry.shape) + 1)
        ends, leaks = np.searchsorted(balance.faces.slots, 2 * axes), np.zeros((axes.size - 1, 0))
        if (walls := balance.walls) is not None:
            leaks = (walls.reaches != 0) * walls.leaks(balance.table(np.array(balance.usual)))
        return Lines(ends, self._slopes, np.ascontiguousarray(leaks))

    def first_step(self, history: History) -> float:
        """What explicit stages would cover at its cost; but split solves miss faster modes."""
        return (1.0 if self._split else explicit.reach_of(_COST)) / self.stiffness

    def for_step(self, index: int, wanted: float) -> Stepper:
        """In a very long step, split solves hold a slow mode still, and rounding blurs it."""
        reach = explicit.reach_of(explicit.MOST_STAGES) if self._split else 1 / ROUNDING
        needed = _PATIENCE_BY_ACCURACY * float(self._task.accuracy or 1) ** (-1 / self.order)
        brisk = index < self._task.outputs + _PATIENCE + needed
        return self if brisk and wanted * self.stiffness <= reach else self._plain

    def attempt(self, history: History, time: float) -> Attempt:
        gauge, exchange, start = (
            self._gauge,
            self._balance.exchange,
            np.array(history.densities[-1]),
        )
        time_step = time - history.times[-1]
        sums, passed = extrapolated(start, time_step, self._weights, self._lines, self._form.parts)
        density = start + sums[0]
        clipped, defect = admit(density, gauge)
        moved, error = (np.abs(sums) @ gauge.weights + (0, 2 * clipped)).tolist()
        # A mode that split solves hold back moves little, so no movement counts as faded.
        mass, moved, _ = scales(density, error, moved, gauge, not self._split)
        estimate = Estimate(error / mass, moved=moved / mass)
        exchanged = None if exchange is None else exchange.totals(passed)
        return Attempt(
            history.extended(time, density, exchanged=exchanged),
            np.zeros(self.rates),
            estimate=estimate,
            mass_defect=defect,
            momentum=partial(self._balance.momentum, density),
        )


def _weights(columns: int) -> list[float]:
    """Those of the polynomial in 1/substeps through 1, 2, … substeps, at 0."""
    counts = range(1, columns + 1)
    return [math.prod(k / (k - other) for other in counts if other != k) for k in counts]
