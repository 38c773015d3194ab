"""An unregistered energy with only `value` and `first_variation` gives the built-in's answer."""

import numpy as np
import pytest

import wgframework as wg


class Entropy(wg.Energy):
    def value(self, density, geometry):
        return geometry.integrate(density * np.log(density))

    def first_variation(self, density, geometry):
        return np.log(density) + 1


class Quartic(wg.Energy):
    def value(self, density, geometry):
        return geometry.integrate(density**4)

    def first_variation(self, density, geometry):
        return 4 * density**3


class Swarm(wg.Energy):
    """The entropy and the interaction with W = r²/2, whose convolution needs only moments."""

    def pull(self, density, geometry):
        moment = geometry.integrate
        return sum(
            x**2 * moment(density) / 2 - x * moment(x * density) + moment(x**2 * density) / 2
            for x in geometry.coordinates
        )

    def value(self, density, geometry):
        return geometry.integrate(density * (np.log(density) + self.pull(density, geometry) / 2))

    def first_variation(self, density, geometry):
        return np.log(density) + 1 + self.pull(density, geometry)


PAIRS = {
    "entropy": (Entropy(), wg.Diffusion()),
    "quartic": (Quartic(), wg.Diffusion(4, 3)),
    "swarm": (Swarm(), wg.Diffusion() + wg.Interaction(lambda r: r**2 / 2)),
}
GRIDS = {"1D": wg.Grid([(-3, 3)], [64]), "2D": wg.Grid([(-3, 3), (-2, 2)], [20, 16])}


@pytest.mark.parametrize("scheme", ["jko", "crank-nicolson", "bdf2", "sdirk2"])
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("name", PAIRS)
def test_it_reaches_the_builtins_answer_from_vacuum(name, grid, scheme):
    grid, (minimal, builtin) = GRIDS[grid], PAIRS[name]
    start = 2 * np.maximum(1 - sum((x - 0.3) ** 2 for x in grid.coordinates), 0)

    def flow(energy):
        return wg.gradient_flow(start, energy, grid, t_end=0.15, time_step=0.05, scheme=scheme)

    if scheme == "crank-nicolson" and name != "quartic":  # it needs log ρ of the start
        for energy in (minimal, builtin):
            with pytest.raises(wg.IncompatibleError, match="vacuum"):
                flow(energy)
        start = start + 1e-3
    found, expected = flow(minimal), flow(builtin)
    error = grid.integrate(np.abs(found.density[-1] - expected.density[-1])) / expected.mass[0]
    assert error < 5e-4  # both solves stop at the default tolerance
    assert grid.integrate(np.abs(expected.density[-1] - start)) > 0.1 * expected.mass[0]
    assert np.allclose(found.energy, expected.energy, atol=1e-3 * np.ptp(expected.energy))
    assert found.iterations.sum() <= 2 * expected.iterations.sum()


@pytest.mark.parametrize("name", PAIRS)
def test_it_passes_the_checks(name):
    wg.testing.check(PAIRS[name][0])
