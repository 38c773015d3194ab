"""Several species, against single runs and exact solutions."""

import numpy as np
import pytest
from scipy.optimize import fsolve
from wgframework_species import CrossInteraction, OneSpecies, SharedPressure, Species

import wgframework as wg

GRID = wg.Grid(bounds=[(-4, 4)], shape=[100])
(X,) = GRID.coordinates
TWO = Species(GRID)


def bump(centre, width=0.5):
    return np.exp(-(((X - centre) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))


def error(values, exact):
    return np.abs(values - exact).sum() / np.abs(exact).sum()


@pytest.mark.parametrize("scheme", ["jko", "bdf2"])
@pytest.mark.parametrize("mass", [1, 1e-5])
def test_uncoupled_species_equal_their_single_runs(scheme, mass):
    starts = bump(-1), mass * bump(1)
    energies = (
        wg.Diffusion(2) + wg.GaussianInteraction(),
        wg.Diffusion(1, 0.3) + wg.Potential(X**2 / 2),
    )
    options = {"t_end": 1, "time_step": 0.1, "scheme": scheme}
    energy = OneSpecies(0, energies[0]) + OneSpecies(1, energies[1])
    flow = wg.gradient_flow(starts, energy, TWO, **options)
    singles = [
        wg.gradient_flow(*pair, GRID, **options) for pair in zip(starts, energies, strict=True)
    ]
    for index, single in enumerate(singles):
        assert error(flow.density[-1, index], single.density[-1]) < 5e-4
    np.testing.assert_allclose(flow.energy, singles[0].energy + singles[1].energy, atol=5e-4)


@pytest.mark.parametrize("mask", [None, X < 2])
def test_a_plain_energy_acts_on_each_and_a_mobility_rescales_time(mask):
    grid = wg.Grid(GRID.bounds, GRID.shape, mask=mask)
    start, factors = bump(0.5) * (X < 2), [1, 3, 0.2]
    energy = wg.Diffusion(2) + wg.Potential(lambda x: x**2) + wg.GaussianInteraction()
    species = Species(grid, 3, mobilities=factors)
    flow = wg.gradient_flow([start] * 3, energy, species, t_end=0.2, time_step=0.02)
    for index, c in enumerate(factors):
        single = wg.gradient_flow(start, energy, grid, t_end=0.2 * c, time_step=0.02 * c)
        assert error(flow.density[-1, index], single.density[-1]) < 5e-4
        assert error(flow.momentum[1, :, index], c * single.momentum[1]) < 5e-3


def test_an_empty_species_stays_empty():
    energy = OneSpecies(0, wg.Diffusion()) + OneSpecies(1, wg.LocalEnergy("rho**2", "2*rho"))
    flow = wg.gradient_flow([bump(0), 0 * X], energy, TWO, t_end=0.2, time_step=0.05)
    single = wg.gradient_flow(bump(0), wg.Diffusion(), GRID, t_end=0.2, time_step=0.05)
    assert not flow.density[:, 1].any()
    assert error(flow.density[-1, 0], single.density[-1]) < 5e-4


def test_a_quadratic_cross_interaction_obeys_its_moment_law():
    # Each mean is pulled to the other at the other's mass, so their gap decays at the total mass.
    energy = CrossInteraction(wg.Interaction(lambda r: r**2 / 2)) + wg.Diffusion(1, 0.3)
    flow = wg.gradient_flow([0.5 * bump(-1), bump(1)], energy, TWO, t_end=1, accuracy=1e-3)
    masses = TWO.masses(flow.density)
    np.testing.assert_allclose(masses / masses[0], 1, rtol=1e-12)
    first, second = (TWO.masses(flow.density * X) / masses).T
    np.testing.assert_allclose(second - first, 2 * np.exp(-1.5 * flow.times), rtol=4e-3)
    np.testing.assert_allclose(0.5 * first + second, 0.5, atol=2e-3)


@pytest.mark.parametrize("exponent", [2, 3])
def test_a_shared_pressure_segregates_into_a_core_and_a_shell(exponent):
    # The pressure is the larger of C₀ − V₀ and C₁ − V₁, and belongs to that species alone.
    fine = np.linspace(-4, 4, 200_001)[:-1] + 2e-5

    def steady(levels):
        pressures = np.array([levels[0] - fine**2, levels[1] - fine**2 / 2])
        total = (np.maximum(pressures.max(axis=0), 0) * (1 - 1 / exponent)) ** (1 / (exponent - 1))
        share = np.clip(0.5 + (pressures[0] - pressures[1]) / 1e-3, 0, 1)
        return (total * [share, 1 - share]).reshape(2, 100, -1).mean(axis=2)

    exact = steady(fsolve(lambda levels: TWO.masses(steady(levels)) - 1, [1.7, 1.4]))
    confinement = OneSpecies(0, wg.Potential(X**2)) + OneSpecies(1, wg.Potential(X**2 / 2))
    energy = SharedPressure(exponent) + confinement
    flow = wg.gradient_flow([bump(0), bump(0)], energy, TWO, t_end=12, time_step=1, tolerance=1e-6)
    np.testing.assert_allclose(TWO.masses(flow.density), 1, rtol=1e-12)
    assert np.all(np.diff(flow.energy) < 1e-6)
    assert error(flow.density[-1], exact) < 0.02


def test_under_a_shared_pressure_alone_the_total_is_a_porous_medium():
    starts, options = np.array([bump(-0.5), 2 * bump(0.5)]), {"t_end": 0.3, "accuracy": 1e-3}
    flow = wg.gradient_flow(starts, SharedPressure(2, 0.5), TWO, **options)
    single = wg.gradient_flow(starts.sum(axis=0), wg.Diffusion(2, 0.5), GRID, **options)
    assert error(flow.density[-1].sum(axis=0), single.density[-1]) < 2e-3


def test_a_geodesic_moves_each_species_by_itself():
    species = Species(GRID, mobilities=[4, 1])
    path = wg.geodesic([bump(-1), 2 * bump(1)], [bump(1), 2 * bump(0)], species)
    assert path.distance == pytest.approx(np.sqrt(2**2 / 4 + 2 * 1**2), rel=2e-3)
    assert error(path.density[8], [bump(0), 2 * bump(0.5)]) < 0.01
    moves = species.masses(path.density[0] * (path.transport_map[0] - X))
    np.testing.assert_allclose(moves, [2, -2], rtol=0.01)


def test_a_geodesic_cannot_turn_one_species_into_another():
    with pytest.raises(wg.InputError, match="masses 1 and 2"):
        wg.geodesic([bump(0), 2 * bump(0)], [2 * bump(0), bump(0)], TWO)


@pytest.mark.parametrize("exponent", [0.5, 1])
def test_uncoupled_species_from_vacuum_on_the_finite_volume_solver(exponent):
    starts = 1.0 * (abs(X + 1) < 0.5), 1e-6 * (abs(X - 1) < 0.5)
    energies = wg.Diffusion(exponent, 0.3), wg.Diffusion(1, 0.3) + wg.Potential(X**2 / 2)
    energy = OneSpecies(0, energies[0]) + OneSpecies(1, energies[1])
    flow = wg.gradient_flow(starts, energy, TWO, t_end=0.5, accuracy=1e-3)
    for found, start, own in zip(flow.density[-1], starts, energies, strict=True):
        single = wg.gradient_flow(start, own, GRID, t_end=0.5, accuracy=1e-4)
        assert error(found, single.density[-1]) < 1e-3
