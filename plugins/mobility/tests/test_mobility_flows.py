"""Flows and geodesics with a mobility, against exact solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf
from wgframework_mobility import (
    Dirichlet,
    DoubleWell,
    FermiDirac,
    PowerMobility,
    SaturatingMobility,
)

import wgframework as wg

SCHEMES = ["jko", "bdf2"]


def line(half, cells, **options):
    grid = wg.Grid(bounds=[(-half, half)], shape=[cells], **options)
    return grid, grid.coordinates[0]


def error(values, exact):
    return np.abs(values - exact).sum() / np.abs(exact).sum()


def film(x, t):
    """The source-type solution of ∂ₜρ = −∂ₓ(ρ∂ₓ³ρ), of Smyth and Hill."""
    return np.maximum(1 - x**2 / t**0.4, 0) ** 2 / (120 * t**0.2)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("maximum", [1.0, 3.0])
def test_fokker_planck_stays_in_bounds_and_reaches_fermi_dirac(scheme, maximum):
    grid, x = line(4, 80)
    start = 0.4 * maximum * (np.abs(x) < 3)

    def steady(level):
        return maximum / (1 + np.exp((x**2 / 2 - level) / 0.1))

    level = brentq(lambda level: grid.integrate(steady(level) - start), -5, 5)
    energy = FermiDirac(0.1, maximum) + wg.Potential(x**2 / 2)
    prox = SaturatingMobility(maximum)
    flow = wg.gradient_flow(start, energy, grid, t_end=12, time_step=0.4, prox=prox, scheme=scheme)
    assert flow.density.min() >= 0
    assert 0.99 * maximum < flow.density.max() <= maximum
    np.testing.assert_allclose(flow.mass, flow.mass[0], rtol=1e-12)
    assert error(flow.density[-1], steady(level)) < 1e-4


def test_fermi_dirac_with_saturation_is_the_heat_equation_from_a_jump():
    grid, x = line(4, 160)
    start, prox = 0.999 * (np.abs(x) < 1), SaturatingMobility()
    flow = wg.gradient_flow(start, FermiDirac(), grid, t_end=0.25, accuracy=1e-3, prox=prox)
    assert error(flow.density[-1], 0.999 * (erf(x + 1) - erf(x - 1)) / 2) < 3e-3


def test_a_saturated_jam_dissolves_as_burgers_equation_says():
    # ∂ₜρ + ∂ₓ(ρ(1 − ρ)) = ν∂ₓ²ρ is Burgers' equation for 1 − 2ρ, solved by Cole and Hopf.
    (grid, x), nu = line(3, 240), 0.05
    energy = FermiDirac(nu) + wg.Potential(-x)
    options = {"time_step": 0.02, "scheme": "bdf2", "prox": SaturatingMobility()}
    flow = wg.gradient_flow(0.95 * (x < 0), energy, grid, t_end=1, **options)
    y = np.linspace(-6, 6, 4001)[:, None]
    weights = np.exp(-(np.maximum(y, -0.9 * y) + (x - y) ** 2 / 2) / (2 * nu))
    exact = (1 - ((x - y) * weights).sum(axis=0) / weights.sum(axis=0)) / 2
    assert np.abs(flow.density[-1] - exact)[x > -2].max() < 0.01  # the left wall feeds nothing in


def test_saturation_with_drift_alone_is_refused():
    grid, x = line(2, 16)
    with pytest.raises(wg.IncompatibleError, match=r"hyperbolic.*FermiDirac"):
        wg.gradient_flow(
            1.0 * (x < 0), wg.Potential(-x), grid, t_end=1, time_step=1, prox="saturating-mobility"
        )


def test_a_full_cell_beside_an_empty_one_is_refused_in_a_flow():
    grid, x = line(2, 16)
    with pytest.raises(wg.IncompatibleError, match="full cell beside an empty one"):
        wg.gradient_flow(
            x < 0, FermiDirac(), grid, t_end=1, time_step=1, prox="saturating-mobility"
        )


def test_a_power_mobility_gives_barenblatt_with_a_lower_exponent():
    # div(ρ^½∇(ρ²/2)′) = (2/3)·Δρ^(3/2), and ∂ₜρ = Δρ^(3/2) has the profile below.
    grid, x = line(6, 160)

    def exact(t):
        return t**-0.4 * np.maximum(1 - x**2 / (15 * t**0.8), 0) ** 2

    energy, prox = wg.Diffusion(2, 0.75), PowerMobility(0.5)
    flow = wg.gradient_flow(exact(0.5), energy, grid, t_end=1, accuracy=1e-3, prox=prox)
    assert error(flow.density[-1], exact(1.5)) < 2e-3


@pytest.mark.parametrize("mode", [1, 3, 6])
def test_cahn_hilliard_has_its_linear_growth_rate(mode):
    grid, x = line(0.5, 256, periodic=True)
    k, mean, kappa = 2 * np.pi * mode, 0.4, 1e-3
    rate = -mean * (1 - mean) * k**2 * (2 - 12 * mean + 12 * mean**2 + kappa * k**2)
    flow = wg.gradient_flow(
        mean + 1e-4 * np.cos(k * x),
        Dirichlet(kappa) + DoubleWell(),
        grid,
        t_end=1 / abs(rate),
        time_step=0.04 / abs(rate),
        scheme="bdf2",
        prox=SaturatingMobility(),
    )
    amplitudes = flow.density @ np.cos(k * x)
    measured = np.log(amplitudes[-1] / amplitudes[0]) / flow.times[-1]
    assert measured == pytest.approx(rate, rel=0.01)


def test_cahn_hilliard_coarsens_with_falling_energy():
    grid, _ = line(0.5, 96, periodic=True)
    start = 0.5 + 0.05 * np.random.default_rng(1).uniform(-1, 1, grid.shape)
    energy = Dirichlet(5e-4) + DoubleWell()
    flow = wg.gradient_flow(
        start, energy, grid, t_end=0.3, time_step=0.004, prox=SaturatingMobility()
    )
    above = flow.density > 0.5
    interfaces = (above != np.roll(above, 1, axis=1)).sum(axis=1)
    parted = np.argmax(np.ptp(flow.density, axis=1) > 0.8)
    assert parted > 0
    assert interfaces[-1] < interfaces[parted]
    assert np.all(np.diff(flow.energy) < 1e-8)
    assert 0 <= flow.density.min() <= flow.density.max() <= 1


@pytest.mark.parametrize(("scheme", "allowed"), [("jko", 4e-3), ("bdf2", 4e-4)])
def test_a_thin_film_spreads_as_the_source_type_solution(scheme, allowed):
    grid, x = line(2, 128)
    flow = wg.gradient_flow(film(x, 1), Dirichlet(), grid, t_end=2, time_step=0.1, scheme=scheme)
    assert error(flow.density[-1], film(x, 3)) < allowed


@pytest.mark.parametrize("scheme", SCHEMES)
def test_iterations_do_not_grow_with_the_grid(scheme):
    # An explicit Dirichlet term would need 16² times the iterations on the finer grid.
    def iterations(cells):
        grid, x = line(2, cells)
        mixture = 0.5 + 0.05 * np.cos(2 * np.pi * x) + 0.02 * np.cos(1.5 * np.pi * x)
        steps = {"t_end": 0.5, "time_step": 0.1, "scheme": scheme, "solver": "primal-dual"}
        energy, prox = Dirichlet(0.01) + DoubleWell(), SaturatingMobility()
        parting = wg.gradient_flow(mixture, energy, grid, prox=prox, **steps)
        spreading = wg.gradient_flow(film(x, 1), Dirichlet(), grid, **steps)
        return np.array([parting.iterations.sum(), spreading.iterations.sum()])

    assert np.all(iterations(1024) <= [1.2, 2.5] * iterations(64))


@pytest.mark.parametrize("prox", [SaturatingMobility(), PowerMobility(0.3)])
def test_a_short_geodesic_has_the_weighted_negative_sobolev_length(prox):
    grid, x = line(np.pi, 64)
    wave = 0.01 * np.cos(x)
    path = wg.geodesic(0.7 - wave, 0.7 + wave, grid, prox=prox, inner_steps=4)
    assert path.distance == pytest.approx(0.02 * np.sqrt(np.pi / prox.mobility(0.7)), rel=2e-3)
    assert path.transport_map is None


def test_a_steep_power_mobility_crosses_vacuum():
    # Below ρ = 1 a lower exponent is a higher mobility, and so a shorter path.
    grid, x = line(2, 48)
    ends = [np.maximum(1 - 4 * (x - centre) ** 2, 0) for centre in (-1, 1)]
    paths = [wg.geodesic(*ends, grid, prox=PowerMobility(power)) for power in (0.1, 0.5, 1)]
    assert paths[0].distance < paths[1].distance < paths[2].distance
    assert paths[2].distance == pytest.approx(2 * np.sqrt(grid.integrate(ends[0])), rel=0.02)


def test_a_saturated_geodesic_is_the_same_for_the_holes():
    grid, x = line(2, 48)
    start, end = (0.95 * np.exp(-6 * (x - centre) ** 2) for centre in (-0.6, 0.6))
    mass, holes = (
        wg.geodesic(a, b, grid, prox=SaturatingMobility())
        for a, b in ((start, end), (1 - start, 1 - end))
    )
    assert mass.density.max() <= 1
    assert mass.distance == pytest.approx(holes.distance, rel=2e-3)
    assert error(1 - holes.density, mass.density) < 0.02
