"""Branches, gradients and fits for two species."""

import numpy as np
import pytest
from gradient_checks import gradient_errors
from wgframework_species import CrossInteraction, SharedPressure, Species

import wgframework as wg


def test_two_species_that_repel_each_other_part_at_the_linear_threshold():
    species = Species(wg.Grid([(-np.pi, np.pi)], [64], periodic=True), count=2)

    def energy(k):
        return wg.Diffusion() + CrossInteraction(
            wg.Interaction(lambda r: k * np.cos(r)), between=(0, 1)
        )

    masses = np.array([1.0, 4.0])
    guess = masses[:, None] * np.ones(64) / (2 * np.pi)
    diagram = wg.bifurcation(guess, energy, species, between=(0.5, 1.5))
    assert [point.parameter for point in diagram.points] == pytest.approx([1], rel=1e-3)
    parted = diagram.branches[1]
    assert parted.stable.all() and species.masses(parted.density[-1]) == pytest.approx(masses)
    assert abs(np.diff(parted.density[-1].argmax(axis=1))) == pytest.approx(32, abs=1)


@pytest.mark.parametrize("seed", range(4))
def test_gradients_agree_with_differences(seed):
    species = Species(wg.Grid([(-3, 3)], [80]), count=2, mobilities=(1, 0.5))
    x = species.base.axes[0]
    coupling = (
        SharedPressure() if seed % 2 else CrossInteraction(wg.GaussianInteraction(), between=(0, 1))
    )
    start = np.exp(-2 * np.array([x + 0.7, x - 0.7]) ** 2)
    given = start, wg.Diffusion(1, 0.2) + coupling, species, [0.2, 0.6], np.random.default_rng(seed)
    assert gradient_errors(*given).max() < 0.01


def test_each_species_gets_its_own_potential():
    species, times = Species(wg.Grid([(-4, 4)], [100]), count=2), [0, 0.3, 0.6]
    x, start = species.base.axes[0], wg.exact.Gaussian(0.5, 0.8)
    data = [[start.flow(t, stiffness=k).density(species.base) for k in (1, 2)] for t in times]
    fit = wg.fit(
        data,
        times,
        species,
        model=lambda V: wg.Diffusion() + wg.Potential(V),
        guess={"V": np.zeros((2, 100))},
    )
    slopes = np.gradient(fit.parameters["V"], x, axis=1)[:, abs(x) < 1.5]
    assert slopes == pytest.approx(np.outer([1, 2], x[abs(x) < 1.5]), abs=0.05)
