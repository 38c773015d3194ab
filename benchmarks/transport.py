"""Geodesics, distances and barycentres on the unit square, beside POT. No map is affine."""

import resource

import numpy as np
from matplotlib.cbook import get_sample_data
from measure import fastest
from PIL import Image

import wgframework as wg


def _square(cells: int, periodic: bool = False) -> wg.Grid:
    return wg.Grid([(0, 1)] * 2, [cells] * 2, periodic=periodic)


def _discs(grid: wg.Grid, time: float) -> np.ndarray:
    """One disc grows and one shrinks as they move."""
    return wg.problems.get("discs").solution(grid, time)


def _drifting(grid: wg.Grid, time: float) -> np.ndarray:
    """Two discs that move by so little that their geodesic is the same on a torus."""
    x, y = grid.coordinates
    places = (0.25 + 0.2 * time, 0.25 + 0.05 * time), (0.5 + 0.1 * time, 0.7 + 0.1 * time)
    rims = [np.clip((0.1 - np.hypot(x - a, y - b)) * len(x) + 0.5, 0, 1) for a, b in places]
    return sum(rim / grid.integrate(rim) / 2 for rim in rims)


def _photograph(cells: int, box: tuple[int, ...] | None = None) -> np.ndarray:
    with Image.open(get_sample_data("grace_hopper.jpg", asfileobj=False)) as image:
        return np.asarray(image.convert("L").resize((cells, cells), box=box), dtype=float)


def geodesic(cells: int, case: str) -> dict[str, float]:
    """With defaults and 17 frames."""
    grid, shapes = _square(cells, "torus" in case), _discs if case == "two discs" else _drifting
    start, middle, end = (shapes(grid, time) for time in (0, 0.5, 1))
    seconds, frame = fastest(lambda: wg.geodesic(start, end, grid).density[8].copy())
    return {
        "seconds": seconds,
        "error": grid.integrate(np.abs(frame - middle)),
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def distance(tool: str, case: str, cells: int) -> dict[str, float | None]:
    """W₂². `emd2` gets only the cells with mass, and its cost matrix is off the clock."""
    grid = _square(cells)
    x, y = (np.abs(values - 0.5) for values in grid.coordinates)
    ends, exact = {
        "two discs": ([_discs(grid, time) for time in (0, 1)], (0.62 + 0.05**2) / 2),
        "a square to four": (
            [np.maximum(x, y) < 1 / 8, np.maximum(abs(x - 5 / 16), abs(y - 5 / 16)) < 1 / 16],
            1 / 8,
        ),
        "photographs": ([_photograph(cells), _photograph(cells, (100, 200, 500, 600))], None),
    }[case]
    if tool == "emd2":
        import ot

        points = np.stack(grid.coordinates, axis=-1)
        costs = ot.dist(*(points[end > 0] for end in ends))
        masses = [end[end > 0] / end.sum() for end in ends]
        seconds, squared = fastest(lambda: ot.emd2(*masses, costs, numItermax=10**9), warm=True)
    else:
        seconds, squared = fastest(lambda: wg.distance(*ends, grid, normalize=True) ** 2)
    return {"seconds": seconds, "squared": squared, "exact": exact}


def barycenter(tool: str, cells: int, **options: float) -> dict[str, float]:
    """Of three products of two-humped profiles. POT's is the debiased convolutional one."""
    grid, line, rng = _square(cells), wg.Grid([(0, 1)], [cells]), np.random.default_rng(0)
    means, widths = rng.uniform(0.2, 0.8, (2, 3, 2, 1)), rng.uniform(0.04, 0.1, (2, 3, 2, 1))
    profiles = np.exp(-(((line.coordinates[0] - means) / widths) ** 2) / 2).sum(axis=2)
    profiles /= profiles.mean(axis=2, keepdims=True)
    inputs = np.array(list(map(np.outer, *profiles)))
    if tool == "POT":
        from ot.bregman import convolutional_barycenter2d_debiased as convolutional

        seconds, centre = fastest(lambda: cells**2 * convolutional(inputs / cells**2, **options))
    else:
        seconds, centre = fastest(lambda: wg.barycenter(inputs, grid).density)
    exact = np.outer(*(wg.barycenter(along, line).density for along in profiles))
    return {"seconds": seconds, "error": grid.integrate(np.abs(centre - exact))}
