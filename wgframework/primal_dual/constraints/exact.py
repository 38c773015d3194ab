"""The constraints with no slack."""

from collections.abc import Callable

import attrs

from wgframework.primal_dual.constraints.balls import Balls
from wgframework.primal_dual.constraints.base import ConstraintSet
from wgframework.primal_dual.discretization.system import DiscreteSystem
from wgframework.support.arrays import Array
from wgframework.support.errors import IncompatibleError


@attrs.frozen
class ExactConstraints(ConstraintSet):
    """Au = b."""

    exact = True

    def projector(
        self, system: DiscreteSystem, start: Array, end: Array | None
    ) -> Callable[[Array], Array]:
        least = system.least_defect(start, end)
        if least > 0:
            raise IncompatibleError(
                "Exact constraints have no solution here: this stencil never moves mass between "
                f"odd and even cells, which leaves a defect of at least {least:.3g}. Use "
                "constraints='relaxed' or discretization='staggered'."
            )
        return Balls.of(system, [0.0] * len(system.blocks))
