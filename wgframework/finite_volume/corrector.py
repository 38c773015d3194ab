"""Newton's method for ρ − start = γ·ρ′, with a Jacobian that lasts for many steps."""

import math

import numpy as np

from wgframework.finite_volume.run import Course
from wgframework.finite_volume.system import (
    COMPLETE,
    FACTORISE,
    FAR,
    JACOBIAN,
    SOLVE,
    System,
    ask,
    evaluate,
    has,
    take_field,
    tell,
)
from wgframework.support.arrays import Array
from wgframework.support.compiled import inlined, kernel, lean
from wgframework.support.struct import Matrix, Struct, Vector
from wgframework.support.vectors import copy, distance, dot, norm

# A change of this share of the mass is within the reach of rounding, in a stiff equation.
ROUNDING = 1e-12
# An iteration leaves a cell at least this share of its density, and of its room below the top.
_KEPT = 0.02
# Where it changes a density by more than this share, the linearisation cannot be trusted to turn
# the cell's defect into its error, so the defect counts as well.
TRUSTED = 0.05
# Nor can it where the density is this factor away from the Jacobian's. Next to vacuum the slopes
# change without bound, and ones that are too steep would hold a cell still, unseen.
_NEAR = 2.0
# So the Jacobian is renewed once the defect in such cells passes this share of the accuracy.
_OF_ACCURACY = 1e-4
# The Jacobian is renewed when an iteration cuts the change by less than this factor.
SLOW = 0.25
# The iteration may leave this share of the gap from the prediction, which measures the step's
# error.
_OF_GAP = 0.1
# Near rest the fluxes' directions flip with every iteration, and it gets no further. If it stalls
# so where nothing can grow, it may also leave this share of the tolerance of all that has moved.
_OF_ALL = 1e-5
# Iterations before the step is given up for a shorter one.
PATIENCE = 8
# A step that does not measure that factor takes the last one to this power, or to the second if
# the equation changes with time; and at least the third.
_AGEING, _TIMED_AGEING, _LEAST_FACTOR = 0.8, 0.6, 1e-4
# The far part of J is left to the iteration while γ times its rate is below this.
_WEAK = 0.15
# A Jacobian serves at most so many steps. It also carries the error along. So if that may grow, it
# serves for this share of the growth time; or, if that is longer, until the density has moved by
# the third share of its mass, or the fourth if factorisations are dear.
_OLDEST, _OF_GROWTH, _STALE, _DEAR_STALE = 40, 0.5, 0.002, 0.05


class Corrector(Struct):
    """Attributes:
    solution, density: the latest iterate; and the same within the density's range.
    linearised, time: the density and the time of the Jacobian.
    totals, slopes: γ times the rates of an open flow's totals, such that they balance the
        solution; and the derivative of those rates.
    residuals: those of all iterations in this call of the steps.
    duration: the γ of the factorisation.
    factor: by which an iteration has lately cut the change.
    age, travelled: the solves since the Jacobian, and their movement over the mass.
    cost: of the latest solve.
    """

    solution: Vector
    density: Vector
    linearised: Vector
    defect: Vector
    change: Vector
    totals: Vector
    slopes: Matrix
    residuals: Vector
    tolerance: float
    patience: int
    duration: float
    factor: float
    has_jacobian: bool
    time: float
    age: int
    travelled: float
    cost: float


@inlined
def _within(value: float, before: float, top: float) -> float:
    least, most = _KEPT * before, top - _KEPT * (top - before) if top < np.inf else top
    return least if value < least else most if value > most else value  # keeps NaN


@kernel
def within_reach(values: Array, before: Array, top: float) -> Array:
    """The values, held to what an iteration may make of the densities `before`."""
    out = np.empty(values.size)
    for i in range(out.size):
        out[i] = _within(values[i], before[i], top)
    return out


@lean
def complete(system: System, solution: Array) -> None:
    """Take the far part of J into a solution for its sparse part, unless that is weak."""
    if has(system, FAR) and not system.length * system.coupling <= _WEAK:
        ask(system, COMPLETE, 0.0, solution, solution)


@lean
def correct(
    run: Course, own: Corrector, start: Array, predicted: Array, time: float, duration: float
) -> tuple[float, float, float]:
    """Iterate from the prediction.

    Returns the norms of the solution's gaps from the newest state, the prediction and the truth.
    The last is infinite if the iteration fails.
    """
    system, last = run.system, run.densities[0]
    density, defect, change = own.density, own.defect, own.change
    mass, before = norm(last, run.gauge.weights) + run.gauge.least_mass, _begin(run, own, predicted)
    own.factor, own.cost = (
        max(own.factor, _LEAST_FACTOR) ** (_TIMED_AGEING if run.is_timed else _AGEING),
        0.0,
    )
    own.age += 1
    so_far = 0.0 if system.amplifies else distance(last, run.gauge.start, run.gauge.weights)
    if_stalled = _OF_ALL * own.tolerance * min(so_far, mass)
    has_moved = own.travelled > (_DEAR_STALE if run.prices.mismatch else _STALE)
    may_mislead = (
        system.amplifies & has_moved & ((time - own.time) * system.amplification > _OF_GROWTH)
    )
    own.has_jacobian &= not ((own.age > _OLDEST) | may_mislead)
    for _ in range(own.patience):
        take_field(system, density)
        evaluate(system, time, density, defect, own.totals)
        stale = _defect(run, own, start, duration)
        own.has_jacobian &= stale <= _OF_ACCURACY * run.rule.accuracy * mass
        _linearise(run, own, time, duration)
        ask(system, SOLVE, time, defect, change)
        complete(system, change)
        size, doubt, moved, gap = _moved(run, own, predicted)
        own.factor = size / before if before > 0 else own.factor
        factor = min(max(own.factor, abs(1 - duration / own.duration) / 2), 0.9)
        remaining = size * (factor / (1 - factor) if before > 0 else min(2 * factor, 1.0)) + doubt
        is_slow = (before > 0) & (own.factor > SLOW)
        least = ROUNDING * mass + if_stalled * is_slow
        own.residuals[run.iterations] = remaining / (moved + least / own.tolerance)
        run.iterations += 1
        own.cost += run.prices.iteration
        if remaining <= min(own.tolerance * moved, _OF_GAP * gap) + least:
            own.travelled += moved / mass
            for k in range(own.totals.size):  # with what the last solve has let out
                own.totals[k] = duration * own.totals[k] + own.duration * dot(own.slopes[k], change)
            return moved, gap, remaining
        if not remaining < math.inf:
            break
        own.has_jacobian &= not is_slow
        is_astray, before = (before > 0) & (own.factor > 1) & (own.age > 0), size
        if is_astray:  # by an old Jacobian
            before = _begin(run, own, predicted)
    own.has_jacobian = False
    return 0.0, 0.0, math.inf


@lean
def _begin(run: Course, own: Corrector, predicted: Array) -> float:
    """Make the prediction the iterate. Returns 0, for the size of no change."""
    last, top = run.densities[0], run.gauge.top
    predicted = last if run.still else predicted  # at rest it holds only amplified rounding
    for i in range(last.size):
        own.solution[i] = own.density[i] = _within(predicted[i], last[i], top)
    return 0.0


@lean
def _defect(run: Course, own: Corrector, start: Array, duration: float) -> float:
    """Turn the rate into the defect. Returns its norm where the Jacobian is not `_NEAR`."""
    density, defect, then, stale = own.density, own.defect, own.linearised, 0.0
    for i in range(density.size):
        defect[i] = (start[i] - density[i]) + duration * defect[i]
        is_far = (density[i] > _NEAR * then[i]) | (then[i] > _NEAR * density[i])
        stale += run.gauge.weights[i] * abs(defect[i]) * is_far
    return stale


@lean
def _linearise(run: Course, own: Corrector, time: float, duration: float) -> None:
    """Renew what no longer fits. A dear factorisation is always made from a new Jacobian."""
    system, prices = run.system, run.prices
    fits = abs(duration - own.duration) <= prices.mismatch * own.duration
    if not own.has_jacobian or (prices.mismatch > 0 and not fits):
        tell(system, JACOBIAN, time, own.density)
        copy(own.density, own.linearised)
        own.time = time
        own.has_jacobian, own.age, own.travelled, own.factor = True, 0, 0.0, 1.0
        own.cost, fits = own.cost + prices.jacobian, False
    if not fits:
        system.length = own.duration = duration
        tell(system, FACTORISE, time, own.density[:0])
        own.cost += prices.factorisation


@lean
def _moved(run: Course, own: Corrector, predicted: Array) -> tuple[float, float, float, float]:
    """Apply the change.

    Returns the norms of the solution's change, of the defect where it is not `TRUSTED`, and of the
    solution's gaps from the newest state and the prediction.
    """
    density, change, solution, weights = own.density, own.change, own.solution, run.gauge.weights
    last, top = run.densities[0], run.gauge.top
    size = doubt = moved = gap = 0.0
    for i in range(density.size):
        value = density[i] + change[i]
        kept = _within(value, density[i], top)
        is_doubtful = (abs(change[i]) > TRUSTED * density[i]) & (kept == value)
        size += weights[i] * abs(value - solution[i])
        doubt += weights[i] * abs(own.defect[i]) * is_doubtful
        moved += weights[i] * abs(value - last[i])
        gap += weights[i] * abs(value - predicted[i])
        solution[i], density[i] = value, kept
    return size, doubt, moved, gap
