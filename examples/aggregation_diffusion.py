"""Attraction against diffusion: a square breaks into four bumps, which merge (fig:Agg2D)."""

import numpy as np
from common import Measure, Report, canvas, main, standard

import wgframework as wg


def experiment(setting):
    start, energy, grid = standard("aggregation-diffusion", setting.pick(80, small=24))
    end = setting.pick(20.0, brief=0.5)
    flow = wg.gradient_flow(
        start, energy, grid, t_end=end, time_step=0.5, **setting.method(10, 1e-6)
    )

    figure, axes = canvas(3, 2, width=3.2, height=2.5)
    wg.plot.panels(flow, np.minimum([0, 2, 4, 6, 10, 15], end), axes)
    last = flow.density[-1]
    # At an equilibrium δE/δρ is constant where there is mass.
    spread = np.ptp(energy.first_variation(last, grid)[last > 0.01 * last.max()])
    measures = {
        "peak": Measure(f"Peak at t = {end:g}", last.max(), claim="one bump"),
        "spread": Measure("Range of δE/δρ on the support", spread, 0, "an equilibrium"),
        "mass": Measure("Mass", flow.mass[-1], 9),
        "iterations": Measure("Iterations per step", flow.iterations.mean(), claim="4,946"),
    }
    return Report(figure, measures, {"Run": [flow]})


if __name__ == "__main__":
    main(experiment)
