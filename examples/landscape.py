"""A potential and a diffusion, learnt from snapshots of particles. Not in the paper."""

import numpy as np
from common import Measure, Report, around, canvas, main

import wgframework as wg

WELLS, NOISE = np.array([[-1.1, -0.6], [1.1, -0.5], [0.0, 1.1]]), 0.3
TIMES = [0, 0.2, 0.5, 1, 1.5, 2.5]


def landscape(points):
    """Its values (...) and its gradient (..., 2), at points (..., 2)."""
    offsets = points[..., None, :] - WELLS
    depths = np.exp(-2 * np.sum(offsets**2, axis=-1)) * [1.0, 0.7, 0.85]
    slope = 0.6 * points + 4 * np.sum(depths[..., None] * offsets, axis=-2)
    return 0.3 * np.sum(points**2, axis=-1) - depths.sum(axis=-1), slope


def snapshot(time, count, rng):
    """By Euler and Maruyama's steps, with walls at ±3."""
    points, step = rng.uniform(-2.2, 2.2, (count, 2)), 0.01
    for _ in range(round(time / step)):
        points += (
            np.sqrt(2 * NOISE * step) * rng.normal(size=points.shape) - step * landscape(points)[1]
        )
        points = 2 * np.clip(points, -3, 3) - points
    return points


def experiment(setting):
    grid, rng = wg.Grid([(-3, 3)] * 2, [setting.pick(48, small=16)] * 2), np.random.default_rng(0)
    clouds = [snapshot(time, setting.pick(20_000, small=3000), rng) for time in TIMES]
    guess = {"d": 1.0, "V": np.zeros(grid.shape)}
    fit = wg.fit(
        clouds, TIMES, grid, model=lambda d, V: wg.Diffusion(1, d) + wg.Potential(V), guess=guess
    )

    true, slope = landscape(np.stack(grid.coordinates, axis=-1))
    mass = fit.flow.density[1:].mean(axis=0)
    learnt = fit.parameters["V"] + grid.integrate(mass * (true - fit.parameters["V"]))
    figure, (first, *others) = canvas(3, width=3.5, height=3.1)
    first.plot(*clouds[-1][:2500].T, ".", markersize=1)
    first.set(
        xlim=(-3, 3), ylim=(-3, 3), aspect=1, xlabel="x", ylabel="y", title="particles at t = 2.5"
    )
    for ax, (title, values) in zip(others, {"true": true, "learnt": learnt}.items(), strict=True):
        shown = np.where(mass > 0.01 * mass.max(), values, np.nan)
        wg.plot.density(shown, grid, ax, vmin=-0.6, vmax=1.6, cmap="cividis").set_title(title)
        ax.contour(
            *grid.coordinates,
            shown,
            np.arange(-0.4, 1.5, 0.3),
            colors="white",
            linewidths=0.5,
            linestyles="-",
        )
        ax.child_axes[0].set_ylabel("potential")
    gap = np.stack(np.gradient(learnt, *grid.axes), axis=-1) - slope
    error = np.sqrt(np.sum(mass[..., None] * gap**2) / np.sum(mass[..., None] * slope**2))
    measures = {
        "force": Measure("Relative error of the force, over the mass", error, 0, within=(0, 0.2)),
        "noise": Measure("Diffusion", fit.parameters["d"], NOISE, within=around(NOISE, 0.1)),
        "error": Measure("Its standard error", fit.errors["d"]),
    }
    return Report(figure, measures, {"Run": [fit]})


if __name__ == "__main__":
    main(experiment)
