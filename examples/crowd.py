"""A crowd of density at most 1 passes a door and crosses a periodic seam. Not in the paper."""

import numpy as np
from common import Measure, Report, canvas, main

import wgframework as wg


def potential(x, y):
    """Lowest at (−1.25, 0), which the crowd reaches soonest through the seam at x = ±2."""
    return y**2 / 2 - np.cos(np.pi * (x + 1.25) / 2) / 2


def experiment(setting):
    cells = setting.pick(48, small=16)
    bounds, shape = [(-2, 2), (-1, 1)], [2 * cells, cells]
    x, y = wg.Grid(bounds, shape).coordinates
    wall = (abs(x - 1.625) < 0.125) & (abs(y) > 0.25)
    grid = wg.Grid(bounds, shape, periodic=[True, False], mask=~wall)
    start = 0.6 * (abs(x - 1) < 0.25) * (abs(y) < 0.75)
    end = setting.pick(6.0, brief=0.1)
    flow = wg.gradient_flow(
        start,
        wg.Potential(potential) + wg.DensityCap(maximum=1),
        grid,
        t_end=end,
        time_step=setting.pick(0.1, small=0.5),
        **setting.method(10, 1e-6) or {"discretization": "upwind"},
    )

    # The energy is least when the cells of lowest potential are full.
    heights = np.where(grid.mask, potential(x, y), np.inf)
    full = flow.mass[0] / np.prod(grid.spacing)
    rank = heights.argsort(axis=None).argsort().reshape(grid.shape)
    steady = np.clip(full - rank, 0, 1)

    figure, axes = canvas(2, 3, width=4.2, height=2.2)
    wg.plot.panels(flow, np.minimum([0, 0.5, 1, 2, 3, 6], end), axes)
    axes[-1].contour(x, y, steady, [0.5], colors="red", linestyles="--", linewidths=1.6)
    excess = flow.energy[-1] - grid.integrate(potential(x, y) * steady)
    measures = {
        "excess": Measure(f"Energy above its minimum at t = {end:g}", excess, 0),
        "peak": Measure("Highest density of the run", flow.density.max(), 1, within=(0, 1)),
        "wall": Measure("Highest density in the wall", flow.density[:, wall].max(), 0),
    }
    return Report(figure, measures, {"Run": [flow]})


if __name__ == "__main__":
    main(experiment)
