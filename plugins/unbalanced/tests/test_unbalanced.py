"""Unbalanced geodesics and growth, against exact solutions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from wgframework_unbalanced import Growth, Unbalanced

import wgframework as wg

GRID = wg.Grid(bounds=[(-4, 4)], shape=[160])
(X,) = GRID.coordinates


def bump(centre=0.0, width=0.5, x=X):
    return np.exp(-(((x - centre) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))


def error(values, exact):
    return np.abs(values - exact).sum() / np.abs(exact).sum()


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.floats(0.1, 0.9) | st.floats(1.1, 10), st.floats(-1, 2), st.floats(-6, 6))
def test_the_distance_to_a_multiple_is_exact(factor, log_source, log_mass):
    source, mass = 10**log_source, 10**log_mass
    start = mass * bump()
    path = wg.geodesic(start, factor * start, GRID, discretization=Unbalanced(source))
    assert path.distance == pytest.approx(2 * abs(factor**0.5 - 1) * (mass / source) ** 0.5, 2e-3)


@pytest.mark.parametrize(("source", "tolerance"), [(1, None), (0.1, 1e-5)])
def test_the_path_to_a_multiple_is_straight_in_the_square_root(source, tolerance):
    options = {"discretization": Unbalanced(source), "tolerance": tolerance}
    path = wg.geodesic(bump(), 0.25 * bump(), GRID, **options)
    scales = (1 - path.times / 2) ** 2
    assert error(path.density, scales[:, None] * bump()) < 5e-3
    np.testing.assert_allclose(path.mass, scales, rtol=5e-3)
    assert path.transport_map is None


def test_the_distance_is_second_order_in_inner_time():
    options = {"discretization": "unbalanced", "tolerance": 1e-5}
    paths = (wg.geodesic(bump(), 9 * bump(), GRID, inner_steps=n, **options) for n in (4, 8))
    coarse, fine = (abs(path.distance - 4) for path in paths)
    assert coarse / fine == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(("source", "allowed"), [(0.25, 0.01), (1, 0.01), (25, 0.03)])
def test_narrow_bumps_are_as_far_apart_as_point_masses(source, allowed):
    # Beyond π/√source nothing travels: one mass fades, and the other grows from nothing.
    grid = wg.Grid(bounds=[(-1, 1)], shape=[160])
    start, end = (bump(centre, 0.04, grid.coordinates[0]) for centre in (-0.6, 0.6))
    path = wg.geodesic(start, 2 * end, grid, discretization=Unbalanced(source), inner_steps=32)
    angle = min(0.6 * source**0.5, np.pi / 2)
    exact = np.sqrt(4 / source * (3 - 2 * np.sqrt(2) * np.cos(angle)))
    assert path.distance == pytest.approx(exact, rel=allowed)


def test_a_small_source_gives_the_wasserstein_distance():
    path = wg.geodesic(bump(-1), bump(1), GRID, discretization=Unbalanced(1e-3))
    assert path.distance == pytest.approx(2, rel=3e-3)


def test_separate_components_may_hold_unequal_masses():
    grid = wg.Grid(GRID.bounds, GRID.shape, mask=np.abs(X) > 0.2)
    start = grid.mask * (bump(-2, 0.3) + bump(2, 0.3))
    path = wg.geodesic(start, start * np.where(X < 0, 4, 0.25), grid, discretization="unbalanced")
    assert path.distance == pytest.approx(np.hypot(2, 1), rel=2e-3)


@pytest.mark.parametrize(("scheme", "order"), [("jko", 1), ("bdf2", 2)])
@pytest.mark.parametrize("rate", [0.5, -0.5])
def test_linear_growth_is_exponential_at_the_order_of_the_scheme(scheme, order, rate):
    options = {"scheme": scheme, "discretization": Unbalanced(2), "tolerance": 1e-6}
    flows = (
        wg.gradient_flow(bump(), Growth(rate), GRID, t_end=1, time_step=step, **options)
        for step in (0.05, 0.025)
    )
    coarse, fine = (error(flow.density[-1], np.exp(2 * rate) * bump()) for flow in flows)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def test_an_even_density_grows_logistically():
    start = np.full(GRID.shape, 0.3)
    flow = wg.gradient_flow(
        start, Growth(2, capacity=3), GRID, t_end=2, accuracy=1e-3, discretization="unbalanced"
    )
    assert error(flow.density[-1], np.full(GRID.shape, 3 / (1 + 9 * np.exp(-4)))) < 1e-3


def test_a_gaussian_drifts_spreads_and_grows_as_its_moments_say():
    # For E = D∫ρ log ρ + ∫(x²/2 − r)ρ, the density exp(a + bx − cx²/2) keeps its form.
    diffusion, rate, source = 0.3, 1.0, 0.5

    def slopes(_, y):
        a, b, c = y
        p, q = diffusion * b, 1 - diffusion * c  # ∂ₓδE/δρ = p + qx
        level = diffusion * (a + 1) - rate
        return [b * p + q - source * level, b * q - c * p - source * p, (2 * c + source) * q]

    a, b, c = solve_ivp(slopes, (0, 1), [-1, 2, 2], rtol=1e-10).y[:, -1]
    energy = wg.Diffusion(1, diffusion) + wg.Potential(X**2 / 2) + Growth(rate)
    start, options = np.exp(-((X - 1) ** 2)), {"discretization": Unbalanced(source)}
    flow = wg.gradient_flow(start, energy, GRID, t_end=1, accuracy=1e-3, **options)
    assert error(flow.density[-1], np.exp(a + b * X - c * X**2 / 2)) < 4e-3


def test_a_capped_tumour_expands_as_in_the_hele_shaw_model():
    # Inside, the pressure solves p − p″ = 1, so the radius follows R′ = tanh R.
    energy = Growth() + wg.DensityCap(1)
    flow = wg.gradient_flow(
        1.0 * (np.abs(X) < 1), energy, GRID, t_end=1, time_step=0.05, discretization="unbalanced"
    )
    assert flow.density.max() <= 1
    np.testing.assert_allclose(flow.mass / 2, np.arcsinh(np.sinh(1) * np.exp(flow.times)), 5e-3)


def test_a_step_too_long_for_the_growth_fails_aloud():
    options = {"discretization": "unbalanced", "max_iterations": 300}
    with pytest.raises(wg.ConvergenceError, match="step"):
        wg.gradient_flow(bump(), Growth(), GRID, t_end=3, time_step=3, **options)


def test_growth_with_a_fixed_mass_is_refused():
    with pytest.raises(wg.IncompatibleError, match="discretization='unbalanced'"):
        wg.gradient_flow(bump(), wg.Diffusion() + 2 * Growth(), GRID, t_end=1, time_step=0.1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Unbalanced(0), "greater than 0"),
        (lambda: Growth(np.nan), "finite"),
        (lambda: Growth(1, capacity=0), "greater than 0"),
        (lambda: Growth(-1, capacity=1), "leave the capacity out"),
    ],
)
def test_bad_parameters_are_refused(build, message):
    with pytest.raises(wg.InputError, match=message):
        build()


@pytest.mark.parametrize("stepping", ["explicit", "implicit"])
def test_growth_on_the_finite_volume_solver(stepping):
    grid, start = wg.Grid([(0, 1)], [20]), np.full(20, 0.01)
    options = {"discretization": Unbalanced(2.0), "solver": wg.FiniteVolume(stepping=stepping)}
    flow = wg.gradient_flow(start, Growth(1.5, 2), grid, t_end=2, accuracy=1e-3, **options)
    assert flow.density[-1] == pytest.approx(2 / (1 + 199 * np.exp(-6)), rel=3e-3)
