"""Which of two wells does a particle reach first? Not in the paper."""

import numpy as np
from common import Measure, Report, canvas, main

import wgframework as wg


def landscape(x, y):
    """Two valleys at x = ±1, with a hill between them and a pass on each side of it."""
    return 4 * (x**2 - 1) ** 2 + 3 * (y - 0.4 * x) ** 2 + 7 * np.exp(-5 * (x**2 + y**2))


def experiment(setting):
    cells = setting.pick(128, small=24)
    grid = wg.Grid([(-1, 1), (-1.3, 1.3)], [cells, cells])
    walls = {"x-": wg.Absorbing(), "x+": wg.Absorbing()}
    energy = wg.Diffusion() + wg.Potential(landscape)
    passage = wg.first_passage(grid, energy=energy, boundary=walls)
    committor = passage.probability["x+"]

    figure, axes = canvas(3, width=3.4)
    fields = {
        "potential": (grid.sample(landscape), {"cmap": "cividis", "vmax": 14}),
        "probability of x = 1 first": (committor, {"cmap": "RdBu_r", "vmax": 1}),
        "mean time": (passage.mean_time, {}),
    }
    for ax, (name, (values, style)) in zip(axes, fields.items(), strict=True):
        wg.plot.density(values, grid, ax, **style).child_axes[0].set_ylabel(name)
    axes[0].contour(*grid.coordinates, committor, [0.5], colors="white", linewidths=1)
    start = wg.exact.Gaussian([-0.2, 0.3], 0.1).density(grid)
    flow = wg.gradient_flow(
        start, energy, grid, boundary=walls, t_end=1, accuracy=1e-2, output_times=[]
    )
    share, exact = grid.integrate(start * committor), flow.outflow["x+"][-1]
    skew = np.abs(committor + committor[::-1, ::-1] - 1).max()
    measures = {
        "share": Measure(
            "Share of a cloud that reaches x = 1; exact: by its flow",
            share,
            exact,
            within=(exact - 2e-3, exact + 2e-3),
        ),
        "skew": Measure("Departure from the landscape's symmetry", skew, 0, within=(0, 1e-5)),
    }
    return Report(figure, measures, {"Run": [passage]})


if __name__ == "__main__":
    main(experiment)
