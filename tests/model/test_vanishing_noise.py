"""Itô noise that vanishes, against moments and laws that are known exactly."""

import numpy as np
import pytest
from scipy import stats

import wgframework as wg

OPTIONS = {"accuracy": 1e-3, "output_times": []}


def mean(flow, axis=0):
    return flow.geometry.integrate(flow.geometry.coordinates[axis] * flow.density[-1])


@pytest.mark.parametrize("given", ["function", "formula", "array"])
@pytest.mark.parametrize("t_end", [0.5, 20])
def test_wright_fisher_is_a_martingale(given, t_end):
    grid = wg.Grid([(0, 1)], [100])
    (x,) = grid.coordinates
    noise = {
        "function": lambda x: x * (1 - x) / 2,
        "formula": "x*(1-x)/2",
        "array": x * (1 - x) / 2,
    }
    start = wg.from_samples([x[10]], grid)
    flow = wg.fokker_planck(start, grid, diffusion=noise[given], t_end=t_end, **OPTIONS)
    assert mean(flow) == pytest.approx(x[10], rel=0.01)
    left = grid.integrate(flow.density[-1] * (x - x[0]) * (x[-1] - x))
    assert left == pytest.approx(x[10] * (1 - x[10]) * np.exp(-t_end), abs=5e-3)


@pytest.mark.parametrize("feller", [0.1, 0.3, 0.8, 3])
def test_cox_ingersoll_ross_has_its_mean_and_its_law(feller):
    grid, scale = wg.Grid([(0, 0.3 / feller + 0.1)], [400]), 0.04 / feller
    (x,) = grid.coordinates
    first = x[np.argmin(abs(x - 0.05))]
    motion = {"drift": lambda x: 0.04 - x, "diffusion": lambda x: scale * x}
    flow = wg.fokker_planck(wg.from_samples([first], grid), grid, **motion, t_end=1, **OPTIONS)
    assert mean(flow) == pytest.approx(0.04 + (first - 0.04) / np.e, rel=0.05)
    unit = scale * (1 - 1 / np.e) / 2
    masses = np.diff(stats.ncx2.cdf(grid.edges[0] / unit, 2 * feller, first / np.e / unit))
    assert np.abs(flow.density[-1] * grid.spacing[0] - masses).sum() < 0.04


def test_each_axis_has_its_own_vanishing_noise():
    grid = wg.Grid([(0, 1), (0, 1.1)], [50, 100])
    first = [grid.axes[0][15], grid.axes[1][20]]
    motion = {"drift": (0, "0.04 - y"), "diffusion": ("x * (1 - x) / 2", "0.04 / 0.3 * y")}
    flow = wg.fokker_planck(wg.from_samples([first], grid), grid, **motion, t_end=2, **OPTIONS)
    assert mean(flow, 0) == pytest.approx(first[0], rel=0.01)
    assert mean(flow, 1) == pytest.approx(0.04 + (first[1] - 0.04) / np.e**2, rel=0.04)


@pytest.mark.parametrize(("power", "traps"), [(0.5, False), (1, True), (1.5, True), (2, True)])
def test_a_wall_traps_only_if_the_speed_measure_has_no_integral(power, traps):
    grid = wg.Grid([(0, 1)], [50])
    flow = wg.fokker_planck(np.ones(50), grid, diffusion=f"x^{power}", t_end=100, **OPTIONS)
    assert flow.density[-1, 0] / 50 == pytest.approx(1 if traps else 0.02**0.5, rel=0.01)


def test_noise_that_is_only_small_at_a_wall_does_not_trap():
    grid, least = wg.Grid([(0, 1)], [50]), 1e-4
    flow = wg.fokker_planck(np.ones(50), grid, diffusion=f"x + {least}", t_end=100, **OPTIONS)
    masses = np.diff(np.log(grid.edges[0] + least))
    assert np.abs(flow.density[-1] / 50 - masses / masses.sum()).sum() < 0.01


def test_paths_stop_where_the_noise_ends():
    grid = wg.Grid([(0, 1)], [100])
    (x,) = grid.coordinates
    noise, start = 1.0 * (abs(x - 0.5) < 0.3), wg.from_samples([x[35]], grid)
    flow = wg.fokker_planck(start, grid, diffusion=noise, t_end=2, **OPTIONS)
    assert mean(flow) == pytest.approx(x[35], rel=1e-3)
    assert flow.density[-1, [19, 80]].sum() / 100 == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    "noise",
    [[[1, 0.5], [0.5, 1]], np.eye(2), lambda x, y: [[1 + x, y], [y, 1]], np.ones((2, 2, 5, 4))],
)
def test_correlated_noise_is_refused_by_name(noise):
    with pytest.raises(wg.InputError, match=r"correlated noise.*diagonal"):
        wg.fokker_planck(
            np.ones((5, 4)), wg.Grid([(0, 1)] * 2, [5, 4]), diffusion=noise, t_end=1, **OPTIONS
        )
