"""Mean times and probabilities of exit, against quadratures and flows."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import wgframework as wg


def double_well(height):
    return wg.Diffusion(1, 1 / 3) + wg.Potential(lambda x: height * (x**2 - 1) ** 2)


def at(point, values, grid):
    return np.interp(point, grid.axes[0], values)


def test_the_double_wells_time_and_probability_are_of_second_order():
    errors = []
    for cells in (100, 200, 400):
        left, both = wg.Grid([(-2.2, 1)], [cells]), wg.Grid([(-1, 1)], [cells])
        time = wg.first_passage(left, energy=double_well(1), boundary={"x+": wg.Absorbing()})
        odds = wg.first_passage(both, energy=double_well(1), boundary={"*": wg.Absorbing()})
        found = at(-1, time.mean_time, left), at(-0.5, odds.probability["x+"], both)
        errors.append(np.abs(np.divide(found, [26.6401, 0.0706108]) - 1))
    assert errors[-1].max() < 1e-3
    assert np.log2(errors[0] / errors[-1]) / 2 == pytest.approx([2, 2], abs=0.2)
    assert sum(odds.probability.values()) == pytest.approx(1)
    assert time.probability["x+"] == pytest.approx(1) and not time.probability["x-"].any()


@pytest.mark.parametrize("barrier", [30, 100])
def test_a_high_barrier_has_the_time_of_its_quadrature(barrier):
    grid, x = wg.Grid([(-1.6, 1)], [400]), np.linspace(-1.6, 1, 100_001)
    passage = wg.first_passage(
        grid, energy=double_well(barrier / 3), boundary={"x+": wg.Absorbing()}
    )
    well = barrier * (x**2 - 1) ** 2
    slope = 3 * np.exp(well) * cumulative_trapezoid(np.exp(-well), x, initial=0)
    exact = np.trapezoid(slope[x > -1], x[x > -1])
    assert at(-1, passage.mean_time, grid) == pytest.approx(exact, rel=0.01)
    assert passage.probability["x+"] == pytest.approx(1)


def test_a_deep_well_in_the_plane_has_the_time_of_a_line():
    walls = {"x+": wg.Absorbing()}
    line, plane = wg.Grid([(-1.6, 1)], [100]), wg.Grid([(-1.6, 1), (0, 1)], [100, 20])
    drift = lambda x, y: (-120 * x * (x**2 - 1), -3 * y)  # noqa: E731
    flat = wg.first_passage(plane, drift=drift, diffusion=1, boundary=walls)
    thin = wg.first_passage(line, drift=lambda x: drift(x, 0)[0], diffusion=1, boundary=walls)
    assert thin.mean_time[0] > 1e10
    assert flat.mean_time == pytest.approx(thin.mean_time[:, None] * np.ones(20), rel=1e-4)


def test_a_disc_is_left_after_its_exact_time():
    x, y = wg.Grid([(-1.1, 1.1)] * 2, [128, 128]).coordinates
    disc = wg.Grid([(-1.1, 1.1)] * 2, [128, 128], mask=x**2 + y**2 < 1)
    passage = wg.first_passage(disc, diffusion=1, boundary={"mask": wg.Absorbing()})
    assert passage.mean_time == pytest.approx(np.maximum(1 - x**2 - y**2, 0) / 4, abs=5e-3)


def test_it_agrees_with_the_outflow_of_a_flow():
    x, y = wg.Grid([(0, 1)] * 2, [32, 32]).coordinates
    grid = wg.Grid([(0, 1)] * 2, [32, 32], mask=np.hypot(x - 0.6, y - 0.5) > 0.15)
    walls = {"x+": wg.Absorbing(), "y-": wg.Robin(2), "mask": wg.Robin(0.5)}
    forcing = {"drift": lambda x, y: (1 + y, -x), "diffusion": 0.3 + 0.2 * x, "boundary": walls}
    start = np.exp(-30 * ((x - 0.2) ** 2 + (y - 0.7) ** 2)) * grid.mask
    flow = wg.fokker_planck(start, grid, t_end=8, accuracy=1e-4, **forcing)
    passage = wg.first_passage(grid, **forcing)
    for name, shares in passage.probability.items():
        assert grid.integrate(start * shares) == pytest.approx(flow.outflow[name][-1], rel=3e-3)
    stay = np.trapezoid(flow.mass, flow.times)
    assert grid.integrate(start * passage.mean_time) == pytest.approx(stay, rel=3e-3)


def test_a_closed_room_is_never_left():
    mask = np.arange(21) != 10
    grid = wg.Grid([(0, 1)], [21], mask=mask)
    passage = wg.first_passage(grid, diffusion=1, boundary={"x+": wg.Absorbing()})
    assert np.isinf(passage.mean_time[:10]).all() and np.isfinite(passage.mean_time[10:]).all()
    assert passage.probability["x+"] == pytest.approx(1.0 * (np.arange(21) > 10))


@pytest.mark.parametrize("noise", [{}, {"diffusion": 1e-4}])
def test_a_drift_inwards_holds_a_particle_for_ever_and_one_outwards_does_not(noise):
    grid, walls = wg.Grid([(0, 1)], [50]), {"*": wg.Absorbing()}
    assert np.isinf(
        wg.first_passage(grid, drift="0.5 - x", boundary=walls, **noise).mean_time
    ).all()
    swept = wg.first_passage(grid, drift=2, boundary=walls, **noise)
    assert swept.mean_time == pytest.approx((1 - grid.axes[0]) / 2, abs=0.01)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "Nothing moves"),
        ({"energy": wg.Diffusion(2)}, "not linear"),
        ({"energy": wg.Diffusion() + wg.GaussianInteraction()}, "not linear"),
        ({"diffusion": 1, "drift": "t"}, "depends on time"),
        ({"diffusion": 1, "boundary": {"x+": wg.FixedDensity(1)}}, "lets mass in"),
        ({"diffusion": 1, "boundary": {}}, "no particle ever leaves"),
    ],
)
def test_what_is_no_passage_is_refused(keywords, message):
    with pytest.raises(wg.InputError, match=message):
        wg.first_passage(wg.Grid([(0, 1)], [20]), **{"boundary": {"x+": wg.Absorbing()}} | keywords)
