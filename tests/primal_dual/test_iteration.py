import tracemalloc

import numpy as np
import pytest

import wgframework as wg


def problem_on(grid, span):
    rng = np.random.default_rng(0)
    start, drift = rng.random((2, grid.graph.size))
    terms = wg.EnergyTerms(powers=((2.0, 0.01),), linear=drift)
    system = wg.Staggered().assemble(grid, span)
    return wg.Problem(system, wg.NewtonProx(), np.zeros_like, True, start, None, terms, 1e-9, 1e-9)


@pytest.mark.parametrize("span", [wg.Span("step", 3), wg.Span("implicit")], ids=str)
def test_the_compiled_iteration_equals_its_formula(span):
    problem = problem_on(wg.Grid([(0, 1), (0, 2)], [5, 4]), span)
    splitter = wg.DouglasRachford(density_step=0.3, momentum_step=0.7)
    state = splitter.start(problem, problem.first_guess(), None)
    steps, z = problem.layout.flat_steps(state.steps), state.u.copy()
    matrix = problem.system.matrix.toarray()
    lift = steps[:, None] * matrix.T / problem.layout.weights[:, None]
    for _ in range(3):
        splitter.step(problem, state)
        x = z - lift @ np.linalg.solve(matrix @ lift, matrix @ z)
        y = problem.prox(2 * x - z - steps * problem.gradient(x), state.steps)
        z = z + 1.7 * (y - x)
    assert state.u == pytest.approx(z, abs=1e-10)


def test_an_iteration_allocates_no_array():
    problem = problem_on(wg.Grid([(0, 1)] * 2, [200, 200]), wg.Span("step"))
    splitter = wg.DouglasRachford()
    state = splitter.start(problem, problem.first_guess(), None)
    splitter.step(problem, state)
    tracemalloc.start()
    splitter.step(problem, state)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < problem.start.nbytes / 2
