from functools import partial

import numpy as np
import pytest

import wgframework as wg

geodesic = partial(wg.geodesic, solver="primal-dual")
GRID = wg.Grid([(-4, 4)], [200])
FIRST, LAST = wg.exact.Gaussian(-1.5, 0.3 / 2**0.5), wg.exact.Gaussian(1.5, 0.6 / 2**0.5)


def test_the_papers_gaussians():
    path = geodesic(FIRST.density(GRID), LAST.density(GRID), GRID, inner_steps=20)
    exact = [FIRST.geodesic(LAST, t).density(GRID) for t in path.times]
    assert path.distance == pytest.approx(FIRST.distance(LAST), rel=1e-3)
    assert np.mean([GRID.integrate(error) for error in np.abs(path.density - exact)]) <= 0.03
    assert path.iterations <= 500
    assert path.mass == pytest.approx(path.mass[0], rel=1e-12)
    assert path.density.min() >= 0


def test_map_and_momentum_in_two_dimensions():
    grid = wg.Grid([(-3, 3), (-2.5, 2.5)], [48, 36])
    first, last = wg.exact.Gaussian([-0.6, 0.3], 0.5), wg.exact.Gaussian([0.5, -0.2], 0.4)
    seen = []
    path = geodesic(
        first.density(grid),
        last.density(grid),
        grid,
        normalize=True,
        observers=[lambda now: seen.append(now.residual)],
    )
    x, y = grid.coordinates
    miss = np.hypot(*(path.transport_map - [0.5 + 0.8 * (x + 0.6), -0.2 + 0.8 * (y - 0.3)]))
    assert grid.integrate(miss * path.density[0]) < 0.02 * path.distance
    error = np.abs(path.momentum[8] - first.momentum(last, 0.5, grid)).sum(axis=0)
    assert grid.integrate(error) < 0.03 * path.distance
    assert seen == list(path.residuals)


@pytest.mark.parametrize("seed", range(4))
def test_rough_densities_against_their_quantile_functions(seed):
    rng = np.random.default_rng(seed)
    ends = [np.repeat(rng.random(10) * (rng.random(10) < 0.7), 20) for _ in range(2)]
    levels, edges = (np.arange(20000) + 0.5) / 20000, np.linspace(-4, 4, 201)
    first, last = (np.interp(levels, np.r_[0, np.cumsum(e)] / e.sum(), edges) for e in ends)
    path = geodesic(*ends, GRID, normalize=True, inner_steps=32)
    assert path.distance == pytest.approx(np.sqrt(np.mean((first - last) ** 2)), rel=0.01)


def test_other_units_give_the_same_geodesic():
    start, end = FIRST.density(GRID), LAST.density(GRID)
    plain = geodesic(start, end, GRID)
    scaled = geodesic(1e15 * start, 1e15 * end, wg.Grid([(-4e-6, 4e-6)], [200]))
    assert scaled.distance == pytest.approx(plain.distance * 1e-6 * 1e9**0.5, rel=1e-5)
    assert scaled.iterations == pytest.approx(plain.iterations, rel=0.1)


@pytest.mark.parametrize("shift", [0, 1e-6])
def test_equal_and_nearly_equal_ends(shift):
    ends = (wg.exact.Gaussian(mean, 0.6).density(GRID) for mean in (0, shift))
    assert geodesic(*ends, GRID).distance == pytest.approx(shift, rel=0.01, abs=1e-12)


def midpoint_error(path, exact):
    return np.abs(path.density[len(path.times) // 2] - exact).sum() / exact.sum()


@pytest.mark.filterwarnings("ignore:The frames have")
def test_inner_steps_follow_the_data_and_the_frames_error_is_known():
    mask = np.ones((64, 16), dtype=bool)
    mask[30:34, 0] = False
    grid = wg.Grid([(0, 1), (0, 0.25)], [64, 16], mask=mask)
    x, y = grid.coordinates
    start, middle, end = (
        mask * np.exp(-((x - c) ** 2 + (y - 0.14) ** 2) / (2 * 0.04**2)) for c in (0.15, 0.5, 0.85)
    )
    paths = [wg.geodesic(start, end, grid, normalize=True, inner_steps=n) for n in (16, None)]
    errors = [midpoint_error(path, middle / grid.integrate(middle)) for path in paths]
    assert errors[1] < errors[0] / 2
    assert paths[1].config["inner_steps"] > 16
    assert paths[1].density.shape[0] == paths[1].momentum.shape[0] == 17
    for path, error in zip(paths, errors, strict=True):
        assert error / 3 < path.frame_error < 3 * error


@pytest.mark.filterwarnings("ignore:The frames have")
@pytest.mark.parametrize("inner_steps", [8, 32, None])
@pytest.mark.parametrize("shape", ["gaussian", "box"])
def test_the_frames_error_is_within_three_times_the_truth(shape, inner_steps):
    (x,) = GRID.coordinates
    start, middle, end = (
        np.exp(-(((x - c) / 0.2) ** 2)) if shape == "gaussian" else 1.0 * (abs(x - c) < 0.6)
        for c in (-2, 0, 2)
    )
    path = geodesic(start, end, GRID, inner_steps=inner_steps)
    assert 1 / 3 < path.frame_error / midpoint_error(path, middle) < 3
