"""Adaptive implicit steps: backward differences of order 1 to 5, with steps of any lengths.

A step sets the slope of the polynomial through the new state and the last few equal to the rate.
Its error is its gap from the polynomial through the past alone. The run holds two states more than
the order, so a checkpoint has all that a step needs.
"""

import math

import numpy as np

from wgframework.finite_volume.corrector import PATIENCE, Corrector, complete, correct
from wgframework.finite_volume.costs import charge, implicit_is_cheaper, plan_step
from wgframework.finite_volume.measures import MASS_DRIFT, admit, restore, take_masses
from wgframework.finite_volume.run import (
    FAILED,
    MOST_RESIDUALS,
    PAUSED,
    SWITCHED,
    Course,
    end_of_try,
    judged,
    longest_step,
    record,
    survey_if_due,
)
from wgframework.finite_volume.system import (
    FACTORISE,
    FAR,
    JACOBIAN,
    SOLVE,
    ask,
    evaluate,
    has,
    take_bounds,
    take_field,
    tell,
)
from wgframework.support.arrays import TINY, Array
from wgframework.support.compiled import kernel, lean
from wgframework.support.struct import Matrix, Struct, Vector
from wgframework.support.vectors import add, copy, distance, dot, norm

MOST_ORDER = 5
# The order rises if that would leave this share of the error, and falls if that would leave this.
_RISE, _FALL = 0.7, 1.1
# These estimates are sharp, and such errors add up in one direction. They count so many times.
_CUSHION = 1.5
# With too few states, the rate stands for one more, this share of the step back; and at least the
# second share of the time.
_NEAR, _ULP = 1e-3, 4e-16
# Next to vacuum a Jacobian may be all but singular. That shows when a solve multiplies an error by
# more than this, beyond what the flow can.
_SINGULAR = 1.5
# The choice of these steps is made again after so many, or after the second number if
# factorisations are dear.
_REVIEW, _DEAR_REVIEW = 16, 4
# The rows of a formula: the start of the implicit equation, and the predictions of three orders.
_START, _LOWER, _SAME, _HIGHER = range(4)


class ImplicitWork(Struct):
    """The arrays of these steps.

    Attributes:
        weights: those of the past states in the start of the implicit equation.
        combined: the rows above.
        room: three rows of cells.
    """

    corrector: Corrector
    weights: Vector
    combined: Matrix
    exchanged: Vector
    room: Matrix


def work_for(slopes: Array, tolerance: float, most_iterations: int) -> ImplicitWork:
    """`slopes` (totals, cells) is where the operation JACOBIAN puts those of the totals."""
    totals, n = slopes.shape
    names = "solution", "density", "linearised", "defect", "change"
    corrector = Corrector(
        **{name: np.zeros(n) for name in names},
        totals=np.empty(totals),
        slopes=slopes,
        residuals=np.empty(MOST_RESIDUALS),
        tolerance=tolerance,
        patience=min(PATIENCE, most_iterations),
    )
    return ImplicitWork(
        corrector=corrector,
        weights=np.empty(MOST_ORDER),
        combined=np.empty((4, n)),
        exchanged=np.empty(totals),
        room=np.empty((3, n)),
    )


@kernel
def implicit_steps(run: Course, work: ImplicitWork, stop: float, most: int) -> int:
    """Take at most so many steps towards `stop`; see `run.py`."""
    own, prices, failures = work.corrector, run.prices, 0
    review = _DEAR_REVIEW if prices.mismatch else _REVIEW
    if not (run.gauge.forecast or prices.mismatch):
        _forecast(run, work)
    while run.iterations + PATIENCE <= MOST_RESIDUALS:
        now, asked = run.times[0], end_of_try(run, stop)
        if failures >= run.rule.retries or math.isnan(asked):
            return FAILED
        survey_if_due(run)
        order = run.states - 2 if run.states >= 4 else 2 if run.states > 1 else 1
        pieces = (asked - now) / longest_step(run, order)
        end = now + (asked - now) / math.ceil(pieces) if pieces > 1 else asked
        if run.index // review > run.chosen // review and _explicit_is_cheaper(
            run, work, end - now
        ):
            return SWITCHED
        duration, start = _predict(run, work, order, end - now), work.combined[_START]
        moved, gap, remaining = correct(run, own, start, work.combined[_SAME], end, duration)
        if not remaining < math.inf:
            charge(prices, own.cost, 0.0)
            run.wanted, failures = (end - now) / 4, failures + 1
            continue
        mass_defect, share = _balance(run, work, order), (end - now) / (end - run.times[order])
        norms = _lasting(run, work, share) + remaining, share * gap, moved
        passes = judged(run, own.density, (end - now, asked - now), order, norms)
        charge(prices, own.cost + prices.rest, 1.0 * passes)
        if passes:
            failures, run.mass_defect = 0, mass_defect
            _carry(run, work, end - now)
            keep = _kept(run, work, order, end, share * gap)
            if (
                record(run, end, own.density, work.exchanged, keep)
                | (end == stop)
                | (run.steps >= most)
            ):
                break
    return PAUSED


@lean
def _forecast(run: Course, work: ImplicitWork) -> None:
    """By one linearly implicit step. It spares the steps a rough start's finest ripples."""
    system, density, change, weights = run.system, run.gauge.start, work.room[0], run.gauge.weights
    earliest, system.earliest = system.earliest, 0.0
    take_field(system, density)
    evaluate(system, 0.0, density, change, work.exchanged)
    tell(system, JACOBIAN, 0.0, density)
    system.earliest, system.length, work.corrector.has_jacobian = earliest, run.bends[-1], False
    tell(system, FACTORISE, 0.0, density[:0])
    ask(system, SOLVE, 0.0, change, change)
    moved = system.length * norm(change, weights)
    run.gauge.forecast = min(moved, norm(density, weights)) + TINY if moved < math.inf else TINY


@lean
def _explicit_is_cheaper(run: Course, work: ImplicitWork, length: float) -> bool:
    system, run.chosen = run.system, run.index
    take_field(system, run.densities[0])
    evaluate(system, run.times[0], run.densities[0], work.room[0], work.exchanged)
    take_bounds(system)
    longest = longest_step(run, np.intp(2))
    plan = plan_step(run.prices, system, length, longest, run.states > 1, system.amplifies)
    return plan.pieces > 0 and not implicit_is_cheaper(run.prices, plan, length)


@lean
def _lagrange(times: Array, count: int, j: int, length: float) -> float:
    """State j's weight in the polynomial through the first `count`, so long after the first."""
    weight = 1.0
    for other in range(count):
        if other != j:
            weight *= (length + (times[0] - times[other])) / (times[j] - times[other])
    return weight


@lean
def _predict(run: Course, work: ImplicitWork, order: int, length: float) -> float:
    """Write the `combined` rows. Returns γ, where the step solves ρ − start = γ·ρ′."""
    times, past, count = run.times, run.densities, run.states
    if count < 3:
        take_field(run.system, past[0])
        evaluate(run.system, times[0], past[0], work.room[0], work.exchanged)
        times[count] = times[0] - _NEAR * (
            min(length, times[0] - times[1]) if count > 1 else length
        )
        times[count] -= _ULP * times[0]
        copy(past[0], past[count])
        add(times[count] - times[0], work.room[0], past[count])
        count += 1
    inverse = 0.0
    for j in range(order):
        inverse += 1 / (length + (times[0] - times[j]))
    for row in range(4):
        used, out = order if row == _START else order + 1 + row - _SAME, work.combined[row]
        copy(past[0], out)
        # From differences, so that a steady state stays exactly.
        for j in range(1, used if used <= count else 0):
            weight = _lagrange(times, used, j, length)
            if row == _START:
                weight = work.weights[j] = weight / ((length + (times[0] - times[j])) * inverse)
            for i in range(out.size):
                out[i] += weight * (past[j, i] - past[0, i])
    return 1 / inverse


@lean
def _balance(run: Course, work: ImplicitWork, order: int) -> float:
    """Write what the step exchanged, and give its density the mass that follows from that.

    Returns the relative defect. Scaling the density changes what it exchanges too.
    """
    own, gauge, exchanged, past = work.corrector, run.gauge, work.exchanged, run.totals
    defect = admit(own.density, gauge)[1]
    if not exchanged.size:
        return defect
    mass, slopes = dot(own.density, gauge.volumes), own.totals
    missing, size, loss = dot(run.densities[0], gauge.volumes) - mass, mass, 0.0
    for k in range(exchanged.size):
        exchanged[k], slopes[k] = own.totals[k], own.duration * dot(own.slopes[k], own.density)
        for j in range(1, order):
            exchanged[k] += work.weights[j] * (past[j, k] - past[0, k])
        sign = -1.0 if k == exchanged.size - 1 else 1.0
        missing, size = missing - sign * exchanged[k], size + abs(exchanged[k])
        loss += sign * slopes[k]
    if abs(missing) <= MASS_DRIFT * size or not mass > 0:
        return 0.0
    share = max(missing / (mass + max(loss, 0.0)), -1.0)
    add(share if loss > 0 else 0.0, slopes, exchanged)
    take_masses(own.density, gauge, gauge.room[0])
    add(share, gauge.room[0], gauge.room[0])
    return restore(own.density, gauge.room[0], gauge)


@lean
def _lasting(run: Course, work: ImplicitWork, share: float) -> float:
    """The norm of the step's error, with what was clipped. The error stays in the room's first row.

    A solve damps its stiff part, as the next step would.
    """
    own, error, weights = work.corrector, work.room[0], run.gauge.weights
    rough = work.room[1]
    for i in range(error.size):
        rough[i] = share * (own.solution[i] - work.combined[_SAME, i])
    ask(run.system, SOLVE, 0.0, rough, error)
    if not norm(error, weights) <= _SINGULAR * norm(rough, weights):
        copy(rough, error)
        own.has_jacobian = False
    return _CUSHION * norm(error, weights) + distance(own.solution, own.density, weights)


@lean
def _carry(run: Course, work: ImplicitWork, length: float) -> None:
    """Take the earlier error through one step of the linearised flow, and add the step's own.

    With S the solve, the step is S·(1 + a(S − 1) + b(S − 1)²), which is of second order and
    L-stable. A first-order rule would damp an error that only drifts, and so forget it too soon.
    """
    system, error, term, solved = run.system, run.error, work.room[1], work.room[2]
    if not run.has_error:
        copy(work.room[0], error)
        run.has_error = True
        return
    if math.isnan(error[0]):
        return
    ratio = length / system.length
    a, b = ratio - 1, ratio * ratio / 2 - 2 * ratio + 1
    carried = work.corrector.change
    copy(error, term)
    copy(error, carried)
    for power in range(3):
        copy(term, solved)
        takes_far = power == 0 and has(system, FAR)
        if takes_far:
            ask(system, FAR, 0.0, term, work.corrector.defect)
            add(system.length, work.corrector.defect, solved)
        ask(system, SOLVE, 0.0, solved, solved)
        for i in range(term.size):
            term[i] = solved[i] - term[i]
        if takes_far:
            complete(system, term)
        add((1 + a, a + b, b)[power], term, carried)
    most = _SINGULAR * np.exp(length * system.amplification) * norm(error, run.gauge.weights)
    if norm(carried, run.gauge.weights) <= most:
        copy(carried, error)
    add(1.0, work.room[0], error)


@lean
def _kept(run: Course, work: ImplicitWork, order: int, end: float, own: float) -> int:
    """How many states the run keeps, which sets the next order. `own` is this order's error."""
    solution, weights, length = work.corrector.solution, run.gauge.weights, end - run.times[0]
    if run.states < order + 2:
        return run.states + 1
    lower = distance(solution, work.combined[_LOWER], weights) / (end - run.times[order - 1])
    if order > 2 and length * lower < _FALL * own:
        return order + 1
    higher = distance(solution, work.combined[_HIGHER], weights) / (end - run.times[order + 1])
    return order + 3 if order < MOST_ORDER and length * higher < _RISE * own else order + 2
