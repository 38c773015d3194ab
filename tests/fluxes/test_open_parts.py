"""Own fluxes, walls, mobilities and sources, and what the equation finds to be conserved."""

import numpy as np
import pytest
from own_components import Blend, Langmuir, Weno
from scipy.optimize import brentq
from wgframework_mobility import Dirichlet, PowerMobility
from wgframework_species import Species

import wgframework as wg

LINE = wg.Grid([(0, 1)], [20])


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (None, [[1, 0], [0, 1]]),
        (["-rho0 + 2*rho1", "rho0 - 2*rho1"], [[1, 1]]),
        (["-2*rho0^2 + 2*rho1", "rho0^2 - rho1"], [[1, 2]]),
        (["-1e12*rho0", "rho0"], [[1, 1e12]]),
        (["1 - rho0", 0], [[0, 1]]),
        (["2 - 4*rho0 + rho0^2*rho1", "3*rho0 - rho0^2*rho1"], np.zeros((0, 2))),
        (["-rho0 - 1e-9*rho1", "rho0"], np.zeros((0, 2))),
    ],
)
def test_it_finds_the_conserved_combinations_of_species(source, expected):
    found = wg.equation(np.ones((2, 20)), wg.Diffusion(), Species(LINE, count=2), source=source)
    first = np.array([row[np.flatnonzero(row)[0]] for row in found.conserved])
    assert found.conserved / first.reshape(-1, 1) == pytest.approx(np.array(expected), rel=1e-9)


def test_a_room_with_an_open_wall_is_not_conserved_and_the_other_is():
    rooms = wg.Grid([(0, 1)], [20], mask=np.arange(20) != 8)
    found = wg.equation(rooms.mask, wg.Diffusion(), rooms, boundary={"x-": wg.Absorbing()})
    assert found.conserved.tolist() == [[0, 1]]


def test_a_wall_of_ones_own_lets_out_what_its_law_says():
    at_wall = brentq(lambda rho: 2 * rho / (1 + rho) - (3 - rho), 0, 3)
    walls = {"x-": wg.FixedDensity(3), "x+": Langmuir()}
    flow = wg.gradient_flow(
        np.ones(20), wg.Diffusion(), LINE, t_end=12, accuracy=1e-4, boundary=walls
    )
    assert flow.density[-1] == pytest.approx(3 + (at_wall - 3) * LINE.axes[0], rel=1e-3)
    assert flow.mass[-1] - flow.mass[0] == pytest.approx(-sum(v[-1] for v in flow.outflow.values()))


def test_a_walls_function_of_rho_draws_a_warning():
    with pytest.warns(UserWarning, match="rho.*wg.Condition"):
        wg.equation(np.ones(20), wg.Diffusion(), LINE, boundary={"x+": wg.Robin(lambda rho: rho)})


def test_a_thin_film_with_the_cubic_mobility_levels_at_the_linear_rate():
    ring = wg.Grid([(0, 2 * np.pi)], [64], periodic=True)
    start = 0.5 + 1e-3 * np.cos(2 * ring.axes[0])
    flow = wg.gradient_flow(
        start, Dirichlet(1.0), ring, t_end=0.5, accuracy=1e-4, prox=PowerMobility(3)
    )
    assert flow.config["solver"]["type"] == "finite-volume"
    assert np.ptp(flow.density[-1]) / np.ptp(start) == pytest.approx(np.exp(-1), rel=0.015)


def test_a_drop_on_a_precursor_film_spreads_by_tanners_law():
    line = wg.Grid([(-6, 6)], [400])
    start = np.maximum(1 - line.axes[0] ** 2, 0) ** 2 + 1e-2
    how = {"t_end": 1e3, "accuracy": 1e-3, "output_times": [1e2, 1e3], "prox": PowerMobility(3)}
    flow = wg.gradient_flow(start, Dirichlet(1.0), line, **how)
    assert flow.density.min() > 0
    assert np.log10(flow.density[-2].max() / flow.density[-1].max()) == pytest.approx(
        1 / 7, rel=0.1
    )


def test_a_mobility_that_is_not_concave_has_no_distance_and_passes_its_checks():
    with pytest.raises(wg.IncompatibleError, match="not concave"):
        wg.geodesic(1 + LINE.axes[0], 2 - LINE.axes[0], LINE, prox=PowerMobility(3))
    assert wg.testing.check(PowerMobility(3)).passed


@pytest.mark.parametrize("component", [Blend, Weno, Langmuir])
def test_own_parts_pass_their_checks(component):
    assert wg.testing.check(component).passed


def flux_of(density, **declared):
    return type("Slip", (wg.Flux,), {"density": staticmethod(density), **declared})


def wall_of(outflow, **declared):
    return type("Slip", (wg.Condition,), {"outflow": staticmethod(outflow), **declared})


@pytest.mark.parametrize(
    ("slip", "check"),
    [
        (flux_of(lambda face: face.upwind - face.downwind), "interface"),
        (flux_of(lambda face: 0.9 * face.upwind), "consistency"),
        (flux_of(lambda face: face.upwind**2 / (face.upwind + 1e-12)), "units"),
        (flux_of(lambda face: face.downwind), "vacuum"),
        (flux_of(lambda face: face.upwind, order=2), "order"),
        (flux_of(lambda face: face.upwind, slopes=lambda _, face: wg.Face(mean=1.0)), "slopes"),
        (wall_of(lambda rho, points, time: rho / rho), "interface"),
        (wall_of(lambda rho, points, time: rho - rho.mean()), "interface"),
        (wall_of(lambda rho, points, time: 1 - rho), "vacuum"),
        (wall_of(lambda *_: 1.0, coefficients=lambda _: {"inflow": 1.0}), "coefficients"),
    ],
)
def test_the_checks_catch_a_slip(slip, check):
    outcomes = wg.testing.report(slip).outcomes
    assert check in [outcome.name for outcome in outcomes if outcome.status == "failed"]


def test_a_comparison_varies_the_flux_and_the_open_walls():
    choices = {"flux": ["upwind", Blend()], "condition": ["absorbing", Langmuir()]}
    how = {"t_end": 0.1, "accuracy": 1e-3, "drift": 3.0, "boundary": {"x+": wg.Robin(1.0)}}
    rows = list(wg.compare(np.ones(20), wg.Diffusion(), LINE, choices=choices, **how))
    assert [row.status for row in rows] == ["ok"] * 4
    assert len({row.result.mass[-1] for row in rows}) == 4


def test_the_bench_scores_a_flux_beside_the_built_in_ones():
    board = wg.bench({"blend": {"flux": Blend()}}, problems=["ornstein-uhlenbeck"])
    assert {"blend", "finite-volume", "upwind flux", "central"} <= set(board.orders["space"])
    assert "primal-dual" not in board.orders["space"]


def test_a_fit_uses_its_flux():
    ring = wg.Grid([(0, 2 * np.pi)], [32], periodic=True)
    known = {"drift": 2.0, "flux": "upwind"}
    how = {"t_end": 1, "output_times": [0.5, 1], "accuracy": 1e-5}
    flow = wg.gradient_flow(2 + np.sin(ring.axes[0]), wg.Diffusion(1, 0.1), ring, **how, **known)
    model = {"model": lambda noise: wg.Diffusion(1, noise), "guess": {"noise": 0.3}}
    fit = wg.fit(flow.density, flow.times, ring, **model, **known)
    assert fit.parameters["noise"] == pytest.approx(0.1, rel=0.02)
