"""Which of Müller and Brown's two deepest wells does a particle reach first? Not in the paper."""

import numpy as np
from common import Measure, Report, canvas, main
from scipy.interpolate import interpn

import wgframework as wg

# Each Gaussian's height, its three coefficients and its centre (Theor. Chim. Acta 53, 1979).
GAUSSIANS = [
    (-200, -1, 0, -10, 1, 0),
    (-100, -1, 0, -10, 0, 0.5),
    (-170, -6.5, 11, -6.5, -0.5, 1.5),
    (15, 0.7, 0.6, 0.7, -1, 1),
]
WELLS, SADDLE, HEAT = {"A": (-0.558, 1.442), "B": (0.623, 0.028)}, (-0.822, 0.624), 20.0


def landscape(x, y):
    return sum(
        height * np.exp(a * (x - u) ** 2 + b * (x - u) * (y - v) + c * (y - v) ** 2)
        for height, a, b, c, u, v in GAUSSIANS
    )


def near(centre):
    return lambda x, y: np.hypot(x - centre[0], y - centre[1]) < 0.1


def share_by_paths(count):
    """Of Euler–Maruyama paths from the saddle, those that reach B first."""
    rng, step, reached = np.random.default_rng(0), 1e-5, 0
    x, y = np.outer(SADDLE, np.ones(count))
    while x.size:
        slopes = np.imag([landscape(x + 1e-20j, y), landscape(x, y + 1e-20j)]) * 1e20
        x, y = (x, y) - step * slopes + np.sqrt(2 * HEAT * step) * rng.standard_normal((2, x.size))
        in_a, in_b = (near(centre)(x, y) for centre in WELLS.values())
        reached += in_b.sum()
        x, y = x[~(in_a | in_b)], y[~(in_a | in_b)]
    return reached / count


def experiment(setting):
    cells, count = setting.pick(160, small=40), setting.pick(4000, small=20)
    grid = wg.Grid([(-1.7, 1.2), (-0.5, 2.1)], [cells, cells])
    energy = wg.Diffusion(1, HEAT) + wg.Potential(landscape)
    targets = {name: near(centre) for name, centre in WELLS.items()}
    passage = wg.first_passage(grid, energy=energy, targets=targets)
    committor = passage.probability["B"]

    figure, axes = canvas(3, width=3.6)
    fields = {
        "potential": (grid.sample(landscape), {"cmap": "cividis", "vmin": -150, "vmax": 50}),
        "probability of B first": (committor, {"cmap": "RdBu_r", "vmax": 1}),
        "mean time": (passage.mean_time, {}),
    }
    for ax, (name, (values, style)) in zip(axes, fields.items(), strict=True):
        wg.plot.density(values, grid, ax, **style).child_axes[0].set_ylabel(name)
    axes[0].contour(*grid.coordinates, committor, [0.5], colors="white", linewidths=1)
    for name, centre in WELLS.items():
        axes[0].text(*centre, name, color="white", ha="center", va="center")
    at_saddle, share = interpn(grid.axes, committor, SADDLE).item(), share_by_paths(count)
    measures = {
        "share": Measure(f"Share of {count:,} paths from the saddle that reach B", share),
        "saddle": Measure("Committor there", at_saddle, within=(share - 0.025, share + 0.025)),
        "error": Measure("Stated error", passage.error, within=(0, 0.05)),
    }
    return Report(figure, measures, {"Run": [passage]})


if __name__ == "__main__":
    main(experiment)
