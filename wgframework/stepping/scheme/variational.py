"""The paper's schemes, in which each step is one minimisation."""

from collections.abc import Sequence

import attrs
import numpy as np

from wgframework.stepping.scheme.base import Scheme, StageSolver
from wgframework.support.arrays import Array
from wgframework.support.errors import IncompatibleError


@attrs.frozen
class JKO(Scheme):
    """ρ⁺ = argmin W₂²(ρ⁺, ρ)/2τ + E(ρ⁺): first order, and never raises the energy."""

    decreases_energy = True

    def advance(
        self,
        times: Sequence[float],
        densities: Sequence[Array],
        time_step: float,
        solver: StageSolver,
    ) -> Array:
        return solver.solve(densities[-1], time_step)


@attrs.frozen
class CrankNicolsonScheme(Scheme):
    """The paper's Problem 2: JKO for ½E(ρ⁺) + ½∫δE/δρ(ρ)·ρ⁺. First order, despite its name."""

    def advance(
        self,
        times: Sequence[float],
        densities: Sequence[Array],
        time_step: float,
        solver: StageSolver,
    ) -> Array:
        variation = solver.first_variation(densities[-1])
        if not np.isfinite(variation).all():
            raise IncompatibleError(
                "The 'crank-nicolson' scheme needs δE/δρ at the old density, which is not finite "
                f"in {np.sum(~np.isfinite(variation))} cells (the entropy's is −∞ in vacuum). Use "
                "scheme='jko' or 'bdf2', or start from a positive density."
            )
        return solver.solve(densities[-1], time_step, weight=0.5, potential=variation / 2)
