import math

import numpy as np
import pytest

import wgframework as wg

LINE = wg.Grid([(-8, 8)], [800])
NORMAL = wg.exact.Gaussian(0.0, 1.0).density(LINE)
SMALL = wg.Grid([(-2, 2)], [40])
START = np.exp(-4 * SMALL.coordinates[0] ** 2)


def run(energy):
    return wg.gradient_flow(START, energy, SMALL, t_end=0.1, time_step=0.05).density[-1]


@pytest.mark.parametrize(
    ("energy", "value"),
    [
        (wg.Diffusion(), -math.log(2 * math.pi * math.e) / 2),
        (wg.Diffusion(2, 3), 3 / math.sqrt(4 * math.pi)),
        (wg.Diffusion(0.5), -2 * (8 * math.pi) ** 0.25),
        (wg.Potential(lambda x: x**2), 1),
        (wg.Potential(LINE.coordinates[0] ** 4), 3),
        (wg.Potential(expression="r^2 + 1"), 2),
        (wg.Interaction(lambda r: r**2), 1),
        (wg.Interaction(lambda x: x**2, radial=False), 1),
        (wg.GaussianInteraction(2, 2), -1 / math.sqrt(2)),
        (wg.NewtonianInteraction(), 1 / math.sqrt(4 * math.pi)),
        (wg.PowerLawInteraction(4, 2), 1),
        (wg.PowerLawInteraction(2, 0), 0.5 + np.euler_gamma / 4),
        (wg.MorseInteraction(0, 1, 2, 1), math.e * math.erfc(1)),
        (wg.LocalEnergy("rho^2", "2*rho"), 1 / math.sqrt(4 * math.pi)),
        (np.float64(3) * wg.Potential(lambda x: 1) - wg.Potential(lambda x: x**2) / 2, 2.5),
    ],
)
def test_values_on_a_standard_normal(energy, value):
    assert energy.value(NORMAL, LINE) == pytest.approx(value, rel=1e-3)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_newtonian_potential_solves_poissons_equation(dimension):
    grid = wg.Grid([(-4, 4)] * dimension, [40] * dimension)
    density = np.exp(-sum(x**2 for x in grid.coordinates))
    potential = wg.NewtonianInteraction(2).first_variation(density, grid)
    laplacian = grid.graph.laplacian(potential.ravel()).reshape(grid.shape)
    inner = (slice(1, -1),) * dimension
    assert laplacian[inner] == pytest.approx(2 * density[inner], abs=0.05)


@pytest.mark.parametrize(
    "same",
    [
        wg.LocalEnergy(lambda rho: rho**3 / 2, lambda rho: 1.5 * rho**2),
        0.5 * wg.Diffusion(3, 2),
        sum([wg.Diffusion(3, 2), -wg.Diffusion(3), 0 * wg.Diffusion()]),
    ],
)
def test_one_energy_written_in_other_ways_gives_one_flow(same):
    assert run(same) == pytest.approx(run(wg.Diffusion(3)), abs=1e-4)


def test_a_potential_keeps_its_own_copy_of_an_array():
    values = np.ones(40)
    potential = wg.Potential(values)
    values[:] = 5
    assert potential.value(np.ones(40), SMALL) == pytest.approx(4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wg.Diffusion(0), "greater than 0"),
        (lambda: wg.Diffusion(2, -1), "at least 0"),
        (lambda: wg.Diffusion(np.nan), "finite number"),
        (lambda: -wg.Diffusion(2), "backward diffusion"),
        (lambda: wg.Potential(), "exactly one"),
        (lambda: wg.Potential("x**2"), "expression="),
        (lambda: wg.Potential(np.ones(7)), "shape"),
        (lambda: wg.Potential(np.full(40, np.nan)), "NaN"),
        (lambda: wg.Potential(lambda x, y: x), "the geometry has 1 axis"),
        (lambda: wg.Potential(math.exp), "elementwise"),
        (lambda: wg.Potential(np.sqrt), "no finite average"),
        (lambda: wg.Interaction(lambda x: x, radial=False), "even"),
        (lambda: wg.Interaction(lambda x, y: x * y), "radial=False"),
        (lambda: wg.Interaction(lambda r: r**-2), "no finite average"),
        (lambda: wg.LocalEnergy("rho^2", "rho"), "has slope"),
    ],
)
def test_bad_energies_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        run(make())


@pytest.mark.parametrize(
    "periodic",
    [[True], [True, True], [True, False], [False, True, True], [False, True, False], [True] * 3],
)
def test_the_newtonian_potential_solves_poissons_equation_across_periodic_seams(periodic):
    axes = len(periodic)
    grid = wg.Grid([(-2, 2), (-2.5, 2), (-2, 2.2)][:axes], [36, 40, 32][:axes], periodic=periodic)
    # A bump on the seams, well clear of the walls.
    bumps = [
        np.exp(np.cos(2 * np.pi * (x - low) / (high - low))) if wraps else np.exp(-2 * x**2)
        for x, wraps, (low, high) in zip(grid.coordinates, periodic, grid.bounds, strict=True)
    ]
    density = np.prod(bumps, axis=0)
    potential = wg.NewtonianInteraction(2.0).first_variation(density, grid)
    source = grid.graph.laplacian(potential.ravel()).reshape(grid.shape) / 2
    inner = tuple(slice(None) if wraps else slice(1, -1) for wraps in periodic)
    expected = density - all(periodic) * density.mean()
    assert source[inner] == pytest.approx(expected[inner], abs=0.015 * density.max())
