"""How a step is laid out, and whether explicit or implicit steps cover the time at less cost.

Costs are in nanoseconds of a typical core. They only choose between two methods of the same
accuracy. They are fixed, not timed, so that a run gives the same numbers every time; an error of a
factor two costs at most that factor.
"""

import math
from typing import NamedTuple

import numpy as np

from wgframework.finite_volume.explicit import reach_of, stage_count
from wgframework.finite_volume.forms import CompiledForm, Form
from wgframework.finite_volume.system import System
from wgframework.support.compiled import shared
from wgframework.support.linear.conservative import ConservativePattern
from wgframework.support.struct import Struct

# Each pair is the cost of the calls from Python, and that of one cell.
_TERM = 15e3, 7.0  # each function of a user's
_CONVOLUTION = 40e3, 35.0
_JACOBIAN = 100e3, 90.0
_COMPILED_JACOBIAN = 1e3, 45.0
_CALL = 10e3  # of a factorisation or a solve in Python
# What a step costs a cell besides rates and solves: an explicit one, each of its stages, and an
# implicit one.
_EXPLICIT, _STAGE, _IMPLICIT = 15.0, 1.5, 25.0
# The solves of a multistep step besides Newton's; and the products in one Krylov solve.
_SOLVES, _KRYLOV = 4, 2.0
# The iterations, Jacobians and factorisations of a usual step, by SDIRK2 and by backward
# differences.
_SDIRK, _MULTISTEP = (6.0, 1.5, 1.5), (2.0, 0.5, 0.5)
# The latter's cost is averaged over about so many steps.
_MEMORY = 8
# Its higher order makes its steps so many times longer than explicit ones of the same error.
_LONGER = 1.5
# The least that the solves of an implicit step cost a cell, in two or three dimensions.
_LEAST_SOLVE = 900.0
# A factorisation that costs more than so many iterations is kept for steps this near its own.
_DEAR, _MISMATCH = 2.0, 0.3
# The most substeps of an explicit step. With several, stability must hold until the last, so the
# rates count so many times.
_MOST_PIECES, _LATER = 16, 1.05
# Once a substep's reach passes the first number, its many stages damp enough for drift to go so
# many times further.
_DAMPED, _FURTHER = 20.0, 1.6
# No explicit step is tried if stability asks for more substeps than this.
_HOPELESS = 1e12


class Prices(Struct):
    """Attributes:
    rate, field, stage, step: of an explicit step's parts; the last two without their rates.
    iteration, jacobian, factorisation, rest: of an implicit step's parts.
    usual, lately: of a whole implicit step, at first and as the latest ones have shown.
    reluctance: doubles whenever implicit steps are given up, so that the choice cannot flutter.
    mismatch: how far a factorisation's duration may be from the step's, as a share.
    pieces: the substeps of the latest step; 0 if it was implicit.
    is_smooth: whether a line may stand in for the coupling.
    """

    rate: float
    field: float
    stage: float
    step: float
    iteration: float
    jacobian: float
    factorisation: float
    rest: float
    usual: float
    lately: float
    reluctance: float
    mismatch: float
    pieces: int
    most_stages: int
    is_smooth: bool
    may_amplify: bool


class StepPlan(NamedTuple):
    """An explicit step.

    Attributes:
        pieces, reach: its substeps, or 0 if none would do; and the reach of each.
        holds_field: whether the coupling's field is taken from a line.
        carries: whether a second solution carries the error along.
    """

    length: float
    pieces: int
    reach: float
    holds_field: bool
    carries: bool


class Costs:
    """Fills the `prices`.

    Attributes:
        is_complete: whether it has the prices of solves. Until then it has a lower bound, since the
            pattern is costly to make on a large grid.
    """

    def __init__(self, form: Form, most_stages: int, is_adaptive: bool) -> None:
        self.prices = Prices()
        self.is_complete = False
        self._form = form
        self._usual = _MULTISTEP if is_adaptive else _SDIRK
        balance, prices = form.balance, self.prices
        self._cells = balance.volumes.size
        prices.field = balance.coupling.evaluations * self._cost(_CONVOLUTION)
        prices.reluctance, prices.pieces, prices.most_stages = 1.0, 1, most_stages
        prices.is_smooth = is_adaptive and balance.coupling.is_smooth
        prices.may_amplify = not balance.contracts
        self.price_explicit(form)
        self._rate = float(prices.rate + prices.field)
        is_line = len(balance.geometry.shape) == 1
        prices.usual = prices.lately = _LEAST_SOLVE * self._cells * (not is_line)

    def _cost(self, pair: tuple[float, float]) -> float:
        return pair[0] + pair[1] * self._cells

    def price_explicit(self, form: Form) -> None:
        """For steps in this form, which may have fewer cells."""
        balance, cells = form.balance, form.system.given.size
        terms = 2 * len(balance.cells.functions)
        terms += 2 * balance.forcing.timed_parts + (balance.forcing.reaction is not None)
        self.prices.rate = form.rate_cost[0] + form.rate_cost[1] * cells + terms * self._cost(_TERM)
        self.prices.stage, self.prices.step = _STAGE * cells, _EXPLICIT * cells

    def price_implicit(self, pattern: ConservativePattern, is_compiled: bool) -> None:
        """With solves of this pattern, and a Jacobian that may need no call to Python."""
        prices, coupling = self.prices, self._form.balance.coupling
        factorisation, solve = (cost + _CALL * (not pattern.is_narrow) for cost in pattern.costs)
        jacobian = self._cost(_COMPILED_JACOBIAN if is_compiled else _JACOBIAN)
        if coupling.stencil is not None:
            jacobian += 2 * coupling.stencil.colours * self._cost(_TERM)
        krylov = _KRYLOV * coupling.long_range * (solve + prices.field)
        form = CompiledForm if isinstance(self._form, CompiledForm) else Form  # a box has no kernel
        rate = max(self._rate, self._cost(form.rate_cost))
        prices.iteration, prices.jacobian = rate + solve + krylov, jacobian
        prices.factorisation = factorisation
        prices.rest = _IMPLICIT * self._cells + _SOLVES * solve + krylov
        prices.mismatch = _MISMATCH * (factorisation > _DEAR * prices.iteration)
        parts = prices.iteration, jacobian, factorisation
        prices.usual = prices.lately = prices.rest + np.dot(self._usual, parts)
        self.is_complete = True


@shared
def plan_step(
    prices: Prices, system: System, length: float, longest: float, has_line: bool, carries: bool
) -> StepPlan:
    """The longest explicit step of at most this length, in substeps of at most the `longest`."""
    decay = system.decay + system.leak
    drift = system.drift / (_FURTHER if decay > _DAMPED * system.drift else 1.0)
    per_time = max(drift, (decay + system.coupling) / max(reach_of(prices.most_stages), 1e-300))
    needed = length * per_time
    if not (needed <= _HOPELESS and decay + system.coupling < math.inf):
        return StepPlan(1 / per_time, 0, 0.0, False, carries)
    # A field that is held must change little within the step.
    changes = length * system.coupling
    holds_field = prices.is_smooth and has_line and changes <= max(needed, 1.0)
    needed = max(needed * (_LATER if needed > 1 else 1.0), length / longest, 1.0)
    steps = math.ceil(max(needed / _MOST_PIECES, changes if holds_field else 1.0, 1.0))
    pieces = math.ceil(needed / steps)
    reach = (decay if holds_field else decay + system.coupling) * length / (steps * pieces)
    return StepPlan(
        length / steps, pieces, reach * (_LATER if pieces > 1 else 1.0), holds_field, carries
    )


@shared
def explicit_cost(prices: Prices, plan: StepPlan, cuts: float) -> float:
    """Of a step whose substeps the accuracy may cut into so many parts."""
    rate = prices.rate + prices.stage + (0.0 if plan.holds_field else prices.field)
    march = plan.pieces * cuts * (stage_count(plan.reach / cuts) * rate + prices.step)
    return (march + prices.field + prices.rate) * (2 if plan.carries else 1)


@shared
def implicit_is_cheaper(prices: Prices, plan: StepPlan, length: float) -> bool:
    """For the length of time that the accuracy allows one step of the latest kind."""
    if prices.pieces:
        steps, cuts = prices.reluctance * prices.pieces ** (2 / 3) / _LONGER, 1.0
    else:
        steps, cuts = 1.0, max(_LONGER * plan.length / length / plan.pieces, 1.0)
    return steps * prices.lately < length / plan.length * explicit_cost(prices, plan, cuts)


@shared
def charge(prices: Prices, cost: float, steps: float) -> None:
    """Note the cost of an implicit try that made 1 or 0 steps."""
    prices.lately += (cost - steps * prices.lately) / _MEMORY
