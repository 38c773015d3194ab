import numpy as np
import pytest

import wgframework as wg

GRID = wg.Grid([(-2, 2)], [24])
START = 0.2 + np.exp(-2 * GRID.coordinates[0] ** 2)


def step(energy=None, **options):
    energy = energy or wg.Diffusion(2)
    return wg.gradient_flow(START, energy, GRID, t_end=0.05, time_step=0.05, **options)


@pytest.mark.parametrize(
    "splitter",
    [
        wg.DouglasRachford(density_step=2, momentum_step=0.5, relaxation=1),
        wg.DouglasRachford(momentum_step=3),
        wg.PD3O(primal_step=0.1),
        wg.ChambollePock(dual_step=0.1),
        wg.PD3O(primal_step=0.1, stopping="paper"),
    ],
    ids=repr,
)
def test_given_steps_reach_the_same_answer(splitter):
    assert step(splitter=splitter).density == pytest.approx(step().density, abs=1e-3)


@pytest.mark.parametrize(
    "splitter",
    [
        wg.DouglasRachford(density_step=1e-9),
        wg.DouglasRachford(density_step=1e-9, momentum_step=1e-9),
        wg.PD3O(primal_step=1e-9),
    ],
    ids=repr,
)
def test_creeping_with_tiny_steps_is_not_convergence(splitter):
    with pytest.raises(wg.ConvergenceError):
        step(splitter=splitter, max_iterations=200)


def test_steps_beyond_the_papers_bound_warn_and_their_blow_up_is_reported():
    with pytest.warns(UserWarning, match="proved only below 1"), pytest.raises(wg.ConvergenceError):
        step(splitter=wg.PD3O(primal_step=50, dual_step=50), max_iterations=500)


def test_pd3o_finds_steps_for_an_attractive_kernel():
    energy = wg.Diffusion(3, 0.1) + wg.GaussianInteraction(5.0)
    assert step(energy, splitter="pd3o", tolerance=2e-4).density == pytest.approx(
        step(energy).density, abs=2e-3
    )


def test_slack_stays_out_of_a_flow_unless_asked_for():
    assert step(constraints="relaxed").density == pytest.approx(step().density, abs=1e-4)
    with pytest.warns(UserWarning, match="spends it anew"):
        step(constraints=wg.RelaxedConstraints("paper"))


def test_a_centred_geodesic_gets_the_slack_that_it_needs():
    ends = START, np.roll(START * (1 + 0.1 * (-1) ** np.arange(24)), 3)
    options = {"discretization": "crank-nicolson", "normalize": True, "inner_steps": 4}
    assert wg.geodesic(*ends, GRID, **options).config["constraints"]["type"] == "relaxed"
    with pytest.raises(wg.IncompatibleError, match="odd and even"):
        wg.geodesic(*ends, GRID, constraints="exact", **options)


def test_a_radius_for_a_constraint_that_holds_exactly_is_refused():
    with pytest.raises(wg.IncompatibleError, match="relax only continuity"):
        step(constraints=wg.RelaxedConstraints(initial=1e-3))
