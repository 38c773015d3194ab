"""A steady state with an interaction in the plane, beside a factorisation and beside the flow."""

import resource
import time

import numpy as np
from measure import fastest
from scipy import sparse
from scipy.sparse.linalg import splu

import wgframework as wg


def _problem(cells: int) -> tuple[wg.Array, wg.Energy, wg.Grid]:
    grid = wg.Grid([(-3, 3)] * 2, [cells] * 2)
    x, y = grid.coordinates
    wells = wg.Potential(x**4 / 4 - x**2 / 2 + y**2 / 2)
    energy = wg.Diffusion(1, 0.5) + wells + wg.Interaction(lambda r: -np.exp(-(r**2)))
    return wg.exact.Gaussian([0.5, 0.3], 0.8).density(grid), energy, grid


def at_rest(cells: int) -> dict[str, float]:
    """The flow runs until ‖∂ₜρ‖₁ is below 10⁻⁶ of the mass."""
    flow = {"t_end": 1e4, "accuracy": 1e-2, "steady_state": 1e-6, "output_times": []}
    wg.steady_state(*_problem(16))  # these compile
    wg.gradient_flow(*_problem(32), **flow)
    guess, energy, grid = _problem(cells)
    laplacian = sparse.csc_array(grid.graph.stiffness + sparse.diags_array(grid.graph.volumes))
    factorisation = fastest(lambda: splu(laplacian), warm=True)[0]
    state = wg.steady_state(guess, energy, grid)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    clock = time.perf_counter()
    last = wg.gradient_flow(guess, energy, grid, **flow).density[-1]
    found = {"factorisation": factorisation, "seconds": state.seconds, "megabytes": megabytes}
    gap = grid.integrate(np.abs(last - state.density))
    return found | {"flow": time.perf_counter() - clock, "gap": gap}


def in_space(case: str, cells: int) -> dict[str, float]:
    """A trap's state with six modes, as an energy or with a swirl; or the passage out of it."""

    def solved(cells: int) -> wg.SteadyState | wg.Passage:
        grid = wg.Grid([(-1, 1) if case == "passage" else (-4, 4)] * 3, [cells] * 3)
        sde = {"drift": ["-x - y", "x - y", "-1.3*z"], "diffusion": 1.0}
        if case == "passage":
            return wg.first_passage(grid, boundary={"x+": wg.Absorbing()}, **sde)
        if case == "rotating state":
            return wg.steady_state(np.ones(grid.shape), None, grid, **sde)
        trap = wg.Diffusion() + wg.Potential(expression="(x^2 + 1.3*y^2 + 1.7*z^2)/2")
        return wg.steady_state(np.ones(grid.shape), trap, grid)

    solved(18)  # which compiles
    seconds = solved(cells).seconds
    return {
        "seconds": seconds,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }
