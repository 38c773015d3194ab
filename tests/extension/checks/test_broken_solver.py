"""Each check of a solver fails on one with the slip that it looks for, and spares honest ones."""

import attrs
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ndtr

import wgframework as wg
from wgframework.extension.checks.running import suite

OPEN = ("boundary", "condition", "drift", "diffusion", "source", "time", "conductivity")


class Sound(wg.Solver):
    """Integrates the equation of `seen(task)`, at the times `moment(t)`."""

    features, speed = OPEN, 1.0

    def seen(self, task):
        return task

    def moment(self, time):
        return time

    def objection(self, task):
        return "it holds no cap" if task.terms.cap < np.inf else None

    def step(self, task, density, time, time_step, previous):
        equation, cells = previous or self.seen(task).equation, task.geometry.gather(density)
        walls, n = list(equation.outflow(time, cells)), cells.size

        def rates(t, y):
            at = self.moment(t), y[:n]
            exchange = *equation.outflow(*at).values(), equation.production(*at)
            return self.speed * np.r_[equation.rate(*at), exchange]

        start, span = np.r_[cells, np.zeros(len(walls) + 1)], (time, time + time_step)
        end = solve_ivp(rates, span, start, "RK23", rtol=1e-5, atol=1e-7).y[:, -1]
        return wg.Step(
            task.geometry.scatter(np.maximum(end[:n], 0)),
            outflow=dict(zip(walls, end[n:-1], strict=True)),
            produced=end[-1],
            state=equation,
        )


def solver(base=Sound, **members):
    return type("Broken", (base,), members)()


def seeing(**changes):
    def seen(self, task):
        return attrs.evolve(task, **{name: change(task) for name, change in changes.items()})

    return solver(seen=seen)


def answering(**changes):
    def step(self, *arguments):
        step = Sound.step(self, *arguments)
        return attrs.evolve(step, **{name: change(step) for name, change in changes.items()})

    return solver(step=step)


@attrs.frozen
class Scaled(wg.Energy):
    """An energy with one field of its terms scaled."""

    whole: wg.Energy
    field: str
    factor: float

    def value(self, density, geometry):
        return self.whole.value(density, geometry)

    def first_variation(self, density, geometry):
        return self.whole.first_variation(density, geometry)

    def terms(self, density, geometry):
        terms = self.whole.terms(density, geometry)
        rest = attrs.evolve(terms, **{self.field: getattr(wg.EnergyTerms(), self.field)})
        part = wg.EnergyTerms(**{self.field: getattr(terms, self.field)})
        return rest + part.scaled(self.factor) if self.factor else rest


def scaling(field, factor):
    return seeing(energy=lambda task: Scaled(task.energy, field, factor))


def primal_dual(**changes):
    def stepper(self, task):
        changed = attrs.evolve(task, **{name: change(task) for name, change in changes.items()})
        return wg.PrimalDual.stepper(self, changed)

    return solver(wg.PrimalDual, stepper=stepper)


def clipped(self, task, density, time, time_step, previous):
    """Spreads what exceeds the cap over the whole line."""
    free = attrs.evolve(task, energy=Scaled(task.energy, "cap", 0))
    step = Sound.step(self, free, density, time, time_step, previous)
    kept = np.minimum(step.density, task.terms.cap)
    room = task.terms.cap - kept
    return attrs.evolve(step, density=kept + room * (step.density - kept).sum() / room.sum())


class Euler(wg.Solver):
    """Three forward Euler substeps, with `honesty` times their error as the estimate."""

    honesty = 1.0

    def step(self, task, density, time, time_step, previous):
        new, rates = density, []
        for _ in range(3):
            rates.append(task.equation.rate(time, new))
            new = new + time_step / 3 * rates[-1]
        error = self.honesty * time_step * (rates[2] - rates[0]) / 4
        return wg.Step(np.maximum(new, 0), error=error)


class Counting(Sound):
    """Its steps depend on their number, which it keeps in its state or in itself."""

    hides, count = False, 0

    def step(self, task, density, time, time_step, previous):
        self.count = 1 + (0 if previous is None else self.count if self.hides else previous["n"])
        step = Sound.step(self, task, density, time, time_step * (1 + 1e-3 * self.count), None)
        return attrs.evolve(step, state={"n": self.count})


def drifting(self, *arguments):
    self.speed *= 1.001
    return Sound.step(self, *arguments)


def geodesics(**changes):
    def geodesic(self, task):
        frames = wg.Static().geodesic(task)
        return attrs.evolve(frames, **{name: f(frames, task) for name, f in changes.items()})

    return solver(wg.Solver, geodesic=geodesic, objection=wg.Static.objection)


def doubled_if_distant(frames, task):
    return frames.distance * (2 if np.abs(task.end - task.start).sum() > task.start.sum() else 1)


def deaf_geodesic(self, task):
    return wg.Static().geodesic(attrs.evolve(task, prox=None))


def swapped(step):
    return dict(zip(step.outflow, reversed(step.outflow.values()), strict=True))


def net_source(self, *arguments):
    step = Sound.step(self, *arguments)
    return attrs.evolve(step, outflow={}, produced=step.produced - sum(step.outflow.values()))


def times(factor, function):
    return lambda x, t: factor * function(x, t)


def along_x_only(task):
    return task.drift and [task.drift[0], 0.0]


def nothing(task):
    return None


CASES = [
    ("interface", solver(features=("drfit",)), "Unknown feature 'drfit'. Did you mean 'drift'?"),
    ("interface", solver(features="drift"), "must be a tuple"),
    ("decay-rate", solver(speed=2.0), "2 times as fast"),
    ("drift-and-diffusion", scaling("linear", 0), "exact Gaussian"),
    ("front", solver(speed=0.1), "stick in vacuum"),
    ("order", solver(Euler, order=2), "`order` is 2"),
    ("energy-decrease", solver(speed=-0.01, decreases_energy=True), "energy"),
    ("cap", solver(step=clipped, objection=wg.Solver.objection), "must queue"),
    ("repeatable", solver(step=drifting), "Two equal runs differ"),
    ("error-estimate", solver(Euler, honesty=0.01), "of the step's true error"),
    ("resume", solver(Counting, hides=True), "A resumed run"),
    ("clock", solver(speed=1.03), "clock runs 1.03 times"),
    ("clock", solver(speed=0.97), "clock runs 0.97 times"),
    ("clock", primal_dual(energy=lambda task: 1.03 * task.energy), "clock runs 1.03 times"),
    ("powers", solver(speed=1.03), "clock runs 1.03 times"),
    ("potential", scaling("linear", 1.03), "the potential about 1.03 times"),
    ("local-terms", scaling("local", 0), "ignores the local term"),
    ("local-terms", scaling("local", 1.03), "the local term about 1.03 times"),
    ("interaction", scaling("quadratic", 0), "ignores the interaction"),
    ("interaction", scaling("quadratic", 1.03), "the interaction about 1.03 times"),
    ("smooth-terms", scaling("smooth", 0), "ignores the smooth term"),
    ("gradient-terms", scaling("dirichlet", 0), "ignores the gradient term"),
    (
        "gradient-terms",
        primal_dual(energy=lambda task: Scaled(task.energy, "dirichlet", 1.03)),
        "the gradient term about 1.03 times",
    ),
    ("mobility", primal_dual(prox=nothing), "ignores the nonlinear mobility"),
    ("cost", primal_dual(prox=nothing), "ignores the transport cost"),
    (
        "nonsmooth",
        primal_dual(energy=lambda task: Scaled(task.energy, "nonsmooth", 0)),
        "ignores the nonsmooth term",
    ),
    ("varying-mobility", primal_dual(prox=nothing), "ignores the mobility's dependence"),
    (
        "conductivity",
        seeing(geometry=lambda task: task.geometry.without_conductivity),
        "ignores the conductivity",
    ),
    ("time", solver(moment=lambda self, time: 0.0), "ignores the energy's change in time"),
    ("drift", seeing(drift=nothing), "ignores the drift"),
    ("drift", seeing(drift=lambda task: [times(1.03, *task.drift)]), "drift about 1.03 times"),
    ("drift", solver(moment=lambda self, time: 0.0), "drift(time) in each step"),
    ("diffusion", seeing(diffusion=nothing), "task.energy is no part"),
    ("diffusion", seeing(diffusion=lambda task: times(1.03, task.diffusion)), "about 1.03 times"),
    ("boundary", seeing(boundary=nothing), "ignores the boundary"),
    ("boundary", answering(outflow=swapped), "its total outflow['x"),
    ("condition", seeing(boundary=nothing), "ignores a wall's own law"),
    ("source", seeing(source=nothing), "ignores the source"),
    ("source", solver(step=net_source), "Its density is right, but its total"),
    ("second-axis", seeing(drift=along_x_only), "ignores the drift along the second axis"),
    ("short-geodesic", geodesics(distance=lambda frames, _: frames.distance**2), "squared"),
    ("long-geodesic", geodesics(distance=doubled_if_distant), "2 times W₂"),
    ("long-geodesic", geodesics(distance=lambda frames, _: 1.03 * frames.distance), "1.03 times"),
    (
        "geodesic-frames",
        geodesics(density=lambda frames, task: np.linspace(task.start, task.end, 17)),
        "cross-fade",
    ),
    (
        "geodesic-features",
        solver(wg.Solver, geodesic=deaf_geodesic, features=("cost",), keywords=("prox",)),
        "declares 'cost'",
    ),
]


@pytest.mark.parametrize(("name", "component", "hint"), CASES, ids=[case[0] for case in CASES])
def test_fails(name, component, hint, failure):
    assert hint in failure(name, component)


def test_the_cases_cover_every_check_and_start_from_a_sound_solver(check_names):
    assert {case[0] for case in CASES} == check_names("solver")
    assert "at every step length" in wg.testing.check(Sound())["order"].message


class Blobs(wg.Solver):
    """Particles that follow the density of their Gaussian blobs, of so many cells in width."""

    def width(self, cell):
        return cell

    def step(self, task, density, time, time_step, previous):
        (x,), (cell,) = task.geometry.coordinates, task.geometry.spacing
        edges = np.r_[x - cell / 2, x[-1] + cell / 2]
        places = (x[:, None] + cell * np.array([-1, 0, 1]) / 3).ravel()
        places, masses = previous or (places, np.repeat(density * cell / 3, 3))

        def blurred(places):
            below = ndtr((edges[1:-1, None] - places) / self.width(cell)) @ masses
            return np.diff(np.r_[0, below, masses.sum()]) / cell

        for _ in range(8):
            force = -np.diff(task.first_variation(blurred(places) + 1e-12)) / cell
            places = places + time_step / 8 * np.interp(places, edges, np.r_[0, force, 0])
        return wg.Step(blurred(places), state=(places, masses))


HONEST = {
    "upwind": wg.FiniteVolume(flux="upwind"),
    "limited-steps": Euler(),
    "second-order-blobs": Blobs(),
    "first-order-blobs": solver(Blobs, width=lambda self, cell: 0.3 * cell**0.5),
}


def outcome(name, component):
    (check,) = (check for check in suite("solver").checks if check.name == name)
    return check.run(component, suite("solver").geometries())


@pytest.mark.parametrize("name", ["clock", "powers", "potential", "interaction"])
@pytest.mark.parametrize("method", HONEST)
def test_a_coarse_method_passes_if_it_converges(method, name):
    found = outcome(name, HONEST[method])
    assert found.status == "passed", found


@pytest.mark.parametrize(
    ("method", "speed"),
    [("limited-steps", 0.97), ("limited-steps", 1.03), ("first-order-blobs", 0.97)],
)
def test_a_coarse_method_does_not_hide_a_wrong_clock(method, speed, failure):
    def step(self, task, density, time, time_step, previous):
        return HONEST[method].step(task, density, time, speed * time_step, previous)

    assert "clock runs" in failure("clock", solver(wg.Solver, step=step))


@pytest.mark.parametrize(("name", "sound"), [("error-estimate", Euler()), ("resume", Counting())])
def test_an_honest_estimate_and_a_whole_state_pass(name, sound):
    assert outcome(name, sound).status == "passed"


def test_slow_convergence_beside_an_absorbing_wall_passes():
    assert "still converging" in outcome("boundary", HONEST["upwind"]).message


def test_a_method_with_a_limit_on_its_steps_passes():
    wg.testing.check(wg.FiniteVolume(stepping="explicit"))


def test_a_refused_term_is_skipped():
    refusing = solver(objection=lambda self, task: "it has none" if task.terms.quadratic else None)
    assert outcome("interaction", refusing).status == "skipped"
