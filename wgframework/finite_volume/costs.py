"""What a step costs, explicit and implicit, in nanoseconds of a typical core.

The figures only choose between two methods of the same accuracy. They are fixed, not timed, so
that a run gives the same numbers every time; an error of a factor two costs at most that factor.
"""

from wgframework.finite_volume.forms import Form
from wgframework.finite_volume.newton import NewtonStages

# Each pair is the cost of the calls from Python, and that of one cell.
_RATE = 12e3, 25.0
_TERM = 30e3, 30.0  # each part of the energy that is evaluated in NumPy
_EXCHANGE = 20e3  # the calls for open walls and a source
_STEP = 150e3, 20.0  # what any step costs besides its rates
_NEWTON = 30e3, 30.0  # an iteration, besides its rate and its solve
# A step's Newton iterations, and the rates that its Jacobian is worth.
_ITERATIONS, _JACOBIAN = 6, 8
# Solves and long-range products in one Krylov solve.
_KRYLOV = 5
# The least that the solves of an implicit step cost a cell, in two or three dimensions.
_LEAST_SOLVE = 500.0


def implicit_is_cheaper(form: Form, stages: NewtonStages, steps: int, rates: int) -> bool:
    """Whether one implicit step costs less than so many explicit ones with so many rates in all."""
    balance = form.balance
    n, coupling = balance.volumes.size, balance.coupling

    def cost(pair: tuple[float, float]) -> float:
        return pair[0] + pair[1] * n

    terms = coupling.evaluations + 2 * len(balance.cells.functions) + (not balance.cells.is_short)
    rate = cost(_RATE) + terms * cost(_TERM) + _EXCHANGE * (balance.exchange is not None)
    copies = 1 if balance.contracts else 2  # a second solution carries the error
    explicit_rate = rate if form.rate_cost is None else cost(form.rate_cost)
    explicit = steps * cost(_STEP) + copies * rates * explicit_rate
    implicit = cost(_STEP) + _ITERATIONS * (rate + cost(_NEWTON)) + _JACOBIAN * rate
    if coupling.stencil is not None:
        implicit += 2 * coupling.stencil.colours * cost(_TERM)
    # The pattern is costly to make on a large grid, so first see whether any solve could pay.
    if explicit <= implicit + (_LEAST_SOLVE * n if len(balance.geometry.shape) > 1 else 0):
        return False
    factorisation, solve = stages.jacobian.pattern.costs
    if coupling.long_range:
        solve = _KRYLOV * (solve + cost(_NEWTON) + coupling.evaluations * cost(_TERM))
    return implicit + factorisation + (_ITERATIONS + 4 * copies - 3) * solve < explicit
