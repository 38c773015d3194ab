"""The checks of a solver's time steps: their order, their estimates and their state."""

import math
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from wgframework.drivers.choice import objection
from wgframework.drivers.store import FlowStep
from wgframework.extension.checks.samples import distance
from wgframework.extension.checks.solver_runs import BUMP, LINE, TRAP, trapped
from wgframework.extension.checks.suite import Skip, require
from wgframework.files.results.streaming import ResultFile
from wgframework.model.geometry.base import Geometry
from wgframework.stepping.answers import Step
from wgframework.stepping.solver import Solver
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array
from wgframework.support.errors import ConvergenceError

# Relative L¹ differences up to these are rounding, and a method's own tolerance.
_ROUNDING, _NEGLIGIBLE = 1e-10, 1e-4
# A measured order may fall this far short of the declared one.
_SHORTFALL = 0.35
# A step's error may be this many times its estimate.
_UNDERESTIMATE = 5.0
# It is measured against so many shorter steps, and not below this size.
_SUBSTEPS, _MEASURABLE = 8, 1e-7
# A few steps that are short enough for an explicit method.
_BRIEF: dict[str, Any] = {"t_end": 0.04, "time_step": 0.005}


def order(solver: Solver, _: Geometry) -> str:
    """The steps' error falls at least at the declared `order`, or is negligible at any length."""
    tight = {"tolerance": 1e-7} if "tolerance" in solver.keywords else {}

    def end(steps: int) -> Array:
        return trapped(solver, time_step=0.4 / steps, **tight).density[-1]

    ends = [end(steps) for steps in (64, 128, 256)]
    gaps = distance(ends[0], ends[1], LINE), distance(ends[1], ends[2], LINE)
    if gaps[1] < _ROUNDING:
        return "no error to measure"
    measured = float(np.log2(gaps[0] / gaps[1]))
    if measured <= solver.order - _SHORTFALL and max(gaps) < _NEGLIGIBLE:
        with suppress(ConvergenceError):  # long steps that fail are not accurate
            worst = max(*gaps, *(distance(end(steps), ends[2], LINE) for steps in (1, 8)))
            if worst < _NEGLIGIBLE:
                return f"within {worst:.1g} at every step length"
    require(
        measured > solver.order - _SHORTFALL,
        f"The measured order in time is {measured:.2f}, but `order` is {solver.order}. If it takes "
        "substeps of its own, do they shrink with time_step?",
    )
    return f"measured {measured:.2f}, declared {solver.order}"


def repeatable(solver: Solver, _: Geometry) -> None:
    """A second run gives the same result, so nothing of the first has stayed behind."""
    first, second = (trapped(solver, **_BRIEF).density[-1] for _ in range(2))
    require(
        distance(first, second, LINE) < 1e-9,
        "Two equal runs differ. Keep what one step hands to the next in Step's state, and seed any "
        "random numbers.",
    )


def error_estimate(solver: Solver, _: Geometry) -> str:
    """If a step gives an `error`, that is not far below its true error."""
    if type(solver).step is Solver.step:
        raise Skip("It has no `step`.")
    task = Task(geometry=LINE, start=BUMP.density(LINE), energy=TRAP, accuracy=1e-3)
    if reason := objection(solver, task):
        raise Skip(f"It refuses an accuracy: {reason}.")
    ratios = [_estimated_share(solver, task, length) for length in (0.04, 0.01, 0.0025)]
    best = max((ratio for ratio in ratios if math.isfinite(ratio)), default=None)
    if best is None:
        return "no error to measure"
    require(
        best > 1 / _UNDERESTIMATE,
        f"Step.error is {best:.2g} of the step's true error, so adaptive steps would miss their "
        "accuracy. Give the error of the density, or its L¹ norm over the mass, with no further "
        "factor of time_step; or leave it out.",
    )
    return f"{best:.2g} of the true error"


def _estimated_share(solver: Solver, task: Task, length: float) -> float:
    """The second step's estimate over its error; NaN if it fails or has none to speak of."""

    def after(last: Step, time: float, time_step: float) -> Step:
        if last.failure:
            return last
        return solver.step(task, np.maximum(last.density, 0), time, time_step, last.state)

    first = after(Step(task.start), 0.0, length)  # a multistep method has no estimate yet
    whole, fine = after(first, length, length), first
    if whole.failure:
        return math.nan
    if whole.error is None:
        raise Skip("Its steps give no `error`.")
    for index in range(_SUBSTEPS):
        fine = after(fine, length * (1 + index / _SUBSTEPS), length / _SUBSTEPS)
    error = distance(whole.density, fine.density, LINE)
    if fine.failure or not error > _MEASURABLE:
        return math.nan
    if np.ndim(whole.error):
        return float(np.abs(whole.error).sum() / fine.density.sum()) / error
    return abs(float(whole.error)) / error


class _Interruption(Exception):
    """Breaks a run off."""


def _interrupt(step: FlowStep) -> None:
    if step.index == 3:
        raise _Interruption


def resume(solver: Solver, _: Geometry) -> None:
    """If its `state` is a dict of arrays and numbers, a resumed run equals an unbroken one."""
    if not trapped(solver, **_BRIEF).state:
        raise Skip("It has no `state` that is a dict of arrays and numbers.")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        file = Path(folder) / "flow.nc"
        with suppress(_Interruption):
            trapped(solver, store=ResultFile(file), observers=[_interrupt], **_BRIEF)
        # Coming between the two, this run replaces whatever the solver keeps outside its state.
        unbroken = trapped(solver, **_BRIEF)
        resumed = trapped(solver, store=ResultFile(file, resume=True), **_BRIEF)
        gap = distance(resumed.density[-1], unbroken.density[-1], LINE)
    require(
        gap < _ROUNDING,
        f"A resumed run ends a relative {gap:.2g} from an unbroken one. Keep all that a step hands "
        "to the next in Step's state, also the state of any random numbers.",
    )
