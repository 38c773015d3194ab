"""A crowd of density at most 1 plans its way out of a room with two doors. Not in the paper."""

import numpy as np
from common import Measure, Report, canvas, main

import wgframework as wg


def experiment(setting):
    cells = setting.pick(48, small=12)
    bounds, shape = [(0, 2), (0, 1)], [2 * cells, cells]
    x, y = wg.Grid(bounds, shape).coordinates
    wall = (abs(x - 1) < 1 / 12) & (abs(y - 0.25) > 1 / 12) & (abs(y - 19 / 24) > 1 / 24)
    grid = wg.Grid(bounds, shape, mask=~wall)
    start = 0.8 * np.clip(10 * np.minimum(0.35 - abs(x - 0.45), 0.42 - abs(y - 0.5)), 0, 1)
    path = wg.control(
        start,
        grid,
        terminal=wg.Potential(4 * np.maximum(1.5 - x, 0)),
        running=wg.DensityCap(1) + wg.Diffusion(2, 0.1),
        inner_steps=setting.pick(32, small=8),
    )

    figure, axes = canvas(2, 3, width=4.2, height=2.2)
    wg.plot.panels(path, [0, 0.2, 0.4, 0.6, 0.8, 1], axes)
    passed = np.trapezoid(path.momentum[:, 0, cells], path.times, axis=0) / cells / path.mass[0]
    measures = {
        "left": Measure(
            "Share that has left the room", path.density[-1, cells:].sum() / start.sum()
        ),
        "wide": Measure("Share that takes the wide door", passed[: cells // 2].sum()),
        "peak": Measure("Highest density", path.density.max(), 1, within=(0, 1)),
        "gap": Measure("Relative duality gap", path.gap, 0, within=(0, 1e-3)),
    }
    return Report(figure, measures, {"Run": [path]})


if __name__ == "__main__":
    main(experiment)
