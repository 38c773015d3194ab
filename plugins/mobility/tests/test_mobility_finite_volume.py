"""The mobilities and their energies on the finite-volume solver, against exact solutions."""

import numpy as np
import pytest
from wgframework_mobility import (
    Dirichlet,
    DoubleWell,
    FermiDirac,
    PowerMobility,
    SaturatingMobility,
)

import wgframework as wg

GRID = wg.Grid([(-2, 2)], [128])
(X,) = GRID.coordinates
BOX = 1.0 * (abs(X) < 0.5)


def end(start, energy, prox, t_end, **options):
    options = options or {"accuracy": 1e-3}
    flow = wg.gradient_flow(
        start, energy, GRID, t_end=t_end, prox=prox, solver="finite-volume", **options
    )
    assert 0 <= flow.density.min() <= flow.density.max() <= prox.max_density
    assert flow.mass == pytest.approx(flow.mass[0], rel=1e-12)
    return flow.density[-1]


def error(density, exact):
    return np.abs(density - exact).sum() / exact.sum()


def test_a_jam_fans_out():
    exact = np.clip((1 - (X - 0.5) / 0.8) / 2, 0, 1) * (X > -0.5)
    assert error(end(BOX, wg.Potential(-X), SaturatingMobility(), 0.8), exact) < 0.015


def test_fermi_dirac_from_a_full_cell_beside_an_empty_one_is_the_heat_equation():
    heat = wg.gradient_flow(BOX, wg.Diffusion(), GRID, t_end=0.1, accuracy=1e-4).density[-1]
    assert error(end(BOX, FermiDirac(), SaturatingMobility(), 0.1), heat) < 1e-3


@pytest.mark.parametrize(
    ("exponent", "strength", "m"), [(2, 0.75, 1.5), (1.5, 2 / 3, 1), (1, 0.5, 0.5)]
)
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_power_mobility_next_to_vacuum_is_another_diffusion(exponent, strength, m, mirrored):
    start = np.roll(BOX, -20 if mirrored else 20)
    plain = wg.gradient_flow(start, wg.Diffusion(m), GRID, t_end=0.05, accuracy=1e-4).density[-1]
    assert error(end(start, wg.Diffusion(exponent, strength), PowerMobility(), 0.05), plain) < 0.01


@pytest.mark.parametrize("stepping", [{"accuracy": 1e-3}, {"time_step": 0.05}])
def test_cahn_hilliard_ends_at_the_hyperbolic_tangent(stepping):
    start, energy = 0.5 + 0.3 * np.sign(X), Dirichlet(0.08) + DoubleWell(1, 0.1, 0.9)
    found = end(start, energy, wg.NewtonProx(), 40, **stepping)
    assert error(found, 0.5 + 0.4 * np.tanh(X / 0.5)) < 2e-3
