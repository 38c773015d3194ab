"""Transport round a moving obstacle, after Papadakis, Peyré and Oudet (2014). Not in the paper."""

import numpy as np
from common import Measure, Report, bell, canvas, main

import wgframework as wg

RADIUS = 0.15


def centre(t):
    return 0.5, 0.18 + 0.64 * t


def cap(x, y, t):
    return np.where(np.hypot(x - centre(t)[0], y - centre(t)[1]) < RADIUS, 0, np.inf)


def experiment(setting):
    cells = setting.pick(80, small=24)
    grid = wg.Grid([(0, 1), (0, 1)], [cells, cells])
    x, y = grid.coordinates
    start = np.maximum(bell(grid, 0.09, (0.17, 0.5)) - 0.5, 0)
    options = {"end": start[::-1], "normalize": True, "inner_steps": setting.pick(32, small=8)}
    path = wg.control(start, grid, running=wg.DensityCap(cap), **options)

    figure, axes = canvas(3, 2, width=3.2, height=3)
    times, angle = np.array([0, 8, 13, 16, 22, 32]) / 32, np.linspace(0, 2 * np.pi, 100)
    for ax, t in zip(
        wg.plot.panels(path, times, axes, vmax=path.density[0].max()), times, strict=True
    ):
        ax.fill(*(np.c_[np.cos(angle), np.sin(angle)] * RADIUS + centre(t)).T, color="0.75")
    inside = [
        frame[cap(x, y, t) == 0].max() for frame, t in zip(path.density, path.times, strict=True)
    ]
    measures = {
        "detour": Measure("Cost over that of the straight way", path.cost / (0.66**2 / 2)),
        "inside": Measure("Highest density in the obstacle", max(inside), 0, within=(0, 0)),
        "gap": Measure("Relative duality gap", path.gap, 0, within=(0, 1e-3)),
    }
    return Report(figure, measures, {"Run": [path]})


if __name__ == "__main__":
    main(experiment)
