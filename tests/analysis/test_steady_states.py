"""Steady states and their modes, against exact ones."""

import numpy as np
import pytest
from phase_models import (
    circle,
    coherence,
    desai_zwanzig,
    exact_coherence,
    kuramoto,
    moments,
    unit_mass,
)
from scipy import optimize

import wgframework as wg


def line(cells, half=3.0):
    grid = wg.Grid([(-half, half)], [cells])
    return grid, grid.coordinates[0]


def test_kuramotos_uniform_state_has_its_eigenvalues_twice_each():
    errors = []
    for cells in (100, 200, 400):
        grid = circle(cells)
        state = wg.steady_state(np.full(cells, 0.5 / np.pi), kuramoto(4), grid)
        errors.append(np.abs(state.eigenvalues / [1, 1, -4, -4, -9, -9] - 1).max())
    assert not state.stable and not any(state.symmetries)
    assert errors[-1] < 1e-3
    assert np.log2(errors[0] / errors[-1]) / 2 == pytest.approx(2, abs=0.1)
    assert np.abs(np.fft.rfft(state.modes)).argmax(axis=1).tolist() == [1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize("centre", [0.0, 0.77, 3.0])
def test_kuramotos_peak_is_stable_and_its_zero_is_named(centre):
    grid = circle(400)
    guess = unit_mass(1.0 * (np.cos(grid.coordinates[0] - centre) > 0.5), grid)
    state = wg.steady_state(guess, kuramoto(4), grid)
    assert coherence(state.density, grid) == pytest.approx(0.831462, rel=1e-5)
    assert exact_coherence(4) == pytest.approx(0.831462, rel=1e-6)
    assert state.stable and state.symmetries == ("translation", *[""] * 5)
    assert "0 (translation)" in repr(state)


@pytest.mark.parametrize(("centre", "stable"), [(-1, True), (0, False), (0.02, False), (2, True)])
def test_desai_and_zwanzigs_three_states_come_from_rough_guesses(centre, stable):
    grid, x = line(400)
    state = wg.steady_state(unit_mass(np.exp(-((x - centre) ** 2)), grid), desai_zwanzig(4), grid)
    mean = optimize.brentq(lambda m: moments(m, 4)[0] - m, 0.1, 2) * np.sign(centre) * stable
    assert state.stable == stable
    assert grid.integrate(x * state.density) == pytest.approx(mean, abs=1e-6)
    assert grid.integrate(state.density) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("half", [2, 2.01, 2.2, 3])
def test_the_porous_medium_has_legendres_eigenvalues_wherever_the_front_cuts_a_cell(half):
    grid, x = line(400, half)
    state = wg.steady_state(
        unit_mass(1 + 0 * x, grid), wg.Diffusion(2) + wg.Potential(x**2 / 2), grid
    )
    n = np.arange(1, 7)
    assert state.eigenvalues == pytest.approx(-n * (n + 1) / 2, rel=0.01)
    exact = np.maximum(3 ** (2 / 3) - x**2, 0) / 4
    assert grid.integrate(np.abs(state.density - exact)) < 1e-4
    assert not state.density[exact == 0].any()


def test_the_double_wells_gap_is_of_second_order():
    errors = []
    for cells in (100, 200, 400):
        grid, x = line(cells, 2.2)
        energy = wg.Diffusion(1, 1 / 3) + wg.Potential((x**2 - 1) ** 2)
        errors.append(abs(wg.steady_state(1 + 0 * x, energy, grid).eigenvalues[0] / -0.0806199 - 1))
    assert errors[-1] < 1e-3
    assert np.log2(errors[0] / errors[-1]) / 2 == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("barrier", [10, 30, 60])
def test_mass_divides_rightly_across_a_barrier_that_hardly_any_crosses(barrier):
    grid, x = line(400, 1.8)
    well = barrier * (x**2 - 1) ** 2 + x / 2
    state = wg.steady_state(
        unit_mass(1.0 * (x > 0.5), grid), wg.Diffusion() + wg.Potential(well), grid
    )
    assert grid.integrate(np.abs(state.density - unit_mass(np.exp(-well), grid))) < 1e-5
    assert state.stable


PAPERS = {
    "fokker-planck": (200, 1e-3, ()),
    "semicircle": (400, 0.01, ("translation",)),
    "disc": (64, 0.15, ("translation",) * 2),
    "mill": (64, 0.25, ()),
    "aggregation-diffusion": (48, 0.05, ("translation",) * 2),
    "keller-segel": (48, 0.02, ("translation",) * 2),
}


@pytest.mark.parametrize("name", PAPERS)
def test_the_papers_equilibria_have_their_free_boundaries(name):
    cells, most, zeros = PAPERS[name]
    posed = wg.problems.pose(name, cells)
    grid, mass = posed.geometry, posed.geometry.integrate(posed.density)
    guess = mass * unit_mass(np.exp(-sum(x**2 for x in grid.coordinates)), grid)
    state = wg.steady_state(guess, posed.energy, grid)
    exact = wg.problems.get(name).solution(grid, 1e3)
    assert grid.integrate(np.abs(state.density - exact)) < most * mass
    assert tuple(filter(None, state.symmetries)) == zeros
    if name == "mill":  # shifts c and d of its two rims obey 4c′ = c − 9d/5 and 4d′ = c − 5d
        assert state.eigenvalues[:2] == pytest.approx((1.8**0.5 - 1) / 2, rel=0.05)
    assert state.stable == (name != "mill")
    assert state.density.min() == 0
    level = posed.energy.first_variation(state.density, grid)
    inside = level[state.density > 0]
    assert np.ptp(inside) < 1e-6 * np.ptp(level) and level.min() >= inside.min()


def test_a_state_that_circulates_has_complex_modes():
    grid = wg.Grid([(-5, 5)] * 2, [80, 80])
    x, _ = grid.coordinates
    drift = lambda x, y: (-x - 2 * y, 2 * x - y)  # noqa: E731
    state = wg.steady_state(
        unit_mass(1 + 0 * x, grid), None, grid, drift=drift, diffusion=1, modes=2
    )
    assert grid.integrate(np.abs(state.density - wg.exact.Gaussian([0, 0], 1).density(grid))) < 5e-3
    assert state.eigenvalues == pytest.approx([-1 + 2j, -1 - 2j], rel=0.01)
    assert state.stable and np.isnan(state.energy)


def test_a_state_between_open_walls_forgets_the_mass_of_its_guess():
    grid = wg.Grid([(0, 1)], [400])
    (x,) = grid.coordinates
    walls = {"x-": wg.FixedDensity(1), "x+": wg.Absorbing()}
    state = wg.steady_state(0 * x, None, grid, drift=3, diffusion=1, boundary=walls, modes=3)
    assert state.density == pytest.approx(np.expm1(3 * (x - 1)) / np.expm1(-3), abs=1e-4)
    assert state.eigenvalues == pytest.approx(-2.25 - (np.pi * np.arange(1, 4)) ** 2, rel=1e-3)


def test_an_empty_state_is_unstable_under_growth():
    grid = wg.Grid([(0, 1)], [200])
    forcing = {"source": lambda rho, x: 20 * rho * (1 - rho), "boundary": {"*": wg.Absorbing()}}
    empty, full = (
        wg.steady_state(np.full(200, level), wg.Diffusion(), grid, **forcing) for level in (0, 1)
    )
    assert not empty.stable and empty.eigenvalues[0] == pytest.approx(20 - np.pi**2, rel=1e-3)
    assert full.stable and full.density.max() > 0.5


def test_each_room_of_a_mask_keeps_its_mass():
    x, y = wg.Grid([(0, 2), (0, 1)], [41, 20]).coordinates
    grid = wg.Grid([(0, 2), (0, 1)], [41, 20], mask=abs(x - 1) > 0.01)
    guess = (x < 0.5) + 3.0 * (x > 1.5)
    state = wg.steady_state(guess, wg.Diffusion() + wg.Potential(y), grid)
    assert state.density[x > 1.01].sum() == pytest.approx(guess[x > 1].sum())
    assert state.density[0] == pytest.approx(state.density[0, 0] * np.exp(y[0, 0] - y[0]))
    assert state.stable and state.eigenvalues.max() < -9


def test_a_rotation_is_named():
    grid = wg.Grid([(-2.2, 2.2)] * 2, [48, 48])
    x, y = grid.coordinates
    energy = (
        wg.Diffusion(1, 0.15)
        + wg.Potential((x**2 + y**2 - 1) ** 2)
        + wg.Interaction(lambda r: r**2 / 2)
    )
    state = wg.steady_state(unit_mass(np.exp(-4 * ((x - 1) ** 2 + y**2)), grid), energy, grid)
    assert state.stable and state.symmetries == ("rotation", *[""] * 5)


def test_no_modes_still_give_the_verdict():
    state = wg.steady_state(np.full(50, 0.5 / np.pi), kuramoto(3), circle(50), modes=0)
    assert state.modes.shape == (0, 50) and not state.stable


def test_failure_raises_with_the_remedy():
    grid, x = line(50)
    with pytest.raises(wg.ConvergenceError, match="mass may grow without end"):
        wg.steady_state(1 + 0 * x, wg.Diffusion(), grid, source=1)
    with pytest.raises(wg.InputError, match="depends on time"):
        wg.steady_state(1 + 0 * x, wg.Diffusion(), grid, drift="sin(t)")
    with pytest.raises(wg.InputError, match="negative"):
        wg.steady_state(x, wg.Diffusion(), grid)
    with pytest.raises(wg.IncompatibleError, match="cap"):
        wg.steady_state(1 + 0 * x, wg.Diffusion() + wg.DensityCap(2), grid)
