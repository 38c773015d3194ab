"""Bifurcation diagrams: beside the package bice, and beside one steady state."""

import numpy as np
from measure import fastest
from wgframework_meshes import Sphere

import wgframework as wg


def _with_bice(cells: int) -> float:
    """Kuramoto's two branches from K = 1 to 4, between walls to spare it a phase condition."""
    import bice

    x, width = (np.arange(cells) + 0.5) * np.pi / cells, np.pi / cells
    kernel = 2 * width * np.outer(np.cos(x), np.cos(x))

    class Kuramoto(bice.Equation):
        k = 1.0

        def rhs(self, u: np.ndarray) -> np.ndarray:
            flux = np.diff(u) - self.k * (u[1:] + u[:-1]) / 2 * np.diff(kernel @ u)
            # The last term holds the mass, whose zero eigenvalue would stop Newton's method.
            return np.diff(flux, prepend=0, append=0) / width**2 + 1 - 2 * width * u.sum()

    def followed(start: np.ndarray, k: float) -> bice.Problem:
        problem, equation = bice.Problem(), Kuramoto((cells,))
        equation.u, equation.k = start, k
        problem.add_equation(equation)
        problem.continuation_parameter = equation, "k"
        problem.settings.neigs, problem.settings.always_locate_bifurcations = 4, True
        problem.continuation_stepper.ds, problem.continuation_stepper.ds_max = 0.1, 0.2
        while equation.k < 4:
            problem.continuation_step()
        return problem

    uniform = np.full(cells, 0.5 / np.pi)
    followed(uniform, 1.0)
    return float(followed(uniform * (1 + 0.3 * np.cos(x)), 2.02).u.max())


def beside_bice(cells: int) -> dict[str, float]:
    """Each with the peak of its last state."""
    ring = wg.Grid([(-np.pi, np.pi)], [cells], periodic=True)

    def kuramoto(k: float) -> wg.Energy:
        return wg.Diffusion() + wg.Interaction(lambda r: -k * np.cos(r))

    uniform = np.full(cells, 0.5 / np.pi)
    ours, diagram = fastest(lambda: wg.bifurcation(uniform, kuramoto, ring, between=(1, 4)))
    theirs, peak = fastest(lambda: _with_bice(cells))
    return {"ours": ours, "bice": theirs, "peak": diagram.branches[1].density.max(), "its": peak}


def beside_one_state(case: str) -> dict[str, float]:
    """The state is the stable one at the end of the range."""
    geometry = wg.Grid([(-np.pi, np.pi)] * 2, [48, 48], periodic=True)
    pull, between = wg.Interaction(expression="-cos(x) - cos(y)"), (1, 3)
    if case.startswith("Maier"):
        geometry, between = Sphere(divisions=8), (5, 10)
        pull = wg.Interaction(lambda r: 1 - (1 - r * r / 2) ** 2)

    def energy(k: float) -> wg.Energy:
        return wg.Diffusion() + k * pull

    uniform = np.full(geometry.shape, 1 / geometry.integrate(1.0))
    seconds, diagram = fastest(lambda: wg.bifurcation(uniform, energy, geometry, between=between))
    last = next(branch.density[-1] for branch in diagram.branches if branch.stable[-1])
    state = fastest(lambda: wg.steady_state(last, energy(between[1]), geometry))[0]
    return {"diagram": seconds, "state": state}
