"""The long steps of linear equations, against exact solutions and against implicit steps.

`python tests/finite_volume/test_extrapolation.py 100` runs so many of the random problems.
"""

import sys

import numpy as np
import pytest

import wgframework as wg

IMPLICIT = wg.FiniteVolume(stepping="implicit")
# The evaluations of the fluxes in one step, on a line and otherwise.
RATES = 16, 7


def extrapolates(flow):
    return flow.iterations[0] % RATES[len(flow.geometry.shape) > 1] == 0 and (
        not flow.residuals[0].any()
    )


def problem(seed):
    """A linear flow with rough data: its description, arguments and keywords."""
    rng = np.random.default_rng(seed)

    def pick(**options):
        name = list(options)[rng.integers(len(options))]
        words.append(name)
        return options[name]

    words = []
    shape = pick(line=[120], fine=[400], plane=[20, 18], strip=[40, 8], cube=[7, 6, 8])
    bounds = [(0, 1)] * len(shape)
    points = wg.Grid(bounds, shape).coordinates
    x, y, h = points[0], points[-1], 1 / min(shape)
    options = pick(
        box={},
        layers={"conductivity": np.where(np.sin(9 * (x + y)) > 0, 1, 1e-3)},
        channel={"mask": (abs(x - y) < 1.6 * h) | (x + y < 0.5) | (x + y > 1.6)},
        maze={"mask": (np.sin(14 * x) < 0.7) | (abs(y - (np.sin(7 * x) > 0)) < 0.25)},
    )
    grid = wg.Grid(bounds, shape, **options)
    start = pick(
        point=np.arange(x.size).reshape(shape) == rng.integers(x.size),
        noise=rng.random(shape) < 0.3,
        step=x + y < 0.6,
        ripple=1 + 1e-4 * np.cos(np.pi * x),
    )
    start = grid.scatter(grid.gather(1.0 * start))
    start.flat[0] += not start.any()
    steep = rng.uniform(0.5, 3.9) / h
    potential = pick(
        flat=0 * x,
        trap=steep * ((x - 0.3) ** 2 + (y - 0.3) ** 2) / 3,
        barrier=min(steep / 12, 25) * np.cos(6 * (x + y)),
    )
    forcing = pick(
        closed={},
        closed_too={},
        absorbing={"boundary": {"x+": wg.Absorbing()}},
        fed={"boundary": {"x-": wg.FixedFlux(1), "x+": wg.Robin(3, 0.1)}},
        through={"boundary": {"x-": wg.FixedDensity(2), "*": wg.Absorbing()}},
        stirred={"drift": [2 * (0.5 - y), 2 * (x - 0.5), 0][: len(shape)]},
    )
    t_end = 10 ** rng.choice([rng.uniform(-2, 0), rng.uniform(0, 4), rng.uniform(4, 20)])
    t_end = min(t_end, 1e3) if "drift" in forcing else t_end  # see the solver's limits
    accuracy = rng.choice([1e-2, 1e-3, 1e-4])
    timing = {"t_end": t_end, "accuracy": accuracy, "output_times": t_end * np.array([1e-3, 0.1])}
    words.append(f"t = {t_end:.2g}, accuracy {accuracy:g}")
    return (
        ", ".join(words),
        (start, wg.Diffusion() + wg.Potential(potential), grid),
        forcing | timing,
    )


def outcome(seed):
    """The flow, and the largest error of its frames over the accuracy."""
    _, posed, options = problem(seed)
    flow = wg.gradient_flow(*posed, **options)
    tighter = options | {"accuracy": options["accuracy"] / 10}
    other = wg.gradient_flow(*posed, **tighter, solver=IMPLICIT)
    gaps = [flow.geometry.integrate(gap) for gap in abs(flow.density - other.density)]
    return flow, max(gaps / (other.mass + 1e-9 * other.mass[0])) / options["accuracy"]


@pytest.mark.parametrize("seed", [9, 14, 42, 57, 92, 99, 106, 119, 223])
def test_rough_data_meets_the_accuracy(seed):
    flow, error = outcome(seed)
    assert extrapolates(flow) and error < 1 and flow.density.min() >= 0
    passed = sum(flow.outflow.values(), np.zeros(flow.mass.size))
    size = flow.mass.max() + np.abs([*flow.outflow.values(), passed]).max()
    assert flow.mass + passed == pytest.approx(flow.mass[0], abs=1e-10 * size)


def standard(name, cells, **options):
    posed = wg.problems.pose(name, cells)
    options = posed.options | {"time_step": None, "accuracy": 1e-3, "output_times": []} | options
    return wg.gradient_flow(posed.density, posed.energy, posed.geometry, **options)


@pytest.mark.parametrize(("name", "cells"), [("first-passage", 200), ("rotation", 128)])
def test_it_is_second_order_in_space_with_steps_that_ignore_the_cells(name, cells):
    coarse, fine = standard(name, cells), standard(name, 2 * cells)
    errors = [wg.problems.get(name).error(flow) for flow in (coarse, fine)]
    assert errors[0] / errors[1] > 3.5
    assert fine.iterations.size <= min(coarse.iterations.size + 4, 25)


@pytest.mark.parametrize("shape", [[60], [24, 20]])
@pytest.mark.parametrize("accuracy", [1e-2, 1e-7])
def test_heat_meets_the_exact_solution_on_its_own_cells(shape, accuracy):
    from scipy.linalg import expm

    grid = wg.Grid([(0, 1)] * len(shape), shape, conductivity="1 + 9 * x")
    start = np.random.default_rng(0).random(shape) * (grid.coordinates[0] < 0.4)
    flow = wg.gradient_flow(
        start, wg.Diffusion(), grid, t_end=0.02, accuracy=accuracy, output_times=[]
    )
    exact = expm(-0.02 * grid.graph.stiffness.toarray() / grid.graph.volumes) @ start.ravel()
    assert extrapolates(flow)
    assert np.abs(flow.density[-1].ravel() - exact).sum() < accuracy * exact.sum()


def test_a_slow_leak_round_a_corner_is_not_held_still():
    x, y = wg.Grid([(0, 1)] * 2, [40, 40]).coordinates
    grid = wg.Grid([(0, 1)] * 2, x.shape, mask=abs(x - y) < 0.06)
    barrier = 32 * np.cos(np.pi * np.clip(x + y - 1, -0.5, 0.5)) ** 2
    energy = wg.Diffusion() + wg.Potential(barrier)
    start, options = grid.scatter(grid.gather(1.0 * (x + y < 0.5))), {"output_times": []}
    options |= {"t_end": 1e12, "accuracy": 1e-2}
    flows = [wg.gradient_flow(start, energy, grid, **options, solver=s) for s in (None, IMPLICIT)]
    crossed = [grid.integrate(flow.density[-1] * (x + y > 1)) / flow.mass[0] for flow in flows]
    assert extrapolates(flows[0]) and 0.05 < crossed[1] < 0.45
    assert crossed[0] == pytest.approx(crossed[1], abs=2e-3)


@pytest.mark.parametrize(
    "grid",
    [
        wg.RadialGrid(radius=1, cells=30, dimension=3),
        wg.Grid.from_edges([np.geomspace(0.1, 1, 21), np.linspace(0, 1, 5)]),
        wg.Grid([(0, 1)] * 2, [20, 1]),
        wg.Grid([(0, 1)] * 2, [20, 4], mask=np.arange(80).reshape(20, 4) % 5 != 3),
    ],
)
@pytest.mark.parametrize("unit", [1, 1e-12])
def test_an_empty_domain_fills_on_any_grid(grid, unit):
    posed = np.zeros(grid.shape), wg.Diffusion(1, 2 * unit), grid
    options = {"t_end": 0.1 / unit, "accuracy": 1e-2, "output_times": []}
    options["boundary"] = {"x+": wg.FixedDensity(unit)}
    flow, other = (wg.gradient_flow(*posed, **options, solver=s) for s in (None, IMPLICIT))
    assert extrapolates(flow)
    assert grid.integrate(abs(flow.density[-1] - other.density[-1])) < 5e-3 * other.mass[-1]
    assert flow.outflow["x+"] == pytest.approx(-flow.mass, rel=1e-10, abs=0)


def test_a_flow_that_keeps_every_step_takes_short_ones():
    kept, long = standard("first-passage", 50, output_times=None), standard("first-passage", 50)
    assert kept.times.size > 4 * long.iterations.size
    assert np.abs(kept.density[-1] - long.density[-1]).sum() < 1e-3 * long.density[-1].sum()


def test_a_resumed_run_takes_the_same_steps(tmp_path):
    def interrupt(step):
        if step.index == 4:
            raise KeyboardInterrupt

    whole, file = standard("first-passage", 50), tmp_path / "flow.nc"
    with pytest.raises(KeyboardInterrupt):
        standard("first-passage", 50, store=wg.ResultFile(file), observers=[interrupt])
    resumed = standard("first-passage", 50, store=wg.ResultFile(file, resume=True))
    np.testing.assert_array_equal(resumed.density[-1], whole.density[-1])
    np.testing.assert_array_equal(resumed.outflow["x+"], whole.outflow["x+"])


if __name__ == "__main__":
    for seed in range(int(sys.argv[1])):
        flow, error = outcome(seed)
        steps = f"{flow.iterations.size} steps, {flow.seconds:.2f} s"
        print(seed, f"{error:.2f}", extrapolates(flow), steps, problem(seed)[0], flush=True)
