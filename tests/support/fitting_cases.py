"""Data for `wg.fit` that do not come from the model on its own grid."""

import functools

import numpy as np

import wgframework as wg

TIMES = [0, 0.25, 0.5, 0.75, 1]
LINE = wg.Grid([(-4, 4)], [320])


def finer(start, energy, grid, times=TIMES, factor=3):
    """The flow on a finer grid, averaged over the cells. `start` and `energy` take that grid."""
    fine = wg.Grid(grid.bounds, [factor * n for n in grid.shape])
    timing = {"t_end": times[-1], "output_times": times, "accuracy": 1e-5}
    frames = wg.gradient_flow(fine.sample(start), energy, fine, **timing).density
    for axis, n in enumerate(grid.shape, start=1):
        frames = frames.reshape(*frames.shape[:axis], n, factor, *frames.shape[axis + 1 :]).mean(
            axis + 1
        )
    return frames


def noisy(frames, seed, kind="relative"):
    """With 2% of each value, or of each frame's peak."""
    frames = np.asarray(frames)
    sizes = frames if kind == "relative" else frames.max(axis=1, keepdims=True)
    return frames + 0.02 * sizes * np.random.default_rng(seed).standard_normal(frames.shape)


def swarm(d, m, strength, reach):
    attraction = wg.Interaction(lambda r: -strength * np.exp(-((r / reach) ** 2)))
    return wg.Diffusion(m, d) + attraction


SWARM = {"d": 0.2, "m": 2.0, "strength": 1.0, "reach": 1.0}


def two_bumps(x):
    return np.exp(-8 * (x + 1) ** 2) + 0.6 * np.exp(-5 * (x - 0.8) ** 2)


@functools.cache
def swarm_frames():
    return finer(two_bumps, swarm(**SWARM), LINE)


def trap(d, k):
    return wg.Diffusion(1, d) + wg.Potential(k * LINE.axes[0] ** 2 / 2)


TRAP = {"d": 0.4, "k": 1.5}
TRAPPED = [wg.exact.Gaussian(1.2, 0.3).flow(t, stiffness=1.5, strength=0.4) for t in TIMES]


def repeated(kind, seed):
    """A fit from a guess that is 3 times off, and the truth."""
    rng = np.random.default_rng(seed)
    if kind == "samples":
        data = [rng.normal(one.mean, one.deviation, 2000) for one in TRAPPED]
    else:
        frames = swarm_frames() if kind == "swarm" else [one.density(LINE) for one in TRAPPED]
        data = noisy(frames, seed, "absolute" if kind == "absolute" else "relative")
    model, truth = (swarm, SWARM) if kind == "swarm" else (trap, TRAP)
    guess = {name: value * 3.0 ** rng.choice([-1, 1]) for name, value in truth.items()}
    return wg.fit(data, TIMES, LINE, model=model, guess=guess), truth


def landscape(x, y):
    return 0.25 * (x**2 - 1) ** 2 + 0.4 * y**2 + 0.3 * np.sin(2 * x + y) * np.exp(-(y**2) / 2)


def cloud(x, y):
    return np.exp(-((x - 0.2) ** 2 + y**2) / 1.5)


def slope_error(found, grid, mass):
    """Of a fitted landscape's gradient, relative and in L² over the mass."""
    true, own = (np.array(np.gradient(v, *grid.axes)) for v in (grid.sample(landscape), found))
    return np.sqrt(np.sum(mass * (own - true) ** 2) / np.sum(mass * true**2))
