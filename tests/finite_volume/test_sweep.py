"""Seeded random flows with defaults alone, against SciPy's stiff integrators on the same fluxes.

pytest runs the first few. `python tests/finite_volume/test_sweep.py [COUNT [FIRST]]` runs them all.
"""

import contextlib
import itertools
import sys
import warnings

import attrs
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import wgframework as wg

# SciPy does not finish the second problem, so the quick part starts after it.
QUICK, WHOLE = range(2, 14), 300


def laplacian(values, grid):
    return grid.scatter(grid.graph.laplacian(grid.gather(values)))


@attrs.frozen
class Fisher(wg.Energy):
    strength: float

    def value(self, density, grid):
        return grid.integrate(density * self.first_variation(np.maximum(density, 1e-300), grid))

    def first_variation(self, density, grid):
        root = np.sqrt(density)
        return -2 * self.strength * laplacian(root, grid) / np.where(root > 0, root, 1)


@attrs.frozen
class Film(wg.Energy):
    """With an optional entropy, so that the solver must find that inside a stencil."""

    strength: float
    noise: float = 0.0

    def value(self, density, grid):
        bending = -self.strength / 2 * grid.integrate(density * laplacian(density, grid))
        return bending + wg.Diffusion(1, self.noise).value(density, grid)

    def first_variation(self, density, grid):
        entropy = wg.Diffusion(1, self.noise).first_variation(density, grid)
        return entropy - self.strength * laplacian(density, grid)


@attrs.frozen
class Boltzmann(wg.Energy):
    """A local energy that depends on position."""

    noise: float
    pull: float

    def value(self, density, grid):
        return grid.integrate(density * (self.first_variation(density, grid) - self.noise))

    def first_variation(self, density, grid):
        return self.noise * (np.log(density) + 1) + self.pull * grid.coordinates[0] ** 2


def problem(seed):
    """(description, start, energy, grid, t_end, accuracy), in random units."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    length, height, force = (between(1e-6, 1e6) if seed % 3 == 0 else 1.0 for _ in range(3))
    shape = pick([24], [41], [64], [64], [10, 9], [12, 12])
    periodic, axes = bool(rng.random() < 0.25), len(shape)
    mask = None
    if axes == 2 and rng.random() < 0.3:
        mask = np.ones(shape, dtype=bool)
        mask[4:6, 2:6] = False
    grid = wg.Grid([(-2 * length, 2 * length)] * axes, shape, periodic=periodic, mask=mask)
    x = [axis / length for axis in grid.coordinates]
    squared = sum((axis - rng.uniform(-1, 1)) ** 2 for axis in x)
    starts = {
        "gaussian": np.exp(-squared / between(0.03, 1)),
        "box": 1.0 * (squared < rng.uniform(0.3, 1)),
        "cap": np.maximum(1 - squared, 0),
        "step": 0.05 + (x[0] > rng.uniform(-1, 1)),
        "spikes": rng.random(shape) * (rng.random(shape) < 0.3) + (squared == squared.min()),
        "rough": rng.uniform(0.1, 1, shape),
        "ripple": 1 + between(1e-6, 0.3) * np.cos(np.pi * x[0] * pick(0.5, 1, 2)),
    }
    unit, mass = force, height * length**axes

    def diffusion(m, strength):
        return wg.Diffusion(m, strength * unit / height ** (m - 1))

    def local(function, derivative):
        return wg.LocalEnergy(
            lambda rho: unit * height * function(rho / height),
            lambda rho: unit * derivative(rho / height),
        )

    def interaction(kernel):
        return wg.Interaction(lambda r: unit / mass * kernel(r / length))

    s, bend = between(0.01, 1), between(1e-3, 0.1) * unit * length**2
    spreading = {
        "none": lambda: diffusion(1, 0),
        "heat": lambda: diffusion(1, s),
        "weak heat": lambda: diffusion(1, s / 100),
        "porous": lambda: diffusion(pick(1.5, 2, 3, 5), s),
        "fast": lambda: diffusion(pick(0.5, 0.8), s),
        "heat and porous": lambda: diffusion(1, s / 10) + diffusion(2, s),
        "local": lambda: local(lambda r: s * r**3, lambda r: 3 * s * r**2),
        "own entropy": lambda: Boltzmann(s * unit, unit / length**2),
        "fisher": lambda: Fisher(bend),
        "film": lambda: Film(bend / height, pick(0, s * unit / 10)),
        "two phases": lambda: (
            Film(bend / height)
            + local(lambda r: (r * (r - 1)) ** 2, lambda r: 2 * r * (r - 1) * (2 * r - 1))
        ),
    }
    drifting = {
        "none": lambda: diffusion(1, 0),
        "well": lambda: wg.Potential(unit * sum(axis**2 for axis in x) / 2),
        "slope": lambda: wg.Potential(unit * (np.sin(np.pi * x[0] / 2) if periodic else -x[0])),
        "barrier": lambda: wg.Potential(unit * (x[0] ** 2 - 1) ** 2),
        "gaussian": lambda: wg.GaussianInteraction(pick(-1, 1, 3) * unit / mass, length),
        "morse": lambda: wg.MorseInteraction(unit / mass, length, 2 * unit / mass, length / 2),
        "newtonian": lambda: wg.NewtonianInteraction(pick(-1, 1) * unit / height / length**2),
        "power law": lambda: (
            wg.PowerLawInteraction(pick(2, 4), pick(0, 1))
            if seed % 3
            else interaction(lambda r: r**2 / 2 - np.log(r))
        ),
    }
    first = pick(*spreading)
    second = pick(*list(drifting)[first == "none" :], *["none"] * (first != "none"))
    begin = pick(*starts)
    start, t_end = starts[begin], between(0.01, 30)
    if first == "fisher":  # it is not differentiable in vacuum
        start = start + between(1e-5, 1e-2)
    if (first, second) == ("heat", "barrier"):
        t_end = between(1, np.exp(min(1 / s, 15)))
    start = height * grid.scatter(grid.gather(start))
    energy, accuracy = spreading[first]() + drifting[second](), pick(1e-2, 1e-3, 1e-3, 1e-4)
    words = f"{first} + {second} from {begin} on {shape}{' periodic' * periodic}, t = {t_end:.2g}"
    return words, start, energy, grid, t_end * length**2 / unit, accuracy


class TooSlow(Exception):
    pass


def reference(start, energy, grid, t_end):
    """The end by the first of SciPy's methods that gets there in time; else None."""
    with warnings.catch_warnings(action="ignore"):
        equation, peak = wg.equation(start, energy, grid), start.max()

    def rate(_, scaled):
        if next(calls, None) is None:
            raise TooSlow
        return equation.rate(0, peak * np.maximum(scaled, 0)) * (t_end / peak)

    def jacobian(_, scaled):
        """SciPy's own differences would flip some fluxes."""
        if list(itertools.islice(calls, scaled.size)) == []:
            raise TooSlow
        return t_end * (equation.jacobian(0, peak * scaled) @ np.eye(scaled.size))

    for method, jac in (("LSODA", None), ("BDF", jacobian), ("Radau", jacobian)):
        calls, options = iter(range(25_000)), {"jac": jac, "rtol": 1e-7, "atol": 1e-11}
        with contextlib.suppress(TooSlow, ValueError), warnings.catch_warnings(action="ignore"):
            solved = solve_ivp(rate, (0, 1), grid.gather(start) / peak, method, [1], **options)
            if solved.success and np.isfinite(solved.y).all():
                return peak * solved.y[:, 0]
    return None


def outcome(seed):
    """The flow, and its error over the accuracy; None for either that was not reached."""
    _, start, energy, grid, t_end, accuracy = problem(seed)
    with warnings.catch_warnings(action="ignore"):
        flow = wg.gradient_flow(
            start, energy, grid, t_end=t_end, accuracy=accuracy, output_times=[], on_failure="warn"
        )
    exact = reference(start, energy, grid, t_end) if flow.converged else None
    if exact is None:
        return flow, None
    return flow, np.abs(grid.gather(flow.density[-1]) - exact).sum() / exact.sum() / accuracy


def is_excused(seed, flow):
    """Whether it warned, and the reference multiplies a small change of its start too."""
    _, start, energy, grid, t_end, accuracy = problem(seed)
    change = 0.1 * accuracy * np.random.default_rng(0).uniform(-1, 1, start.shape)
    ends = [reference(start * (1 + k * change), energy, grid, t_end) for k in (0, 1)]
    grown = ends[1] is None or np.abs(ends[1] - ends[0]).sum() > 3 * np.abs(start * change).sum()
    return "unstable" in flow.message and grown


@pytest.mark.parametrize("seed", QUICK)
def test_converged_means_right(seed):
    flow, error = outcome(seed)
    assert flow.converged
    assert error < 3 or is_excused(seed, flow)
    assert flow.density.min() >= 0
    assert flow.mass[-1] == pytest.approx(flow.mass[0], rel=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_a_cap_goes_to_the_other_solver_and_meets_the_accuracy(seed):
    rng, grid = np.random.default_rng(seed), wg.Grid([(-2, 2)], [40])
    (x,), accuracy = grid.coordinates, [1e-2, 1e-3][seed % 2]
    start, t_end = 0.1 + 0.8 * (abs(x - rng.uniform(-1, 1)) < 0.7), rng.uniform(0.2, 3)
    energy = wg.Diffusion(1 + seed // 3, rng.uniform(0.5, 1)) + wg.Potential(
        x**2 / 2 - seed // 3 * x**2 / 4
    )
    energy += wg.GaussianInteraction(rng.uniform(0, 0.5))
    flow = wg.gradient_flow(
        start, energy + wg.DensityCap(0.9), grid, t_end=t_end, accuracy=accuracy
    )

    def rate(_, rho):  # central fluxes, with a stiff pressure for the cap
        xi = energy.first_variation(np.maximum(rho, 1e-30), grid) + 1e5 * np.maximum(rho - 0.9, 0)
        drop = -np.diff(xi)
        flux = (
            (rho[1:] + rho[:-1])
            / 2
            * drop
            * np.minimum(np.where(drop > 0, rho[:-1], rho[1:]) / 1e-7, 1)
        )
        return -np.diff(np.r_[0, flux, 0]) / grid.spacing[0] ** 2

    exact = solve_ivp(rate, (0, t_end), start, "LSODA", [t_end], rtol=1e-7, atol=1e-10).y[:, 0]
    assert flow.config["solver"]["type"] == "primal-dual"
    assert np.abs(flow.density[-1] - exact).sum() < 3 * accuracy * exact.sum()


if __name__ == "__main__":
    count, first = [*map(int, sys.argv[1:]), 0][:2] if sys.argv[1:] else (WHOLE, 0)
    tally = dict.fromkeys(["right", "unstable", "unchecked", "unconverged", "WRONG"], 0)
    errors = []
    for seed in range(first, first + count):
        flow, error = outcome(seed)
        if not flow.converged or error is None:
            verdict = "unchecked" if flow.converged else "unconverged"
        elif error >= 3 and is_excused(seed, flow):
            verdict = "unstable"
        else:
            verdict = "right" if error < 3 else "WRONG"
            errors.append(error)
        tally[verdict] += 1
        cost = f"{flow.iterations.size:5} steps {flow.seconds:5.2f} s"
        words, *_, accuracy = problem(seed)
        print(f"{seed:4} {verdict:11} {error or 0:8.2g} {cost}  {words}, {accuracy:g}", flush=True)
    print(tally, f"error over accuracy: median {np.median(errors):.2g}, most {max(errors):.2g}")
    sys.exit(bool(tally["WRONG"] or tally["unconverged"] > 0.02 * count))
