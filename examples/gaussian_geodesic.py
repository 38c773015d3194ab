"""The geodesic between two Gaussians, with the error against the iteration (fig:dis1Da).

This experiment is about the paper's method, so it always runs that, beside the default solver.
"""

import numpy as np
from common import EXACT, Measure, Report, canvas, main, paper_method, standard

import wgframework as wg

START, END = wg.problems.get("gaussian-geodesic").ends


def watched_geodesic(grid, inner_steps, **method):
    """The geodesic, and rows of the iteration and the errors in density, momentum and W₂."""
    times = np.linspace(0, 1, inner_steps + 1)
    density = np.array([START.geodesic(END, t).density(grid) for t in times])
    momentum = np.array([START.momentum(END, t, grid) for t in times])
    rows = []

    def errors(now):
        pairs = (now.density, density), (now.momentum, momentum)
        gaps = [np.abs(ours - exact).sum() * grid.spacing[0] / len(times) for ours, exact in pairs]
        return *gaps, abs(now.distance - START.distance(END))

    def observe(now):
        if not rows or now.iteration >= 1.1 * rows[-1][0]:
            rows.append((now.iteration, *errors(now)))

    ends = density[0], density[-1]
    path = wg.geodesic(
        *ends, grid, inner_steps=inner_steps, normalize=True, observers=[observe], **method
    )
    return path, np.array([*rows, (path.iterations, *errors(path))])


def experiment(setting):
    grid = standard("gaussian-geodesic", setting.pick(200, small=60))[2]
    steps, tolerance = setting.pick(20, small=8), setting.pick(1e-3, small=2e-2)
    method = paper_method(
        steps, grid.spacing[0] ** 2, splitter="chambolle-pock", tolerance=tolerance
    )
    runs = {
        "Paper's method": watched_geodesic(grid, **method),
        "Default components": watched_geodesic(grid, steps, solver="primal-dual"),
        "Static solver": watched_geodesic(grid, steps),
    }

    figure, axes = canvas(2, 2)
    for k, (label, (path, rows)) in enumerate(list(runs.items())[:2]):
        left, right = axes[2 * k : 2 * k + 2]
        wg.plot.snapshots(path, ax=left, exact=lambda t: START.geodesic(END, t).density(grid))
        right.loglog(rows[:, 0], rows[:, 1:], ".-", label=["density", "momentum", "distance"])
        right.loglog(rows[:, 0], rows[0, 0] * rows[0, 2] / rows[:, 0], label="1/iteration", **EXACT)
        right.set(xlabel="iteration", ylabel="error")
        right.legend(fontsize="small")
        left.set_title(label)
    measures = {}
    for key, (label, (path, rows)) in zip(
        ("paper", "staggered", "default"), runs.items(), strict=True
    ):
        claim = "falls as 1/iteration" * (key == "paper")
        measures[f"{key} distance"] = Measure(f"{label}: W₂", path.distance, START.distance(END))
        measures[f"{key} error"] = Measure(f"{label}: L¹ error, mean over t", rows[-1, 1], 0, claim)
    return Report(figure, measures, {label: [path] for label, (path, _) in runs.items()})


if __name__ == "__main__":
    main(experiment)
