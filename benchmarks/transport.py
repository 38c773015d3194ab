"""Geodesics, distances and barycentres on the unit square, beside POT and SciPy's DCT."""

import resource

import numpy as np
from measure import fastest
from scipy import fft

import wgframework as wg

GAUSSIANS = [
    wg.exact.Gaussian([0.35, 0.4], 0.07),
    wg.exact.Gaussian([0.62, 0.58], 0.1),
    wg.exact.Gaussian([0.45, 0.62], 0.06),
]


def _square(cells: int) -> wg.Grid:
    return wg.Grid([(0, 1)] * 2, [cells] * 2)


def _shapes(grid: wg.Grid, case: str, time: float) -> np.ndarray:
    """A disc that moves; or one that grows and one that shrinks, for a map that is not affine."""
    return wg.problems.get("discs", single=case == "disc").solution(grid, time)


def geodesic(cells: int, case: str) -> dict[str, float]:
    """With defaults and 17 frames, beside a forward and inverse DCT on one thread."""
    grid = _square(cells)
    start, middle, end = (_shapes(grid, case, time) for time in (0, 0.5, 1))
    seconds, frame = fastest(lambda: wg.geodesic(start, end, grid).density[8].copy())
    return {
        "seconds": seconds,
        "error": grid.integrate(np.abs(frame - middle)),
        "transform": fastest(lambda: fft.idctn(fft.dctn(start)))[0],
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def distance(tool: str, case: str) -> dict[str, float]:
    """W₂² on 64². `emd2` gets only the cells with mass, and its cost matrix is off the clock."""
    grid = _square(64)
    if case == "Gaussians":
        ends, exact = (
            [g.density(grid) for g in GAUSSIANS[:2]],
            GAUSSIANS[0].distance(GAUSSIANS[1]) ** 2,
        )
    else:
        ends, exact = [_shapes(grid, case, time) for time in (0, 1)], (0.62 + 0.05**2) / 2
    if tool == "emd2":
        import ot

        points = np.stack(grid.coordinates, axis=-1)
        costs = ot.dist(*(points[end > 0] for end in ends))
        masses = [end[end > 0] / end.sum() for end in ends]
        seconds, squared = fastest(lambda: ot.emd2(*masses, costs, numItermax=10**9), warm=True)
    else:
        seconds, squared = fastest(lambda: wg.distance(*ends, grid, normalize=True) ** 2)
    return {"seconds": seconds, "error": abs(squared / exact - 1)}


def barycenter(tool: str, cells: int, **options: float) -> dict[str, float]:
    """Of three Gaussians, against the closed form. POT's is the debiased convolutional one."""
    grid = _square(cells)
    inputs = np.array([g.density(grid) / grid.integrate(g.density(grid)) for g in GAUSSIANS])
    mean, deviation = np.mean([(g.mean, g.deviation) for g in GAUSSIANS], axis=0)
    if tool == "POT":
        from ot.bregman import convolutional_barycenter2d_debiased as convolutional

        seconds, centre = fastest(lambda: cells**2 * convolutional(inputs / cells**2, **options))
    else:
        seconds, centre = fastest(lambda: wg.barycenter(inputs, grid).density)
    exact = wg.exact.Gaussian(mean, deviation).density(grid)
    return {"seconds": seconds, "error": grid.integrate(np.abs(centre - exact))}
