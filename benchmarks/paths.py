"""Solves over space and time: a geodesic round a wall, and a congested path beside CVXPY."""

import resource
import sys
import warnings
from pathlib import Path

import numpy as np
from measure import fastest

import wgframework as wg

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
warnings.filterwarnings("ignore", "The frames have")


def _round_a_wall(cells: int) -> wg.Geodesic:
    x, y = wg.Grid([(0, 1)] * 2, [cells] * 2).coordinates
    grid = wg.Grid([(0, 1)] * 2, [cells] * 2, mask=(abs(x - 0.5) > 0.03) | (y > 0.65))
    disc = np.hypot(x - 0.2, y - 0.25) < 0.12
    return wg.geodesic(disc, disc[::-1], grid, normalize=True)


def wall(cells: int) -> dict[str, float]:
    """A disc passes round a wall, with defaults."""
    _round_a_wall(32)  # which compiles
    path = _round_a_wall(cells)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    found = {"seconds": path.seconds, "distance": path.distance, "megabytes": megabytes}
    return found | {"steps": path.config["inner_steps"]}


def congestion(tool: str, **options: float) -> dict[str, float]:
    """On 32² cells and 16 steps. The error is the worst frame's, against a tight solve of ours."""
    grid = wg.Grid([(0, 1)] * 2, [32, 32])
    x, y = grid.coordinates
    start = np.maximum(1 - ((x - 0.3) ** 2 + (y - 0.3) ** 2) / 0.04, 0)
    start /= grid.integrate(start)
    end, given = start[::-1, ::-1], {"running": wg.Diffusion(2, 0.02), "inner_steps": 16}
    if tool == "wgframework":
        seconds, frames = fastest(lambda: wg.control(start, grid, end, **given, **options).density)
    else:
        import cvxpy
        from conic_paths import conic_path

        def running(_: float, cells: object) -> object:
            return 0.02 / 32**2 * cvxpy.sum_squares(cells)

        _, frames, seconds = conic_path(
            grid, start, 16, end=end, running=running, solver=tool, **options
        )
    tight = wg.control(start, grid, end, tolerance=1e-8, **given).density
    return {"seconds": seconds, "error": float(np.abs(frames - tight).mean(axis=(1, 2)).max())}
