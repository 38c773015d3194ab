import numpy as np
import pytest

import wgframework as wg


def bump(grid, centre, width):
    squared = sum((x - c) ** 2 for x, c in zip(grid.coordinates, centre, strict=True))
    density = np.maximum(1 - squared / width**2, 0) ** 2
    return density / grid.integrate(density)


@pytest.mark.parametrize("amplitude", [0.5, 1e-6])
def test_a_periodic_fourier_mode_decays_at_its_exact_rate(amplitude):
    grid = wg.Grid([(0, 1), (0, 2)], [64, 48], periodic=[True, False])
    x, y = grid.coordinates
    mode = np.sin(2 * np.pi * x) * np.cos(np.pi * y / 2)
    flow = wg.gradient_flow(
        1 + amplitude * mode, wg.Diffusion(), grid, t_end=0.02, time_step=5e-4, scheme="bdf2"
    )
    left = grid.integrate((flow.density[-1] - 1) * mode) / grid.integrate(mode**2) / amplitude
    assert -np.log(left) / 0.02 == pytest.approx(4.25 * np.pi**2, rel=2e-3)


def test_a_periodic_interaction_shifts_the_rate_by_its_fourier_coefficient():
    grid = wg.Grid([(0, 1)], [128], periodic=True)
    mode = np.sin(2 * np.pi * grid.coordinates[0])
    energy = wg.Diffusion() + wg.Interaction(lambda r: -3 * np.cos(2 * np.pi * r))
    flow = wg.gradient_flow(
        1 + 1e-3 * mode, energy, grid, t_end=0.02, time_step=1e-3, scheme="bdf2"
    )
    rate = np.log(np.ptp(flow.density[-1]) / np.ptp(flow.density[0])) / 0.02
    assert rate == pytest.approx(4 * np.pi**2 * (1.5 - 1), rel=2e-3)


def test_a_geodesic_takes_the_short_way_round_the_seam():
    grid = wg.Grid([(0, 1)], [200], periodic=True)
    path = wg.geodesic(bump(grid, [0.15], 0.1), bump(grid, [0.85], 0.1), grid)
    assert path.distance == pytest.approx(0.3, rel=3e-3)
    assert grid.integrate(path.density[8] * (np.abs(grid.coordinates[0] - 0.5) < 0.35)) < 1e-3


def walled(gap, cells=50):
    x, y = wg.Grid([(-1, 1)] * 2, [cells] * 2).coordinates
    return wg.Grid([(-1, 1)] * 2, [cells] * 2, mask=(np.abs(x) > 0.04) | (y > gap))


def test_the_distance_round_a_wall_tends_to_the_shortest_paths_length():
    # Mass needs a cell's width to turn the corner, so the error is of first order.
    distances = []
    for grid in (walled(0.2, 25), walled(0.2, 50)):
        ends = bump(grid, [-0.5, -0.4], 0.15), bump(grid, [0.5, -0.4], 0.15)
        path = wg.geodesic(*ends, grid, inner_steps=32)
        assert not path.density[:, ~grid.mask].any()
        assert path.transport_map is None
        distances.append(path.distance)
    shortest = 2 * np.hypot(0.46, 0.6) + 0.08
    assert shortest < distances[1] < distances[0]
    assert 2 * distances[1] - distances[0] == pytest.approx(shortest, rel=0.01)


def test_a_masked_flow_spreads_evenly_and_keeps_out_of_the_obstacle():
    grid = walled(0.2)
    flow = wg.gradient_flow(bump(grid, [-0.5, 0], 0.3), wg.Diffusion(), grid, t_end=40, time_step=4)
    assert not flow.density[:, ~grid.mask].any()
    assert flow.density[-1][grid.mask] == pytest.approx(1 / grid.integrate(1.0), rel=1e-3)


def test_each_separate_piece_keeps_its_own_mass_and_accuracy():
    grid, half = walled(2), wg.Grid([(0.04, 1), (-1, 1)], [24, 50])
    light = bump(grid, [0.5, 0], 0.3)
    options = {"t_end": 0.05, "time_step": 0.01}
    both = wg.gradient_flow(light[::-1] + 1e-6 * light, wg.Diffusion(), grid, **options)
    alone = wg.gradient_flow(light[26:], wg.Diffusion(), half, **options)
    assert half.integrate(both.density[-1, 26:]) == pytest.approx(1e-6, rel=1e-12)
    assert half.integrate(np.abs(1e6 * both.density[-1, 26:] - alone.density[-1])) < 2e-3


def test_mass_that_cannot_reach_its_target_is_refused():
    grid = walled(2)
    with pytest.raises(ValueError, match="2 separate components"):
        wg.geodesic(bump(grid, [-0.5, 0], 0.2), bump(grid, [0.5, 0], 0.2), grid)


def test_mass_in_an_obstacle_is_refused():
    with pytest.raises(ValueError, match="outside the mask"):
        wg.gradient_flow(np.ones((50, 50)), wg.Diffusion(), walled(0), t_end=1, time_step=1)


@pytest.mark.parametrize("scheme", ["jko", "bdf2"])
def test_a_crowd_settles_to_the_saturated_disc(scheme):
    grid = wg.Grid([(-2, 2)] * 2, [48, 48])
    x, y = grid.coordinates
    start = 0.4 * ((np.abs(x - 0.3) < 1.4) & (np.abs(y) < 1.4))
    energy = wg.DensityCap(1.0) + wg.Potential(lambda x, y: (x**2 + y**2) / 2)
    flow = wg.gradient_flow(start, energy, grid, t_end=10, time_step=0.25, scheme=scheme)
    beyond = np.hypot(x, y) - np.sqrt(flow.mass[0] / np.pi)
    assert flow.density.max() <= 1
    assert flow.density[-1][beyond < -grid.spacing[0]] == pytest.approx(1, abs=1e-3)
    assert flow.density[-1][beyond > grid.spacing[0]] == pytest.approx(0, abs=1e-3)
    assert flow.mass == pytest.approx(flow.mass[0], rel=1e-12)


def test_a_start_above_the_cap_is_refused():
    with pytest.raises(ValueError, match="above the largest density"):
        wg.gradient_flow([2, 0], wg.DensityCap(1), wg.Grid([(0, 1)], [2]), t_end=1, time_step=1)
