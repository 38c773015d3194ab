"""A plugin's solver gets walls, sources, evaluated forcing, its own estimate and a saved state."""

import attrs
import numpy as np
import pytest
import xarray

import wgframework as wg
from wgframework.extension.scaffold.package import package_files

GRID = wg.Grid([(0, 1)], [20])
(X,) = GRID.axes
START = np.sin(np.pi * X) * np.pi / 2
ABSORBING = {"*": wg.Absorbing()}


@attrs.frozen
class Euler(wg.Solver):
    """Forward Euler on the task's equation, with the optional fields that are named."""

    fields: tuple = ("outflow", "produced")
    features = ("boundary", "source", "drift", "diffusion", "time")

    def step(self, task, density, time, time_step, previous):
        equation = task.equation
        rate = equation.rate(time, density)
        new = density + time_step * rate
        given = {
            "outflow": {k: time_step * v for k, v in equation.outflow(time, density).items()},
            "produced": time_step * equation.production(time, density),
            "error": time_step / 2 * (equation.rate(time + time_step, new) - rate),
        }
        return wg.Step(new, **{name: given[name] for name in self.fields})


def flow(solver, energy=None, **options):
    options = {"t_end": 0.1} | ({} if "accuracy" in options else {"time_step": 5e-4}) | options
    return wg.gradient_flow(START, energy or wg.Diffusion(), GRID, solver=solver, **options)


def test_absorbed_mass_stays_lost():
    result = flow(Euler(), boundary=ABSORBING, source=0.0)
    assert result.mass[-1] / result.mass[0] == pytest.approx(np.exp(-0.1 * np.pi**2), rel=2e-3)
    assert result.outflow["x-"] == pytest.approx(result.outflow["x+"])
    assert result.mass + sum(result.outflow.values()) == pytest.approx(result.mass[0], rel=1e-12)


@pytest.mark.parametrize("forcing", [{"boundary": {"x+": wg.Robin(3.0)}}, {"source": "-rho"}])
def test_one_way_out_needs_no_bookkeeping(forcing):
    silent, booked = flow(Euler(()), **forcing), flow(Euler(), **forcing)
    assert silent.mass[-1] < 0.95 * silent.mass[0]
    np.testing.assert_allclose(silent.produced, booked.produced, atol=1e-12)
    np.testing.assert_allclose(*([*r.outflow.values()] for r in (silent, booked)), atol=1e-12)


def test_missing_or_wrong_books_are_named():
    with pytest.raises(wg.InputError, match="neither outflow nor produced"):
        flow(Euler(()), boundary=ABSORBING)
    with pytest.raises(wg.ConvergenceError, match="more than its outflow and produced"):
        flow(Euler(("produced",)), boundary=ABSORBING)


def test_an_own_estimate_takes_one_solve_a_step():
    own, doubled = (flow(Euler(fields), accuracy=1e-2) for fields in (("error",), ()))
    exact = flow("finite-volume", accuracy=1e-6).density[-1]
    assert GRID.integrate(np.abs(own.density[-1] - exact)) < 1e-2
    assert (np.median(own.iterations), np.median(doubled.iterations)) == (1, 3)


def test_a_forced_step_gets_the_momentum_of_its_equation():
    options = {"drift": 2.0, "t_end": 0.01}
    own, exact = (
        flow(Euler(), time_step=5e-5, **options),
        flow("finite-volume", accuracy=1e-5, **options),
    )
    assert own.momentum[-1] == pytest.approx(exact.momentum[-1], abs=0.02)


@pytest.mark.parametrize(
    ("declared", "words"),
    [
        ({"features": ("boundaries",)}, "Did you mean 'boundary'"),
        ({"features": "drift"}, r"such as \('drift',\)"),
        ({"keywords": ("tolerence",)}, "Did you mean 'tolerance'"),
    ],
)
def test_an_unknown_declaration_is_refused(declared, words):
    with pytest.raises(wg.InputError, match=words):
        flow(type("Odd", (Euler,), declared)())


def test_the_forcing_comes_evaluated():
    grid = wg.Grid([(0, 2), (0, 3)], [4, 3])
    (x, y), points = grid.coordinates, np.array([[0.1, 1.9], [0.2, 2.0]])
    walls = {"x-": wg.Robin("1 + y", "t"), "y+": wg.FixedFlux(2.0), "x+": wg.Absorbing()}
    given = {"drift": ["-y * t", x], "diffusion": lambda x, y: 1 + x, "source": "rho * t"}
    forcing = wg.Task(geometry=grid, start=1 + x, boundary=walls, **given).forcing
    assert forcing.drift(2.0) == pytest.approx(np.array([-2 * y, x]))
    assert forcing.drift(2.0, points) == pytest.approx(np.array([[-0.4, -4], [0.25, 1.75]]))
    assert forcing.diffusion(0.0, points) == pytest.approx(np.array([[1.1, 2.9]] * 2))
    assert forcing.source(3.0, y) == pytest.approx(3 * y)
    found = forcing.walls(5.0)
    assert found.keys() == walls.keys()
    wall, robin = found["x-"]
    assert (robin.rate, robin.outside) == (pytest.approx(1 + wall.points[1]), pytest.approx(5))
    assert found["y+"][1].inflow.tolist() == [2] * 4
    nothing = wg.Task(geometry=grid, start=1 + x).forcing
    assert not (nothing.drift(0.0).any() or nothing.source(0.0, x).any() or nothing.walls(0.0))


@attrs.frozen
class Walkers(wg.Solver):
    """Brownian particles, which split now and then, with the random stream's place in the state."""

    wrap: object = dict

    def step(self, task, density, time, time_step, previous):
        state = dict(previous or {"particles": np.linspace(0.3, 0.7, 10), "count": 0})
        particles = np.repeat(state["particles"], 1 + 2 * (state["count"] % 2))
        kicks = np.random.default_rng(state["count"]).normal(size=particles.size)
        particles = np.clip(particles + np.sqrt(2 * time_step) * kicks, 0, 1)
        new = wg.from_samples(particles, GRID) * GRID.integrate(density)
        return wg.Step(new, state=self.wrap({"particles": particles, "count": state["count"] + 1}))


def stop(step):
    if step.index == 4:
        raise KeyboardInterrupt


@pytest.mark.parametrize("output_times", [None, []])
def test_a_state_is_saved_resumed_and_in_the_result(output_times, tmp_path):
    file, options = tmp_path / "flow.nc", {"time_step": 0.01, "output_times": output_times}
    whole = flow(Walkers(), **options)
    with pytest.raises(KeyboardInterrupt):
        flow(Walkers(), store=wg.ResultFile(file), observers=stop, **options)
    assert wg.load(file).state["count"] == 4
    resumed = flow(Walkers(), store=wg.ResultFile(file, resume=True), **options)
    whole.save(tmp_path / "saved.nc")
    with xarray.open_dataset(file) as dataset:
        dataset.to_netcdf(tmp_path / "converted.nc", format="NETCDF4")
    assert whole.state["particles"].size == 10 * 3**5
    for other in (
        resumed,
        *(wg.load(tmp_path / f"{n}.nc") for n in ("flow", "saved", "converted")),
    ):
        np.testing.assert_equal((other.density, other.state), (whole.density, whole.state))


@pytest.mark.parametrize("steps", [5, 6])
def test_a_verified_file_keeps_its_last_state(steps, tmp_path):
    file = wg.ResultFile(tmp_path / "flow.nc")
    result = flow(Walkers(), time_step=0.1 / steps, store=file)
    file.annotate({"time_error": 0.1})
    assert wg.load(tmp_path / "flow.nc").state["count"] == result.state["count"] == steps


def test_a_state_that_cannot_be_saved_is_not_lost_silently(tmp_path):
    solver, file = Walkers(lambda state: list(state.items())), tmp_path / "flow.nc"
    with pytest.raises(KeyboardInterrupt):
        flow(solver, time_step=0.01, store=wg.ResultFile(file), observers=stop)
    with pytest.warns(UserWarning, match="without the solver's state"):
        assert flow(solver, time_step=0.01, store=wg.ResultFile(file, resume=True)).state == {}


class AdamsBashforth(wg.Solver):
    """A two-step method, which keeps its past in the history."""

    class Steps(wg.Stepper):
        order = 1

        def __init__(self, task):
            self.equation = task.equation

        def attempt(self, history, time):
            step, rates = (
                time - history.times[-1],
                [*map(self.equation.rate, history.times, history.densities)],
            )
            last = history.times[-1] - history.times[0] or 1.0
            correction = step**2 / (2 * last) * (rates[-1] - rates[0])
            density = history.densities[-1] + step * rates[-1] + correction
            estimate = wg.Estimate(np.abs(correction).sum() / density.sum())
            return wg.Attempt(history.extended(time, density), np.zeros(1), estimate=estimate)

        def first_step(self, history):
            return 1e-5

    def stepper(self, task):
        return self.Steps(task)


def test_a_stepper_of_ones_own_meets_the_accuracy_and_resumes_exactly(tmp_path):
    whole, file = flow(AdamsBashforth(), accuracy=1e-2), tmp_path / "flow.nc"
    exact = flow("finite-volume", accuracy=1e-6).density[-1]
    assert GRID.integrate(np.abs(whole.density[-1] - exact)) < 1e-2
    with pytest.raises(KeyboardInterrupt):
        flow(AdamsBashforth(), accuracy=1e-2, store=wg.ResultFile(file), observers=stop)
    resumed = flow(AdamsBashforth(), accuracy=1e-2, store=wg.ResultFile(file, resume=True))
    np.testing.assert_array_equal(resumed.density, whole.density)


@pytest.mark.parametrize(("name", "cells"), [("first-passage", 50), ("rotation", 32)])
def test_the_scaffold_solves_forced_problems_as_the_built_in_solver_does(name, cells):
    module = {}
    exec(package_files("idea", "solver")["wgframework_idea/solver.py"], module)
    posed, errors = wg.problems.pose(name, cells), []
    converged = posed.options | {"time_step": None, "accuracy": 1e-5, "solver": "finite-volume"}
    for options in (posed.options | {"solver": module["Idea"]()}, converged):
        given = posed.density, posed.energy, posed.geometry
        errors.append(wg.problems.get(name).error(wg.gradient_flow(*given, **options)))
    assert errors[0] == pytest.approx(errors[1], rel=0.02)
