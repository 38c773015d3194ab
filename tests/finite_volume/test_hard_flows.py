"""Flows on which one splitting for everything went wrong, each against an independent answer."""

import attrs
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import eigh_tridiagonal
from scipy.special import exprel

import wgframework as wg


def second_difference(values, grid):
    return (np.roll(values, 1) + np.roll(values, -1) - 2 * values) / grid.spacing[0] ** 2


@attrs.frozen
class Fisher(wg.Energy):
    def value(self, density, grid):
        return -2 * grid.integrate(np.sqrt(density) * second_difference(np.sqrt(density), grid))

    def first_variation(self, density, grid):
        return -2 * second_difference(np.sqrt(density), grid) / np.sqrt(density)


@attrs.frozen
class Film(wg.Energy):
    def value(self, density, grid):
        return -grid.integrate(density * second_difference(density, grid)) / 2

    def first_variation(self, density, grid):
        return -second_difference(density, grid)


def ring(cells):
    grid = wg.Grid([(0, 1)], [cells], periodic=True)
    return grid, (1e-3**0.5 + ((1 + np.cos(2 * np.pi * grid.axes[0])) / 2) ** 8) ** 2


def by_scipy(start, energy, grid, t_end):
    """Central fluxes on a ring, which share no code with the solver."""

    def rate(_, rho):
        xi = energy.first_variation(rho, grid)
        flux = (rho + np.roll(rho, -1)) / 2 * (np.roll(xi, -1) - xi)
        return (flux - np.roll(flux, 1)) / grid.spacing[0] ** 2

    pattern = sum(np.roll(np.eye(start.size), k, 1) for k in range(-2, 3))
    options = {"rtol": 1e-5, "atol": 1e-8, "jac_sparsity": pattern}
    return solve_ivp(rate, (0, t_end), start, "BDF", [t_end], **options).y[:, 0]


def error(density, exact):
    return np.abs(density - exact).sum() / exact.sum()


@pytest.mark.parametrize("cells", [50, 200, 800])
@pytest.mark.parametrize("energy", [Fisher(), Film()], ids=repr)
def test_an_own_energy_of_fourth_order(energy, cells):
    grid, start = ring(cells)
    flow = wg.gradient_flow(start, energy, grid, t_end=7.2e-4, accuracy=1e-3)
    exact = by_scipy(start, energy, grid, 7.2e-4)
    assert error(flow.density[-1], exact) < 3e-3
    assert flow.energy[-1] == pytest.approx(energy.value(exact, grid), rel=0.01)
    assert np.all(np.diff(flow.energy) < 0)
    if isinstance(energy, Fisher):
        assert flow.energy[-1] == pytest.approx(0.357, rel=0.01)


def test_fixed_newton_steps_solve_it_too():
    grid, start = ring(200)
    flow = wg.gradient_flow(start, Fisher(), grid, t_end=7.2e-4, time_step=1.8e-5, scheme="bdf2")
    assert error(flow.density[-1], by_scipy(start, Fisher(), grid, 7.2e-4)) < 0.01


def test_jko_steps_on_the_fisher_information_are_solved():
    grid, start = ring(40)
    flow = wg.gradient_flow(start, Fisher(), grid, t_end=7.2e-4, time_step=7.2e-5)
    assert flow.config["solver"]["type"] == "primal-dual"
    assert np.all(np.diff(flow.energy) < 0)
    assert error(flow.density[-1], by_scipy(start, Fisher(), grid, 7.2e-4)) < 0.05


@attrs.frozen
class Cancelling(wg.Energy):
    """Diffusion(2), split into a huge implicit part and a huge explicit one of the other sign."""

    def value(self, density, grid):
        return grid.integrate(density**2)

    def first_variation(self, density, grid):
        return 2 * density

    def terms(self, density, grid):
        return wg.EnergyTerms(powers=((2.0, 1e5 + 1),), quadratic=(lambda rho: -2e5 * rho,))


def test_a_step_that_only_creeps_is_not_called_converged():
    grid, start = ring(40)
    options = {"t_end": 0.01, "time_step": 0.01, "max_iterations": 1000}
    exact = wg.gradient_flow(start, wg.Diffusion(2), grid, **options)
    with pytest.warns(wg.ConvergenceWarning, match="finite-volume"):
        flow = wg.gradient_flow(start, Cancelling(), grid, on_failure="warn", **options)
    assert error(flow.density[-1], exact.density[-1]) > 0.01
    assert not flow.converged


class Complacent(wg.DouglasRachford):
    def residual(self, problem, state):
        return 0.0


def test_a_splitter_is_not_taken_at_its_word():
    grid, start = ring(40)
    with pytest.raises(wg.ConvergenceError, match="its own equation"):
        wg.gradient_flow(
            start, wg.Diffusion(), grid, t_end=1, time_step=0.01, splitter=Complacent()
        )


WELLS = wg.Grid([(-2, 2)], [100])
(X,) = WELLS.coordinates
V = (X**2 - 1) ** 2


def barrier(height, **options):
    start = np.exp(-height * V) * np.where(X < 0, 1, 1e-6)
    energy, t_end = wg.Diffusion(1, 1 / height) + wg.Potential(V), 12758 * np.exp(height - 10)
    if "steps" in options:
        options["time_step"] = t_end / options.pop("steps")
    return wg.gradient_flow(start, energy, WELLS, t_end=t_end, **options)


def escaped(flow):
    return flow.density[-1, X > 0].sum() / flow.density[-1].sum()


def escaped_by_scipy(flow, height):
    """On the same flux. The wells mix up to 10¹⁵ times faster than they leak, which SciPy does not
    survive, so here they are slowed to 10⁵ times. That hardly changes the leak."""
    gibbs = np.exp(-height * V)
    slowed = np.minimum(1, 1e5 * np.exp(-height) / np.maximum(gibbs[1:], gibbs[:-1]))
    kept = V < 1.5  # beyond, there is no mass to speak of
    slowed *= kept[1:] & kept[:-1]

    def rate(_, ratio):
        """The limited flux, held to run rightwards since rounding would flip it in the wells."""
        rho = np.maximum(ratio * gibbs, 1e-150)
        ahead, back = np.diff(rho), np.r_[0, np.diff(rho)[:-1]]
        size = np.min([abs(ahead), abs(back), abs(2 * ahead + back) / 6], axis=0)
        koren = rho[:-1] + np.where(np.sign(ahead) == np.sign(back), np.sign(ahead) * size, 0)
        diffusion, drift = -np.diff(np.log(rho)), -height * np.diff(V)
        mean = rho[1:] * exprel(diffusion)
        share = np.where(diffusion > 0, np.maximum(drift, 0) / (abs(diffusion) + abs(drift)), 1)
        weight = np.clip(2 * abs(drift) - 1, 0, 1) * np.nan_to_num(share)
        flux = slowed * (mean + weight * (koren - mean)) * (diffusion + drift) / height
        return -np.diff(np.r_[0, flux, 0]) / WELLS.spacing[0] ** 2 / gibbs

    start, pattern = flow.density[0] / gibbs, sum(np.eye(100, k=k) for k in range(-2, 3))
    options = {"rtol": 1e-4, "atol": 1e-7, "jac_sparsity": pattern}
    solved = solve_ivp(rate, flow.times[[0, -1]], start, "BDF", **options)
    assert solved.success
    end = gibbs * solved.y[:, -1]
    return end[X > 0].sum() / end.sum()


@pytest.mark.parametrize("height", [10, 20, 30])
def test_the_escape_over_a_barrier(height):
    flow = barrier(height, accuracy=1e-3)
    assert escaped(flow) == pytest.approx(escaped_by_scipy(flow, height), rel=3e-3)
    assert flow.iterations.sum() < 2000


def test_the_escape_tends_to_kramers_law_even_over_fifty_kt():
    grid = wg.Grid([(-2, 2)], [400])
    (x,) = grid.coordinates
    gibbs = np.exp(-50 * (x**2 - 1) ** 2)
    # Two wells in equilibrium, joined by the barrier's resistance ∫exp(V/D)/D.
    rate = 4 / (grid.integrate(50 * (abs(x) < 1) / gibbs) * grid.integrate(gibbs))
    energy = wg.Diffusion(1, 0.02) + wg.Potential((x**2 - 1) ** 2)
    flow = wg.gradient_flow(gibbs * (x < 0), energy, grid, t_end=1 / rate, accuracy=1e-3)
    assert flow.density[-1, x > 0].sum() / gibbs.sum() == pytest.approx(-np.expm1(-1) / 4, rel=3e-3)


def test_the_escape_on_the_linear_flux_is_its_matrix_exponential():
    drop, (h,) = 10 * np.diff(V), WELLS.spacing
    up, down = (0.1 / h**2 / exprel(d) for d in (drop, -drop))
    rates, modes = eigh_tridiagonal(-np.r_[up, 0] - np.r_[0, down], np.sqrt(up * down))
    flow = barrier(10, accuracy=1e-4, solver=wg.FiniteVolume("scharfetter-gummel"))
    root = np.exp(-5 * V)
    exact = root * (modes @ (np.exp(12758 * rates) * (modes.T @ (flow.density[0] / root))))
    assert error(flow.density[-1], exact) < 1e-4


def test_the_primal_dual_solver_meets_its_accuracy_on_the_barrier():
    flow = barrier(10, accuracy=1e-3, solver="primal-dual")
    assert escaped(flow) == pytest.approx(0.3186, abs=1.5e-3)


def test_verify_reveals_the_error_of_jko_steps_over_the_barrier():
    flow = barrier(10, steps=50, verify=True)
    assert escaped(flow) == pytest.approx(0.481, abs=1e-3)
    assert flow.time_error == pytest.approx(2 * (0.481 - 0.3186), rel=0.2)


@pytest.mark.parametrize("mode", [1, 2, 3])
def test_the_periodic_newtonian_kernel_gives_the_linear_rates(mode):
    grid = wg.Grid([(0, 2 * np.pi)], [128], periodic=True)
    wave = np.cos(mode * grid.axes[0])
    energy = wg.NewtonianInteraction(1) + wg.Diffusion(strength=0.1)
    flow = wg.gradient_flow(1 + 1e-4 * wave, energy, grid, t_end=1, accuracy=1e-3)
    first, last = flow.density[[0, -1]] @ wave
    assert np.log(last / first) == pytest.approx(1 - 0.1 * mode**2, abs=3e-3)


def test_a_box_moves_without_ripples():
    grid = wg.Grid([(0, 4)], [400])
    (x,) = grid.coordinates
    flow = wg.gradient_flow(abs(x - 1) < 0.5, wg.Potential(-x), grid, t_end=2, accuracy=1e-3)
    assert grid.integrate(abs(flow.density[-1] - (abs(x - 3) < 0.5))) <= 0.06
    assert flow.density.max() < 1.01
    assert flow.momentum[-1, 0] == pytest.approx(flow.density[-1], abs=0.03)


class Explicit(wg.Scheme):
    """Forward Euler on a ring of unit length."""

    def advance(self, times, densities, time_step, solver):
        rho = densities[-1]
        xi = solver.first_variation(rho)
        flux = (rho + np.roll(rho, -1)) / 2 * (np.roll(xi, -1) - xi)
        return rho + time_step * (flux - np.roll(flux, 1)) * rho.size**2


class ExplicitOfTheOtherKind(Explicit):
    kind = "implicit"


@pytest.mark.parametrize("scheme", [Explicit(), ExplicitOfTheOtherKind()])
@pytest.mark.parametrize("stepping", [{"time_step": 1e-4}, {"accuracy": 1e-3}])
def test_a_scheme_may_solve_no_stage(scheme, stepping):
    grid = wg.Grid([(0, 1)], [32], periodic=True)
    phase = 2 * np.pi * grid.axes[0]
    start, left = 1 + 0.3 * np.cos(phase), 0.3 * np.exp(-0.01 * 4 * np.pi**2)
    flow = wg.gradient_flow(start, wg.Diffusion(), grid, t_end=0.01, scheme=scheme, **stepping)
    assert error(flow.density[-1], 1 + left * np.cos(phase)) < 3e-3
    assert flow.momentum[-1, 0] == pytest.approx(2 * np.pi * left * np.sin(phase), abs=0.04)
    assert flow.iterations.sum() == 0


def test_an_unstable_scheme_fails():
    grid, start = ring(32)
    with pytest.raises(wg.ConvergenceError, match="not negative"):
        wg.gradient_flow(start, wg.Diffusion(), grid, t_end=1, time_step=0.01, scheme=Explicit())


class Backwards(Explicit):
    decreases_energy = True

    def advance(self, times, densities, time_step, solver):
        return super().advance(times, densities, -time_step, solver)


def test_a_rise_of_the_energy_fails_a_scheme_that_promises_none():
    grid, start = ring(32)
    with pytest.raises(wg.ConvergenceError, match="raised the energy"):
        wg.gradient_flow(
            start + 1, wg.Diffusion(), grid, t_end=1, time_step=1e-5, scheme=Backwards()
        )
