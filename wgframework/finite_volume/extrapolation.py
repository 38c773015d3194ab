"""Long steps of high order for the linear Fokker–Planck equation on a grid.

A step is taken in 1, 2, 3, … substeps of linearly implicit Euler, and extrapolated to substeps of
length 0 (Deuflhard, 1985). A substep solves Π(1 − τA)·change = τ·ρ′ with one matrix A an axis, as
Douglas and Rachford's does. The order holds for any A, which only has to keep the substeps stable.
"""

import math
from functools import cached_property, partial

import numpy as np

from wgframework.finite_volume import explicit
from wgframework.finite_volume.control import StepControl
from wgframework.finite_volume.extrapolation_kernel import Lines, extrapolated
from wgframework.finite_volume.newton import ROUNDING
from wgframework.fluxes.balance import Equation
from wgframework.model.forcing.walls import FLUX
from wgframework.model.geometry.rectilinear import Rectilinear
from wgframework.stepping.stepper import Attempt, History, Stepper
from wgframework.stepping.task import Task
from wgframework.support.arrays import TINY, Array

# The order on a line, and where the axes are split, which costs more and gains less from it.
_LINE_ORDER, _SPLIT_ORDER = 6, 4
# Beyond this cell Péclet number the limited flux is too far from linear for long steps.
_MOST_PECLET = 4.0
# The driver allows a high order a large share of the accuracy a step, but rough data lowers the
# order.
# So a step takes at most this share.
_MOST_SHARE = 0.2
# A step costs about so many explicit stages.
_COST = 9
# The split solves hold a flow back if it must turn corners, as in a maze. That is assumed after so
# many steps, plus the second number times accuracy^(−1/order), besides one for each output time.
_PATIENCE, _PATIENCE_BY_ACCURACY = 40, 2


def with_extrapolation(
    task: Task, equation: Equation, control: StepControl, plain: Stepper
) -> Stepper:
    """The stepper that extrapolates, where that applies and pays; else the `plain` one."""
    geometry, walls, powers = task.geometry, task._forcing.walls, equation.cells.powers
    if not (task.accuracy and task._outputs and equation.fusible and powers[:, 0].tolist() == [1]):
        return plain
    if not isinstance(geometry, Rectilinear) or any(geometry.periodic):
        return plain
    if equation.box is not None and len(geometry.shape) > 1:  # its stages cost far less
        return plain
    if (walls.values(0.0)[0, walls.kinds == FLUX] < 0).any():  # an outflow that may run dry
        return plain
    falls, strength = equation.faces.fall(equation.outer(task._cells)), powers[0, 1]
    if not (falls.size and np.abs(falls).max() < _MOST_PECLET * strength):
        return plain
    stepper = ExtrapolatingStepper(task, equation, control, plain, falls / strength)
    between = stepper.stiffness * task.t_end / task._outputs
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
        self, task: Task, equation: Equation, control: StepControl, plain: Stepper, peclet: Array
    ) -> None:
        self._task, self._equation, self._control, self._plain = task, equation, control, plain
        self.settings, self._split = plain.settings, len(task.geometry.shape) > 1
        columns = _SPLIT_ORDER if self._split else _LINE_ORDER
        self.order, self.rates = columns - 1, 1 + columns * (columns - 1) // 2
        # The usual estimate, which leaves out the first column, is too small for rough densities.
        best = _weights(columns)
        self._weights = np.array([best, np.subtract(best, [*_weights(columns - 1), 0])])
        # The slopes of the logarithmic mean's flux where it vanishes. No side of the limiter is
        # steeper there.
        faces, size = equation.faces, np.maximum(np.abs(peclet), TINY)
        upwind = faces.conductance * equation.cells.powers[0, 1] * np.expm1(size) / size
        self._slopes = upwind * np.exp(np.minimum([peclet, -peclet], 0))
        leaving = np.bincount(faces.cells[:2].ravel(), self._slopes.ravel(), faces.volumes.size)
        self.stiffness = 2 * float((leaving / faces.volumes).max())

    @cached_property
    def _lines(self) -> Lines:
        equation, axes = self._equation, np.arange(len(self._task.geometry.shape) + 1)
        ends, leaks = np.searchsorted(equation.faces.slots, 2 * axes), np.zeros((axes.size - 1, 0))
        if equation.exchange is not None and (walls := equation.walls) is not None:
            typical = self._task.geometry.gather(self._task._forcing.typical)
            level = np.full(typical.size, typical.max())
            slopes = equation.exchange.slopes(equation.table(level)) * equation.volumes[walls.cells]
            leaks = (walls.reaches != 0) * slopes
        return Lines(ends, self._slopes, np.ascontiguousarray(leaks))

    def first_step(self, history: History) -> float:
        """What explicit stages would cover at its cost; but split solves miss faster modes."""
        return (1.0 if self._split else explicit.reach_of(_COST)) / self.stiffness

    def for_step(self, index: int, wanted: float) -> Stepper:
        """In a very long step, split solves hold a slow mode still, and rounding blurs it."""
        reach = explicit.reach_of(explicit.MOST_STAGES) if self._split else 1 / ROUNDING
        needed = _PATIENCE_BY_ACCURACY * self._control.accuracy ** (-1 / self.order)
        brisk = index < self._task._outputs + _PATIENCE + needed
        return self if brisk and wanted * self.stiffness <= reach else self._plain

    def attempt(self, history: History, time: float, allowed: float | None) -> Attempt:
        equation, control, start = self._equation, self._control, history.densities[-1]
        time_step = time - history.times[-1]
        allowed = min(allowed or math.inf, _MOST_SHARE * control.accuracy)
        sums, passed = extrapolated(start, time_step, self._weights, self._lines, equation.parts)
        with np.errstate(all="ignore"):
            density, clipped, defect = control.admissible(start, sums[0])
            moved, error = (np.abs(sums) @ control.weights).tolist()
            # A mode that split solves hold back moves little, so no movement counts as faded.
            norms = error + 2 * clipped, moved, float(density @ control.weights)
            excess = control.excess(*norms, density, allowed, self.order, not self._split)
        totals = None if equation.exchange is None else equation.exchange.totals(passed)
        extended = history.extended(time, density, 2, None, history.plus(totals))
        momentum = partial(equation.momentum, density)
        return Attempt(extended, np.zeros(self.rates), excess, "", defect, momentum)


def _weights(columns: int) -> list[float]:
    """Those of the polynomial in 1/substeps through 1, 2, … substeps, at 0."""
    counts = range(1, columns + 1)
    return [math.prod(k / (k - other) for other in counts if other != k) for k in counts]
