"""Adaptive explicit steps, each in as many equal substeps as stability asks for.

An interaction's field is smooth, and changes slowly beside drift and diffusion. So a step takes it
from the line through its last two values, which saves a convolution in every stage.

Where the flow may amplify errors, a second solution goes through the same step from a start that is
corrected by the estimated error. Their gap carries that error along.
"""

import math

import numpy as np

from wgframework.finite_volume.costs import StepPlan, implicit_is_cheaper, plan_step
from wgframework.finite_volume.explicit import error_ratio, is_third_order, least_error, stage_count
from wgframework.finite_volume.measures import admit
from wgframework.finite_volume.run import (
    FAILED,
    GROWTH_ORDER,
    OUTGROWN,
    PAUSED,
    SWITCHED,
    Course,
    end_of_try,
    judged,
    longest_step,
    record,
    survey_if_due,
)
from wgframework.finite_volume.stages import CHANGE, StageRoom, set_field, stages_for, take_stages
from wgframework.finite_volume.system import (
    LASTING,
    System,
    evaluate,
    has,
    take_bounds,
    take_field,
    tell,
)
from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import kernel, lean
from wgframework.support.struct import Matrix, Numbers, Struct, Vector
from wgframework.support.vectors import add, copy, distance, fill, norm

# An explicit step's passing error is held to this share of the accuracy.
_PASSING = 0.5
# Where nothing can grow, and the form cannot tell, this share of a defect's error counts as
# lasting.
_LASTS = 0.5
# From this step on, a forced flow's steps carry their error, to learn how much of it is forgotten.
_LONG_RUN = 100
# So do an open flow's, once this share of the start's mass is left.
_DRAINED = 0.1
# The rows of a `ExplicitWork`'s rates: at the newest state, and at a later one.
_NEWEST, _LATER = range(2)


class ExplicitWork(Struct):
    """The arrays of explicit steps.

    Attributes:
        field, next_field: the newest state's, and an accepted try's.
        saved: that try's end and exchange, while the second solution has their places.
        end, exchanged, defects: where the substeps lead, and the sum of their defects.
        rim, vacuum: the cells at a window's rim, and the change that counts as reaching them.
    """

    stages: StageRoom
    rates: Matrix
    totals: Matrix
    field: Vector
    next_field: Vector
    saved: Vector
    end: Vector
    exchanged: Vector
    defects: Vector
    rim: Numbers
    vacuum: float


def work_for(system: System, rim: Index, vacuum: float) -> ExplicitWork:
    """With room for this system."""
    n, totals = system.given.size, system.totals.size
    return ExplicitWork(
        stages=stages_for(system),
        rates=np.empty((2, n)),
        totals=np.empty((2, totals)),
        field=np.zeros(system.field.size),
        next_field=np.empty(system.field.size),
        saved=np.empty(n + totals),
        end=np.empty(n),
        exchanged=np.empty(totals),
        defects=np.empty(n),
        rim=rim,
        vacuum=vacuum,
    )


@kernel
def explicit_steps(run: Course, work: ExplicitWork, stop: float, most: int) -> int:
    """Take at most so many steps towards `stop`; see `run.py`."""
    system, prices = run.system, run.prices
    if not run.has_rate:
        _begin(run, work)
    while True:
        now, start, asked = run.times[0], run.densities[0], end_of_try(run, stop)
        if math.isnan(asked):
            return FAILED
        survey_if_due(run)
        is_long = run.is_timed & (run.index >= _LONG_RUN)
        may_grow = prices.may_amplify | run.gauge.is_open
        carries = system.amplifies | is_long | (run.has_error & may_grow) | _is_draining(run)
        longest = longest_step(run, np.intp(2))
        plan = plan_step(prices, system, asked - now, longest, run.states > 1, carries)
        if not plan.pieces:
            return FAILED if run.only_explicit else SWITCHED
        length = min(asked - now, longest_step(run, np.intp(GROWTH_ORDER)))
        if not run.only_explicit and implicit_is_cheaper(prices, plan, length):
            return SWITCHED
        end, prices.pieces = asked if plan.length >= asked - now else now + plan.length, plan.pieces
        copy(start, work.end)
        copy(work.field, work.stages.line[0])
        size = _marched(run, work, np.intp(_NEWEST), now, plan)
        for i in work.rim:
            if abs(work.end[i] - start[i]) > work.vacuum:
                return OUTGROWN
        moved = distance(work.end, start, run.gauge.weights)
        clipped, mass_defect = admit(work.end, run.gauge)
        error, passing = _estimated(run, work, end, plan, size, moved)
        is_plain = system.amplifies | has(system, LASTING)
        norms = error * (1.0 if is_plain else _LASTS) + 2 * clipped, passing, moved
        if judged(run, work.end, (end - now, asked - now), np.intp(2), norms):
            run.mass_defect = mass_defect
            is_news = _accept(run, work, end, plan)
            if is_news | (end == stop) | (run.steps >= most):
                return PAUSED


@lean
def _is_draining(run: Course) -> bool:
    """Whether so little mass is left that an error may be large beside it."""
    gauge = run.gauge
    return gauge.is_open and norm(run.densities[0], gauge.volumes) < _DRAINED * norm(
        gauge.start, gauge.volumes
    )


@lean
def _begin(run: Course, work: ExplicitWork) -> None:
    """Find the newest state's line, rate and bounds."""
    system = run.system
    if run.states > 1:
        take_field(system, run.densities[1])
        copy(system.field, work.field)
    take_field(system, run.densities[0])
    _extend(system.field, work, run.times[0] - run.times[1])
    evaluate(system, run.times[0], run.densities[0], work.rates[_NEWEST], work.totals[_NEWEST])
    take_bounds(system)
    run.has_rate = True


@lean
def _extend(field: Array, work: ExplicitWork, length: float) -> None:
    """Make this the newest field, and the trend that from the last one, so long before."""
    for i in range(field.size):
        work.stages.line[1, i], work.field[i] = (field[i] - work.field[i]) / length, field[i]


@lean
def _trapezoid_defect(run: Course, last: Array, length: float, change: Array) -> float:
    """Overwrite a substep's change with its defect, from its last rate, and return the norm."""
    first, weights, error = run.system.first_rate, run.gauge.weights, 0.0
    for i in range(change.size):
        change[i] -= length / 2 * (first[i] + last[i])
        error += weights[i] * abs(change[i])
    return error


@lean
def _marched(run: Course, work: ExplicitWork, row: int, now: float, plan: StepPlan) -> float:
    """Move the work's `end` through the substeps, from its rates in this row.

    Returns the norms of all defects but the last one's, which needs the rate at its end.
    """
    own, length, size = work.stages, plan.length / plan.pieces, 0.0
    change, own.holds_field = own.room[CHANGE], plan.holds_field
    if plan.carries:
        fill(work.defects, 0.0)
    fill(work.exchanged, 0.0)
    for piece in range(plan.pieces):
        passed, row = piece * length, _LATER if piece else row
        if piece:
            set_field(own, passed, work.end)
            evaluate(run.system, now + passed, work.end, work.rates[row], work.totals[row])
            size += _trapezoid_defect(run, work.rates[row], length, change)
            add(1.0, change, work.defects[: change.size * plan.carries])
        timing = now + passed, passed, length, plan.reach
        take_stages(own, work.end, work.rates[row], work.totals[row], timing)
        add(1.0, change, work.end)
        add(1.0, own.sums[CHANGE], work.exchanged)
    run.iterations += plan.pieces * stage_count(plan.reach)
    return size


@lean
def _estimated(
    run: Course, work: ExplicitWork, time: float, plan: StepPlan, size: float, moved: float
) -> tuple[float, float]:
    """The norms of a try's lasting and passing errors, from the trapezoid rule's defects.

    It leaves the error itself in `defects`, and the end's field and rates in their places.
    """
    system, rate, ratio = run.system, work.rates[_LATER], error_ratio(plan.reach)
    change, held = work.stages.room[CHANGE], work.stages.room[CHANGE + 1]
    if plan.holds_field:
        set_field(work.stages, plan.length, work.end)
        evaluate(system, time, work.end, held, work.totals[_LATER])
    take_field(system, work.end)
    evaluate(system, time, work.end, rate, work.totals[_LATER])
    last = held if plan.holds_field else rate
    least = 0.0
    if is_third_order(plan.reach):
        bend = plan.length / plan.pieces * distance(last, system.first_rate, run.gauge.weights)
        least = plan.pieces * least_error(bend, moved / plan.pieces)
    defect = _trapezoid_defect(run, last, plan.length / plan.pieces, change)
    if not defect < math.inf:
        return math.inf, 0.0
    # The defect overstates a stiff mode by its reach, but no error exceeds the movement, unless the
    # stages have missed a change in the forcing.
    most = math.inf if run.is_timed else 2 * moved
    error, passing = min(ratio * (size + defect), most), 0.0
    if has(system, LASTING):
        tell(system, LASTING, time, change)
        error, passing = min(ratio * (size + system.lasting), most), error / _PASSING
    for i in range(change.size if plan.carries else 0):
        work.defects[i] = ratio * (work.defects[i] + change[i])
    if plan.holds_field:  # on average, its gap from the line is at most half of the last
        add(-1.0, rate, held)
        add(plan.length / 2, held, work.defects)
        error += plan.length / 2 * norm(held, run.gauge.weights)
    return max(error, least), passing


@lean
def _accept(run: Course, work: ExplicitWork, end: float, plan: StepPlan) -> bool:
    """Move on to the try's end. Returns as `record` does."""
    system, now = run.system, run.times[0]
    take_bounds(system)
    copy(work.rates[_LATER], work.rates[_NEWEST])
    copy(work.totals[_LATER], work.totals[_NEWEST])
    is_carried, run.has_error = plan.carries & run.has_error, plan.carries
    if plan.carries & (not is_carried):
        copy(work.defects, run.error)
    copy(system.field, work.next_field)
    is_starved = system.is_starved
    if is_carried and not math.isnan(run.error[0]):
        _carry(run, work, plan)
    system.is_starved = is_starved
    _extend(work.next_field, work, end - now)
    return record(run, end, work.end, work.exchanged, np.intp(2))


@lean
def _carry(run: Course, work: ExplicitWork, plan: StepPlan) -> None:
    """Replace the error by the try's own, plus the gap from the second solution."""
    system, now, error, start = run.system, run.times[0], run.error, run.densities[0]
    copy(work.end, work.saved[: error.size])
    copy(work.exchanged, work.saved[error.size :])
    for i in range(error.size):
        work.end[i], error[i] = start[i] - error[i], work.defects[i] + work.end[i]
    admit(work.end, run.gauge)
    take_field(system, work.end)
    copy(system.field, work.stages.line[0])
    evaluate(system, now, work.end, work.rates[_LATER], work.totals[_LATER])
    _marched(run, work, np.intp(_LATER), now, plan)
    add(-1.0, work.end, error)
    copy(work.saved, work.end)
    copy(work.saved[error.size :], work.exchanged)
