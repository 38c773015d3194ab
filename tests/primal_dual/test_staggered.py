"""The compiled staggered system against the NumPy formulas that `DiscreteSystem` builds from A."""

import numpy as np
import pytest

import wgframework as wg
from wgframework.support import compiled

RNG = np.random.default_rng(0)
GRIDS = {
    "line": wg.Grid([(0, 1)], [1500]),
    "cylinder": wg.Grid([(0, 1), (0, 3)], [6, 9], periodic=[True, False]),
    "box": wg.Grid([(0, 1), (0, 2), (0, 3)], [3, 4, 5]),
    "masked": wg.Grid([(0, 1)] * 2, [8, 8], mask=RNG.random((8, 8)) < 0.7),
}
SPANS = [wg.Span("geodesic", 3), wg.Span("step", 1), wg.Span("step", 4), wg.Span("implicit")]


def random_steps(system, by_cell):
    shape = system.layout.density_shape if by_cell else (system.layout.density_shape[0], 1)
    return wg.Steps(*np.random.default_rng(1).uniform(0.1, 3, (2, *shape)))


@pytest.mark.parametrize("by_cell", [False, True])
@pytest.mark.parametrize("source", [0, 0.7])
@pytest.mark.parametrize("span", SPANS, ids=str)
@pytest.mark.parametrize("name", GRIDS)
def test_kernels_equal_their_numpy_formulas(name, span, source, by_cell, monkeypatch):
    if by_cell:
        monkeypatch.setattr(compiled, "THREADED_SIZE", 1)
        monkeypatch.setenv("WGF_THREADS", "3")
    fast = wg.StaggeredSystem(GRIDS[name], span, source)
    block = wg.Block(fast.matrix, fast.row_weights)
    plain = wg.SparseSystem(fast.geometry, span, fast.layout, {"continuity": block})
    rng = np.random.default_rng(2)
    u, dual = rng.standard_normal(fast.layout.size), rng.standard_normal(fast.row_weights.size)
    steps, mobility = random_steps(fast, by_cell).momentum, rng.random(fast.layout.density_shape)
    results = []
    for system in (fast, plain):
        momentum, squares = system.layout.split(u.copy())[1], np.full(mobility.shape, np.nan)
        system.reflected_squares(momentum, dual, steps, squares)
        norms = system.relax_momentum(momentum, dual, steps, mobility, 1.3)
        results.append([system.apply(u), system.adjoint(dual), squares, momentum, norms])
    for ours, theirs in zip(*results, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


def projected(system, z, steps, stiffness=0.0):
    layout = system.layout
    dual, force = system.projection(steps, None, stiffness)(system.apply(z), layout.split(z)[0][-1])
    pull = system.adjoint(dual)
    if force is not None:
        layout.split(pull)[0][-1] += force
    return z - layout.flat_steps(steps) * pull, force


@pytest.mark.parametrize("by_cell", [False, True])
@pytest.mark.parametrize("span", SPANS, ids=str)
@pytest.mark.parametrize(
    "grid", [*GRIDS.values(), wg.Grid([(0, 1)] * 3, [16, 15, 14])], ids=[*GRIDS, "multigrid"]
)
def test_the_projection_lands_on_the_continuity_equation(grid, span, by_cell):
    system = wg.StaggeredSystem(grid, span)
    z = np.random.default_rng(3).standard_normal(system.layout.size)
    density = system.layout.split(z)[0]
    density[-1] = density[0]
    x, _ = projected(system, z, random_steps(system, by_cell))
    assert np.abs(system.apply(x)).max() < 1e-7 * np.abs(system.apply(z)).max()


@pytest.mark.parametrize("name", ["cylinder", "masked"])
@pytest.mark.parametrize("span", SPANS[1:], ids=str)
def test_a_stiffness_acts_on_the_projected_density(name, span):
    system = wg.StaggeredSystem(GRIDS[name], span)
    z = np.random.default_rng(4).standard_normal(system.layout.size)
    x, force = projected(system, z, random_steps(system, False), 0.02)
    bending = -0.02 * system.geometry.graph.laplacian(system.layout.split(x)[0][-1])
    assert force * system.layout.level_weights[-1] == pytest.approx(bending, abs=1e-8)
    assert system.apply(x) == pytest.approx(0, abs=1e-8)
