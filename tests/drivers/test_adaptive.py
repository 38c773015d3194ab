import functools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import wgframework as wg

LINE = wg.Grid([(-4, 4)], [100])
SQUARE = wg.Grid([(-0.5, 0.5)] * 2, [32, 32])


def barenblatt(exponent):
    exact = wg.exact.Barenblatt(exponent=exponent, dimension=2, mass=0.5, strength=1e-3)
    return exact.density(SQUARE, exact.time_of_peak(15)), wg.Diffusion(exponent, 1e-3), SQUARE, 2.0


CASES = {
    "heat": (wg.exact.Gaussian(0.0, 0.3).density(LINE) + 1e-6, wg.Diffusion(), LINE, 1.0),
    "barenblatt 2": barenblatt(2),
    "barenblatt 4": barenblatt(4),
    "aggregation": (
        np.maximum(1 - (LINE.axes[0] / 2.5) ** 4, 0) / 2,
        wg.Diffusion(3, 0.1) + wg.GaussianInteraction(0.5),
        LINE,
        4.0,
    ),
}


@functools.cache
def without_time_error(name):
    """The staggered stencil, integrated by SciPy; a cell gives only what it has."""
    start, energy, grid, t_end = CASES[name]
    left, right, conductance = grid.graph.faces()
    n, empty = grid.graph.size, 1e-7 * start.max()

    def rate(time, rho):
        rho = np.maximum(rho, 1e-300)
        potential = energy.first_variation(rho.reshape(grid.shape), grid).ravel()
        flux = conductance * (rho[left] + rho[right]) / 2 * (potential[left] - potential[right])
        flux *= np.minimum(np.where(flux > 0, rho[left], rho[right]) / empty, 1)
        return (np.bincount(right, flux, n) - np.bincount(left, flux, n)) / grid.graph.volumes

    method = "LSODA" if grid is LINE else "RK45"
    return solve_ivp(rate, (0, t_end), start.ravel(), method, [t_end], rtol=1e-7, atol=1e-9).y[:, 0]


@pytest.mark.parametrize("accuracy", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize("name", CASES)
def test_the_time_error_is_within_three_times_the_request(name, accuracy):
    start, energy, grid, t_end = CASES[name]
    flow = wg.gradient_flow(
        start, energy, grid, t_end=t_end, accuracy=accuracy, output_times=[], solver="primal-dual"
    )
    error = np.abs(flow.density[-1].ravel() - without_time_error(name)).sum() / start.sum()
    assert error < 3 * accuracy


def heat(**options):
    return wg.gradient_flow(*CASES["heat"][:3], **{"t_end": 1, "accuracy": 1e-3} | options)


@pytest.mark.parametrize("stepping", [{}, {"accuracy": None, "time_step": 0.01, "scheme": "bdf2"}])
def test_frames_fall_on_the_output_times(stepping):
    flow = heat(output_times=[0.5, 0.123, 0.5000001, 0], **stepping)
    assert list(flow.times) == [0, 0.123, 0.5, 0.5000001, 1]
    exact = wg.exact.Gaussian(0.0, 0.3).flow(0.5).density(LINE)
    assert LINE.integrate(np.abs(flow.density[3] - exact)) < 5e-3


def test_a_run_stops_at_a_steady_state():
    flow = heat(t_end=1e6, steady_state=1e-6, output_times=[])
    assert flow.converged
    assert "steady state" in flow.message
    assert flow.times[-1] < 100
    assert flow.density[-1] == pytest.approx(flow.mass[0] / 8, rel=1e-4)


class Timid(wg.DouglasRachford):
    """Never converges on a heat stage that is longer than 0.002."""

    def residual(self, problem, state):
        ((_, duration),) = problem.energy.powers
        return 1.0 if duration > 0.002 else super().residual(problem, state)


def test_a_failed_solve_is_retried_with_a_shorter_step():
    assert np.diff(heat(t_end=0.3).times).max() > 0.01
    flow = heat(t_end=0.3, splitter=Timid(), max_iterations=60)
    assert np.diff(flow.times).max() < 0.01
    exact = wg.exact.Gaussian(0.0, 0.3).flow(0.3).density(LINE)
    assert LINE.integrate(np.abs(flow.density[-1] - exact)) < 3e-3


def test_retries_end_in_an_error():
    with pytest.raises(wg.ConvergenceError, match="every step length"):
        heat(max_iterations=1, tolerance=1e-12)


def test_a_first_order_scheme_adapts_too():
    flow = heat(scheme="jko", accuracy=1e-2)
    assert (
        np.abs(flow.density[-1] - without_time_error("heat")).sum() / flow.density[0].sum() < 3e-2
    )
