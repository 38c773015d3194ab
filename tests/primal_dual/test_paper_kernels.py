"""The compiled parts of the paper's iteration, each against its formula in NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wgframework as wg
from wgframework.primal_dual.method import choose_method
from wgframework.primal_dual.splitter import primal_dual_steps

SPANS = [wg.Span("geodesic", 3), wg.Span("step", 1), wg.Span("step", 4), wg.Span("implicit")]
GRID = wg.Grid([(0, 1), (0, 2)], [5, 4])
START = np.random.default_rng(0).random(GRID.shape)
ENERGY = wg.Diffusion(3, 0.1) + wg.GaussianInteraction(-1.0)


def largest_root(a, c):
    """The largest real root of (x − a)(x + 1)² = c, for c ≥ 0.

    With t = x + 1 and p = (a + 1)/3 it reads t²(t − 3p) = c. Every branch is written as a sum of
    terms of one sign, since Cardano's usual form cancels for small c.
    """
    p = (a + 1) / 3
    with np.errstate(all="ignore"):
        cube = p * p * p
        reach = c / 4 + cube  # one real root where this is positive
        w = np.cbrt(cube + c / 2 + np.sqrt(c * np.maximum(reach, 0)))
        t = (w * w + p * w + p * p) / w
        three = reach <= 0
        if three.any():
            size, half = -p[three], np.sqrt(c[three] / (-4 * cube[three]))
            angle = np.arcsin(np.minimum(np.nan_to_num(half), 1)) / 3
            t[three] = 4 * size * np.sin(angle) * np.cos(angle + np.pi / 6)
        # For a ≥ 0, t − 1 would lose a small root; the equation itself gives it in full.
        return np.where(a >= 0, a + c / (t * t), t - 1)


def posed(energy=ENERGY, delta=1e-3, kind="step", **parts):
    parts = {"discretization": wg.CrankNicolsonStencil(), "prox": wg.CubicProx()} | parts
    constraints, steps = wg.RelaxedConstraints(delta), 3 if kind == "step" else None
    task = wg.Task(
        geometry=GRID,
        start=START,
        energy=energy,
        constraints=constraints,
        inner_steps=steps,
        **parts,
    )
    return choose_method(task, kind, None, task.terms, None).problem(
        task.cells, None, task.terms, 0.0
    )


def prox_by_formula(problem, u, steps):
    layout = problem.layout
    target, momentum = layout.split(u)
    squares = layout.squares(momentum) * (problem.system.span.kind != "implicit")
    unit = steps.momentum
    root = largest_root(target / unit, steps.density * squares / (2 * unit**3))
    density = np.maximum(unit * root, 0)
    density[-1] = np.minimum(density[-1], problem.energy.cap)
    problem.pin(density)
    return layout.join(
        density, layout.on_rows(density / (density + unit)) * layout.admissible(momentum)
    )


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(1, 6), st.booleans()), min_size=1, max_size=3),
    st.sampled_from(SPANS),
    st.sampled_from([wg.ForwardEuler(), wg.CrankNicolsonStencil()]),
    st.integers(0, 99),
)
def test_the_centred_stencils_equal_their_matrix(axes, span, stencil, seed):
    rng, (shape, periodic) = np.random.default_rng(seed), map(list, zip(*axes, strict=True))
    shape[0] += 1
    mask = rng.random(shape) < (0.7 if seed % 2 else 1)
    mask.flat[0] = True
    grid = wg.Grid([(0, 1.3)] * len(shape), shape, periodic=periodic, mask=mask)
    system = stencil.assemble(grid, span)
    u, dual = rng.normal(size=system.layout.size), rng.normal(size=system.row_weights.size)
    assert system.apply(u) == pytest.approx(system.matrix @ u, abs=1e-12)
    assert system.adjoint(dual) == pytest.approx(wg.DiscreteSystem.adjoint(system, dual), abs=1e-12)


@pytest.mark.parametrize("kind", ["step", "implicit"])
@pytest.mark.parametrize("cells", [1, START.size])
@pytest.mark.parametrize("prox", [wg.CubicProx(), wg.NewtonProx()], ids=repr)
@pytest.mark.parametrize("stencil", [wg.ForwardEuler(), wg.Staggered(), wg.Upwind()], ids=repr)
def test_the_prox_equals_its_formula(stencil, prox, cells, kind):
    problem = posed(wg.DensityCap(1.0), kind=kind, discretization=stencil, prox=prox)
    rng = np.random.default_rng(1)
    steps = wg.Steps(*0.01 + rng.random((2, problem.layout.density_shape[0], cells)))
    u = 3 * rng.normal(size=problem.layout.size)
    assert problem.prox(u, steps) == pytest.approx(prox_by_formula(problem, u, steps), abs=1e-10)


@pytest.mark.parametrize("delta", [0, 0.3, 1e3])
def test_the_dual_step_is_the_prox_of_the_balls_conjugate(delta):
    problem, rng = posed(delta=delta), np.random.default_rng(2)
    system, u = problem.system, rng.normal(size=problem.layout.size)
    dual, steps = (
        rng.normal(size=system.row_weights.size),
        0.1 + rng.random(system.row_weights.size),
    )
    new = problem.dual_step(dual, u, steps)
    # What the step has taken off φ + σ(Au − b) is the point of the ball at which φ⁺ is normal.
    slack = problem.defect(u) + (dual - new) / steps
    for rows in system.blocks.values():
        size, norm = (np.sqrt(v[rows] ** 2 @ system.row_weights[rows]) for v in (slack, new))
        assert size <= delta * (1 + 1e-5) + 1e-12
        assert norm * slack[rows] == pytest.approx(delta * new[rows], rel=1e-5, abs=1e-10)
        length = np.sqrt(dual[rows] ** 2 @ system.row_weights[rows])
        assert problem.project(dual)[rows] == pytest.approx(dual[rows] * min(1, delta / length))


@pytest.mark.parametrize("splitter", [wg.ChambollePock, wg.PD3O])
def test_the_iteration_is_the_papers(splitter):
    energy = ENERGY if splitter is wg.PD3O else wg.Potential(lambda x, y: x * y)
    problem, splitter = posed(energy, delta=0), splitter(primal_step=0.05, dual_step=0.1)
    state = splitter.start(problem, problem.first_guess(), None)
    matrix, layout, weights = problem.system.matrix, problem.layout, problem.system.row_weights
    u, ahead, dual = state.u.copy(), state.u.copy(), state.dual.copy()
    for _ in range(5):
        splitter.step(problem, state)
        dual = dual + 0.1 * (matrix @ ahead - problem.target)
        pull = problem.gradient(u, True) + matrix.T @ (weights * dual) / layout.weights
        new = prox_by_formula(problem, u - 0.05 * pull, state.steps)
        change = problem.gradient(u, True) - problem.gradient(new, True)
        u, ahead = new, 2 * new - u + 0.05 * change
    assert np.r_[state.u, state.dual] == pytest.approx(np.r_[u, dual], abs=1e-11)


def test_the_norm_and_the_curvature_match_dense_matrices():
    problem = posed(wg.GaussianInteraction(-1.0))
    system, layout = problem.system, problem.layout
    scaled = (
        np.sqrt(system.row_weights)[:, None] * system.matrix.toarray() / np.sqrt(layout.weights)
    )
    exact = np.linalg.norm(scaled, 2) ** 2
    assert exact <= wg.squared_norm(problem) <= 1.006 * exact
    hessian = [problem.explicit(unit) for unit in np.eye(START.size)]
    assert wg.curvature(problem, problem.start) == pytest.approx(np.linalg.norm(hessian, 2), 1e-6)


@pytest.mark.parametrize(
    ("steps", "estimates"), [((0.01, 0.1), 0), ((0.01, None), 1), ((None, None), 0)]
)
def test_the_norm_is_estimated_only_if_needed(steps, estimates, monkeypatch):
    calls = []
    monkeypatch.setattr(primal_dual_steps, "squared_norm", lambda p: calls.append(p) or 1e3)
    problem, splitter, state = posed(), wg.PD3O(*steps), None
    for _ in range(2):
        state = splitter.start(problem, problem.first_guess(), state)
    assert len(calls) == estimates


def test_a_delta_that_admits_no_solution_is_named():
    grid, options = wg.Grid([(0, 1)], [8]), {"max_iterations": 20, "inner_steps": 2}
    ends = np.eye(8)[2], np.eye(8)[3]
    with (
        pytest.warns(UserWarning, match="no solution.*continuity="),
        pytest.raises(wg.ConvergenceError),
    ):
        relaxed = wg.RelaxedConstraints(1e-5)
        wg.geodesic(*ends, grid, discretization="crank-nicolson", constraints=relaxed, **options)


@pytest.mark.parametrize("periodic", [False, [True, False]])
@pytest.mark.parametrize(
    "kernel", [lambda x, y: np.exp(-x * x - 3 * y * y), lambda x, y: x**4 + (x * y) ** 2]
)
def test_a_separable_kernel_gives_the_plain_sum(kernel, periodic):
    grid = wg.Grid([(0, 1), (0, 2)], [5, 4], periodic=periodic)
    x, y = (np.subtract.outer(c.ravel(), c.ravel()) for c in grid.coordinates)
    x -= np.round(x) * grid.periodic[0]
    exact = kernel(x, y) @ START.ravel() * grid.graph.volumes
    assert grid.convolution(kernel)(START).ravel() == pytest.approx(exact, abs=1e-14)
