"""Schrödinger bridges between two shapes, as the noise falls to zero. Not in the paper."""

import numpy as np
from common import Measure, Report, around, canvas, main

import wgframework as wg


def experiment(setting):
    cells = setting.pick(96, small=24)
    grid = wg.Grid([(0, 1), (0, 1)], [cells, cells])
    x, y = grid.coordinates

    def inside(depth):
        """1 within a shape, with a rim 0.03 wide."""
        return np.clip(depth / 0.03 + 0.5, 0, 1)

    ring = inside(0.06 - abs(np.hypot(x - 0.35, y - 0.5) - 0.17))
    bars = inside(np.minimum(0.06 - abs(abs(y - 0.5) - 0.2), 0.18 - abs(x - 0.65)))
    noises = 0.02, 0.004, 0.0008, 0.0
    options = {"normalize": True, "inner_steps": setting.pick(32, small=8)}
    paths = [wg.control(ring, grid, end=bars, diffusion=noise, **options) for noise in noises]

    figure, axes = canvas(5, 4, width=2.3, height=2.1)
    for k, (noise, path) in enumerate(zip(noises, paths, strict=True)):
        row = wg.plot.panels(path, axes=axes[5 * k : 5 * k + 5], vmax=1.2 * path.density[0].max())
        row[0].set_title(f"ν = {noise:g}, t = 0")
    exact = wg.distance(ring, bars, grid, normalize=True) ** 2 / 2
    measures = {
        f"cost {noise:g}": Measure(f"Cost at ν = {noise:g}", path.cost)
        for noise, path in zip(noises[:-1], paths, strict=False)
    }
    name = "Cost at ν = 0, against the static solver's W₂²/2"
    measures["cost"] = Measure(name, paths[-1].cost, exact, within=around(exact, 0.01))
    return Report(figure, measures, {"All four": paths})


if __name__ == "__main__":
    main(experiment)
