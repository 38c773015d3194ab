"""Branches and their critical points, against scalar equations."""

import numpy as np
import pytest
from phase_models import (
    circle,
    coherence,
    desai_zwanzig,
    kuramoto,
    moments,
    unit_mass,
)
from scipy import optimize, special

import wgframework as wg


def uniform(grid):
    return unit_mass(np.ones(grid.shape), grid)


def kinds(diagram):
    return [point.kind for point in diagram.points]


@pytest.mark.parametrize("between", [(1, 4), (4, 1)])
def test_kuramotos_double_branch_point_gives_one_new_branch(between):
    grid = circle(400)
    diagram = wg.bifurcation(uniform(grid), kuramoto, grid, between=between)
    assert kinds(diagram) == ["branch"]
    assert diagram.points[0].parameter == pytest.approx(2, rel=1e-4)
    flat, peaked = diagram.branches
    away = abs(flat.parameter - 2) > 1e-3
    assert np.array_equal(flat.stable[away], flat.parameter[away] < 2)
    assert peaked.stable.all() and peaked.parameter[-1] == 4
    for coupling, density in zip(peaked.parameter[3:], peaked.density[3:], strict=True):
        r = coherence(density, grid)
        assert special.i1(coupling * r) / special.i0(coupling * r) == pytest.approx(r, rel=1e-4)
    assert peaked.energy[-1] == pytest.approx(kuramoto(4).value(peaked.density[-1], grid))


def test_a_new_branch_leads_back_to_the_uniform_one():
    grid = circle(100)
    guess = unit_mass(np.exp(3 * np.cos(grid.coordinates[0] - 1)), grid)
    diagram = wg.bifurcation(guess, kuramoto, grid, between=(4, 1))
    assert kinds(diagram) == ["branch"]
    assert diagram.points[0].parameter == pytest.approx(2, rel=1e-3)
    assert sorted(branch.parameter[-1] for branch in diagram.branches[1:]) == [1, 4]


def test_desai_and_zwanzigs_pitchfork_has_two_prongs():
    grid = wg.Grid([(-4, 4)], [400])
    (x,) = grid.coordinates
    diagram = wg.bifurcation(uniform(grid), desai_zwanzig, grid, between=(1, 4))
    exact = (special.gamma(0.25) / special.gamma(0.75) / 2) ** 2
    assert kinds(diagram) == ["branch"]
    assert diagram.points[0].parameter == pytest.approx(exact, rel=1e-4)
    means = sorted(grid.integrate(x * branch.density[-1]) for branch in diagram.branches)
    mean = optimize.brentq(lambda m: moments(m, 4)[0] - m, 0.1, 2)
    assert means == pytest.approx([-mean, 0, mean], abs=1e-5)


def test_the_tilted_model_has_the_two_folds_of_its_scalar_equation():
    grid = wg.Grid([(-3, 3)], [400])
    diagram = wg.bifurcation(
        uniform(grid), lambda tilt: desai_zwanzig(5, tilt), grid, between=(-0.5, 0.4)
    )
    field = optimize.brentq(lambda h: 5 * moments(h, 5)[1] - 1, 0, 1)
    fold = moments(field, 5)[0] - field
    assert kinds(diagram) == ["fold", "fold"]
    assert [point.parameter for point in diagram.points] == pytest.approx([-fold, fold], rel=1e-3)
    (branch,) = diagram.branches
    rising = np.diff(branch.parameter) > 0
    assert np.array_equal(rising, branch.stable[1:] & branch.stable[:-1])


def test_each_wave_number_has_its_branch_and_a_subcritical_one_folds():
    def energy(k):
        return wg.Diffusion() + wg.Interaction(lambda r: -k * (np.cos(r) + 0.8 * np.cos(2 * r)))

    grid = circle(128)
    diagram = wg.bifurcation(uniform(grid), energy, grid, between=(1, 3))
    flat = [point.parameter for point in diagram.points if np.ptp(point.density) < 1e-3]
    assert flat == pytest.approx([2, 2.5], rel=1e-3)
    assert diagram.points[0].kind == "fold" and diagram.points[0].parameter < 2
    assert sum(branch.stable[-1] for branch in diagram.branches) == 1


def test_a_front_does_not_stop_a_branch():
    def energy(k):
        return wg.Diffusion(2) + wg.Interaction(lambda r: -k * np.cos(r))

    grid = circle(200)
    diagram = wg.bifurcation(uniform(grid), energy, grid, between=(0.3, 1.5))
    assert diagram.points[0].parameter == pytest.approx(2 / np.pi, rel=1e-3)
    last = diagram.branches[1]
    assert last.parameter[-1] == 1.5 and last.stable[-1] and last.density.min() == 0
    # ρ ∝ cos x − cos a on (−a, a), where k·(a − sin a·cos a) = 2.
    half = optimize.brentq(lambda a: 1.5 * (a - np.sin(a) * np.cos(a)) - 2, 0, np.pi)
    assert grid.integrate(last.density[-1] > 0) == pytest.approx(2 * half, rel=0.02)


def test_a_square_torus_has_stripes_and_spots():
    grid = wg.Grid([(-np.pi, np.pi)] * 2, [16, 16], periodic=True)

    def energy(k):
        return wg.Diffusion() + wg.Interaction(expression=f"-{k} * (cos(x) + cos(y))")

    diagram = wg.bifurcation(uniform(grid), energy, grid, between=(1, 3))
    assert [point.parameter for point in diagram.points] == pytest.approx([2], rel=1e-3)
    ends = sorted((branch.energy[-1], branch.stable[-1]) for branch in diagram.branches)
    assert [stable for _, stable in ends] == [True, False, False]


def test_bad_input_is_named():
    grid = circle(20)
    with pytest.raises(wg.InputError, match="function of the parameter"):
        wg.bifurcation(uniform(grid), kuramoto(1), grid, between=(1, 2))
    with pytest.raises(wg.InputError, match="two different numbers"):
        wg.bifurcation(uniform(grid), kuramoto, grid, between=(1, 1))
    with pytest.warns(UserWarning, match="cut off at 1 branches"):
        wg.bifurcation(uniform(grid), kuramoto, grid, between=(1, 3), most_branches=1)
