"""Stability with reacting species, interactions under a drift, other units and nonlocal sources."""

import numpy as np
import pytest
from wgframework_species import OneSpecies, Species

import wgframework as wg

RING = wg.Grid([(-np.pi, np.pi)], [200], periodic=True)


@pytest.mark.parametrize(
    ("source", "levels", "leading"),
    [
        (["-2*rho0*rho1 + rho1", "2*rho0*rho1 - rho1"], [1, 0], 1),
        (["2 - 4*rho0 + rho0^2*rho1", "3*rho0 - rho0^2*rho1"], [2, 1.5], -1 + 3**0.5 * 1j),
        (["-rho0 + 2*rho1", "rho0 - 2*rho1"], [2, 1], -3),
        (["1 - rho0", "rho0 - 2*rho1"], [1, 0.5], -1),
    ],
)
def test_reacting_species_have_the_eigenvalues_of_their_kinetics(source, levels, leading):
    pair, guess = Species(wg.Grid([(0, 1)], [50]), count=2), np.outer(levels, np.ones(50))
    state = wg.steady_state(guess, wg.Diffusion(), pair, source=source)
    assert state.density == pytest.approx(guess)
    assert state.eigenvalues[0] == pytest.approx(leading, rel=1e-6)
    assert state.stable == (np.real(leading) < 0)


@pytest.mark.parametrize("level", [1 / (2 * np.pi), 1 / np.e])
@pytest.mark.parametrize("flux", ["limited", "scharfetter-gummel", "central", "upwind"])
def test_an_interaction_counts_under_a_drift_though_its_field_is_zero(flux, level):
    energy = wg.Diffusion(1, 0.5) + wg.Interaction(lambda r: -np.cos(r) / (np.pi * level))
    state = wg.steady_state(np.full(200, level), energy, RING, drift=[1.0], modes=2, flux=flux)
    assert state.eigenvalues == pytest.approx([0.5 + 1j, 0.5 - 1j], abs=0.02)


@pytest.mark.parametrize("capacity", [1, 1e-10, 1e-15, 1e15])
def test_fishers_empty_state_is_unstable_in_any_units(capacity):
    how = {"source": lambda rho: rho * (1 - rho / capacity), "boundary": {"*": wg.Absorbing()}}
    state = wg.steady_state(np.zeros(100), wg.Diffusion(), wg.Grid([(0, 10)], [100]), **how)
    assert state.eigenvalues[0] == pytest.approx(1 - np.pi**2 / 100, rel=1e-4)


def test_a_trace_species_keeps_its_mass_and_its_instability():
    mass = 1e-12
    energy = wg.Diffusion() + OneSpecies(1, wg.Interaction(lambda r: -4 / mass * np.cos(r)))
    guess = np.outer([1, mass / (2 * np.pi)], np.ones(200))
    state = wg.steady_state(guess, energy, Species(RING, count=2))
    assert RING.integrate(state.density[1]) / mass == pytest.approx(1)
    assert state.eigenvalues[0] == pytest.approx(1, rel=1e-3)


def test_what_decays_and_enters_again_elsewhere_comes_to_rest():
    (x,) = RING.coordinates
    entry = (1 + np.cos(x)) / (2 * np.pi)
    state = wg.steady_state(
        np.ones(200), wg.Diffusion(), RING, source=lambda rho: entry * RING.integrate(rho) - rho
    )
    assert state.density == pytest.approx(1 + np.cos(x) / 2, abs=1e-4)
    assert state.eigenvalues[:3] == pytest.approx([-2, -2, -5], rel=1e-3)
