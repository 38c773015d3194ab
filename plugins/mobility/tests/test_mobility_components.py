"""The mobilities and energies by themselves."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from wgframework_mobility import (
    Dirichlet,
    DoubleWell,
    FermiDirac,
    PowerMobility,
    SaturatingMobility,
)

import wgframework as wg

GRID = wg.Grid(bounds=[(0, np.pi)], shape=[200])
(X,) = GRID.coordinates
decades = st.floats(-3, 2).map(lambda power: 10**power)
mobilities = st.builds(SaturatingMobility, decades) | st.builds(PowerMobility, st.floats(0.05, 1))


@settings(derandomize=True, deadline=None, max_examples=60)
@example(PowerMobility(0.05), 0.0, 1.0, 10.0, 40.0)
@given(mobilities, st.floats(-3, 3), decades, decades, decades)
def test_no_density_beats_the_prox(prox, target, squares, density_step, momentum_step):
    def objective(rho):
        action = squares / (2 * (prox.mobility(rho) + momentum_step))
        return (rho - target) ** 2 / (2 * density_step) + action

    numbers = (np.full((1, 1), value) for value in (target, squares, density_step, momentum_step))
    density = np.zeros((1, 1))
    prox.solve(wg.CellProblems(*numbers), density)
    rivals = np.minimum(np.r_[0, np.geomspace(1e-12, 1e3, 4000)], prox.max_density)
    assert 0 <= density.item() <= prox.max_density
    assert objective(density.item()) <= objective(rivals).min() * (1 + 1e-9)


@pytest.mark.parametrize(
    ("energy", "density", "exact"),
    [
        (Dirichlet(3), 2 + np.cos(X), 3 * np.pi / 4),
        (Dirichlet(3), 1e6 + 1e-3 * np.cos(X), 3e-6 * np.pi / 4),
        (DoubleWell(2, 1, 3), 2 + np.cos(X), 2 * 3 * np.pi / 8),
        (FermiDirac(2, 4), np.full(200, 2.0), 8 * np.pi * np.log(2)),
        (FermiDirac(), 1.0 * (X < 1), 0.0),
        (FermiDirac(), 1 + X, np.inf),
    ],
)
def test_values(energy, density, exact):
    assert energy.value(density, GRID) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: PowerMobility(0), "greater than 0"),
        (lambda: SaturatingMobility(np.inf), "finite"),
        (lambda: Dirichlet(-1), "at least 0"),
        (lambda: DoubleWell(low=1, high=1), "above low"),
        (lambda: FermiDirac(maximum=0), "greater than 0"),
    ],
)
def test_bad_parameters_are_refused(build, message):
    with pytest.raises(wg.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("energy", "prox"), [(FermiDirac(), None), (wg.Diffusion(), SaturatingMobility())]
)
def test_a_start_above_the_maximum_is_refused(energy, prox):
    with pytest.raises(wg.InputError, match="above the largest density"):
        wg.gradient_flow(X, energy, GRID, t_end=1, time_step=1, prox=prox)
