"""The paper's relaxed constraints."""

import warnings
from collections.abc import Callable
from typing import Any, Literal

import attrs
import numpy as np

from wgframework.primal_dual.constraints.balls import Balls
from wgframework.primal_dual.constraints.base import ConstraintSet
from wgframework.primal_dual.discretization.system import DiscreteSystem
from wgframework.support.arrays import Array, validator
from wgframework.support.errors import IncompatibleError, InputError

_BLOCKS = ("continuity", "boundary", "mass", "initial", "terminal")
_radius = validator(least=0, optional=True)


def _rule(instance: Any, field: Any, value: Any) -> None:
    if isinstance(value, str) and value != "paper":
        raise InputError(f"delta is {value!r}; it must be a number, or 'paper' for δ = Δx².")
    if value != "paper":
        _radius(instance, field, value)


@attrs.frozen
class RelaxedConstraints(ConstraintSet):
    """‖Aᵢu − bᵢ‖ ≤ δᵢ, in the weighted L² norms of the paper's Problem 1_{j,k}.

    `continuity`, `boundary`, `mass`, `initial` and `terminal` are δ₁ to δ₅, and `delta` stands for
    those left out: a number, or "paper" for the rule δ = Δx². A flow spends the slack anew at
    every step, so by default each δ is zero, except that δ₁ is twice the least that admits a
    solution.
    """

    delta: float | Literal["paper"] | None = attrs.field(default=None, validator=_rule)
    continuity: float | None = attrs.field(default=None, validator=_radius, kw_only=True)
    boundary: float | None = attrs.field(default=None, validator=_radius, kw_only=True)
    mass: float | None = attrs.field(default=None, validator=_radius, kw_only=True)
    initial: float | None = attrs.field(default=None, validator=_radius, kw_only=True)
    terminal: float | None = attrs.field(default=None, validator=_radius, kw_only=True)

    def _radii(self, system: DiscreteSystem, start: Array, end: Array | None) -> dict[str, float]:
        given = {name: getattr(self, name) for name in _BLOCKS if getattr(self, name) is not None}
        for name in given.keys() - system.blocks.keys():
            raise IncompatibleError(
                f"The relaxed constraints set {name}={given[name]:g}, but this discretization "
                f"and task relax only {', '.join(system.blocks)}; the rest holds exactly. Leave "
                f"{name} out, or use one of the paper's stencils."
            )
        if self.delta is None:
            radii = dict.fromkeys(system.blocks, 0.0)
            radii["continuity"] = 2 * system.least_defect(start, end)
        elif self.delta == "paper":
            squared = np.sum(system.geometry.offsets() ** 2, axis=0).max(initial=0.0)
            radii = dict.fromkeys(system.blocks, float(squared or system.geometry.graph.spacing**2))
        else:
            radii = dict.fromkeys(system.blocks, self.delta)
        return radii | given

    def projector(
        self, system: DiscreteSystem, start: Array, end: Array | None
    ) -> Callable[[Array], Array]:
        radii = self._radii(system, start, end)
        least = system.least_defect(start, end)
        if sum(radii.get(name, 0) for name in ("continuity", "initial", "terminal")) < least:
            warnings.warn(
                f"The relaxed constraints have no solution: δ₁ is {radii['continuity']:g}, but "
                "this stencil never moves mass between odd and even cells, which leaves a defect "
                f"of at least {least:.3g}. Set continuity={2 * least:.2g}, or leave the δ out.",
                stacklevel=2,
            )
        return Balls.of(system, [radii[name] for name in system.blocks])
