"""What wg.control refuses and reports, and its results in files, comparisons and the bench."""

import attrs
import numpy as np
import pytest
import xarray as xr

import wgframework as wg
from wgframework.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:The frames have")
GRID = wg.Grid([(0, 1)], [40])
(X,) = GRID.coordinates
START = np.maximum(1 - ((X - 0.25) / 0.15) ** 2, 0)
END = START[::-1]
CROWDING = wg.Diffusion(2, 0.1)


def run(**options):
    return wg.control(START, GRID, **{"end": END, "inner_steps": 8} | options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"end": None}, "exactly one"),
        ({"terminal": CROWDING}, "exactly one"),
        ({"end": CROWDING}, "Pass it as terminal"),
        ({"running": X}, r"wg.Potential\(array\)"),
        ({"diffusion": -1}, "diffusion"),
        ({"end": 2 * END}, "equal masses"),
        ({"running": wg.DensityCap(0.5)}, "start density is .* above the cap"),
        ({"running": wg.DensityCap("2 - 7.8 * t * (1 - t)")}, "At t = 0.5 the cap leaves room"),
        ({"running": wg.DensityCap("9 * (abs(x - 0.5) > 0.05)")}, "cannot be reached"),
        ({"running": wg.DensityCap("x - 0.5")}, "must be 0 or more"),
        ({"running": wg.TotalVariation()}, "total-variation.*prox"),
        ({"prox": wg.PowerCost(3)}, "power.*quadratic"),
        ({"solver": "static"}, "'static' .* no controlled paths"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(wg.InputError, match=words):
        run(**options)


def test_a_wall_of_the_mask_is_out_of_reach_but_a_gate_that_opens_is_not():
    walled = wg.Grid([(0, 1)], [40], mask=abs(X - 0.5) > 0.05)
    with pytest.raises(wg.InputError, match="cannot reach"):
        wg.control(START, walled, END, diffusion=0.1)
    path = run(running=wg.DensityCap("9 * (abs(x - 0.5) > 0.05 or t > 0.6)"))
    assert path.density[:5, X > 0.45].max() < 1e-4 and path.cost > run().cost


def test_a_thin_wall_of_the_cap_draws_a_warning():
    grid = wg.Grid([(0, 1)] * 2, [9, 9])
    x, y = grid.coordinates
    cap = wg.DensityCap(np.where((abs(x - 0.5) < 0.05) & (y < 0.7), 0, np.inf))
    with pytest.warns(UserWarning, match="one cell thick"):
        wg.control(x < 0.3, grid, x > 0.7, running=cap, inner_steps=4)


def test_a_flow_refuses_a_cap_that_varies():
    with pytest.raises(wg.IncompatibleError, match=r"only wg\.control"):
        wg.gradient_flow(START, CROWDING + wg.DensityCap(2 + X), GRID, t_end=1, time_step=1)


@pytest.mark.parametrize(
    ("running", "is_convex"),
    [
        (wg.Interaction(lambda r: np.exp(-50 * r**2)), True),
        (wg.Interaction(lambda r: r**2), False),
        (wg.Interaction(lambda r: r**2) + wg.Diffusion(2), True),
        (wg.LocalEnergy("rho**3", "3 * rho**2"), True),
        (wg.LocalEnergy("-0.01 * rho**2", "-0.02 * rho"), False),
    ],
)
def test_only_a_convex_problem_has_a_gap(running, is_convex):
    path = run(running=running)
    assert path.converged and (path.gap is not None) == is_convex
    assert ("stationary point" in path.message) == ("stationary" in repr(path)) == (not is_convex)


def test_an_unconverged_path_is_an_error():
    with pytest.raises(wg.ConvergenceError, match="did not converge") as caught:
        run(running=CROWDING, max_iterations=3)
    assert not caught.value.result.converged and caught.value.result.gap is None


@attrs.frozen
class Plain(wg.Splitter):
    """Chambolle–Pock as a released plugin would have it, which may bring its own prox."""

    own_prox: bool = False

    def start(self, problem, guess, previous):
        steps = wg.Steps(np.full((1, 1), 0.02), np.full((1, 1), 0.02))
        sigma = np.full(guess.dual.size, 0.99 / wg.squared_norm(problem, steps))
        return {
            "u": (u := problem.vector(guess)),
            "ahead": u,
            "dual": guess.dual,
            "steps": (steps, sigma),
        }

    def step(self, problem, state):
        (steps, sigma), old = state["steps"], state["u"]
        state["dual"] = problem.dual_step(state["dual"], state["ahead"], sigma)
        problem = attrs.evolve(problem, running=None) if self.own_prox else problem
        state["u"] = problem.primal_step(old, state["dual"], steps)
        state["ahead"] = 2 * state["u"] - old

    def solution(self, problem, state):
        return problem.iterate(state["u"], state["dual"])


def test_a_released_splitter_takes_the_running_cost_or_is_refused_by_name():
    options = {"running": CROWDING + wg.Potential(X**2), "diffusion": 0.01, "inner_steps": 4}
    assert run(splitter=Plain(), **options).cost == pytest.approx(run(**options).cost, rel=2e-3)
    with pytest.raises(wg.IncompatibleError, match=r"Plain.*running cost"):
        run(splitter=Plain(own_prox=True), **options)


@pytest.mark.parametrize(
    "method",
    [{"discretization": "crank-nicolson"}, {"discretization": "upwind"}, {"prox": "cubic"}],
)
def test_other_components(method):
    options = {"running": CROWDING, "diffusion": 0.02, "inner_steps": 16}
    path, usual = run(**options, **method), run(**options)
    assert path.cost == pytest.approx(usual.cost, rel=0.1)
    weights = usual.density[2:-2] / usual.density[2:-2].sum()
    assert np.sum(weights * abs(path.value - usual.value)[2:-2]) < 0.1 * np.ptp(usual.value[:, 20])


def test_a_path_that_comes_back():
    path = run(end=START, running=wg.Potential(4 * (X - 0.7) ** 2), inner_steps=32)
    mean = GRID.integrate(X * path.density[16]) / path.mass[16]
    assert mean == pytest.approx(0.7 - 0.45 / np.cosh(8**0.5 / 2), abs=2e-3)


def test_it_saves_loads_plots_and_animates(tmp_path):
    path = run(running=CROWDING, t_end=2)
    path.save(tmp_path / "path.nc")
    again = wg.load(tmp_path / "path.nc")
    for field in attrs.fields_dict(wg.Control).keys() - {"geometry"}:
        assert np.array_equal(getattr(again, field), getattr(path, field)), field
    with xr.open_dataset(tmp_path / "path.nc") as data:
        assert data.value.dims == ("time", "x")
    assert "Path of cost" in wg.plot.summary(again).get_suptitle()
    wg.plot.animate(again, tmp_path / "path.gif")
    assert (tmp_path / "path.gif").stat().st_size > 1000


PROBLEM = """
grid = {bounds = [[0, 1]], shape = [40]}
initial.expression = "max(1 - ((x - 0.25) / 0.15)^2, 0)"
control = {end = 2, diffusion = 0.01}
running = [
    {type = "diffusion", exponent = 2, strength = 0.1},
    {type = "density-cap", maximum = "2 - x"},
]
terminal = [{type = "potential", expression = "(x - 1)^2"}]
solver.inner_steps = 8
compare = {choices.cells = [20, 40], reference.cells = 80}
"""


def test_a_problem_file_runs_and_compares(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text(PROBLEM)
    assert main(["run", "a.toml"]) == 0
    assert "duality gap" in capsys.readouterr().out
    options = {"running": CROWDING + wg.DensityCap(2 - X), "diffusion": 0.01, "t_end": 2}
    expected = run(end=None, terminal=wg.Potential((X - 1) ** 2), **options)
    assert wg.load("a.nc").cost == pytest.approx(expected.cost)
    assert main(["compare", "a.toml"]) == 0
    (tmp_path / "b.toml").write_text(PROBLEM + "time = {end = 1, step = 1}")
    assert main(["run", "b.toml"]) == 2 and "[control]" in capsys.readouterr().err


def test_compare_and_the_bench_score_splitters_and_stencils():
    options = {"running": CROWDING, "t_end": 2, "inner_steps": 8}
    choices = {"splitter": ["douglas-rachford", "pd3o"]}
    for truth in ({"reference": run(**options)}, {"exact": run(**options).cost}):
        rows = wg.compare(START, END, GRID, choices=choices, **options, **truth)
        assert all(row.error < 0.02 for row in rows)
    methods = {
        "staggered": {},
        "upwind": {"discretization": "upwind"},
        "other": {"solver": "static"},
    }
    usual, upwind, other = wg.bench(methods, problems="congestion", rivals=False).ladders
    assert usual.rows[-1].error < upwind.rows[-1].error and other.rows[0].status == "incompatible"


def test_a_corridor_widens_until_the_mass_keeps_clear_of_it(monkeypatch):
    from wgframework.primal_dual import cascade

    grid = wg.Grid([(0, 1)] * 2, [40, 40])
    x, y = grid.coordinates
    start = 1.0 * (np.hypot(x - 0.2, y - 0.2) < 0.08)
    options = {"end": start[::-1], "running": wg.Diffusion(2, 0.2), "inner_steps": 8}
    whole = wg.control(start, grid, splitter="douglas-rachford", **options)
    monkeypatch.setattr(cascade, "_MARGIN", 1)
    monkeypatch.setattr(cascade, "_TRACE", 0.5)
    path = wg.control(start, grid, **options)
    assert path.cost == pytest.approx(whole.cost, rel=1e-4)
    assert abs(path.density - whole.density).sum() < 0.01 * whole.density.sum()
