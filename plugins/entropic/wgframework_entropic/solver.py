"""The entropic JKO step, by alternate scalings."""

import functools
import math
from typing import Any

import attrs
import numpy as np

import wgframework as wg
from wgframework_entropic.kernel import Kernel
from wgframework_entropic.prox import log_prox, nonlinear

_TOLERANCE, _MAX_ITERATIONS = 1e-3, 20_000
# A sampled Gaussian with a variance below this many cells² holds mass in place.
_RESOLVED = 0.5
# The lattice's kernel, for a variance below one cell², distorts a drift by Pe²/6, with the cell
# Péclet number Pe = τ·h·|∇V|/ε. The default ε keeps its root mean square below this.
_PECLET = 0.1
# The least variance in cells², for an energy that moves nothing.
_NARROWEST = 1e-12
# Vacuum holds this share of the peak, so that its logarithm is finite.
_VACUUM = 1e-100
# A step that moves less than this share of the mass counts as moving that much.
_AT_REST = 1e-5
# With debiasing, a whole update of b can swing for ever. This share of it never overshoots.
_DAMPING = 0.5
# The density stays this share below a cap, which the driver's rounding must not pass.
_MARGIN = 1e-11
# The kernel of an axis is a dense matrix: 32 MiB for this many cells.
_LONGEST_AXIS = 2048


def _flag(solver: Any, field: Any, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise wg.InputError(f"Entropic's {field.name} is {value!r}; it must be true or false.")


@attrs.frozen
class Entropic(wg.Solver):
    """JKO steps with entropic regularisation, by Sinkhorn scalings on a box.

    The new density is the second marginal ρ of the plan π, from the old density, that minimises

        ∬|x − y|²/2·π + ε∬π·log π + τ·E(ρ) − (ε/2)∫ρ·log ρ.

    With K = exp(−|x − y|²/2ε) the plan is a(x)·K·b(y), and Dykstra's algorithm alternates
    a = ρ_old/Kb and b = prox(Ka)/Ka, where prox is that of the last two terms over ε in the
    Kullback–Leibler divergence. G. Peyré, "Entropic approximation of Wasserstein gradient flows",
    SIAM J. Imaging Sci. 8 (2015).

    Attributes:
        epsilon: ε, a squared length. By default it is that of a cell, or less in a short step.
        debias: whether to keep the last term, which is not in Peyré's step. It cancels the
            diffusion (ε/2τ)·Δρ that the regularisation adds.
    """

    epsilon: float | None = attrs.field(
        default=None, validator=wg.validator(above=0, optional=True)
    )
    debias: bool = attrs.field(default=True, validator=_flag)

    keywords = ("tolerance", "max_iterations")

    def objection(self, task: wg.Task) -> str | None:
        grid = task.geometry
        if type(grid) is not wg.Grid or grid.mask is not None:
            return "it needs a plain Grid with no 'mask'. Leave solver out"
        assert task.energy is not None
        terms = task.energy.terms(task.start.copy(), grid)
        for name in ("quadratic", "smooth", "dirichlet"):
            if getattr(terms, name):
                return f"it takes local terms only, not the energy's {name!r}. Leave solver out"
        if max(grid.shape) > _LONGEST_AXIS:
            return f"its kernel allows {_LONGEST_AXIS} cells on an axis. Use a coarser grid"
        if task.accuracy is not None and (self.epsilon is not None or not self.debias):
            return (
                "with a fixed epsilon or without debias, shorter steps do not reduce the bias. "
                "Give a time_step in place of the accuracy"
            )
        least = _RESOLVED * max(grid.spacing) ** 2
        if self.epsilon is not None and self.epsilon < least:
            return (
                f"epsilon is {self.epsilon:g}, and the cells resolve none below {least:g}. Raise "
                "it, or leave it out"
            )
        return None

    def step(
        self, task: wg.Task, density: wg.Array, time: float, time_step: float, previous: Any
    ) -> wg.Step:
        grid = task.geometry
        assert isinstance(grid, wg.Grid)
        terms = _terms(task)
        dual = 0.0 if previous is None else previous["dual"]
        potential = np.zeros(grid.shape) + (0.0 if terms.linear is None else terms.linear)
        entropy = sum(strength for exponent, strength in terms.powers if exponent == 1)
        log_old = np.log(np.maximum(density, _VACUUM * density.max()))
        epsilon = self.epsilon or _epsilon(grid, terms, potential, entropy, density, time_step)
        kernel = Kernel.on(grid, epsilon, not self.epsilon and epsilon < max(grid.spacing) ** 2)
        # The prox of q solves stiffness·log ρ + τ·U′(ρ) = ε·log q − τ·V, up to a constant.
        stiffness = time_step * entropy + (epsilon / 2 if self.debias else epsilon)
        drift = time_step * (potential - np.average(potential, weights=density))
        top, mass = math.log(terms.cap) - _MARGIN, density.sum()
        tolerance, residuals, failure = task.tolerance or _TOLERANCE, [], ""
        log_b = ahead = np.zeros(grid.shape) + dual * time_step / epsilon
        uncapped, run = log_old, 0
        for _ in range(task.max_iterations or _MAX_ITERATIONS):
            log_q = kernel(log_old - kernel(ahead))
            target, marginal = (epsilon * log_q - drift) / stiffness, np.exp(ahead + log_q)
            root = log_prox(terms, time_step / stiffness, target, uncapped, log_old.max())
            if root is None:
                failure = "the energy's prox was not found. Is each local term convex?"
                break
            uncapped, log_new = root, np.minimum(root, top)
            gap = np.exp(np.minimum(log_new, math.log(2 * mass))) - marginal  # without overflow
            moved = np.abs(marginal - density).sum() + _AT_REST * mass
            residuals.append(np.abs(gap).sum() / moved)
            if residuals[-1] <= tolerance:
                break
            change = (log_new - log_q - ahead) * (_DAMPING if self.debias else 1)
            # Nesterov's momentum, begun again whenever it leads away from the solution.
            stride = ahead + change - log_b
            run = run + 1 if np.vdot(gap, stride) > 0 else 0
            log_b = log_b + stride
            ahead = log_b + max(run - 1, 0) / (run + 2) * stride
        else:
            failure = (
                f"the scalings reached the residual {residuals[-1]:.2g} in {len(residuals)} "
                f"iterations, not {tolerance:g}. Raise max_iterations, or shorten the time step."
            )
        new, state = _capped(marginal, mass, math.exp(top)), {"dual": ahead * epsilon / time_step}
        return wg.Step(new, residuals=np.array(residuals), failure=failure, state=state)


def _epsilon(
    grid: wg.Grid,
    terms: wg.EnergyTerms,
    potential: wg.Array,
    entropy: float,
    density: wg.Array,
    time_step: float,
) -> float:
    """h², or less for a short step, so that the bias of order ε²/τ vanishes with τ."""
    typical = np.full(grid.shape, math.log(np.average(density, weights=density)))
    force, slope = (np.where(np.isfinite(part), part, 0) for part in nonlinear(terms, typical))
    # A local term that depends on x drives a drift, as a potential does.
    cells, squared = grid.gather(potential + force), max(grid.spacing) ** 2
    jumps = np.abs(cells[grid.graph.neighbours] - cells).max(axis=0)
    jump = math.sqrt(np.average(jumps**2, weights=grid.gather(density)))
    enough = time_step * max(jump / _PECLET, 2 * (entropy + slope.max()))
    return min(max(enough, _NARROWEST * squared), squared)


@functools.lru_cache(maxsize=1)
def _terms(task: wg.Task) -> wg.EnergyTerms:
    """The same for all steps of a flow."""
    assert task.energy is not None
    return task.energy.terms(task.start.copy(), task.geometry)


def _capped(density: wg.Array, mass: float, cap: float) -> wg.Array:
    """The density with its excess over the cap, which is within the tolerance, spread out."""
    if density.max() <= cap:
        return density
    density = np.minimum(density, cap)
    missing, room = mass - density.sum(), density * (1 - density / cap)
    if missing <= 0:
        return density
    if room.sum() < missing:
        room = cap - density
    return density + room * (missing / max(room.sum(), missing))
