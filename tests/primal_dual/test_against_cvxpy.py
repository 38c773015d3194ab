"""Every combination against the same discrete problem, written for CVXPY from the formulas."""

import functools
import itertools

import cvxpy as cp
import numpy as np
import pytest

import wgframework as wg

N, CELLS, TAU, DELTA = 3, 8, 0.1, 0.01
GRID = wg.Grid([(0, 2)], [CELLS])
(X,), (H,), DT = GRID.coordinates, GRID.spacing, 1 / N
START = 0.5 + np.exp(-4 * (X - 0.7) ** 2)
END = np.roll(START, 2)  # an even shift, which the centred stencils can do exactly
ENERGIES = {
    "local": wg.Diffusion(1, 0.5) + wg.Potential(X**2),
    "nonlocal": wg.Diffusion(2, 0.5) + wg.GaussianInteraction(-1.0, 0.5),
}


def energy_expression(task, rho):
    if task == "local":
        return H * cp.sum(-0.5 * cp.entr(rho) + cp.multiply(X**2, rho))
    kernel = np.exp(-(((X[:, None] - X) / 0.5) ** 2))
    return H * 0.5 * cp.sum_squares(rho) + H**2 / 2 * cp.quad_form(rho, kernel)


def staggered(rho):
    flux = cp.Variable((N, CELLS - 1))
    mean = (rho[1:, 1:] + rho[1:, :-1] + rho[:-1, 1:] + rho[:-1, :-1]) / 4
    faces = itertools.product(range(N), range(CELLS - 1))
    action = H * DT * sum(cp.quad_over_lin(flux[face], mean[face]) for face in faces)
    divergence = flux @ (np.eye(CELLS - 1, CELLS) - np.eye(CELLS - 1, CELLS, k=1)) / H
    return action, divergence, None


def centred(rho, stencil):
    weights = [DT] * N if stencil == "forward-euler" else [DT / 2, *[DT] * (N - 1), DT / 2]
    m = cp.Variable((len(weights), CELLS))
    points = itertools.product(range(len(weights)), range(CELLS))
    action = H * sum(weights[k] * cp.quad_over_lin(m[k, j], rho[k, j]) for k, j in points)
    mean = m if stencil == "forward-euler" else (m[1:] + m[:-1]) / 2
    divergence = mean @ (np.eye(CELLS, k=-1) - np.eye(CELLS, k=1)) / (2 * H)
    return action, divergence, m[:, [0, CELLS - 1]]


@functools.cache
def minimum(task, stencil, delta):
    rho = cp.Variable((N + 1, CELLS), nonneg=True)
    action, divergence, on_walls = (
        staggered(rho) if stencil == "staggered" else centred(rho, stencil)
    )
    ends = [rho[0] - START] + [rho[N] - END] * (task == "geodesic")
    balls = [((rho[1:] - rho[:-1]) / DT + divergence, H * DT)]
    pinned = ends
    if on_walls is not None:
        masses = H * (cp.sum(rho, axis=1) - START.sum())
        balls, pinned = [*balls, (on_walls, DT), (masses, DT), *((end, H) for end in ends)], []
    constraints = [end == 0 for end in pinned] + [
        np.sqrt(weight) * cp.norm(cp.vec(defect, "C")) <= delta if delta else defect == 0
        for defect, weight in balls
    ]
    energy = 0 if task == "geodesic" else 2 * TAU * energy_expression(task, rho[N])
    problem = cp.Problem(cp.Minimize(action + energy), constraints)
    problem.solve(solver=cp.CLARABEL)
    assert problem.status == "optimal"
    return problem.value, rho.value * START.sum() / rho.value.sum(axis=1, keepdims=True)


@pytest.mark.filterwarnings("ignore:The relaxed constraints")
@pytest.mark.parametrize("splitter", ["douglas-rachford", "chambolle-pock", "pd3o"])
@pytest.mark.parametrize("prox", ["newton", "cubic"])
@pytest.mark.parametrize("delta", [0, DELTA])
@pytest.mark.parametrize("stencil", ["staggered", "forward-euler", "crank-nicolson"])
@pytest.mark.parametrize("task", ["geodesic", *ENERGIES])
def test_each_combination_reaches_the_minimum(task, stencil, delta, prox, splitter):
    options = {
        "discretization": stencil,
        "constraints": wg.RelaxedConstraints(delta) if delta else "exact",
        "prox": prox,
        "splitter": splitter,
        "inner_steps": N,
        "tolerance": 1e-5,
    }
    value, frames = minimum(task, stencil, delta)
    if task == "geodesic":
        path = wg.geodesic(START, END, GRID, **options)
        assert path.distance**2 == pytest.approx(value, rel=1e-4)
        assert path.density[1:-1] == pytest.approx(frames[1:-1], abs=1e-3)
        return
    step = functools.partial(
        wg.gradient_flow, START, ENERGIES[task], GRID, t_end=TAU, time_step=TAU
    )
    if (task, splitter) == ("nonlocal", "chambolle-pock"):
        with pytest.raises(wg.IncompatibleError, match="pd3o"):
            step(**options)
    else:
        assert step(**options).density[-1] == pytest.approx(frames[-1], abs=2e-4)
