"""verify=True against exact solutions, which give both true errors."""

import functools

import numpy as np
import pytest

import wgframework as wg
from wgframework.extension.checks.samples import UnevenLine

GAUSSIAN, BARENBLATT = wg.exact.Gaussian(1.0, 0.5), wg.exact.Barenblatt()


def trap(cells):
    grid = wg.Grid([(-6, 6)], [cells])
    energy = wg.Diffusion() + wg.Potential(grid.axes[0] ** 2 / 2)
    return GAUSSIAN.density(grid), energy, grid, GAUSSIAN.flow(0.5, stiffness=1).density(grid)


def front(cells):
    grid = wg.Grid([(-3, 3)], [cells])
    return BARENBLATT.density(grid, 0.1), wg.Diffusion(2), grid, BARENBLATT.density(grid, 0.6)


def disc(cells):
    grid, exact = wg.Grid([(-2, 2)] * 2, [cells // 2] * 2), wg.exact.Barenblatt(dimension=2)
    return exact.density(grid, 0.2), wg.Diffusion(2), grid, exact.density(grid, 0.7)


def box(cells):
    grid = wg.Grid([(0, 2)], [cells])
    (x,) = grid.coordinates
    return 1.0 * (abs(x - 0.5) < 0.25), wg.Potential(lambda x: -x), grid, abs(x - 1) < 0.25


def gap(one, other):
    return np.abs(one - other).sum() / other.sum()


@functools.cache
def without_time_error(case, solver):
    return wg.gradient_flow(*case(64)[:-1], t_end=0.5, accuracy=1e-5, solver=solver).density[-1]


@pytest.mark.parametrize(
    ("case", "options"),
    [
        *((case, {"accuracy": 1e-2}) for case in (trap, front, disc, box)),
        *((case, {"time_step": 0.05}) for case in (trap, front)),
        (trap, {"time_step": 0.005}),
        (trap, {"time_step": 0.1, "scheme": "bdf2"}),
        (front, {"time_step": 0.1, "solver": "finite-volume"}),
        (trap, {"accuracy": 1e-2, "solver": "primal-dual"}),
    ],
)
def test_both_errors_are_within_three_times_the_truth(case, options):
    *problem, exact = case(64)
    flow = wg.gradient_flow(*problem, t_end=0.5, verify=True, **options)
    converged = without_time_error(case, flow.config["solver"]["type"])
    assert 1 / 3 < flow.time_error / gap(flow.density[-1], converged) < 3
    assert 1 / 3 < flow.space_error / gap(converged, exact) < 3


def test_errors_are_none_unless_asked_for_and_are_saved(tmp_path):
    *problem, _ = trap(32)
    options = {"t_end": 0.5, "accuracy": 1e-2}
    plain = wg.gradient_flow(*problem, store=wg.ResultFile(tmp_path / "a.nc"), **options)
    assert (plain.time_error, plain.space_error) == (None, None)
    store = wg.ResultFile(tmp_path / "a.nc", resume=True)
    flow = wg.gradient_flow(*problem, store=store, verify=True, **options)
    flow.save(tmp_path / "b.nc")
    for name in ("a.nc", "b.nc"):
        again = wg.load(tmp_path / name)
        assert (again.time_error, again.space_error) == (flow.time_error, flow.space_error)
        np.testing.assert_array_equal(again.density, plain.density)


def test_a_mask_and_a_cap_are_refined_too():
    x, y = wg.Grid([(0, 1)] * 2, [10, 10]).coordinates
    grid = wg.Grid([(0, 1)] * 2, [10, 10], mask=(abs(x - 0.5) > 0.1) | (y > 0.5))
    energy = wg.Diffusion(1, 0.3) + wg.Potential(-x) + wg.DensityCap(1.0)
    flow = wg.gradient_flow(x < 0.3, energy, grid, t_end=0.2, time_step=0.05, verify=True)
    assert 1e-3 < flow.time_error < 0.2
    assert 1e-3 < flow.space_error < 0.2


class Fixed(wg.Energy):
    values = np.linspace(0, 1, 32)

    def value(self, density, geometry):
        return geometry.integrate(self.values * density)

    def first_variation(self, density, geometry):
        return self.values + 0 * density


@pytest.mark.parametrize(
    ("geometry", "energy", "words"),
    [(UnevenLine(), wg.Diffusion(), "Only a grid"), (trap(32)[2], Fixed(), "finer grid")],
)
def test_what_cannot_be_refined_keeps_its_result_and_time_error(geometry, energy, words):
    start = np.exp(-(geometry.coordinates[0] ** 2))
    with pytest.warns(UserWarning, match=f"space_error could not be estimated.*{words}"):
        flow = wg.gradient_flow(start, energy, geometry, t_end=0.1, accuracy=1e-2, verify=True)
    assert flow.space_error is None
    assert flow.time_error < 1e-2
