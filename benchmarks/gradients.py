"""The cost of a misfit's gradients in forward runs, beside `jax.grad` through Diffrax."""

import sys
import tracemalloc
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from measure import fastest

import wgframework as wg

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
TIMES = [0.3, 0.6, 0.9, 1.2]
warnings.filterwarnings("ignore", "The dynamics are unstable")


def _problem(case: str, cells: int) -> tuple[wg.Array, wg.Energy, wg.Grid]:
    grid = wg.Grid([(-3, 3)] * 2, [cells] * 2, periodic=case == "interaction")
    x, y = grid.coordinates
    energy: wg.Energy = wg.Potential(0.4 * np.cos(np.pi * x / 1.5) * np.cos(np.pi * y / 3))
    start = 0.02 + np.exp(-((x - 0.5) ** 2) - y**2)
    if case == "front":
        return np.maximum(start - 0.2, 0), energy + wg.Diffusion(2, 0.3), grid
    if case == "interaction":
        energy += wg.Interaction(lambda r: -0.5 * np.exp(-(r**2)))
    return start, energy + wg.Diffusion(1, 0.3), grid


def wgframework(case: str, cells: int) -> dict[str, float]:
    """With the default accuracy. The forward run keeps only the frames that the misfit needs."""
    start, energy, grid = _problem(case, cells)

    def misfit(time: float, density: wg.Array) -> tuple[float, wg.Array]:
        return grid.integrate((density - start) ** 2) / 2, density - start

    timing: dict[str, Any] = {"t_end": TIMES[-1], "output_times": TIMES, "accuracy": 1e-3}
    forward = fastest(lambda: wg.gradient_flow(start, energy, grid, **timing))[0]
    both = fastest(lambda: wg.sensitivity(start, energy, grid, misfit=misfit, times=TIMES))[0]
    return {"forward": forward, "both": both}


def diffrax(case: str, cells: int) -> dict[str, float]:
    """The interaction's case by central fluxes and `Bosh3`, once compiled."""
    import diffrax as dx
    import jax

    jax.config.update("jax_enable_x64", True)
    jnp, (start, _, grid) = jax.numpy, _problem(case, cells)
    (x, y), h = grid.coordinates, grid.spacing[0]
    kernel = np.fft.rfft2(np.fft.ifftshift(-0.5 * np.exp(-((x - h / 2) ** 2) - (y - h / 2) ** 2)))

    def rate(_: float, rho: Any, potential: Any) -> Any:
        field, total = potential + h**2 * jnp.fft.irfft2(kernel * jnp.fft.rfft2(rho)), 0.0
        for axis in (0, 1):
            ahead, rise = jnp.roll(rho, -1, axis), jnp.roll(field, -1, axis) - field
            flux = 0.3 * (ahead - rho) + (ahead + rho) / 2 * rise
            total += (flux - jnp.roll(flux, 1, axis)) / h**2
        return total

    def value(first: Any, potential: Any) -> Any:
        method = {
            "saveat": dx.SaveAt(ts=TIMES),
            "stepsize_controller": dx.PIDController(1e-3, 1e-6),
        }
        run = dx.diffeqsolve(dx.ODETerm(rate), dx.Bosh3(), 0, 1.2, None, first, potential, **method)
        return h**2 * jnp.sum((run.ys - start) ** 2) / 2

    given = start, 0.4 * np.cos(np.pi * x / 1.5) * np.cos(np.pi * y / 3)
    calls = {"forward": jax.jit(value), "both": jax.jit(jax.value_and_grad(value, (0, 1)))}
    return {
        key: fastest(lambda f=f: jax.block_until_ready(f(*given)))[0] for key, f in calls.items()
    }


def memory(t_end: float, checkpoints: bool) -> dict[str, float]:
    """The peak of a forced run on 1,000 cells, every step of which is needed."""
    grid = wg.Grid([(-4, 4)], [1000])
    start, given = wg.exact.Gaussian().density(grid), {"drift": "sin(5 * t) - x", "diffusion": 1}
    given |= {"misfit": lambda _, density: (0.0, density), "checkpoints": checkpoints}
    wg.sensitivity(start, None, grid, times=[0.1], **given)
    tracemalloc.start()
    steps = wg.sensitivity(start, None, grid, times=[t_end], **given).flow.step_times.size
    return {"steps": steps, "megabytes": tracemalloc.get_traced_memory()[1] / 2**20}


def landscape(cells: int) -> dict[str, float]:
    """A potential and a diffusion from five snapshots with 2% of noise, made on finer cells."""
    import fitting_cases as cases

    grid = wg.Grid([(-3, 3)] * 2, [cells] * 2)
    energy = wg.Diffusion(1, 0.3) + wg.Potential(cases.landscape)
    frames = cases.finer(cases.cloud, energy, grid, factor=2)
    data = cases.noisy(frames, 0)
    timing: dict[str, Any] = {"t_end": 1, "output_times": cases.TIMES, "accuracy": 1e-4}
    forward = fastest(lambda: wg.gradient_flow(data[0], energy, grid, **timing))[0]

    def model(d: float, V: wg.Array) -> wg.Energy:
        return wg.Diffusion(1, d) + wg.Potential(V)

    fit = wg.fit(data, cases.TIMES, grid, model=model, guess={"d": 0.5, "V": np.zeros(grid.shape)})
    error = cases.slope_error(fit.parameters["V"], grid, frames[1:].sum(axis=0))
    return {"forward": forward, "seconds": fit.seconds, "error": error}
