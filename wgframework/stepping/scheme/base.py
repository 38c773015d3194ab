"""The contract of a scheme."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal, Protocol

from wgframework.support.arrays import Array


class StageSolver(Protocol):
    """What a scheme may ask of the driver. Densities are flat: one value per cell."""

    def solve(
        self,
        start: Array,
        duration: float,
        *,
        weight: float = 1.0,
        potential: Array | None = None,
        fraction: float = 1.0,
    ) -> Array:
        """One stage for the energy F = weight·E + ∫potential·ρ; the result is never negative.

        For a scheme of kind "step" it is argmin W₂²(ρ, start)/2 + duration·F(ρ). For "implicit" it
        solves ρ − start = duration·div(M(ρ)∇δF/δρ), and `start` may be negative. `fraction` says
        where in the time step the result lies: the forcing is taken there, and the warm start.
        """

    def first_variation(self, density: Array) -> Array:
        """δE/δρ."""


class Scheme(ABC):
    """A rule for one time step, made of one or more stages.

    Attributes:
        kind: the stages that it solves; see `StageSolver.solve`.
        order: the order of accuracy in time.
        error_constant: C, where a step adds about C·τ^(order+1)·∂ₜ^(order+1)ρ to the error.
        decreases_energy: whether no step can raise the energy.
    """

    kind: Literal["step", "implicit"] = "step"
    order = 1
    error_constant = 0.5
    decreases_energy = False

    @abstractmethod
    def advance(
        self,
        times: Sequence[float],
        densities: Sequence[Array],
        time_step: float,
        solver: StageSolver,
    ) -> Array:
        """The density at times[-1] + time_step, from the last few states (at first only one)."""
