"""Steady states and gradients under other mobilities."""

import numpy as np
import pytest
from gradient_checks import gradient_errors
from wgframework_mobility import (
    Dirichlet,
    DoubleWell,
    FermiDirac,
    PowerMobility,
    SaturatingMobility,
)

import wgframework as wg


def test_fermi_and_diracs_state_stays_below_its_maximum():
    grid = wg.Grid([(-4, 4)], [200])
    (x,) = grid.coordinates
    energy = FermiDirac() + wg.Potential(2 * x**2)
    state = wg.steady_state(np.full(200, 0.4), energy, grid, prox=SaturatingMobility())
    level = np.log(state.density[100] / (1 - state.density[100])) + 2 * x[100] ** 2
    assert state.density == pytest.approx(1 / (1 + np.exp(2 * x**2 - level)), abs=1e-7)
    assert state.stable and grid.integrate(state.density) == pytest.approx(3.2)


def test_cahn_and_hilliards_mixture_has_its_dispersion_relation():
    grid, waves = wg.Grid([(0, 1)], [400]), (np.pi * np.arange(1, 30)) ** 2
    energy = Dirichlet(1e-3) + DoubleWell()
    state = wg.steady_state(np.full(400, 0.5), energy, grid, prox=SaturatingMobility())
    exact = np.sort(waves * (1 - 1e-3 * waves) / 4)[::-1]
    assert state.eigenvalues == pytest.approx(exact[:6], rel=2e-3)


@pytest.mark.parametrize(
    ("energy", "prox"),
    [
        (0.3 * FermiDirac(), SaturatingMobility()),
        (Dirichlet(0.02) + DoubleWell(), SaturatingMobility()),
        (wg.Diffusion(2, 0.3), PowerMobility(exponent=0.5)),
    ],
)
def test_gradients_agree_with_differences(energy, prox):
    grid = wg.Grid([(-2, 2)], [80])
    start, pushed = (
        0.1 + 0.7 * np.exp(-3 * grid.axes[0] ** 2),
        energy + wg.Potential(lambda x: np.sin(x) / 3),
    )
    assert (
        gradient_errors(start, pushed, grid, [0.2, 0.6], np.random.default_rng(0), prox=prox).max()
        < 0.01
    )
