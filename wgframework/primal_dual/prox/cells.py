"""The scalar problems, one per cell, that a proximal operator solves."""

import math
from functools import cached_property

import attrs
import numpy as np

from wgframework.model.energy.terms import Scaled, Variation, local_variation
from wgframework.primal_dual.prox.curve import Curve
from wgframework.support.arrays import Array


@attrs.frozen(eq=False)
class LocalForce:
    """F(ρ) = Σ powers + Σ functions: the local part of the energy's gradient, and its cap."""

    powers: tuple[tuple[float, float], ...] = ()
    functions: tuple[Variation, ...] = ()
    cap: float = math.inf

    def __bool__(self) -> bool:
        """Whether there is any force; a cap alone is none."""
        return bool(self.powers or self.functions)

    def __call__(self, density: Array) -> Array:
        """F at non-negative densities, one per cell."""
        return local_variation(self.powers, self.functions, density)

    @cached_property
    def _tabulated(self) -> tuple[float, Curve] | None:
        """The factor and the curve, if the functions are one scaled curve."""
        only = self.functions[0] if len(self.functions) == 1 else None
        if isinstance(only, Scaled) and isinstance(only.function, Curve):
            return only.factor, only.function
        return None

    @cached_property
    def _on_nodes(self) -> Array:
        """F on the curve's nodes."""
        assert self._tabulated is not None
        factor, curve = self._tabulated
        return factor * curve.values + LocalForce(self.powers)(curve.nodes)

    def slope(self, density: Array) -> Array:
        """F′ at positive densities, one per cell."""
        slope = np.zeros(density.shape)
        for exponent, strength in self.powers:
            slope += strength * exponent * (1.0 if exponent == 2 else density ** (exponent - 2))
        if self._tabulated is not None:
            return slope + self._tabulated[0] * self._tabulated[1].slope(density)
        with np.errstate(all="ignore"):
            for function in self.functions:
                change = function(density) - function(density * (1 - 1e-4))
                slope += np.nan_to_num(change / (1e-4 * density), posinf=0.0, neginf=0.0)
        return slope


@attrs.frozen(eq=False)
class CellProblems:
    """Minimise (ρ − target)²/2λρ + squares/(2(M(ρ) + λm)) + U(ρ) over 0 ≤ ρ ≤ cap, where U′ = F.

    This is the prox of |m|²/(2M(ρ)) + U(ρ) once m = M/(M + λm)·m̂ is put in, with squares = |m̂|².
    `target` and `squares` are (levels, n); the steps are (levels or 1, n or 1). Problems with a
    force have one level.
    """

    target: Array
    squares: Array
    density_step: Array
    momentum_step: Array
    force: LocalForce = LocalForce()
