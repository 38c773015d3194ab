"""States, passages and gradients that a threshold, a limiter or rounding would get wrong."""

import numpy as np
import pytest
from phase_models import circle, unit_mass
from scipy import integrate, linalg, optimize, special
from wgframework_meshes import Sphere, WeightedGraph
from wgframework_mobility import Dirichlet, DoubleWell, SaturatingMobility

import wgframework as wg
from wgframework.support import limits

pytestmark = pytest.mark.filterwarnings("ignore::wgframework.ConvergenceWarning")
ABSORBING = {"*": wg.Absorbing()}


def test_kramers_escape_with_inertia_takes_the_time_of_its_paths():
    grid = wg.Grid([(-2, 1), (-1.6, 1.6)], [129, 129])
    sde = {"drift": lambda x, v: (v, -0.2 * v + x - x**3), "diffusion": (0, 0.01)}
    passage = wg.first_passage(grid, boundary={"x+": wg.Absorbing()}, **sde)
    start = abs(grid.axes[0] + 1).argmin(), 64
    assert passage.mean_time[start] == pytest.approx(876, rel=0.05)  # 1,500 paths give 876 ± 24
    assert passage.deviation[start] == pytest.approx(passage.mean_time[start], rel=0.05)
    assert passage.error < 0.05


def ring_potential(x, y):
    return (x * x + y * y) / 2 - (x * x + y * y) ** 2 / 4


@pytest.mark.parametrize(
    ("half", "cells", "drift", "noise", "exponent"),
    [
        (4, 32, ["y", "-x - y"], (0, 0.5), lambda x, v: -x * x - v * v),
        (2.5, 48, ["y", "x - x^3 - y"], (0, 0.2), lambda x, v: 2.5 * (x * x - x**4 / 2 - v * v)),
        (2, 48, ["x - 2*y - x*r^2", "y + 2*x - y*r^2"], 0.02, lambda *x: 50 * ring_potential(*x)),
    ],
)
def test_a_linear_equation_has_its_one_state(half, cells, drift, noise, exponent):
    grid = wg.Grid([(-half, half)] * 2, [cells] * 2)
    exact = unit_mass(np.exp(exponent(*grid.coordinates)), grid)
    state = wg.steady_state(exact, None, grid, drift=drift, diffusion=noise)
    assert grid.integrate(np.abs(state.density - exact)) < min(2 * state.error, 0.15)
    assert state.stable


def test_a_flat_state_under_a_strong_drift_has_its_slow_growth():
    energy = wg.Diffusion(1, 0.01) + wg.Interaction(lambda r: -0.04 * np.cos(r))
    state = wg.steady_state(np.full(200, 0.5 / np.pi), energy, circle(200), drift=1.0, modes=2)
    assert state.verdict == "unstable"
    assert state.eigenvalues == pytest.approx([0.01 + 1j, 0.01 - 1j], abs=1e-4)


@pytest.mark.parametrize("beta", [4, 6, 12])
def test_three_wells_are_unstable_however_slowly(beta):
    grid = wg.Grid([(-2.8, 2.8)], [200])
    (x,) = grid.coordinates
    wells = x**6 - 5 * x**4 + 4 * x**2
    energy = wg.Diffusion(1, 1 / beta) + wg.Potential(wells) + wg.Interaction(lambda r: 0.75 * r**2)
    state = wg.steady_state(unit_mass(np.exp(-beta * (wells + 0.75 * x**2)), grid), energy, grid)
    assert state.verdict == "unstable" and 0 < state.eigenvalues[0] < 1e-7


@pytest.mark.parametrize(("oval", "name"), [(0, "rotation"), (0.003, ""), (0.03, "")])
def test_a_mode_is_a_rotation_only_in_a_round_ring(oval, name):
    grid = wg.Grid([(-2, 2)] * 2, [40, 40])
    x, y = grid.coordinates
    ring = 3 * (x * x + y * y - 1) ** 2 + oval * x * x
    energy = wg.Diffusion(1, 0.5) + wg.Potential(ring) + wg.Interaction(lambda r: r * r)
    state = wg.steady_state(unit_mass(np.exp(-ring + 4 * x - 2 * x * x), grid), energy, grid)
    assert state.symmetries[0] == name and state.stable == bool(name)
    assert (state.verdict == "unstable") == (oval == 0.03)


@pytest.mark.parametrize("axis", [(0, 0, 1), (1, 2, 3)])
@pytest.mark.parametrize("divisions", [6, 12])
def test_maier_and_saupes_prolate_state_is_stable(divisions, axis):
    sphere = Sphere(divisions=divisions)
    along = np.dot(axis, sphere.coordinates) / np.linalg.norm(axis)
    energy = wg.Diffusion() + wg.Interaction(lambda r: 10 * (1 - (1 - r * r / 2) ** 2))
    state = wg.steady_state(unit_mass(np.exp(5 * along**2), sphere), energy, sphere, modes=4)
    assert state.stable and state.symmetries.count("rotation") == 2


@pytest.mark.parametrize("given", [{"source": 1e-3}, {"boundary": {"x-": wg.FixedFlux(1e-4)}}])
def test_a_slow_inflow_has_no_state(given):
    with pytest.raises(wg.ConvergenceError, match="There may be none"):
        wg.steady_state(np.ones(200), wg.Diffusion(), wg.Grid([(0, 1)], [200]), **given)


@pytest.mark.parametrize(("guess", "level", "rate"), [(0.7, 1, -1e-6), (0, 0, 1e-6)])
def test_a_slow_source_sets_the_state(guess, level, rate):
    grid, source = wg.Grid([(0, 1)], [2000]), "1e-6 * rho * (1 - rho)"
    state = wg.steady_state(np.full(2000, guess), wg.Diffusion(), grid, source=source, modes=1)
    assert state.density == pytest.approx(level) and state.stable == (rate < 0)
    assert state.eigenvalues[0] == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize("barrier", [24, 40])
def test_deep_wells_of_a_drift_share_the_mass_and_have_kramers_rate(barrier):
    grid = wg.Grid([(-2, 2)], [200])
    (x,) = grid.coordinates
    drift = f"-4 * {barrier} * x * (x^2 - 1) - 1"
    state = wg.steady_state(np.full(200, 0.25), None, grid, drift=drift, diffusion=1)
    exact = unit_mass(np.exp(-barrier * (x * x - 1) ** 2 - x), grid)
    assert grid.integrate(np.abs(state.density - exact)) < 1e-3
    rate = 32**0.5 * barrier / np.pi * np.exp(-barrier) * np.cosh(1)
    assert state.eigenvalues[0] / -rate == pytest.approx(1, abs=0.1) and state.stable


@pytest.mark.parametrize("barrier", [35, 60, 100])
def test_deep_wells_of_an_energy_have_kramers_rate(barrier):
    energy = wg.Diffusion(1, 1 / barrier) + wg.Potential(lambda x: (x * x - 1) ** 2)
    state = wg.steady_state(np.ones(400), energy, wg.Grid([(-2, 2)], [400]), modes=3)
    assert state.eigenvalues[0] * np.exp(barrier) == pytest.approx(-(32**0.5) / np.pi, rel=0.02)


@pytest.mark.parametrize(("mean", "noise"), [(15, 5), (19.5, 0.2), (20, 0.1)])
def test_a_neurons_interval_is_within_its_error(mean, noise):
    grid, sde = wg.Grid([(-20, 20)], [400]), {"drift": f"({mean} - x) / 10"}
    passage = wg.first_passage(grid, diffusion=noise**2 / 20, boundary={"x+": "absorbing"}, **sde)
    ends = -mean / noise, (20 - mean) / noise
    exact = 10 * np.pi**0.5 * integrate.quad(lambda u: special.erfcx(-u), *ends, limit=500)[0]
    assert abs(np.interp(0, grid.axes[0], passage.mean_time) / exact - 1) < passage.error


@pytest.mark.parametrize("cells", [101, 1601])
def test_a_wall_where_the_noise_vanishes_is_warned_of(cells):
    with pytest.warns(wg.ConvergenceWarning, match="may be off"):
        grid = wg.Grid([(0, 1)], [cells])
        passage = wg.first_passage(grid, drift=0.9, diffusion="x", boundary=ABSORBING)
    assert passage.probability["x-"][cells // 2] / (1 - 0.5**0.1) - 1 < 2 * passage.error


def test_a_rare_mutants_chance_is_within_its_own_cells_error():
    grid, sde = wg.Grid([(0, 1)], [200]), {"drift": "5*x*(1 - x)", "diffusion": "x*(1 - x)/2"}
    passage = wg.first_passage(grid, boundary=ABSORBING, **sde)
    kimura = np.expm1(-10 * grid.axes[0]) / np.expm1(-10)
    assert (np.abs(passage.probability["x+"] / kimura - 1) < 2 * passage.cell_errors).all()
    assert np.median(passage.cell_errors) < 0.02


def test_a_mass_that_is_too_small_to_follow_is_warned_of():
    how = {"source": "-35 * (1 + x) * rho", "t_end": 1, "accuracy": 1e-3, "output_times": []}
    with pytest.warns(wg.ConvergenceWarning, match="fallen below 1e-09"):
        wg.gradient_flow(np.ones(40), wg.Diffusion(1, 0.01), wg.Grid([(0, 1)], [40]), **how)


@pytest.mark.parametrize("level", [0.0, 1.0])
def test_a_trap_with_an_absorbing_rim_is_empty_and_has_its_first_mode(level):
    box = wg.Grid([(-2, 2)] * 2, [64, 64])
    disc = wg.Grid(box.bounds, box.shape, mask=np.hypot(*box.coordinates) < 2)
    energy = wg.Diffusion(1, 0.5) + wg.Potential(expression="r^2 / 2")
    state = wg.steady_state(level * disc.mask, energy, disc, boundary=ABSORBING)
    exact = optimize.brentq(lambda k: special.hyp1f1(-k / 2, 1, 4), 0.01, 1)
    assert not state.density.any() and state.eigenvalues[0] == pytest.approx(-exact, rel=0.01)


def test_with_no_force_the_guess_is_a_state_of_a_family():
    guess = np.linspace(1, 2, 160)
    state = wg.steady_state(guess, wg.Diffusion(1, 0), wg.Grid([(0, 1)], [160]))
    assert state.density == pytest.approx(guess) and state.verdict == "undecided"


def test_too_many_modes_or_cells_are_refused_at_once(monkeypatch):
    grid = wg.Grid([(0, 1)] * 2, [300, 300])
    monkeypatch.setattr(limits, "_memory", lambda: 8 * 2**30)
    with pytest.raises(wg.InputError, match=r"20,000 modes needs about .* GiB"):
        wg.steady_state(np.ones(grid.shape), wg.Diffusion(), grid, modes=20000)
    with pytest.raises(wg.InputError, match="25,000,000 cells needs about"):
        wg.first_passage(wg.Grid(grid.bounds, [5000, 5000]), diffusion=1, boundary=ABSORBING)


def test_space_is_solved_by_multigrid():
    grid = wg.Grid([(-4, 4)] * 3, [20] * 3)
    state = wg.steady_state(
        np.ones(grid.shape), None, grid, drift=["-x-y", "x-y", "-2*z"], diffusion=1, modes=2
    )
    assert state.eigenvalues == pytest.approx([-1 + 1j, -1 - 1j], abs=state.eigenvalue_errors.max())
    ball = wg.first_passage(grid, diffusion=1, targets={"out": "r > 3"})
    exact = np.maximum(9 - sum(x**2 for x in grid.coordinates), 0) / 6
    assert ball.mean_time == pytest.approx(exact, abs=0.01)


def test_a_network_has_no_error_from_cells():
    state = wg.steady_state([1, 2, 3], wg.Diffusion(), WeightedGraph([(0, 1), (1, 2)]))
    assert state.eigenvalues == pytest.approx([-1, -3]) and state.error < 1e-8


def test_a_source_that_holds_an_array_has_an_error_too():
    grid = wg.Grid([(0, np.pi)], [60])
    (x,) = grid.coordinates
    state = wg.steady_state(x, wg.Diffusion(), grid, source=lambda rho: 2 + np.cos(3 * x) - rho)
    true = grid.integrate(np.abs(state.density - 2 - np.cos(3 * x) / 10)) / (2 * np.pi)
    assert true / 3 < state.error < 0.01


@pytest.mark.parametrize("region", ["x < 0.203", lambda x: x < 0.203])
def test_targets_have_the_committor_and_deviation_of_their_true_edges(region):
    grid = wg.Grid([(0, 1)], [100])
    passage = wg.first_passage(grid, diffusion=1, targets={"a": region, "b": grid.axes[0] > 0.9})
    a, b = (np.clip(gap, 0, 0.697) for gap in (grid.axes[0] - 0.203, 0.9 - grid.axes[0]))
    assert passage.probability["b"] == pytest.approx(a / 0.697, abs=1e-5)
    assert passage.mean_time == pytest.approx(a * b / 2, abs=2e-5)
    assert passage.deviation**2 == pytest.approx(a * b * (a * a + b * b) / 12, abs=1e-5)


@pytest.mark.parametrize(
    ("targets", "words"),
    [
        (["x < 0"], "must map names"),
        ({"a": "x"}, "true or false"),
        ({"a": "x < 0"}, "holds no cell"),
        ({"a": "x < 0.6", "b": "x > 0.4"}, "overlaps"),
        ({"x+": "x > 0.5"}, "name of a wall"),
    ],
)
def test_bad_targets_are_named(targets, words):
    with pytest.raises(wg.InputError, match=words):
        wg.first_passage(wg.Grid([(0, 1)], [20]), diffusion=1, boundary=ABSORBING, targets=targets)


def test_the_gradient_of_the_mass_beyond_a_barrier():
    grid = wg.Grid([(0, 1)], [200])
    (x,) = grid.coordinates
    start, well, end = (
        unit_mass(np.exp(-100 * (x - 0.25) ** 2), grid),
        7 * np.cos(4 * np.pi * x),
        859,
    )

    def crossed(change):
        rises = np.diff(well + change * np.sin(5 * x))
        rates = np.diag(1 / special.exprel(rises), -1) + np.diag(1 / special.exprel(-rises), 1)
        return (linalg.expm((rates - np.diag(rates.sum(0))) * 4e4 * end) @ start)[100:].sum() / 200

    def misfit(time, density):
        return grid.integrate((x > 0.5) * density), 1.0 * (x > 0.5)

    energy = wg.Diffusion() + wg.Potential(well)
    found = wg.sensitivity(start, energy, grid, misfit=misfit, times=[end])
    slope = (crossed(0.01) - crossed(-0.01)) / 0.02
    assert grid.integrate(found.potential * np.sin(5 * x)) == pytest.approx(slope, rel=0.01)


@pytest.mark.parametrize("accuracy", [1e-3, 1e-5])
def test_a_linear_flows_gradient_holds_where_its_start_is_empty(accuracy):
    grid = wg.Grid([(-2, 2)], [200])
    (x,), sde = grid.coordinates, {"drift": 0.3, "diffusion": 0.05}
    found = wg.sensitivity(
        np.exp(-((x / 0.05) ** 2)),
        None,
        grid,
        misfit=lambda _, rho: (grid.integrate(np.exp(x) * rho), np.exp(x)),
        times=[0.5],
        accuracy=accuracy,
        **sde,
    )
    assert found.start[abs(x) < 1] == pytest.approx(np.exp(x + 0.175)[abs(x) < 1], rel=5e-3)


@pytest.mark.parametrize("has_fronts", [False, True])
def test_the_gradients_of_patterns_are_those_of_differences(has_fronts):
    grid = wg.Grid([(-4, 4)], [128]) if has_fronts else wg.Grid([(0, 1)], [64])
    (x,) = grid.coordinates
    start, end = 0.5 + 0.05 * np.cos(3 * np.pi * x) + 0.02 * np.cos(2 * np.pi * x), 0.5
    energy, given = Dirichlet(2e-3) + DoubleWell(), {"prox": SaturatingMobility()}
    weight, change = 1 + x, np.cos(np.pi * x) / 10
    if has_fronts:
        start, end, given, weight, change = 0.25 * (abs(x) < 2), 10, {}, 1 + x / 4, np.sin(x) / 10
        energy = wg.Diffusion(3, 0.3) + wg.Interaction(lambda r: -np.exp(-r * r))

    def misfit(time, density):
        return grid.integrate(weight * density**2) / 2, weight * density

    def value(amount):
        how = {"t_end": end, "accuracy": 1e-6, "solver": "finite-volume", **given}
        flow = wg.gradient_flow(start, energy + wg.Potential(amount * change), grid, **how)
        return misfit(end, flow.density[-1])[0]

    found = wg.sensitivity(start, energy, grid, misfit=misfit, times=[end], **given)
    slope = (value(1e-4) - value(-1e-4)) / 2e-4
    assert grid.integrate(found.potential * change) == pytest.approx(slope, rel=0.02)
    assert bool(found.message) == has_fronts  # on 1,024 cells that gradient is a fifth smaller
