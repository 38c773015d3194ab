"""The long steps of linear equations, against exact solutions and against implicit steps.

`python tests/solvers/test_extrapolation.py 200` runs so many of the random problems.
"""

import sys

import numpy as np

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


if __name__ == "__main__":
    for seed in range(int(sys.argv[1])):
        flow, error = outcome(seed)
        steps = f"{flow.iterations.size} steps, {flow.seconds:.2f} s"
        print(seed, f"{error:.2f}", extrapolates(flow), steps, problem(seed)[0], flush=True)
