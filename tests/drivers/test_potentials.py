"""A geodesic's potentials are the derivative of W₂²/2, against exact ones and differences."""

import numpy as np
import pytest

import wgframework as wg

pytestmark = pytest.mark.filterwarnings("ignore:The frames have")
SOLVERS = ["static", "primal-dual"]


def unit(values, grid):
    return values / grid.integrate(values)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("axes", "cells"), [(1, 200), (2, 64)])
def test_gaussians_have_their_quadratic_potentials(solver, axes, cells):
    grid = wg.Grid([(-3, 3)] * axes, [cells] * axes)
    pair = [
        wg.exact.Gaussian([m, 0.2][:axes], [s, 0.5][:axes]) for m, s in ((-0.8, 0.4), (0.6, 0.55))
    ]
    ends = [unit(one.density(grid), grid) for one in pair]
    path = wg.geodesic(*ends, grid, solver=solver, frames=False)
    assert len(path.density) == 2
    for found, end, own, other in zip(path.potentials, ends, pair, pair[::-1], strict=True):
        x = np.moveaxis(grid.coordinates, 0, -1) - own.mean
        exact = x @ (own.mean - other.mean) + x**2 @ (1 - other.deviation / own.deviation) / 2
        exact += path.distance**2 / 4 - grid.integrate(end * exact)
        spread = grid.integrate(end * np.abs(exact - path.distance**2 / 4))
        assert grid.integrate(end * np.abs(found - exact)) < 0.01 * spread


def shapes(grid):
    x, y = grid.coordinates[0], grid.coordinates[-1]
    disc, bar = np.hypot(x - 0.3, y - 0.35) < 0.2, (abs(x - 0.72) < 0.1) & (abs(y - 0.65) < 0.25)
    return unit(1.0 * disc, grid), unit(1.0 * bar, grid)


X, Y = wg.Grid([(0, 1)] * 2, [32, 32]).coordinates
CASES = {
    "line": (wg.Grid([(0, 1)], [100]), {}),
    "circle": (wg.Grid([(0, 1)], [100], periodic=True), {}),
    "box": (wg.Grid([(0, 1)] * 2, [48, 40]), {}),
    "torus": (wg.Grid([(0, 1)] * 2, [128, 128], periodic=True), {}),
    "dynamic": (wg.Grid([(0, 1)] * 2, [32, 32]), {"solver": "primal-dual"}),
    "wall": (wg.Grid([(0, 1)] * 2, [32, 32], mask=(abs(X - 0.56) > 0.03) | (Y > 0.6)), {}),
    "upwind": (wg.Grid([(0, 1)], [60]), {"discretization": "upwind", "inner_steps": 16}),
}


@pytest.mark.parametrize("name", CASES)
def test_shapes_have_the_derivative_of_differences(name):
    grid, method = CASES[name]
    ends, x, y = shapes(grid), grid.coordinates[0], grid.coordinates[-1]
    path = wg.geodesic(*ends, grid, normalize=True, frames=False, **method)
    tight = (
        method | {"tolerance": 1e-5, "inner_steps": 16}
        if path.config["solver"]["type"] != "static"
        else method
    )
    for k, change in enumerate([ends[0] * (x + y / 2), ends[1] * np.cos(3 * x + y)]):
        halves = []
        for step in (0.1, -0.1):
            moved = [end + step * change * (j == k) for j, end in enumerate(ends)]
            halves.append(
                wg.geodesic(*moved, grid, normalize=True, frames=False, **tight).distance ** 2 / 2
            )
        assert grid.integrate(path.potentials[k] * change) == pytest.approx(
            (halves[0] - halves[1]) / 0.2, rel=0.01
        )


def test_in_vacuum_a_potential_prices_new_mass():
    grid = wg.Grid([(0, 1)] * 2, [48, 48])
    (start, end), (x, y) = shapes(grid), grid.coordinates
    path = wg.geodesic(start, end, grid, normalize=True)
    spot = unit(1.0 * (np.hypot(x - 0.15, y - 0.85) < 0.1), grid)
    rise = wg.distance(start + 0.005 * spot, end, grid, normalize=True) ** 2 - path.distance**2
    assert grid.integrate(path.potentials[0] * spot) == pytest.approx(rise / 0.01, rel=0.05)


def test_they_are_saved_and_the_papers_stencil_has_none(tmp_path):
    grid = wg.Grid([(-3, 3)], [40])
    start = wg.exact.Gaussian(-0.5, 0.6).density(grid)
    path = wg.geodesic(start, start[::-1], grid)
    path.save(tmp_path / "path.nc")
    assert np.array_equal(wg.load(tmp_path / "path.nc").potentials, path.potentials)
    assert wg.geodesic(start, start[::-1], grid, discretization="crank-nicolson").potentials is None
