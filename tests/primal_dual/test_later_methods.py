"""The upwind stencil, other costs, nonsmooth energies and position, against exact solutions."""

import attrs
import numpy as np
import pytest
from scipy.optimize import brentq

import wgframework as wg

LINE = wg.Grid([(-4, 4)], [100])
(X,) = LINE.coordinates


def error(density, exact, grid=LINE):
    return grid.integrate(abs(density - exact)) / grid.integrate(exact)


def test_upwind_moves_a_box_without_ripples_where_the_central_flux_has_them():
    options = {"density": 1.0 * (abs(X) < 1), "energy": wg.Potential(-X), "geometry": LINE}
    upwind, central = (
        wg.gradient_flow(**options, t_end=1, time_step=0.1, discretization=stencil).density[-1]
        for stencil in ("upwind", "staggered")
    )
    assert np.average(X, weights=upwind) == pytest.approx(1, abs=1e-4)
    assert abs(np.diff(upwind)).sum() <= 2 < 4 < abs(np.diff(central)).sum()


def test_upwind_is_of_first_order():
    errors = []
    for cells in (40, 80, 160):
        grid = wg.Grid([(-4, 4)], [cells])
        start, end = (wg.exact.Gaussian(mean, 0.6).density(grid) for mean in (-0.25, 0.25))
        options = {"t_end": 0.5, "time_step": 0.025, "scheme": "bdf2", "discretization": "upwind"}
        flow = wg.gradient_flow(start, wg.Potential(lambda x: -x), grid, **options)
        errors.append(error(flow.density[-1], end, grid))
    assert -np.diff(np.log2(errors)) == pytest.approx(1, abs=0.1)


def test_total_variation_spreads_a_box_as_carlier_and_poon_found():
    grid, step, half = wg.Grid([(-2, 2)], [100]), 0.002, 0.6

    def box(half):
        return np.clip((half - abs(grid.axes[0])) / grid.spacing[0] + 0.5, 0, 1) / (2 * half)

    options = {"t_end": 4 * step, "time_step": step, "inner_steps": 3}
    flow = wg.gradient_flow(box(half), wg.TotalVariation(), grid, **options)
    for density, energy in zip(flow.density[1:], flow.energy[1:], strict=True):
        half = brentq(lambda new, old=half: new**2 * (new - old) - 3 * step, half, 2)
        assert error(density, box(half), grid) < 0.015
        assert energy == pytest.approx(1 / half, rel=0.01)
    assert error(box(0.6), box(half), grid) > 0.15


def test_total_variation_is_a_perimeter_in_the_plane():
    grid = wg.Grid([(-2, 2)] * 2, [80, 80])
    r = np.hypot(*grid.coordinates)
    assert wg.TotalVariation().value(np.maximum(1.5 - r, 0), grid) == pytest.approx(
        2.25 * np.pi, 0.03
    )


@attrs.frozen
class Squares(wg.Energy):
    """∫ρ², known only by its prox."""

    def value(self, density, geometry):
        return geometry.integrate(density**2)

    def first_variation(self, density, geometry):
        return 2 * density

    def terms(self, density, geometry):
        return wg.EnergyTerms(nonsmooth=(wg.Nonsmooth(prox=lambda v, step: v / (1 + 2 * step)),))


def test_an_energy_with_its_own_prox_gives_the_exact_jko_step():
    solution = wg.exact.Barenblatt(exponent=2, mass=1)
    options = {"t_end": 0.2, "time_step": 0.2}
    flow = wg.gradient_flow(solution.density(LINE, 1.0), 0.5 * Squares(), LINE, **options)
    exact = solution.density(LINE, solution.jko_time(1.0, 0.1))
    assert error(flow.density[-1], exact) < 0.05 * error(flow.density[0], exact)


@pytest.mark.parametrize("exponent", [1.2, 1.5, 3])
def test_the_distance_is_that_of_the_quantiles(exponent):
    ends = (wg.exact.Gaussian(*pair).density(LINE) for pair in ((-1, 0.4), (1, 0.8)))
    path = wg.geodesic(*ends, LINE, prox=wg.PowerCost(exponent), inner_steps=12, normalize=True)
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    exact = np.average(abs(2 + 0.4 * z) ** exponent, weights=weights) ** (1 / exponent)
    assert path.distance == pytest.approx(exact, rel=3e-3)
    assert error(path.density[6], wg.exact.Gaussian(0, 0.6).density(LINE)) < 0.05
    assert path.transport_map is None


@pytest.mark.parametrize(("scheme", "allowed"), [("jko", 0.015), ("bdf2", 0.007)])
@pytest.mark.parametrize("p", [1.5, 3])
def test_a_doubly_nonlinear_flow_follows_its_barenblatt_solution(p, scheme, allowed):
    rate = (p - 1) / (p + 1)  # the velocity is rate·x/t

    def exact(t):
        return t**-rate * np.maximum(0.6 - rate ** (p - 1) / (2 * p) * abs(X * t**-rate) ** p, 0)

    options = {"t_end": 0.3, "time_step": 0.03, "scheme": scheme, "prox": wg.PowerCost(p)}
    flow = wg.gradient_flow(exact(0.2), wg.Diffusion(2), LINE, **options)
    assert error(flow.density[-1], exact(0.5)) < allowed


def test_the_relativistic_cost_bounds_the_speed():
    start, options = wg.exact.Gaussian(-1, 0.5).density(LINE), {"t_end": 1, "time_step": 0.25}
    flow = wg.gradient_flow(
        start, wg.Potential(-3 * X), LINE, prox=wg.RelativisticCost(0.5), **options
    )
    mean = np.average(X, weights=flow.density[-1])
    assert mean == pytest.approx(-1 + 3 / np.hypot(1, 3 / 0.5), abs=2e-3)


def test_what_a_solver_or_splitter_would_ignore_is_refused():
    class Plain(wg.PD3O):
        features = ()

    for given, words in [
        ({"prox": "power-cost"}, "not quadratic"),
        ({"energy": wg.TotalVariation()}, "known only by a prox"),
    ]:
        options = {"energy": wg.Diffusion(), "geometry": LINE, "t_end": 1, "accuracy": 0.1} | given
        for method in ({"solver": "finite-volume"}, {"splitter": Plain()}):
            with pytest.raises(wg.IncompatibleError, match=words):
                wg.gradient_flow(1 + 0 * X, **options, **method)


@pytest.mark.parametrize("stepping", [{"time_step": 20}, {"accuracy": 1e-3}])
@pytest.mark.parametrize(
    "energy",
    [
        wg.LocalEnergy("rho^2 / (2 + sin(x))", "2 * rho / (2 + sin(x))"),
        wg.LocalEnergy(
            lambda rho, x: rho**2 / (2 + np.sin(x)), lambda rho, x: 2 * rho / (2 + np.sin(x))
        ),
        wg.RelativeEntropy(expression="2 + sin(x)"),
    ],
    ids=["formula", "function", "relative-entropy"],
)
def test_an_energy_of_position_ends_at_its_minimiser(energy, stepping):
    flow = wg.gradient_flow(2 + 0 * X, energy, LINE, t_end=100, **stepping)
    assert error(flow.density[-1], 2 + np.sin(X)) < 1e-3


def test_bad_functions_of_position_are_refused_by_name():
    with pytest.raises(wg.InputError, match=r"takes \(rho, x, y\).*1 axis"):
        wg.LocalEnergy(lambda rho, x, y: rho, lambda rho, x, y: 1).value(1 + 0 * X, LINE)
    with pytest.raises(wg.InputError, match="'y'"):
        wg.LocalEnergy("y * rho", "y").value(1 + 0 * X, LINE)
    with pytest.raises(wg.InputError, match="must be positive"):
        wg.RelativeEntropy(lambda x: x).value(1 + 0 * X, LINE)


def test_the_fisher_information_spreads_a_gaussian_at_its_rate():
    start = wg.exact.Gaussian(0, 0.6).density(LINE)
    assert wg.FisherInformation().value(start, LINE) == pytest.approx(1 / 0.36, rel=2e-3)
    flow = wg.gradient_flow(start, wg.FisherInformation(), LINE, t_end=0.03, accuracy=1e-3)
    # The energy is 1/s², so s′ = 2/s³.
    assert (
        error(flow.density[-1], wg.exact.Gaussian(0, (0.6**4 + 8 * 0.03) ** 0.25).density(LINE))
        < 3e-3
    )


@attrs.frozen(eq=False)
class Terrain(wg.ProximalOperator):
    ease: np.ndarray

    def mobility(self, density):
        return self.ease * density

    def mobility_slope(self, density):
        return self.ease + 0 * density


def test_a_mobility_may_depend_on_position():
    grid = wg.Grid([(0, 1)], [60])
    (x,) = grid.coordinates
    bump, prox = np.exp(-(((x - 0.4) / 0.08) ** 2)), Terrain(0.1 + x)
    # The force 1 moves the mean at the speed 0.1 + mean.
    energy = wg.Potential(-x) + wg.LocalEnergy("1e-6 * rho^3", "3e-6 * rho^2")
    flow = wg.gradient_flow(bump, energy, grid, t_end=0.3, accuracy=1e-2, prox=prox)
    mean = grid.integrate(x * flow.density[-1]) / flow.mass[0]
    assert mean == pytest.approx(0.5 * np.exp(0.3) - 0.1, abs=1e-3)
    assert flow.config["solver"]["type"] == "primal-dual"
    wg.testing.check(prox, grid)
    square = wg.Grid([(0, 1)] * 2, [4, 5])
    with pytest.raises(wg.InputError, match=r"geometry\.gather"):
        wg.geodesic(*np.ones((2, 4, 5)), square, prox=Terrain(np.ones((4, 5))))
