"""The bound that an explicit gradient step puts on the density's step."""

from collections.abc import Callable

import attrs
import numpy as np

from wgframework.primal_dual.discretization.layout import Steps
from wgframework.primal_dual.problem import Problem
from wgframework.support.arrays import Array

# Rounds of power iteration: for a public estimate, a probe's first, and its later ones.
_THOROUGH, _FIRST, _LATER = 40, 12, 3
# A later probe starts from the last direction and this share of a new one, in case it has turned.
_FRESH = 0.01
# Differences are over this share of the peak, and taken at least the second share off vacuum, so
# that a clipped gradient feels a change of either sign.
_DIFFERENCE, _OFF_VACUUM = 1e-5, 1e-4


def curvature(problem: Problem, density: Array, steps: Steps | None = None) -> float:
    """L = ‖∇²E‖ for `problem.gradient`, at the last level's `density`; with steps, ‖Λ^½∇²EΛ^½‖.

    Power iteration approaches it from below, so leave a margin. A gradient step needs λL < 2.
    """
    along = CurvatureProbe(False, _THOROUGH)._running_norm(problem, density, steps)
    if not (problem.has_explicit or problem.energy.dirichlet):
        return along
    root = np.ones(1) if steps is None else np.sqrt(steps.density[-1])
    probe = CurvatureProbe(keep_mass=False, first_rounds=_THOROUGH)
    return max(along, probe._norm(problem, problem.last_gradient, density, root))


@attrs.define(eq=False)
class CurvatureProbe:
    """Power iteration for ‖λ·∇²(explicit energy)‖, on all changes or those of zero mass."""

    keep_mass: bool
    first_rounds: int = _FIRST
    direction: Array | None = None

    def limited(
        self,
        problem: Problem,
        gradient: Callable[[Array], Array],
        density: Array,
        steps: Steps,
        bound: float,
    ) -> Steps:
        """The steps, with the last level's shrunk until the norm at `density` meets a bound."""
        norm = self._norm(problem, gradient, density, np.sqrt(steps.density[-1]))
        if norm <= bound:
            return steps
        shrunk = steps.density.copy()
        shrunk[-1] *= bound / norm
        return Steps(shrunk, steps.momentum)

    def limited_along(self, problem: Problem, density: Array, steps: Steps, bound: float) -> Steps:
        """As `limited`, for a running cost that couples the cells, on all levels but the last."""
        norm = self._running_norm(problem, density[len(density) // 2], steps)
        if norm <= bound:
            return steps
        shrunk = steps.density.copy()
        shrunk[:-1] *= bound / norm
        return Steps(shrunk, steps.momentum)

    def _running_norm(self, problem: Problem, density: Array, steps: Steps | None) -> float:
        if problem.running is None or not problem.running.has_explicit:
            return 0.0
        root = (
            np.ones(1)
            if steps is None
            else np.sqrt(steps.density[: max(len(steps.density) - 1, 1)].max(axis=0))
        )
        return self._norm(problem, problem.running.on_level, density, root)

    def _norm(
        self, problem: Problem, gradient: Callable[[Array], Array], density: Array, root: Array
    ) -> float:
        volumes = problem.layout.volumes
        fresh = np.random.default_rng(0).standard_normal(density.size)
        rounds = self.first_rounds if self.direction is None else _LATER
        direction = fresh if self.direction is None else self.direction
        direction = direction + _FRESH * fresh * np.sqrt(np.mean(direction**2))
        level = root * np.ones(density.size)
        level *= (self.keep_mass and problem.system.conserves_mass) / np.sqrt(
            (level * level) @ volumes
        )
        base = np.maximum(density, _OFF_VACUUM * density.max())
        at_base, norm = gradient(base), 0.0
        for _ in range(rounds):
            direction = direction - level * ((level * direction) @ volumes)
            size = np.sqrt((direction * direction) @ volumes)
            change = root * direction
            amount = _DIFFERENCE * density.max() / np.abs(change).max()
            image = root * (gradient(base + amount * change) - at_base) / amount
            image -= level * ((level * image) @ volumes)
            norm = float(np.sqrt((image * image) @ volumes) / size)
            if not 0 < norm < np.inf:
                return 0.0
            direction = image / (norm * size)
        self.direction = direction
        return norm
