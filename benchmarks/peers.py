"""What the benchmarks of flows share: a timed run of wgframework, and one of py-pde."""

import time

import numpy as np
from measure import fastest

import wgframework as wg


def error(case: wg.problems.Case, density: np.ndarray) -> float:
    """The L¹ distance from the exact end."""
    posed = wg.problems.pose(case, len(density))
    exact = case.solution(posed.geometry, posed.options["t_end"])
    return posed.geometry.integrate(np.abs(density - exact))


def ours(case: wg.problems.Case, cells: int, **options: object) -> dict[str, float]:
    """The whole call, which keeps only the end, with these keywords and defaults otherwise."""
    posed = wg.problems.pose(case, cells)
    problem = posed.density, posed.energy, posed.geometry
    options = posed.options | {"time_step": None, "output_times": []} | options
    seconds, flow = fastest(lambda: wg.gradient_flow(*problem, **options))
    return {"seconds": seconds, "error": error(case, flow.density[-1]), "new": seconds}


def py_pde(
    case: wg.problems.Case,
    cells: int,
    rate: str,
    *,
    diffusion: float | None = None,
    tolerance: float | None = None,
    wall: str = "derivative",
    threads: int = 1,
    second: bool = False,
) -> dict[str, float]:
    """Compiled explicit Euler steps; adaptive, or at 0.95 of the longest that `diffusion` allows.

    "seconds" leaves out the compiling, which py-pde does for each equation. "new" includes it;
    with `second`, another equation goes first, to keep py-pde's own start-up out of that.
    """
    import numba
    import pde

    numba.set_num_threads(threads)
    posed = wg.problems.pose(case, cells)
    grid, t_end = posed.geometry, posed.options["t_end"]
    field = pde.ScalarField(pde.CartesianGrid(grid.bounds, grid.shape), posed.density)
    step, control = 1e-8, {"adaptive": True, "tolerance": tolerance}
    if diffusion is not None:
        longest = grid.spacing[0] ** 2 / (2 * len(grid.shape) * diffusion)
        step, control = t_end / np.ceil(t_end / (0.95 * longest)), {}
    for equation in [f"2 * ({rate})"] * second + [rate]:
        clock = time.perf_counter()
        solver = pde.EulerSolver(pde.PDE({"u": equation}, bc={wall: 0}), backend="numba", **control)
        stepper = solver.make_stepper(field, dt=step)
        stepper(field.copy(), 0.0, step)
        compiling = time.perf_counter() - clock

    def solve() -> np.ndarray:
        state, solver.info["dt"] = field.copy(), step
        stepper(state, 0.0, t_end)
        return state.data

    seconds, density = fastest(solve, warm=True)
    return {"seconds": seconds, "error": error(case, density), "new": compiling + seconds}
