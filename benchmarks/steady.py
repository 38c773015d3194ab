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
