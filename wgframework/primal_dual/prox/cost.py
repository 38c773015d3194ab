"""Actions ρ·c(|m|/ρ), whose cost c of speed need not be quadratic."""

import math
from abc import abstractmethod

import attrs
import numpy as np

from wgframework.primal_dual.prox.base import ProximalOperator
from wgframework.primal_dual.prox.cells import CellProblems
from wgframework.primal_dual.prox.linear import NewtonProx, _LinearMobility
from wgframework.primal_dual.prox.roots import increasing_root
from wgframework.support.arrays import TINY, Array, validator


class TransportCost(_LinearMobility):
    """The prox of ρ·c(|m|/ρ), for a convex c with c(0) = c′(0) = 0. Supply `cost` and `speed`.

    The flow is ∂ₜρ + div(ρv) = 0, where v points down ∇δE/δρ and |v| = speed(|∇δE/δρ|).
    """

    is_quadratic = False

    @abstractmethod
    def cost(self, speed: Array) -> Array:
        """c(s), elementwise, for each s that `speed` gives."""

    @abstractmethod
    def speed(self, force: Array) -> Array:
        """The s at which c′(s) = force, elementwise, for forces of at least 0."""

    def distance(self, action: float) -> float:
        """What a geodesic with this least action reports as its distance."""
        return math.sqrt(2 * action)

    def solve(self, cells: CellProblems, density: Array) -> None:
        """Finds the force f = c′(|m|/ρ), from which ρ = prox_U(ρ̂ + λρ·c*(f)) and |m| follow."""
        rest, step = np.zeros(density.shape), cells.momentum_step

        def mass(force: Array) -> Array:
            speed = self.speed(force)
            target = cells.target + cells.density_step * (force * speed - self.cost(speed))
            if not cells.force:
                return np.clip(target, 0, cells.force.cap)
            NewtonProx().solve(attrs.evolve(cells, target=target, squares=rest), density)
            return density

        most = np.sqrt(cells.squares) / step + rest
        force = most * step / (step + np.abs(density))
        increasing_root(lambda f: f - most + mass(f) * self.speed(f) / step, most, math.inf, force)
        density[...] = mass(force)

    def _during(self, duration: float) -> ProximalOperator:
        return _Stretched(self, duration)

    def _secant(self, mobility: Array, squares: Array, step: Array) -> Array:
        most, weight = np.sqrt(squares) / step, np.maximum(mobility, 0) / step
        force = most / (1 + weight)
        increasing_root(lambda f: f - most + weight * self.speed(f), most, math.inf, force)
        return mobility * self._gain(force**2) * (squares > 0)

    def _gain(self, squares: Array) -> Array:
        force = np.maximum(np.sqrt(squares), TINY)
        return self.speed(force) / force

    def _action(self, mobility: Array, squares: Array) -> Array:
        speed = np.divide(np.sqrt(squares), mobility, out=np.zeros_like(squares), where=squares > 0)
        return mobility * self.cost(speed)

    def _distance(self, action: float) -> float:
        return self.distance(action)


@attrs.frozen
class _Stretched(TransportCost):
    """τ²·c(d/τ): a step of length τ moves by d at the speed d/τ, and its energy is τ·E."""

    plain: TransportCost
    duration: float

    def cost(self, speed: Array) -> Array:
        return self.duration**2 * self.plain.cost(speed / self.duration)

    def speed(self, force: Array) -> Array:
        return self.duration * self.plain.speed(force / self.duration)


@attrs.frozen
class PowerCost(TransportCost):
    """The action |m|ᵖ/(p·ρᵖ⁻¹): geodesics of W_p, and doubly nonlinear flows.

    With 1/p + 1/q = 1 and ξ = δE/δρ, the flow is ∂ₜρ = div(ρ·|∇ξ|^(q−2)·∇ξ). See Agueh,
    Adv. Differential Equations 10 (2005).
    """

    exponent: float = attrs.field(default=3.0, validator=validator(above=1))

    def cost(self, speed: Array) -> Array:
        return speed**self.exponent / self.exponent

    def speed(self, force: Array) -> Array:
        return force ** (1 / (self.exponent - 1))

    def distance(self, action: float) -> float:
        return float((self.exponent * action) ** (1 / self.exponent))


@attrs.frozen
class RelativisticCost(TransportCost):
    """The cost c²·(1 − √(1 − s²/c²)) with c = `limit`, under which nothing moves faster than c.

    With the entropy it gives the relativistic heat equation of Brenier, "Extended
    Monge–Kantorovich theory" (2003). As c grows it tends to s²/2.
    """

    limit: float = attrs.field(default=1.0, validator=validator(above=0))

    def cost(self, speed: Array) -> Array:
        return speed**2 / (1 + np.sqrt(np.maximum(1 - (speed / self.limit) ** 2, 0)))

    def speed(self, force: Array) -> Array:
        return force / np.hypot(1, force / self.limit)
