"""Mobilities M, in the action |m|²/2M(ρ) and in the flux −M(ρ)∇δE/δρ."""

import attrs
import numpy as np

import wgframework as wg


@attrs.frozen
class SaturatingMobility(wg.ProximalOperator):
    """M(ρ) = ρ·(1 − ρ/maximum): nothing moves where space is empty or full."""

    maximum: float = attrs.field(default=1.0, validator=wg.validator(above=0))

    @property
    def max_density(self) -> float:
        return float(self.maximum)

    def mobility(self, density: wg.Array) -> wg.Array:
        return density * (1 - density / self.maximum)

    def mobility_slope(self, density: wg.Array) -> wg.Array:
        return 1 - 2 * density / self.maximum

    def objection(self, problem: wg.Problem) -> str | None:
        terms = problem.energy
        drifts = terms.linear is not None or terms.quadratic or terms.smooth
        if drifts and not (terms.powers or terms.local or terms.dirichlet):
            return (
                "with drift alone a saturating mobility gives a hyperbolic law, whose central "
                "fluxes keep shocks that should fan out. Add a diffusion, such as FermiDirac"
            )
        left, right, _ = problem.system.geometry.graph.faces()
        jumps = np.abs(problem.start[left] - problem.start[right])
        if problem.end is None and np.any(jumps > (1 - 1e-9) * self.maximum):
            return (
                "the initial density has a full cell beside an empty one. The face between them "
                "has no mobility, so short steps would leave it frozen. Smooth the jump, or "
                "multiply the density by 0.999"
            )
        return None


@attrs.frozen
class PowerMobility(wg.ProximalOperator):
    """M(ρ) = ρ^exponent.

    Above the exponent 1, as in a thin film, it is not concave. It then defines no distance, and its
    flows are solved by finite volumes.
    """

    exponent: float = attrs.field(default=0.5, validator=wg.validator(above=0))

    @property
    def is_concave(self) -> bool:
        return self.exponent <= 1

    def mobility(self, density: wg.Array) -> wg.Array:
        return density**self.exponent

    def mobility_slope(self, density: wg.Array) -> wg.Array:
        with np.errstate(divide="ignore"):
            return self.exponent * density ** (self.exponent - 1)
