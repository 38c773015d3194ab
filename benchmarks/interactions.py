"""Flows with an interaction: the paper's aggregation–diffusion, and one with an exact solution.

That is ∂ₜρ = 0.1·Δρ² + div(ρ∇W∗ρ) for W = r²/2 and mass 1, on [−2, 2]² up to t = 1. A paraboloid of
radius R stays one, with (R⁴)′ = 3.2/π − 4R⁴. It begins with R = 1.5.
"""

import numpy as np
from measure import fastest

import wgframework as wg


def aggregation(cells: int) -> dict[str, float]:
    """At an accuracy of 1e-2."""
    posed = wg.problems.pose("aggregation-diffusion", cells)
    problem, small = (posed.density, posed.energy, posed.geometry), {"t_end": 0.1}
    options = {"t_end": 20, "accuracy": 1e-2, "output_times": []}
    wg.gradient_flow(*problem, **options | small)
    seconds, flow = fastest(lambda: wg.gradient_flow(*problem, **options), warm=True)
    return {"seconds": seconds, "steps": flow.iterations.size}


def paraboloid(grid: wg.Grid, time: float) -> np.ndarray:
    """The exact solution."""
    square = (0.8 / np.pi + (1.5**4 - 0.8 / np.pi) * np.exp(-4 * time)) ** 0.5
    profile = np.maximum(1 - sum(x**2 for x in grid.coordinates) / square, 0)
    return profile / grid.integrate(profile)


def _found(grid: wg.Grid, seconds: float, density: np.ndarray) -> dict[str, float]:
    return {"seconds": seconds, "error": grid.integrate(np.abs(density - paraboloid(grid, 1)))}


def wgframework(cells: int, accuracy: float) -> dict[str, float]:
    """The whole call."""
    grid = wg.Grid([(-2, 2)] * 2, [cells] * 2)
    start, options = paraboloid(grid, 0), {"t_end": 1, "accuracy": accuracy, "output_times": []}

    def solve() -> np.ndarray:
        energy = wg.Diffusion(2, 0.1) + wg.Interaction(lambda r: r**2 / 2)
        return wg.gradient_flow(start, energy, grid, **options).density[-1]

    return _found(grid, *fastest(solve))


def diffrax(cells: int, rtol: float) -> dict[str, float]:
    """Bosh3, once compiled, with van Leer's values. The centre of mass spares it a convolution."""
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    grid, h = wg.Grid([(-2, 2)] * 2, [cells] * 2), 4 / cells
    x, y = grid.coordinates

    def gain(rho: jax.Array, field: jax.Array) -> jax.Array:
        speed, steps = (
            -jnp.diff(field, axis=0) / h,
            jnp.pad(jnp.diff(rho, axis=0), [(1, 1), (0, 0)]),
        )
        half = jnp.maximum(steps[1:] * steps[:-1], 0) / (steps[1:] + steps[:-1] + 1e-300)
        upwind = jnp.where(speed > 0, (rho + half)[:-1], (rho - half)[1:])
        flux = speed * upwind - 0.1 * jnp.diff(rho * jnp.abs(rho), axis=0) / h
        return -jnp.diff(jnp.pad(flux, [(1, 1), (0, 0)]), axis=0) / h

    def rate(_: float, rho: jax.Array, __: None) -> jax.Array:
        field = sum((axis - h * h * jnp.sum(axis * rho)) ** 2 for axis in (x, y)) / 2
        return gain(rho, field) + gain(rho.T, field.T).T

    @jax.jit
    def solve(start: jax.Array) -> jax.Array:
        control = {
            "stepsize_controller": diffrax.PIDController(rtol, rtol / 100),
            "max_steps": 10**5,
        }
        method = diffrax.ODETerm(rate), diffrax.Bosh3()
        return diffrax.diffeqsolve(*method, 0.0, 1.0, None, start, **control).ys[0]

    start = paraboloid(grid, 0)
    return _found(grid, *fastest(lambda: np.asarray(solve(start))))
