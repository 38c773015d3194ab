import numpy as np
import pytest
from equation_checks import stepped
from hypothesis import given, settings
from hypothesis import strategies as st
from own_components import Exclusion
from scipy import sparse

import wgframework as wg
from wgframework.extension.checks.samples import all_geometries
from wgframework.finite_volume.forms import BoxForm, Form, fastest_form
from wgframework.finite_volume.linearisation import Lineariser
from wgframework.fluxes.balance import Balance
from wgframework.fluxes.table import potential
from wgframework.support.linear.conservative import ConservativePattern

LINE = wg.Grid([(-4, 4)], [80])
(X,) = LINE.coordinates
WELL = wg.Potential(lambda x, *_: x**2 / 2)
FLUXES = ["limited", "upwind", "scharfetter-gummel", "central"]


class Bending(wg.Energy):
    def value(self, density, geometry):
        return geometry.integrate(density * self.first_variation(density, geometry)) / 2

    def first_variation(self, density, geometry):
        return -0.01 * geometry.scatter(geometry.graph.laplacian(geometry.gather(density)))


ENERGIES = [
    WELL,
    wg.Diffusion(1, 0.05) + WELL,
    wg.Diffusion(2.5, 0.1) + wg.Diffusion(0.7, 0.01) - WELL,
    wg.LocalEnergy("rho**3", "3 * rho**2") + 5 * WELL,
    Bending() + wg.Diffusion(1, 0.01) + WELL,
]
GEOMETRIES = list(all_geometries().values())


def equation(geometry, energy, density, prox=None, flux="limited", source=0.0):
    task = wg.Task(geometry=geometry, start=geometry.scatter(density), energy=energy, prox=prox)
    return Balance(task, task.terms, prox=prox, source=source, flux=flux)


def limited(faces):
    """The limited rule as a user would write it from the docs, with Koren's value made anew."""
    ahead, back = faces.downwind - faces.upwind, faces.upwind - faces.behind
    size = np.min([np.abs(ahead), np.abs(back), np.abs(2 * ahead + back) / 6], axis=0)
    koren = faces.upwind + np.where(np.sign(ahead) == np.sign(back), np.sign(ahead) * size, 0.0)
    assert koren == pytest.approx(faces.limited, abs=1e-15)
    weight = np.clip(2 * faces.peclet - 1, 0, 1) * faces.share
    return (1 - weight) * faces.mean + weight * koren


@settings(max_examples=60)
@given(
    st.sampled_from(GEOMETRIES),
    st.sampled_from(ENERGIES),
    st.sampled_from([None, Exclusion()]),
    st.integers(0, 1000),
)
def test_the_kernel_is_the_numpy_formula_and_drains_no_empty_cell(geometry, energy, prox, seed):
    rng, n = np.random.default_rng(seed), geometry.graph.size
    density = rng.random(n) ** 3 * (rng.random(n) < 0.8)
    compiled, plain = (equation(geometry, energy, density, prox, f) for f in ("limited", limited))
    table = compiled.table(density)
    flux = compiled.transport.fluxes(table)
    assert flux == pytest.approx(plain.transport.fluxes(table), rel=1e-9, abs=1e-13)
    assert np.all(flux * compiled.faces.drop(potential(table)) >= -1e-14)
    assert compiled.rate_of(table)[density == 0].min(initial=0) >= -1e-100


@pytest.mark.parametrize("powers", [[2], [1], [4, 1], [1.5], [0.5]])
@pytest.mark.parametrize(
    "grid",
    [
        wg.Grid([(0, 1)], [30]),
        wg.Grid([(0, 1)], [30], periodic=True),
        wg.Grid([(0, 1), (0, 3)], [30, 25], periodic=[False, True]),
        wg.Grid([(0, 1), (0, 3)], [30, 1], periodic=True),
        wg.Grid([(0, 1), (0, 2), (0, 3)], [14, 2, 16], periodic=[True, True, False]),
    ],
    ids=lambda grid: str(grid.shape),
)
@pytest.mark.parametrize("corner", [0.0, 0.4])
def test_the_box_is_the_general_flux(grid, powers, corner):
    near = [abs((x - x.min()) / (np.ptp(x) or 1) - corner) < 0.2 for x in grid.coordinates[:1]]
    density = (near[0] * np.random.default_rng(0).uniform(0.5, 1, grid.shape)).ravel()
    density += 0.1 * (min(powers) <= 1)
    energy = sum(wg.Diffusion(m, 0.3) for m in powers)
    balance = equation(grid, energy, density)
    fast, general = fastest_form(balance), Form(balance)
    assert isinstance(fast, BoxForm)
    found, expected = stepped(fast, density), stepped(general, density)
    assert found[0] == pytest.approx(expected[0], abs=1e-7)
    assert found[1] == pytest.approx(expected[1], abs=1e-10)
    assert fast.momentum(density, 0) == pytest.approx(general.momentum(density, 0), abs=1e-8)


def test_two_threads_give_the_same_flow(monkeypatch):
    grid = wg.Grid([(-1, 1)] * 2, [24, 20])
    start, ends = np.maximum(0.3 - sum(x**2 for x in grid.coordinates), 0), []
    monkeypatch.setattr("wgframework.support.compiled.THREADED_SIZE", 10)
    for threads in "12":
        monkeypatch.setenv("WGF_THREADS", threads)
        flows = [
            wg.gradient_flow(start, wg.Diffusion(2) + rest, grid, t_end=0.1, accuracy=1e-2)
            for rest in (0 * WELL, WELL)
        ]
        ends.append([flow.density[-1] for flow in flows])
    np.testing.assert_allclose(*ends, atol=1e-13)


@pytest.mark.parametrize("source", [0.0, 0.5])
@pytest.mark.parametrize("prox", [None, Exclusion()])
@pytest.mark.parametrize("energy", [*ENERGIES[1:], Bending() + wg.GaussianInteraction()])
def test_the_jacobian_is_the_derivative_of_the_rate(energy, prox, source):
    grid, rng = GEOMETRIES[2], np.random.default_rng(0)
    density, change = rng.uniform(0.1, 0.8, grid.graph.size), rng.standard_normal(grid.graph.size)
    posed = equation(grid, energy, density, prox, source=source)
    up, down = (posed.rate_of(posed.table(density + h * change)) for h in (1e-7, -1e-7))
    linear = Lineariser(posed).at(density, posed.outer(density)).over(0.01)
    assert linear.solve(change - 0.01 * (up - down) / 2e-7, 1e-8) == pytest.approx(change, abs=1e-4)


@pytest.mark.parametrize("method", ["banded", "sparse", "multigrid"])
@pytest.mark.parametrize("length", [1.0, 1e20])
def test_each_linear_solver_keeps_the_slow_mode_or_hands_over(method, length):
    # Two halves that mix at once, joined by a face that passes 1/length as much.
    graph = wg.Grid([(0, 1)] * 2, [30, 30]).graph
    left, right, _ = graph.faces()
    weights = length * np.where((left < 450) & (right >= 450), 1 / length / 60, 1.0)
    nowhere = (np.zeros(0, dtype=int),) * 2
    ends = np.r_[left, left], np.r_[right, right], np.r_[left, right]
    pattern = ConservativePattern(graph.volumes, *ends, nowhere, second_order=True)
    pattern.methods = dict.fromkeys([method, "sparse", "banded"], (0.0, 0.0))
    given = 1.0 * (np.arange(900) < 450)
    found = pattern.matrix(np.r_[weights, -weights], np.zeros(0)).factorised(1.0)(given)
    if length > 1:
        assert found == pytest.approx(np.where(given, 2 / 3, 1 / 3), rel=1e-9)
    else:
        links = sparse.coo_array((weights, (left, right)), (900, 900)).toarray()
        matrix = np.diag(graph.volumes + (links + links.T).sum(axis=0)) - links - links.T
        assert found == pytest.approx(np.linalg.solve(matrix, graph.volumes * given), rel=1e-3)


GAUSSIAN = wg.exact.Gaussian(1.0, 0.5)


def trapped(cells, solver, **options):
    grid = wg.Grid([(-6, 6)], [cells])
    flow = wg.gradient_flow(
        GAUSSIAN.density(grid), wg.Diffusion() + WELL, grid, t_end=0.5, solver=solver, **options
    )
    return grid.integrate(np.abs(flow.density[-1] - GAUSSIAN.flow(0.5, stiffness=1).density(grid)))


@pytest.mark.parametrize(("flux", "order"), list(zip(FLUXES, [2, 1, 2, 2], strict=True)))
def test_the_order_in_space_of_each_flux(flux, order):
    errors = [trapped(n, wg.FiniteVolume(flux), accuracy=1e-4) for n in (100, 200)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("stepping", ["explicit", "implicit"])
def test_the_order_in_time(stepping):
    solver = wg.FiniteVolume(stepping=stepping)
    errors = [trapped(1200, solver, time_step=tau) for tau in (0.04, 0.02)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.3)


def test_an_own_rule_is_used_and_checked():
    own, named = (
        trapped(60, wg.FiniteVolume(f, "explicit"), accuracy=1e-3)
        for f in (lambda f: f.upwind, "upwind")
    )
    assert own == named
    for rule, words in ((lambda f: -f.upwind, "raise the energy"), (lambda f: 1.0, "each of")):
        with pytest.raises(wg.InputError, match=words):
            trapped(60, wg.FiniteVolume(rule), accuracy=1e-3)


STEADY = [
    (wg.Diffusion(), np.ones(80)),
    (wg.Diffusion(1, 0.05) + WELL, np.exp(-10 * X**2)),
    (wg.Diffusion(2) + WELL, np.maximum(1 - X**2, 0) / 4),
    (wg.Diffusion(0.5) + WELL, 1 / (1 + X**2 / 2) ** 2),
    (wg.LocalEnergy("rho**3", "3 * rho**2") + WELL, np.sqrt(np.maximum(1 - X**2, 0) / 6)),
]


@pytest.mark.parametrize(("energy", "steady"), STEADY)
@pytest.mark.parametrize("stepping", [{"accuracy": 1e-3}, {"time_step": 1e-3}, {"time_step": 30}])
@pytest.mark.parametrize("flux", FLUXES[:3])
def test_a_steady_state_stays_put(energy, steady, stepping, flux):
    t_end = 3 * stepping.get("time_step", 30)
    flow = wg.gradient_flow(
        steady, energy, LINE, t_end=t_end, solver=wg.FiniteVolume(flux), **stepping
    )
    assert np.abs(flow.density - steady).max() < 1e-13


@pytest.mark.parametrize(("energy", "steady"), STEADY)
def test_a_long_run_reaches_it_to_rounding(energy, steady):
    start = 1.0 * (abs(X - 1) < 0.5)
    flow = wg.gradient_flow(
        start * steady.sum() / start.sum(), energy, LINE, t_end=1e12, accuracy=1e-2
    )
    assert flow.density[-1] == pytest.approx(steady, abs=2e-13)
    assert flow.density.min() >= 0
    assert flow.mass == pytest.approx(flow.mass[0], rel=1e-12)
    assert flow.iterations.size < 400


def test_an_unstable_flow_says_so():
    grid = wg.Grid([(0, 2 * np.pi)], [32], periodic=True)
    energy = wg.NewtonianInteraction() + wg.Diffusion(strength=0.05)
    start = 1 + 0.3 * np.cos(2 * grid.axes[0])  # two equal bumps, until rounding favours one
    with pytest.warns(wg.ConvergenceWarning, match="unstable"):
        flow = wg.gradient_flow(
            start + 1e-12 * np.cos(grid.axes[0]), energy, grid, t_end=300, accuracy=1e-2
        )
    assert "unstable" in flow.message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"flux": "limted"}, "Did you mean 'limited'"),
        ({"flux": 3}, "a rule's name or a function"),
        ({"stepping": "implict"}, "Did you mean 'implicit'"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(wg.InputError, match=words):
        wg.FiniteVolume(**options)


def test_an_explicit_step_that_cannot_be_stable_is_refused():
    solver = wg.FiniteVolume(stepping="explicit")
    with pytest.raises(wg.ConvergenceError, match="not stable as an explicit step"):
        wg.gradient_flow(X < 0, WELL, LINE, t_end=1, time_step=1, solver=solver)
