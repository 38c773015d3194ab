"""Second-order schemes, whose stages are backward Euler solves from an extrapolated start."""

import math
from collections.abc import Sequence

import attrs

from wgframework.stepping.scheme.base import Scheme, StageSolver
from wgframework.support.arrays import Array

GAMMA = 1 - math.sqrt(0.5)


@attrs.frozen
class SDIRK2(Scheme):
    """Alexander's L-stable Runge–Kutta scheme: second order, two stages per step, no history."""

    kind = "implicit"
    order = 2
    error_constant = 0.0404

    def advance(
        self,
        times: Sequence[float],
        densities: Sequence[Array],
        time_step: float,
        solver: StageSolver,
    ) -> Array:
        old = densities[-1]
        first = solver.solve(old, GAMMA * time_step, fraction=GAMMA)
        return solver.solve(old + (1 - GAMMA) / GAMMA * (first - old), GAMMA * time_step)


@attrs.frozen
class BDF2(Scheme):
    """The two-step backward difference formula for variable steps: second order, one stage a step.

    It is stable while each step is below 1 + √2 times the last. `SDIRK2` takes any longer step,
    and the first.
    """

    kind = "implicit"
    order = 2
    error_constant = 1 / 3

    def advance(
        self,
        times: Sequence[float],
        densities: Sequence[Array],
        time_step: float,
        solver: StageSolver,
    ) -> Array:
        ratio = time_step / (times[-1] - times[-2]) if len(times) > 1 else math.inf
        if ratio > 1 + math.sqrt(2):
            return SDIRK2().advance(times, densities, time_step, solver)
        start = densities[-1] + ratio**2 / (1 + 2 * ratio) * (densities[-1] - densities[-2])
        return solver.solve(start, time_step * (1 + ratio) / (1 + 2 * ratio))
