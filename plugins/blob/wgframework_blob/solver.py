"""The blob method's time step, and what it refuses."""

import math
from typing import Any

import attrs
import numpy as np

import wgframework as wg
from wgframework_blob import chebyshev
from wgframework_blob.mollifier import Mollifier
from wgframework_blob.motion import Motion
from wgframework_blob.particles import Particles

# A step is split until a substep misplaces the mass by at most this many cells on average,
_MEAN_ERROR = 0.01
# and no particle by more than this many.
_WORST_ERROR = 0.5
# The next substep aims this far below those limits, and changes by a factor in this range.
_SAFETY, _SHRINKING, _GROWTH = 0.8, 0.1, 4.0
# A step fails after this many rejected substeps in a row.
_RETRIES = 40


@attrs.frozen
class Blob(wg.Solver):
    """Deterministic particles that diffuse by the blob method, on a box.

    For μ = Σ mᵢ·δ(x − xᵢ), the internal energy ∫F(ρ)·ρ becomes Σ mᵢ·F(ρᵢ), where ρᵢ = φ∗μ(xᵢ) for a
    mollifier φ. Its gradient flow keeps particles as particles:

        ẋᵢ = −Σⱼ mⱼ·(F′(ρᵢ) + F′(ρⱼ))·∇φ(xᵢ − xⱼ) − ∇V(xᵢ) − Σⱼ mⱼ·∇W(xᵢ − xⱼ).

    J. A. Carrillo, K. Craig and F. S. Patacchini, "A blob method for diffusion", Calc. Var. Partial
    Differential Equations 58 (2019). Here φ = ζ∗ζ for the cubic B-spline ζ on the cells, so that
    all sums pass through the grid. The density is ζ∗μ, and the state holds the fields of
    `Particles`.
    """

    order = 2
    features = ("time", "drift")

    def objection(self, task: wg.Task) -> str | None:
        if type(task.geometry) is not wg.Grid or task.geometry.mask is not None:
            return "it needs a plain Grid with no 'mask'. Leave solver out"
        terms = task.terms
        if terms.cap < np.inf:
            return "it cannot hold a 'cap'. Use a Diffusion of high exponent, or leave solver out"
        if terms.dirichlet:
            return "it cannot handle the energy's gradient term, 'dirichlet'. Leave solver out"
        if terms.local:
            return (
                "it takes powers of the density, not the energy's 'local' term. Write that as a "
                "sum of Diffusion and Potential terms, or leave solver out"
            )
        if any(exponent < 1 for exponent, _ in terms.powers):
            return (
                "fast diffusion, with an exponent below 1, gives light particles unbounded speeds. "
                "Leave solver out"
            )
        return None

    def step(
        self, task: wg.Task, density: wg.Array, time: float, time_step: float, previous: Any
    ) -> wg.Step:
        grid = task.geometry
        assert isinstance(grid, wg.Grid)
        particles = Particles.of(density, grid) if previous is None else Particles(**previous)
        left, wanted = time_step, time_step
        evaluations, rejected, error = 0, 0, np.zeros(grid.shape)
        while left > 0:
            if particles.are_apart(grid):
                particles = Particles.of(particles.density(grid), grid)
            motion = Motion(task, grid, particles.weights, time, time + time_step)
            with np.errstate(all="ignore"):  # a substep that overflows is rejected
                now = time + (time_step - left)
                stiffness = motion.stiffness(now, particles.positions)
                if rejected > _RETRIES or not math.isfinite(stiffness):
                    failure = (
                        f"the particles' velocity is not finite, or jumps, at t = {now:.6g}. "
                        "Check the energy and the drift there, or leave solver out."
                    )
                    return wg.Step(density, iterations=evaluations, failure=failure)
                duration = left / max(
                    math.ceil(left / min(wanted, chebyshev.longest_step(stiffness))), 1
                )
                stages = chebyshev.stages_for(duration, stiffness)
                positions, velocity, slip = chebyshev.advance(
                    motion.velocity, now, particles.positions, duration, stages
                )
                excess = _excess(slip, particles.weights, grid)
            evaluations += stages + 1
            wanted = duration * max(_SAFETY / max(excess ** (1 / 3), _SAFETY / _GROWTH), _SHRINKING)
            if excess > 1:
                rejected += 1
                continue
            left, rejected = left - duration, 0
            mollifier = Mollifier.at(positions, grid)
            found = mollifier.spread(particles.weights)
            error += np.abs(Mollifier.at(positions + slip, grid).spread(particles.weights) - found)
            particles = particles.moved_to(positions, grid)
        return wg.Step(
            found,
            iterations=evaluations,
            momentum=np.array([mollifier.spread(particles.weights * v) for v in velocity]),
            error=error,
            state=attrs.asdict(particles),
        )


def _excess(slip: wg.Array, weights: wg.Array, grid: wg.Grid) -> float:
    """A substep's error in the positions over what it may have; infinite if it is not a number."""
    cells = np.linalg.norm(slip / np.c_[list(grid.spacing)], axis=0)
    excess = max(np.average(cells, weights=weights) / _MEAN_ERROR, cells.max() / _WORST_ERROR)
    return float(excess) if np.isfinite(excess) else math.inf
