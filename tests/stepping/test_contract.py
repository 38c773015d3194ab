"""Who chooses the solver, and what a third party's solver gets from the driver."""

import gzip
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy import fft

import wgframework as wg
from wgframework.cli import main

GRID = wg.Grid([(-3, 3)], [24])
START = np.exp(-((GRID.axes[0] - 1) ** 2))
TRAP = wg.Diffusion(1, 0.5) + wg.Potential(expression="x**2 / 2")


def flow(energy=TRAP, **options):
    return wg.gradient_flow(START, energy, GRID, **{"t_end": 1} | options)


@pytest.mark.parametrize(
    ("options", "solver"),
    [
        ({"accuracy": 1e-2}, "finite-volume"),
        ({"accuracy": 1e-2, "tolerance": 1e-4, "max_iterations": 99}, "finite-volume"),
        ({"time_step": 0.5, "scheme": "bdf2"}, "finite-volume"),
        ({"time_step": 0.5}, "primal-dual"),
        ({"accuracy": 0.1, "scheme": "jko"}, "primal-dual"),
        ({"accuracy": 0.1, "splitter": "douglas-rachford"}, "primal-dual"),
        ({"accuracy": 0.1, "prox": "newton"}, "primal-dual"),
        ({"accuracy": 0.1, "constraints": "exact"}, "primal-dual"),
        ({"accuracy": 0.1, "discretization": "staggered"}, "primal-dual"),
        ({"accuracy": 0.1, "energy": TRAP + wg.DensityCap(2)}, "primal-dual"),
    ],
)
def test_the_default_and_its_record(options, solver):
    first = flow(**options)
    assert first.config["solver"]["type"] == solver
    method = "solver scheme discretization constraints prox splitter inner_steps tolerance"
    again = flow(
        **options | {key: first.config[key] for key in [*method.split(), "max_iterations"]}
    )
    assert again.config == first.config
    np.testing.assert_array_equal(again.density, first.density)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"splitter": "pd3o"}, "no use for splitter"),
        ({"constraints": "relaxed"}, "no use for constraints"),
        ({"inner_steps": 2}, "no use for inner_steps"),
        ({"scheme": "jko"}, "minimisations"),
        ({"prox": "cubic"}, "would ignore 'cubic'"),
        ({"discretization": "crank-nicolson"}, "would ignore this discretization"),
        ({"energy": TRAP + wg.DensityCap(2)}, "below a cap"),
    ],
)
def test_nothing_that_is_named_is_ignored(options, words):
    with pytest.raises(wg.IncompatibleError, match=f"{words}.*primal-dual"):
        flow(accuracy=1e-2, solver="finite-volume", **options)


def test_a_solver_of_flows_refuses_a_geodesic():
    with pytest.raises(wg.IncompatibleError, match="solves no geodesics"):
        wg.geodesic(START, START, GRID, solver="finite-volume")


def heat(density, duration, implicit):
    rates = duration * GRID.spectrum.eigenvalues
    return fft.idct(fft.dct(density) * (1 / (1 + rates) if implicit else np.exp(-rates)))


@attrs.frozen
class Heat(wg.Solver):
    """Backward Euler, which counts its steps in its state; then spoilt as asked."""

    spoil: object = None
    decreases_energy = True

    def step(self, task, density, time, time_step, previous):
        step = wg.Step(heat(density, time_step, True), iterations=1 + (previous or 0), state=2)
        return step if self.spoil is None else self.spoil(step)


def test_a_plain_step_gets_an_accuracy_and_its_own_count():
    result = flow(wg.Diffusion(), accuracy=1e-2, solver=Heat())
    assert np.abs(result.density[-1] - heat(START, 1, False)).sum() < 1e-2 * START.sum()
    fixed = flow(wg.Diffusion(), time_step=0.25, solver=Heat())
    assert list(fixed.iterations) == [1, 3, 3, 3]
    slope = np.gradient(fixed.density[-1], GRID.axes[0])
    assert fixed.momentum[-1, 0, 1:-1] == pytest.approx(-slope[1:-1], abs=3e-3)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda step: wg.Step(step.density * np.nan), "non-finite"),
        (lambda step: wg.Step(step.density - 0.1), "negative density"),
        (lambda step: wg.Step(step.density * 1.01), "changed the mass"),
        (lambda step: wg.Step(step.density, failure="Raise sweeps."), "failed: Raise sweeps"),
        (lambda step: wg.Step(START.sum() * np.eye(24)[0]), "raised the energy"),
    ],
)
def test_a_bad_step_is_not_converged(spoil, words):
    with pytest.raises(wg.ConvergenceError, match=words) as caught:
        flow(wg.Diffusion(), time_step=0.25, solver=Heat(spoil))
    assert not caught.value.result.converged


@pytest.mark.parametrize(
    ("spoil", "words"),
    [(lambda step: step.density, "must return wg.Step"), (lambda step: wg.Step([1]), "has shape")],
)
def test_a_malformed_step_is_named(spoil, words):
    with pytest.raises(wg.InputError, match=words):
        flow(time_step=0.25, solver=Heat(spoil))


class Fade(wg.Solver):
    def geodesic(self, task):
        return wg.Frames(np.linspace(task.start, task.end, 5), 1.5, iterations=7)


def test_a_plain_geodesic_is_a_whole_result(tmp_path):
    wg.geodesic(START, START[::-1], GRID, solver=Fade()).save(tmp_path / "path.nc")
    path = wg.load(tmp_path / "path.nc")
    assert (path.distance, path.iterations, path.times[1]) == (1.5, 7, 0.25)
    assert wg.plot.summary(path).axes
    assert "times W₂" in wg.testing.report(Fade())["short-geodesic"].message


def test_the_checks_catch_a_solver_that_ignores_the_energy():
    report = wg.testing.report(Heat(), GRID)
    assert report["decay-rate"].status == "passed"
    assert report["drift-and-diffusion"].status == "failed"


def stop(step):
    if step.index == 4:
        raise KeyboardInterrupt


@pytest.mark.parametrize("solver", [Heat(), "finite-volume", "primal-dual"])
def test_any_solver_resumes(solver, tmp_path):
    energy = wg.Diffusion() + wg.GaussianInteraction(0.0 if isinstance(solver, Heat) else 1.0)
    options, file, errors = {"accuracy": 1e-3, "solver": solver}, tmp_path / "flow.nc", []
    watch = [lambda step: step.time == 1 and errors.append(step.history.error)]
    with pytest.raises(KeyboardInterrupt):
        flow(energy, store=wg.ResultFile(file), observers=stop, **options)
    resumed = flow(energy, store=wg.ResultFile(file, resume=True), observers=watch, **options)
    whole = flow(energy, observers=watch, **options)
    assert resumed.density[-1] == pytest.approx(whole.density[-1], abs=1e-4)
    if solver == "finite-volume":
        assert errors[0] == pytest.approx(errors[1], abs=0.01 * np.abs(errors[1]).max())


def test_a_run_of_the_first_release_resumes_with_the_solver_that_began_it(tmp_path):
    file, fixtures = tmp_path / "flow.nc", Path(__file__).parents[1] / "fixtures"
    file.write_bytes(gzip.decompress((fixtures / "unfinished-format-1.nc.gz").read_bytes()))
    before = wg.load(file)
    with pytest.raises(wg.InputError, match="solver was"):
        flow(accuracy=1e-3, solver="finite-volume", store=wg.ResultFile(file, resume=True))
    resumed = flow(accuracy=1e-3, store=wg.ResultFile(file, resume=True))
    assert resumed.converged
    assert resumed.config["splitter"]["type"] == "douglas-rachford"
    np.testing.assert_array_equal(resumed.density[:5], before.density)
    whole = flow(accuracy=1e-4, solver="primal-dual")
    assert np.abs(resumed.density[-1] - whole.density[-1]).sum() < 2e-3 * START.sum()


def test_solvers_are_compared_with_their_tolerances():
    solvers = {"own": Heat(), "volumes": "finite-volume", "splitting": "primal-dual"}
    exact, choices = heat(START, 1, False), {"solver": solvers}
    table = wg.compare(
        START, wg.Diffusion(), GRID, t_end=1, accuracy=1e-2, exact=exact, choices=choices
    )
    assert [(row.status, row.tolerance) for row in table] == [("ok", t) for t in (None, 1e-2, 5e-3)]
    assert max(row.error for row in table) < 0.02
    assert "tolerance" in str(table)
    assert "its own unit" in str(table)


PROBLEM = """
grid = {bounds = [[-3, 3]], shape = [24]}
initial = {expression = "exp(-x**2)"}
energy = [{type = "diffusion"}]
time = {end = 0.3, step = 0.1}
[solver]
"""


def test_a_problem_file_names_a_solver_and_is_verified(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PROBLEM + 'type = "finite-volume"\nflux = "upwind"\ntolerance = 1e-7')
    assert main(["run", "p.toml", "--verify", "--no-picture"]) == 0
    result, said = wg.load("p.nc"), capsys.readouterr().out
    assert (result.config["solver"]["flux"], result.config["tolerance"]) == ("upwind", 1e-7)
    assert f"{result.time_error:.1e} in time, {result.space_error:.1e} in space" in said
    assert "method: finite-volume\n" in said


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('type = "finite-volumes"', "Did you mean 'finite-volume'"),
        ('type = "finite-volume"\nflax = "upwind"', "Did you mean 'flux'"),
        ("type = 3", "must be a name"),
        ('type = "finite-volume"\nsplitter = "pd3o"', '[solver] type = "primal-dual"'),
    ],
)
def test_a_bad_solver_table_is_named(table, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PROBLEM + table)
    assert main(["run", "p.toml"]) == 2
    assert words in capsys.readouterr().err
