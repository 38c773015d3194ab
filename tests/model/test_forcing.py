"""Drifts, sources, noise and dependence on time, against exact solutions."""

import numpy as np
import pytest
from scipy.linalg import expm

import wgframework as wg

pytestmark = pytest.mark.filterwarnings("error")


def gap(density, exact, grid):
    return grid.integrate(abs(density - exact)) / grid.integrate(exact)


def test_a_rotating_drift_with_diffusion_is_of_second_order():
    errors = []
    for cells in (30, 60):
        grid = wg.Grid([(-5, 5)] * 2, [cells] * 2)
        start = wg.exact.Gaussian([1, 0], 0.7).density(grid)
        options = {
            "t_end": 0.25,
            "accuracy": 1e-4,
            "output_times": [],
            "drift": lambda x, y: (-y, x),
        }
        flow = wg.gradient_flow(start, wg.Diffusion(), grid, **options)
        exact = wg.exact.Gaussian([np.cos(0.25), np.sin(0.25)], np.sqrt(0.99)).density(grid)
        errors.append(gap(flow.density[-1], exact, grid))
    assert errors[0] > 3.5 * errors[1] < 0.01


def test_a_constant_force_on_a_ring_is_a_drift_and_no_potential():
    ring, options = wg.Grid([(0, 6)], [50], periodic=True), {"t_end": 3, "accuracy": 1e-2}
    flow = wg.gradient_flow(np.ones(50), wg.Diffusion(), ring, drift=1.0, **options)
    assert flow.density[-1] == pytest.approx(1, abs=1e-12)
    assert flow.momentum[-1] == pytest.approx(1)
    with pytest.warns(UserWarning, match="jumps by 5.88.*drift"):
        wg.gradient_flow(np.ones(50), wg.Diffusion() + wg.Potential(lambda x: -x), ring, **options)


@pytest.mark.parametrize(
    ("method", "allowed"),
    [
        ({"accuracy": 1e-4}, 1e-3),
        ({"time_step": 0.02, "scheme": "bdf2"}, 2e-3),
        ({"time_step": 0.02}, 0.02),
        ({"accuracy": 1e-3, "solver": "primal-dual"}, 3e-3),
    ],
    ids=str,
)
def test_a_gaussian_follows_a_moving_trap(method, allowed):
    grid = wg.Grid([(-6, 6)], [200])
    energy = wg.Diffusion() + wg.Potential(lambda x, t: (x - np.sin(t)) ** 2 / 2)
    flow = wg.gradient_flow(wg.exact.Gaussian(0, 1).density(grid), energy, grid, t_end=2, **method)
    exact = wg.exact.Gaussian((np.sin(2) - np.cos(2) + np.exp(-2)) / 2, 1).density(grid)
    assert gap(flow.density[-1], exact, grid) < allowed
    assert flow.energy[-1] == pytest.approx(energy.at_time(2, grid).value(flow.density[-1], grid))
    assert "time_step" not in method or flow.times.size == 101


def pulse(t):
    return np.exp(-(((t - 6.3) / 0.002) ** 2)) / (0.002 * np.sqrt(np.pi))


@pytest.mark.parametrize("stepping", [{"accuracy": 1e-3}, {"time_step": 1.0}])
@pytest.mark.parametrize(
    "forcing",
    [
        {"source": lambda rho, x, t: pulse(t)},
        {"source": lambda rho, x, t: 1000.0 if 6.3 < t < 6.301 else 0.0},
        {"source": "where((t > 6) & (t < 6.002) & (x < 0.5), 1000, 0)"},
        {"boundary": {"x-": wg.FixedFlux(lambda x, t: pulse(t))}},
    ],
    ids=["smooth", "box", "formula", "wall"],
)
def test_a_short_pulse_is_not_stepped_over(forcing, stepping):
    grid = wg.Grid([(0, 1)], [10])
    flow = wg.gradient_flow(
        np.zeros(10), wg.Diffusion(), grid, t_end=10, output_times=[5], **forcing, **stepping
    )
    assert flow.times.tolist() == [0, 5, 10]
    assert flow.mass == pytest.approx([0, 0, 1], abs=2e-3 if "accuracy" in stepping else 2e-2)


@pytest.mark.parametrize("method", [{"accuracy": 1e-3}, {"time_step": 1.0}])
def test_a_short_push_by_a_potential_is_not_stepped_over(method):
    grid, push = (
        wg.Grid([(-3, 3)], [60]),
        wg.Potential(expression="-x * 100 * (abs(t - 3.3) < 0.001)"),
    )
    flow = wg.gradient_flow(wg.exact.Gaussian(0, 0.5).density(grid), push, grid, t_end=10, **method)
    assert np.average(grid.axes[0], weights=flow.density[-1]) == pytest.approx(0.2, abs=2e-3)


def test_the_fisher_kpp_front_has_its_speed():
    grid, times = wg.Grid([(0, 160)], [640]), [50, 70]
    options = {"t_end": 70, "accuracy": 1e-2, "output_times": times}
    start = 1.0 * (grid.axes[0] < 2)
    flow = wg.gradient_flow(
        start, wg.Diffusion(), grid, source=lambda rho: rho * (1 - rho), **options
    )
    speed = np.diff(flow.mass[1:]).item() / 20
    assert speed == pytest.approx(2, rel=0.02)
    # Bramson's delay.
    assert speed == pytest.approx(2 - 1.5 * np.log(70 / 50) / 20, rel=4e-3)
    assert flow.produced == pytest.approx(flow.mass - flow.mass[0], abs=1e-10)


def test_geometric_brownian_motion_is_itos():
    def lognormal(x, t):
        variance = 0.04 + 0.16 * t
        return np.exp(-((np.log(x) - (0.1 - 0.08) * t) ** 2) / (2 * variance)) / (
            x * np.sqrt(2 * np.pi * variance)
        )

    errors = []
    for cells in (150, 300):
        grid = wg.Grid([(0, 9)], [cells])
        (x,), noise = grid.axes, {"drift": lambda x: 0.1 * x, "diffusion": lambda x: 0.08 * x**2}
        flow = wg.fokker_planck(lognormal(x, 0), grid, **noise, t_end=1, accuracy=1e-4)
        errors.append(gap(flow.density[-1], lognormal(x, 1), grid))
    # Fick's law would give the mean a further factor e^0.16.
    assert np.average(x, weights=flow.density[-1]) == pytest.approx(np.exp(0.12), rel=1e-3)
    assert errors[0] > 3.4 * errors[1] < 5e-3


def test_noise_may_depend_on_time():
    grid = wg.Grid([(-6, 6)], [120])
    start, exact = (wg.exact.Gaussian(0, s).density(grid) for s in (0.5, np.sqrt(1.25)))
    flow = wg.fokker_planck(start, grid, diffusion="t", t_end=1, accuracy=1e-3)
    assert gap(flow.density[-1], exact, grid) < 2e-3


def test_the_underdamped_oscillator_has_its_covariance():
    grid = wg.Grid([(-4, 4)] * 2, [80, 80])
    start, options = wg.exact.Gaussian([1, 0], 0.4).density(grid), {"t_end": 1, "accuracy": 1e-3}
    flow = wg.fokker_planck(
        start, grid, drift=lambda x, v: (v, -x - v), diffusion=(0, 0.5), output_times=[], **options
    )
    mover = expm(np.array([[0, 1], [-1, -1]]))
    exact = np.eye(2) / 2 + (0.16 - 0.5) * mover @ mover.T
    points, weights = np.reshape(grid.coordinates, (2, -1)), flow.density[-1].ravel()
    assert np.cov(points, aweights=weights, bias=True) == pytest.approx(
        exact, abs=0.01 * exact[0, 0]
    )
    assert np.average(points, axis=1, weights=weights) == pytest.approx(mover[:, 0], abs=2e-3)


@pytest.mark.parametrize(
    ("source", "added"),
    [
        (lambda rho, x, t: 1e5 * (abs(t - 6.3) < 1e-3) * (abs(x - 0.4125) < 1e-3), 0.2),
        ("1e5 * (abs(t - 6.3) < 1e-3) * (abs(x - 0.4125) < 1e-3)", 0.2),
        (
            lambda rho, x, t: 1e4 * np.exp(-((x - 0.4) ** 2 + (t - 6.3) ** 2) / 2e-3**2),
            0.04 * np.pi,
        ),
        (lambda rho, x, t: np.where(t % 2.5 < 2e-3, 1e4 * (abs(x - 0.7) < 1e-3), 0), 0.16),
        (lambda rho, x, t: 1e4 * (abs(np.asarray(t) - 6.3) < 1e-3) * (abs(x - 0.7) < 1e-3), 0.04),
        (lambda rho, x, t: 100 * np.exp(-(((x - 200 * (t - 6.3)) / 0.05) ** 2)), np.pi**0.5 / 40),
    ],
    ids=["box", "formula", "blob", "train", "unrecorded", "flying"],
)
def test_a_pulse_that_is_both_short_and_narrow_is_seen(source, added):
    grid = wg.Grid([(0, 1)], [1000])
    options = {"t_end": 9.9, "accuracy": 1e-3, "output_times": [], "source": source}
    flow = wg.gradient_flow(np.ones(1000), wg.Diffusion(), grid, **options)
    assert flow.mass[-1] == pytest.approx(1 + added, rel=2e-3)


def test_a_pulse_is_seen_in_a_source_that_vanishes_on_the_start():
    n, grid = 50, wg.Grid([(0, 1)], [50])
    (x,), start = grid.coordinates, wg.from_samples([0.11], grid)
    second = n**2 * (np.eye(n, k=1) + np.eye(n, k=-1) - np.diag(np.r_[1, np.full(n - 2, 2), 1]))
    killed = expm(5 * (second - np.diag(0.6 * (x > 0.5)))) @ expm(60 * second) @ start
    options = {"t_end": 100, "accuracy": 1e-3}
    killing = "-0.6 * (60 < t < 65) * (x > 0.5) * rho"
    flow = wg.fokker_planck(start, grid, diffusion=1.0, source=killing, **options)
    assert flow.mass[-1] == pytest.approx(killed.mean(), rel=0.01)
    logistic = "4 * (60 < t < 61) * rho * (1 - rho)"
    flow = wg.gradient_flow(1.0 * (x < 0.2), wg.Diffusion(), grid, source=logistic, **options)
    assert flow.mass[-1] == pytest.approx(1 / (1 + 4 * np.exp(-4)), rel=0.01)


@pytest.mark.parametrize("shape", [[50], [20, 6]])
@pytest.mark.parametrize("jump", [10, 100])
def test_noise_that_jumps_comes_to_rest_with_its_product_level(jump, shape):
    grid = wg.Grid([(0, 1)] * len(shape), shape)
    noise = np.where(grid.coordinates[0] < 0.5, 1.0, jump)
    flow = wg.fokker_planck(np.ones(shape), grid, diffusion=noise, t_end=3, accuracy=1e-3)
    assert noise * flow.density[-1] == pytest.approx(1 / grid.integrate(1 / noise), rel=0.01)


def test_regrowth_from_next_to_nothing_is_warned_of_and_the_remedy_works():
    given = np.ones(4), wg.Diffusion(), wg.Grid([(0, 1)], [4])
    options = {"t_end": np.pi, "source": "-50 * cos(t) * rho", "output_times": []}
    with pytest.warns(wg.ConvergenceWarning, match="grow again.*time_step"):
        wg.gradient_flow(*given, accuracy=1e-3, **options)
    assert wg.gradient_flow(*given, time_step=1e-3, **options).mass[-1] == pytest.approx(
        1, rel=0.01
    )
