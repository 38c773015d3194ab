"""Cahn–Hilliard with the logarithmic energy: 200 steps of 0.1 on 10 × 10 cells.

The cost is all in calls from Python, since the energy and the mobility are NumPy functions.
"""

import numpy as np
from measure import fastest
from wgframework_mobility import Dirichlet, FermiDirac, SaturatingMobility

import wgframework as wg


def flow(**method: object) -> dict[str, float]:
    """A mixture of mean ½ parts into two phases."""
    grid = wg.Grid([(0, 1)] * 2, [10, 10])
    start = 0.5 + 0.05 * np.random.default_rng(0).uniform(-1, 1, grid.shape)
    energy = FermiDirac(0.3) + wg.LocalEnergy("rho * (1 - rho)", "1 - 2 * rho") + Dirichlet(0.01)
    options = {"t_end": 20, "time_step": 0.1, "prox": SaturatingMobility()} | method
    seconds, result = fastest(lambda: wg.gradient_flow(start, energy, grid, **options))
    return {"seconds": seconds, "iterations": int(result.iterations.sum())}
