"""`wg.equation`, against `gradient_flow` by SciPy's steps, and against differences."""

import equation_checks
import numpy as np
import pytest
from own_components import Exclusion
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator

import wgframework as wg

LINE = wg.Grid([(-2, 2)], [24])
PLANE = wg.Grid([(-2, 2), (-1, 2)], [9, 7])
MASKED = wg.Grid([(-2, 2)] * 2, [9, 9], mask=np.hypot(*np.indices((9, 9)) - 4.2) > 1.3)
UNEVEN = wg.Grid.from_edges([np.sinh(np.linspace(-1.4, 1.4, 20))])
RING = wg.Grid([(-2, 2)], [24], periodic=True)
HEAT, PULL = wg.Diffusion(1, 0.3), wg.GaussianInteraction()
WALLS = {"x-": wg.Robin(2.0, "0.3 + t"), "x+": wg.Absorbing()}
FLOWS = {
    "porous": (wg.Diffusion(2) + wg.Potential(expression="x**2"), LINE, {}),
    "walls": (HEAT, LINE, {"boundary": WALLS}),
    "walls and a local energy": (wg.LocalEnergy("rho**3", "3*rho**2"), LINE, {"boundary": WALLS}),
    "walls and an interaction": (HEAT + PULL, PLANE, {"boundary": {"*": wg.FixedDensity(0.2)}}),
    "inflow": (HEAT, UNEVEN, {"boundary": {"x-": wg.FixedFlux("1 + sin(5*t)")}}),
    "drift": (HEAT, PLANE, {"drift": ["-y", "x * (1 + t)"]}),
    "noise": (None, PLANE, {"diffusion": ["0.2 + 0.1 * x**2", 0.4], "drift": [1.0, "-y"]}),
    "source": (HEAT, LINE, {"source": "rho * (1 - rho) + t * exp(-x**2)"}),
    "moving trap": (HEAT + wg.Potential(expression="(x - t)**2"), LINE, {}),
    "interaction": (HEAT + PULL, UNEVEN, {}),
    "ring": (HEAT + PULL, RING, {"drift": 1.0}),
    "gradient": (HEAT + wg.FisherInformation(0.002), LINE, {}),
    "mask": (wg.Diffusion(2), MASKED, {"boundary": {"mask": wg.Absorbing()}}),
    "conductivity": (HEAT, wg.Grid([(-2, 2)], [24], conductivity="2 + sin(x)"), {}),
    "mobility": (HEAT + PULL, LINE, {"prox": Exclusion()}),
}


def bump(geometry):
    squares = sum((x - 0.4) ** 2 for x in geometry.coordinates)
    return geometry.scatter(geometry.gather(0.05 + 0.7 * np.exp(-squares)))


@pytest.mark.parametrize("name", FLOWS)
def test_scipy_reproduces_the_flow(name):
    energy, geometry, forcing = FLOWS[name]
    equation_checks.assert_scipy_reproduces_the_flow(
        bump(geometry), energy, geometry, 0.3, **forcing
    )


@pytest.mark.parametrize("name", FLOWS)
def test_the_jacobian_and_its_transpose_are_the_derivative(name):
    energy, geometry, forcing = FLOWS[name]
    given = bump(geometry), energy, geometry, 0.3
    equation_checks.assert_the_jacobian_is_the_derivative(*given, **forcing)


@pytest.mark.parametrize("flux", ["upwind", "scharfetter-gummel", "central"])
def test_the_jacobian_follows_the_flux(flux):
    energy = wg.Diffusion(1, 0.05) + wg.Potential(expression="x**2")
    equation_checks.assert_the_jacobian_is_the_derivative(bump(LINE), energy, LINE, 0, flux=flux)


def test_a_stiff_integrator_takes_the_jacobian_through_vacuum():
    grid, exact = wg.Grid([(-4, 4)], [200]), wg.exact.Barenblatt(exponent=2)
    start = exact.density(grid, 0.1)
    equation = wg.equation(start, wg.Diffusion(2), grid)
    run = solve_ivp(equation.rate, (0.1, 1), start, "BDF", jac=equation.jacobian, rtol=1e-5)
    assert grid.integrate(np.abs(run.y[:, -1] - exact.density(grid, 1))) < 1e-3


def test_shapes_and_kinds_of_answer():
    start = bump(MASKED)
    plain, coupled = (wg.equation(start, energy, MASKED) for energy in (HEAT, HEAT + PULL))
    rate = plain.rate(0, start)
    assert rate.shape == MASKED.shape
    np.testing.assert_array_equal(MASKED.gather(rate), plain.rate(0, MASKED.gather(start)))
    assert sparse.issparse(plain.jacobian(0, start))
    assert isinstance(coupled.jacobian(0, start), LinearOperator)
    assert (plain.outflow(0, start), plain.production(0, start)) == ({}, 0)
    with pytest.raises(wg.InputError, match="one value for each of its"):
        plain.rate(0, start.ravel())


@pytest.mark.parametrize(
    ("energy", "options", "words"),
    [
        (HEAT + wg.DensityCap(2), {}, "below a cap"),
        (HEAT + wg.TotalVariation(), {}, "only by a prox"),
        (HEAT, {"prox": "relativistic-cost"}, "not quadratic"),
        (HEAT, {"flux": "upwnd"}, "Did you mean 'upwind'"),
    ],
)
def test_what_it_would_ignore_is_refused(energy, options, words):
    with pytest.raises(wg.InputError, match=words):
        wg.equation(bump(LINE), energy, LINE, **options)


def test_a_source_that_joins_cells_enters_the_jacobian_by_its_products():
    density = bump(LINE)
    joined = wg.equation(density, HEAT, LINE, source=lambda rho: rho * (1 - rho.mean()))
    unit = np.eye(density.size)
    plain = wg.equation(density, HEAT, LINE).jacobian(0, density) @ unit
    exact = (1 - density.mean()) * unit - density[:, None] / density.size
    assert joined.jacobian(0, density) @ unit - plain == pytest.approx(exact, abs=1e-7)
