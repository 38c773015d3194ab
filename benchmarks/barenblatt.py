"""The Barenblatt benchmark, solved by wgframework and by its peers.

∂ₜρ = γΔρᵐ on the unit square, γ = 1e-3, mass 0.5, for 2 time units from when the peak is 15.
Compilation is left out of each solver's time.
"""

import time

import numpy as np
import peers
from threadpoolctl import threadpool_limits

import wgframework as wg

STRENGTH, DURATION = 1e-3, 2.0


def problem(exponent: float) -> wg.problems.Case:
    """The benchmark for one exponent."""
    profile = {"exponent": exponent, "dimension": 2, "mass": 0.5, "strength": STRENGTH}
    age = wg.exact.Barenblatt(**profile).time_of_peak(15)
    return wg.problems.get("barenblatt", **profile, age=age, duration=DURATION, half_width=0.5)


def wgframework(exponent: float, cells: int, **options: object) -> dict[str, float]:
    """Our solver, with the given keywords and defaults otherwise."""
    return peers.ours(problem(exponent), cells, **options)


def paper(exponent: float, cells: int, time_step: float) -> dict[str, float]:
    """The paper's stencil, prox and splitter, with automatic steps."""
    method = {"discretization": "crank-nicolson", "splitter": "pd3o", "prox": "cubic"}
    return wgframework(
        exponent, cells, time_step=time_step, inner_steps=4, tolerance=1e-2, **method
    )


def py_pde(exponent: float, cells: int, tolerance: float, threads: int) -> dict[str, float]:
    """Adaptive explicit Euler, compiled."""
    rate = f"{STRENGTH} * laplace(u**{exponent})"
    return peers.py_pde(problem(exponent), cells, rate, tolerance=tolerance, threads=threads)


def fipy(exponent: float, cells: int, steps: int, sweeps: int) -> dict[str, float]:
    """Backward Euler on geometrically graded steps, which suit this solution best."""
    import fipy as fp

    case = problem(exponent)
    start = wg.problems.pose(case, cells).density
    mesh = fp.Grid2D(dx=1 / cells, dy=1 / cells, nx=cells, ny=cells)
    density = fp.CellVariable(mesh=mesh, value=start.ravel(), hasOld=True)
    diffusivity = (STRENGTH * exponent * density ** (exponent - 1)).arithmeticFaceValue
    equation = fp.TransientTerm() == fp.DiffusionTerm(coeff=diffusivity)
    linear = fp.LinearPCGSolver(tolerance=1e-6)
    threadpool_limits(1)  # faster than two threads at these sizes
    equation.sweep(var=density, dt=1e-12, solver=linear)
    clock = time.perf_counter()
    for step in np.diff(np.geomspace(case.age, case.age + DURATION, steps + 1)):
        density.updateOld()
        for _ in range(sweeps):
            equation.sweep(var=density, dt=step, solver=linear)
    seconds = time.perf_counter() - clock
    return {"seconds": seconds, "error": peers.error(case, density.value.reshape(cells, cells))}


def jko_iterations(cells: int) -> dict[str, float]:
    """Twenty JKO steps of 0.1 at m = 2, with defaults."""
    case = problem(2)
    posed = wg.problems.pose(case, cells)
    grid = posed.geometry
    flow = wg.gradient_flow(posed.density, posed.energy, grid, t_end=DURATION, time_step=0.1)
    frames = zip(flow.density[1:], flow.times[1:], strict=True)
    errors = [grid.integrate(np.abs(rho - case.solution(grid, t))) for rho, t in frames]
    most, mean = int(flow.iterations.max()), float(flow.iterations.mean())
    return {"most": most, "mean": mean, "error": float(np.mean(errors))}
