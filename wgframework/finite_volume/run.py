"""What the compiled steps of one flow keep between calls, and what both kinds do with it.

A call takes steps until it reaches a stop, or until there is something for Python to see to.
Pausing changes no number.
"""

import math

from wgframework.finite_volume.costs import Prices
from wgframework.finite_volume.measures import Gauge, scales
from wgframework.finite_volume.system import SURVEY, System, has, tell
from wgframework.model.forcing.schedule import horizon
from wgframework.model.forcing.whole import DRY, UNSUPPLIED
from wgframework.stepping.controller import (
    LOST,
    Rule,
    end_of_step,
    excess,
    is_too_short,
    step_factor,
)
from wgframework.support.arrays import TINY, Array
from wgframework.support.compiled import lean, shared
from wgframework.support.struct import Matrix, Struct, Vector
from wgframework.support.vectors import add, copy, largest, norm

# Why a call returns: it has taken steps; the other kind of step is cheaper; it can take no step;
# or the mass has reached a window's rim.
PAUSED, SWITCHED, FAILED, OUTGROWN = range(4)
# A call takes at most so many steps, and Newton iterations.
MOST_STEPS, MOST_RESIDUALS = 500, 4000
# Python looks for a steady state after so many steps in a row that moved next to nothing.
_STILL_STEPS = 8
# The slow rates are surveyed after so many steps, or fewer if a source changes with time. A
# coupling's are also once the density has moved by this share of its mass.
_SURVEY_STEPS, _TIMED_SURVEY_STEPS, _SURVEY_MOVE = 24, 8, 0.1
# A step of order p is at most accuracy^(1/p) of a source's growth time, for p up to this. A front
# that such growth pulls takes its speed from cells too thin for any error estimate to notice.
GROWTH_ORDER = 4
# Unless the source changes with time, that growth counts as at most so many times the fastest
# relative change of any cell in the last step.
_OF_CHANGE = 3.0
# A step of this share of the fastest growth time cannot hide a disturbance that grows.
_BRIEF = 0.05


class Course(Struct):
    """Attributes:
    times, densities, totals, states: the past states, newest first, and how many there are.
    error, present: the estimated error of the newest, if it `has_error`; its norm over the mass.
    has_rate: whether explicit steps know the newest state's rate and bounds.
    bends: the times at which the forcing bends, with 0 and the end.
    wanted: the length of the next try.
    index: the steps taken so far.
    chosen, surveyed: the index when implicit steps were last chosen, and at the last survey.
    unsurveyed: the movement since then, over the mass.
    change: the fastest relative change of a cell in the last step, if the source can grow.
    still: the steps in a row that moved next to nothing.
    was_starved: whether Python has been told of a starved wall.
    steps, iterations: those of this call.
    mass_defect: of the latest step.
    log: (3, steps): when each of these steps ended, the iterations up to then, and its mass defect.
    """

    system: System
    gauge: Gauge
    rule: Rule
    prices: Prices
    times: Vector
    densities: Matrix
    totals: Matrix
    states: int
    error: Vector
    present: float
    has_error: bool
    has_rate: bool
    bends: Vector
    is_timed: bool
    reacts_in_time: bool
    only_explicit: bool
    wanted: float
    index: int
    chosen: int
    surveyed: int
    unsurveyed: float
    change: float
    still: int
    was_starved: bool
    steps: int
    iterations: int
    mass_defect: float
    log: Matrix


@lean
def survey_if_due(run: Course) -> None:
    """At the newest state."""
    most = _TIMED_SURVEY_STEPS if run.reacts_in_time else _SURVEY_STEPS
    has_moved = run.unsurveyed > _SURVEY_MOVE and run.system.field.size > 0
    if has(run.system, SURVEY) and (run.index // most > run.surveyed // most or has_moved):
        tell(run.system, SURVEY, run.times[0], run.densities[0])
        run.surveyed, run.unsurveyed = run.index, 0.0


@lean
def end_of_try(run: Course, stop: float) -> float:
    """Where the next try would end; NaN if it would be too short."""
    now = run.times[0]
    if is_too_short(now, run.wanted, run.bends[-1]):
        return math.nan
    return end_of_step(now, min(run.wanted, horizon(run.bends, now)), stop)


@shared
def longest_in_growth(growth: float, accuracy: float, order: int) -> float:
    """The longest step that a growing source allows."""
    order = 2 if order < 2 else GROWTH_ORDER if order > GROWTH_ORDER else order
    return accuracy ** (1 / order) / growth if growth > 0 else math.inf


@lean
def longest_step(run: Course, order: int) -> float:
    """`longest_in_growth`, for the growth that the run shows."""
    growth = run.system.growth
    growth = growth if run.reacts_in_time else min(growth, _OF_CHANGE * run.change)
    return longest_in_growth(growth, run.rule.accuracy, order)


@lean
def _fastest_change(new: Array, old: Array) -> float:
    most = 0.0
    for i in range(new.size):
        change = 2 * abs(new[i] - old[i]) / (new[i] + old[i] + TINY)
        most = change if change > most else most
    return most


@lean
def judged(
    run: Course,
    density: Array,
    lengths: tuple[float, float],
    order: int,
    norms: tuple[float, float, float],
) -> bool:
    """Whether a try is accepted. It sets the next one's length.

    `lengths` are the try's own and the one that was asked for. `norms` are those of its lasting
    error, its passing error and its movement.
    """
    (length, asked), (error, passing, moved) = lengths, norms
    rule, amplifies = run.rule, run.system.amplifies
    may_fade = (not amplifies) | (length * run.system.amplification < _BRIEF)
    mass, movement, is_still = scales(density, error, moved, run.gauge, may_fade)
    # An error that is small now says nothing of what a flow left to itself may make of it.
    present = run.present if run.has_error and (run.is_timed or not amplifies) else math.inf
    ratio = excess(
        rule, order, run.index, error / mass, passing / mass, 0.0, movement / mass, present
    )
    factor = step_factor(rule, order, ratio)
    if not ratio <= rule.rejected:
        run.wanted = length * max(factor, rule.shrinking)
        return False
    # A try that ends short of the time asked must still learn what the accuracy would allow.
    run.wanted = min(length * factor, max(rule.growth * asked, run.wanted))
    run.still = run.still + 1 if is_still else 0
    run.unsurveyed += moved / mass
    return True


@lean
def record(run: Course, time: float, density: Array, exchanged: Array, keep: int) -> bool:
    """Add an accepted step, and keep so many states. Returns whether Python should see it."""
    gauge = run.gauge
    run.change = math.inf
    if run.system.growth > 0:
        run.change = _fastest_change(density, run.densities[0]) / (time - run.times[0])
    run.states = keep if keep <= run.states else run.states + 1
    for k in range(run.states - 1, 0, -1):
        run.times[k] = run.times[k - 1]
        copy(run.densities[k - 1], run.densities[k])
        copy(run.totals[k - 1], run.totals[k])
    run.times[0] = time
    copy(density, run.densities[0])
    add(1.0, exchanged, run.totals[0])
    run.log[0, run.steps], run.log[1, run.steps] = time, run.iterations
    run.log[2, run.steps] = run.mass_defect
    run.steps += 1
    run.index += 1
    mass = norm(density, gauge.weights) + gauge.least_mass
    run.present = norm(run.error, gauge.weights) / mass if run.has_error else 0.0
    is_at_rest = (run.still % _STILL_STEPS == _STILL_STEPS - 1) & (not run.is_timed)
    has_dwindled = run.reacts_in_time & (mass <= 2 * gauge.least_mass)
    is_starved = run.system.is_starved & (not run.was_starved)
    is_unsupplied = _dry_sink(run, density) * run.bends[-1] > UNSUPPLIED * mass
    return (run.present > LOST) | is_at_rest | has_dwindled | is_starved | is_unsupplied


@lean
def _dry_sink(run: Course, density: Array) -> float:
    """The mass that the source takes from cells that have none; see `Forcing.unsupplied`."""
    gain, volumes, sink = run.system.gain, run.gauge.volumes, 0.0
    least = DRY * largest(density[: gain.size])
    for i in range(gain.size):
        sink -= gain[i] * volumes[i] * ((gain[i] < 0) & (density[i] <= least))
    return sink
