"""Each check of a splitter fails on one with the slip that it looks for."""

from types import SimpleNamespace

import attrs
import numpy as np
import pytest

import wgframework as wg

INNER = wg.DouglasRachford()


class Wrapper(wg.Splitter):
    """Solves `seen(problem)` in place of the problem, and judges itself by that one."""

    check_every, max_iterations = 1, 300

    def seen(self, problem):
        return problem

    def start(self, problem, guess, previous):
        problem = self.seen(problem)
        return SimpleNamespace(problem=problem, inner=INNER.start(problem, guess, None))

    def step(self, problem, state):
        INNER.step(state.problem, state.inner)

    def solution(self, problem, state):
        return INNER.solution(state.problem, state.inner)

    def residual(self, problem, state):
        return INNER.residual(state.problem, state.inner)


def splitter(**methods):
    return type("Broken", (Wrapper,), methods)()


def seeing(**changes):
    return splitter(seen=lambda self, problem: attrs.evolve(problem, **changes))


def without(**terms):
    return splitter(seen=lambda self, p: attrs.evolve(p, energy=attrs.evolve(p.energy, **terms)))


def flipped(self, problem, state):
    iterate = Wrapper.solution(self, problem, state)
    return wg.Iterate(iterate.density, -iterate.dual)


def quadratic(self, problem):
    return attrs.evolve(problem, action=wg.NewtonProx())


def weakened(self, problem):
    terms = tuple(attrs.evolve(t, factor=t.factor / 3) for t in problem.energy.nonsmooth)
    return attrs.evolve(problem, energy=attrs.evolve(problem.energy, nonsmooth=terms))


def unhurried(self, problem):
    return attrs.evolve(problem, running=None)


def stale(self, problem, guess, previous):
    return Wrapper.start(self, previous.problem if previous else problem, guess, None)


def recycling(self, problem, guess, previous):
    if previous:
        Wrapper.solution(self, problem, previous).density[...] = 0
    return Wrapper.start(self, problem, guess, None)


def scribble(self, problem, guess, previous):
    guess.density[-1] *= 1.01
    return Wrapper.start(self, problem, guess, None)


CASES = [
    ("interface", splitter(features=("costs",)), "Unknown feature 'costs'"),
    ("local-terms", without(local=()), "energy.local"),
    ("smooth-terms", without(smooth=()), "energy.smooth"),
    ("interface", splitter(step=lambda self, problem, state: object()), "in place"),
    ("interface", splitter(objection=lambda self, problem: "no"), "refuses every case"),
    ("geodesic", splitter(residual=lambda self, problem, state: 0.0), "change between iterates"),
    ("geodesic", splitter(solution=flipped), "wrong sign"),
    ("flow-step", without(linear=None), "problem.gradient"),
    ("flow-step", splitter(max_iterations=2), "after 2 iterations"),
    ("implicit-stage", without(powers=()), "`objection`"),
    ("interaction", without(quadratic=()), "has_explicit"),
    ("dirichlet", without(dirichlet=0.0), "energy.dirichlet"),
    ("density-cap", without(cap=np.inf), "applies the cap"),
    ("nonlinear-mobility", seeing(action=wg.NewtonProx()), "problem.mobility"),
    ("relaxed-constraints", seeing(exact=True), "problem.project"),
    ("other-cost", splitter(seen=quadratic, features=("cost",)), "problem.prox"),
    ("nonsmooth", splitter(seen=weakened, features=("nonsmooth",)), "problem.dual_step"),
    ("running-cost", splitter(seen=unhurried, features=("running",)), "problem.primal_step"),
    ("warm-start", splitter(start=stale), "previous problem"),
    ("warm-start", splitter(start=recycling), "overwrites"),
    ("inputs-unmodified", splitter(start=scribble), "guess.density"),
    ("known-minimiser", without(linear=None), "known minimiser"),
]


@pytest.mark.parametrize(("name", "component", "hint"), CASES, ids=[case[0] for case in CASES])
def test_fails(name, component, hint, failure):
    assert hint in failure(name, component)


def test_the_cases_cover_every_check_and_start_from_a_sound_splitter(check_names):
    assert {case[0] for case in CASES} == check_names("splitter")
    wg.testing.check(Wrapper())
