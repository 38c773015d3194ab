"""The blob method, against exact solutions and its own formula."""

import numpy as np
import pytest
from scipy.special import erf
from wgframework_blob.mollifier import Mollifier
from wgframework_blob.motion import Motion

import wgframework as wg
from wgframework.exact import Barenblatt, Gaussian

BUMP = Gaussian(1, 0.5)
# A measured order in space must be above this.
SECOND_ORDER = 1.7


def trap(*x):
    return sum(axis**2 for axis in x) / 2


def run(start, energy, grid, t_end, **options):
    options.setdefault("time_step", 4 * t_end / grid.shape[0])
    return wg.gradient_flow(start, energy, grid, t_end=t_end, solver="blob", **options)


def error(flow, exact):
    return np.abs(flow.density[-1] - exact).sum() / exact.sum()


def assert_second_order(errors, finest):
    """For grids that halve their cells."""
    assert errors[-1] < finest
    assert np.log2(errors[0] / errors[-1]) / (len(errors) - 1) > SECOND_ORDER


def boxes(bounds, counts, dimension=1, **options):
    return [wg.Grid([bounds] * dimension, [n] * dimension, **options) for n in counts]


@pytest.mark.parametrize(
    ("grids", "finest"),
    [
        (boxes((-4, 4), [50, 100, 200]), 5e-4),
        (boxes((-3, 3), [24, 48], 2), 7e-3),
    ],
)
def test_ornstein_uhlenbeck(grids, finest):
    bump = BUMP if len(grids[0].shape) == 1 else Gaussian([0.5, 0], 0.5)
    energy, exact = (
        wg.Diffusion(1, 0.5) + wg.Potential(trap),
        bump.flow(0.5, stiffness=1, strength=0.5),
    )
    errors = [error(run(bump.density(g), energy, g, 0.5), exact.density(g)) for g in grids]
    assert_second_order(errors, finest)


@pytest.mark.parametrize(
    ("grids", "begin", "finest"),
    [
        (boxes((-4, 4), [50, 100, 200]), 0.1, 1e-3),
        (boxes((-4, 4), [50, 100, 200]), 0.005, 3e-3),
        (boxes((-2.5, 2.5), [24, 48], 2), 0.1, 1.2e-2),
    ],
)
def test_barenblatt(grids, begin, finest):
    exact = Barenblatt(dimension=len(grids[0].shape))
    errors = [
        error(run(exact.density(g, begin), wg.Diffusion(2), g, 0.4), exact.density(g, begin + 0.4))
        for g in grids
    ]
    assert_second_order(errors, finest)


@pytest.mark.parametrize("exponent", [1.5, 3])
def test_other_exponents(exponent):
    exact, grid = Barenblatt(exponent=exponent), wg.Grid([(-4, 4)], [200])
    flow = run(exact.density(grid, 0.1), wg.Diffusion(exponent), grid, 0.4)
    assert error(flow, exact.density(grid, 0.5)) < 5e-3


def test_heat_spreads_from_a_jump_into_vacuum():
    errors = []
    for grid in boxes((-5, 5), [50, 100, 200]):
        (x,) = grid.coordinates
        exact = (erf((x + 1) / np.sqrt(2)) - erf((x - 1) / np.sqrt(2))) / 2
        errors.append(error(run(1.0 * (np.abs(x) < 1), wg.Diffusion(), grid, 0.5), exact))
    assert_second_order(errors, 3e-4)


@pytest.mark.parametrize("periodic", [False, True])
def test_the_slowest_mode_decays_at_its_rate(periodic):
    errors, wave = [], np.pi * (1 + periodic)
    for grid in boxes((0, 1), [12, 24, 48], periodic=periodic):
        mode = 0.5 * np.cos(wave * grid.coordinates[0] - periodic)
        errors.append(
            error(run(1 + mode, wg.Diffusion(), grid, 0.5 / wave**2), 1 + mode * np.exp(-0.5))
        )
    assert_second_order(errors, 3e-4)


def test_a_mode_of_a_cube_decays_under_a_porous_medium():
    errors = []
    for grid in boxes((0, 1), [8, 16], 3):
        mode = 1e-3 * np.prod(np.cos(np.pi * np.array(grid.coordinates)), axis=0)
        flow = run(1 + mode, wg.Diffusion(2), grid, 0.5 / (6 * np.pi**2))
        errors.append(error(flow, 1 + mode * np.exp(-0.5)) / np.abs(mode).mean())
    assert_second_order(errors, 0.02)


@pytest.mark.parametrize(
    ("energy", "options"),
    [(wg.Diffusion() + wg.Potential(expression="3 * x"), {}), (wg.Diffusion(), {"drift": "-3"})],
)
def test_one_long_step_settles_against_a_wall(energy, options):
    errors = []
    for grid in boxes((0, 1), [25, 50]):
        flow = run(np.ones(grid.shape), energy, grid, 3, time_step=3, **options)
        errors.append(error(flow, 3 * np.exp(-3 * grid.coordinates[0]) / (1 - np.exp(-3))))
    assert_second_order(errors, 3e-3)


def test_a_quadratic_interaction_is_a_trap_about_the_centre_of_mass():
    energy = wg.Diffusion() + wg.Interaction(lambda r: r**2 / 2)
    exact = Gaussian(1, BUMP.flow(0.3, stiffness=1).deviation)
    grids = boxes((-4, 6), [50, 100, 200])
    errors = [error(run(BUMP.density(g), energy, g, 0.3), exact.density(g)) for g in grids]
    assert_second_order(errors, 1e-3)


def test_a_stiff_repulsion_settles_on_the_semicircle():
    errors, energy = [], wg.PowerLawInteraction(2, 0)
    for grid in boxes((-2, 2), [100, 400]):
        exact = np.sqrt(np.maximum(2 - grid.coordinates[0] ** 2, 0)) / np.pi
        errors.append(error(run(Gaussian(0, 0.3).density(grid), energy, grid, 10), exact))
    assert errors[1] < errors[0] / 4  # the square root at the edge lowers the order


def test_keller_segel_follows_the_law_of_its_second_moment():
    mass, t_end, errors = 4 * np.pi, 0.1, []
    for grid in boxes((-4, 4), [48, 96], 2):
        start = mass * Gaussian([0, 0], 0.6).density(grid)
        flow = run(start, wg.Diffusion() + wg.NewtonianInteraction(), grid, t_end)
        gained = grid.integrate(2 * trap(*grid.coordinates) * (flow.density[-1] - start))
        errors.append(abs(gained / (4 * mass * (1 - mass / (8 * np.pi)) * t_end) - 1))
    assert_second_order(errors, 0.01)


@pytest.mark.parametrize(
    ("energy", "options"),
    [
        (wg.Diffusion(1, 0.25) + wg.Potential(expression="x**2 / 2 - 2 * t * x"), {}),
        (wg.Diffusion(1, 0.25), {"drift": "2 * t - x"}),
    ],
)
def test_a_moving_trap_drags_its_gaussian(energy, options):
    start, exact = Gaussian(0, 0.5), Gaussian(2 / np.e, 0.5)
    grids = boxes((-4, 4), [50, 100, 200])
    errors = [
        error(run(start.density(g), energy, g, 1, **options), exact.density(g)) for g in grids
    ]
    assert_second_order(errors, 1e-3)


def test_a_potential_that_jumps_in_time_acts_until_then():
    grid, energy = wg.Grid([(-4, 4)], [80]), wg.Potential(expression="-x * (t < 0.5)")
    flow = run(Gaussian(0, 0.5).density(grid), energy, grid, 1, time_step=0.25)
    assert error(flow, Gaussian(0.5, 0.5).density(grid)) < 1e-4


def test_a_drift_carries_the_particles_round_a_periodic_axis():
    grid = wg.Grid([(0, 1), (0, 2)], [16, 6], periodic=[True, False])
    start = 1 + np.sin(2 * np.pi * grid.coordinates[0]) / 2
    flow = run(start, wg.Diffusion(1, 1e-9), grid, 1.25, drift=["1", "0"])
    assert error(flow, np.roll(start, 4, axis=0)) < 1e-5
    assert flow.state["positions"][0].max() <= 1
    np.testing.assert_allclose(flow.momentum[-1][0], flow.density[-1], rtol=1e-6)


@pytest.mark.parametrize("accuracy", [1e-2, 1e-4])
def test_the_error_in_time_is_within_the_accuracy(accuracy):
    grid, energy = wg.Grid([(-4, 4)], [60]), wg.Diffusion(1, 0.5) + wg.Potential(trap)
    fine = run(BUMP.density(grid), energy, grid, 0.4, time_step=1e-3)
    flow = run(BUMP.density(grid), energy, grid, 0.4, time_step=None, accuracy=accuracy)
    assert error(flow, fine.density[-1]) < accuracy


@pytest.mark.parametrize("exponent", [1, 2, 4])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("shape", [[16], [8, 6]])
def test_a_rough_density_takes_a_long_step(exponent, scale, shape):
    grid, rng = wg.Grid([(-1, 1)] * len(shape), shape), np.random.default_rng(exponent)
    start = scale * rng.random(shape) * (rng.random(shape) < 0.6)
    flow = run(start, wg.Diffusion(exponent, scale ** (1 - exponent)), grid, 100, time_step=100)
    assert flow.mass_defect.max() < 1e-12
    assert error(flow, np.full(shape, start.mean())) < 0.01


@pytest.mark.parametrize("exponent", [1, 3])
def test_the_velocity_is_the_gradient_of_the_mollified_energy(exponent):
    grid, rng = wg.Grid([(0, 1), (0, 2)], [5, 7], periodic=[True, False]), np.random.default_rng(0)
    positions, weights = rng.random((2, 30)) * [[1], [2]], rng.random(30)

    def energy(points):
        mollifier = Mollifier.at(points, grid)
        felt = mollifier.read(mollifier.spread(weights))
        return weights @ (
            np.log(felt) if exponent == 1 else felt ** (exponent - 1) / (exponent - 1)
        )

    task = wg.Task(geometry=grid, start=np.ones(grid.shape), energy=wg.Diffusion(exponent))
    velocity = Motion(task, grid, weights, 0, 1).velocity(0, positions)
    shift = 1e-6 * rng.standard_normal(positions.shape)
    change = (energy(positions + shift) - energy(positions - shift)) / 2
    assert change == pytest.approx(-np.sum(weights * velocity * shift), rel=1e-6)
