"""Gradients through flows, against exact ones and against differences.

`python test_sensitivity.py COUNT` prints the sweep's figures.
"""

import sys

import numpy as np
import pytest
from gradient_checks import Bending, gradient_errors, wave

import wgframework as wg
from wgframework.analysis.history import Recording

pytestmark = pytest.mark.filterwarnings("ignore:The dynamics are unstable")
KINDS = [
    "interaction",
    "stencil",
    "front",
    "mask",
    "drift",
    "noise",
    "source",
    "walls",
    "time",
    "pure-drift",
]


def case(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    axes = 2 if kind == "mask" or seed // len(KINDS) % 3 == 2 else 1
    grid = wg.Grid([(-2, 2)] * axes, [100] if axes == 1 else [28, 28])
    x, y = grid.coordinates[0], grid.coordinates[-1]
    if kind == "mask":
        grid = wg.Grid(grid.bounds, grid.shape, mask=np.hypot(x - 0.8, y) > 0.5)
    squares = sum((axis - rng.uniform(-0.4, 0.4)) ** 2 for axis in grid.coordinates)
    is_front = kind == "front" or (kind in ("interaction", "drift", "mask") and rng.random() < 0.4)
    start = np.maximum(1 - squares / rng.uniform(0.5, 1), 0) if is_front else np.exp(-2 * squares)
    exponent = rng.choice([1.5, 2, 3]) if is_front else 1
    energy = wg.Diffusion(exponent, rng.uniform(0.1, 0.5) * (kind != "pure-drift"))
    energy += wg.Potential(0.4 * wave(grid, rng))
    a, b = rng.uniform(0.5, 1.5, 2)
    if kind == "interaction" or (kind != "noise" and rng.random() < 0.25):
        energy += wg.Interaction(lambda r: -a / 2 * np.exp(-b * r**2))
    if kind == "stencil":
        energy, start = energy + Bending(0.02 * a), start + 0.1
    forcing = {
        "drift": {"drift": [a * np.sin(y), -b * x][:axes]},
        "noise": {"drift": [-a * x, b * x][:axes], "diffusion": 0.3 + 0.1 * np.sin(b * x)},
        "source": {"source": lambda rho, *_: a * rho * (1 - b * rho)},
        "walls": {"boundary": {"x-": wg.FixedDensity(a / 3), "*": wg.Robin(b)}},
        "time": {"drift": [f"{a} * (t < 0.3) + sin(9 * t)", "0"][:axes]},
    }.get(kind, {})
    start = grid.scatter(grid.gather(start))
    return (
        start,
        None if kind == "noise" else energy,
        grid,
        [0.2, rng.uniform(0.4, 1)],
        rng,
    ), forcing


def errors(seed):
    arguments, forcing = case(seed)
    return gradient_errors(*arguments, **forcing)


@pytest.mark.parametrize("seed", range(30))
def test_it_agrees_with_differences_of_accurate_flows(seed):
    assert errors(seed).max() < 0.01


GRID = wg.Grid([(-6, 6)], [240])
(X,) = GRID.coordinates
START, TRAP = wg.exact.Gaussian(1, 0.5).density(GRID), wg.Diffusion() + wg.Potential(X**2 / 2)


def mean(time, density):
    return GRID.integrate(X * density), X


@pytest.mark.parametrize("times", [[1.0], [0, 0.5, 0.5, 1], [2e3]])
def test_the_mean_in_a_trap_has_its_exact_gradients(times):
    found = wg.sensitivity(START, TRAP, GRID, misfit=mean, times=times, accuracy=1e-4)
    decay = np.exp(-np.array(times))
    assert found.value == pytest.approx(decay.sum(), abs=1e-3)
    assert found.start[abs(X) < 2] == pytest.approx(decay.sum() * X[abs(X) < 2], rel=3e-3, abs=1e-3)
    assert GRID.integrate(found.potential * X) == pytest.approx((decay - 1).sum(), rel=3e-3)


@pytest.mark.parametrize("drift", [None, "sin(3 * t)"])
def test_checkpoints_give_the_same_gradients(drift):
    given = {"misfit": mean, "times": [0.3, 1], "drift": drift}
    energy = TRAP + wg.GaussianInteraction()
    whole, sparse = (
        wg.sensitivity(START, energy, GRID, checkpoints=k, **given) for k in (False, True)
    )
    assert GRID.integrate(np.abs(sparse.potential - whole.potential)) < 2e-3 * GRID.integrate(
        np.abs(whole.potential)
    )
    assert sparse.value == whole.value


def test_checkpoints_hold_about_the_root_of_the_steps():
    recording, held = Recording(GRID, np.array([0.0, 1.0]), -1.0, 0), []

    def run(density, output_times):
        held.append(len(output_times))
        return wg.gradient_flow(
            density, TRAP, GRID, t_end=output_times[-1], output_times=output_times, accuracy=0.1
        )

    wg.gradient_flow(
        START, TRAP, GRID, t_end=1, time_step=1 / 400, solver="finite-volume", observers=[recording]
    )
    times = [time for time, _ in recording.backwards(run, False)]
    assert times == pytest.approx(np.linspace(1, 0, 401))
    assert len(held) + max(held) <= 3 * 400**0.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"energy": TRAP + wg.DensityCap(2)}, "below a cap.*no derivative"),
        ({"energy": wg.TotalVariation()}, "no derivative"),
        ({"misfit": lambda time, density: 1.0}, "must return a pair"),
        ({"misfit": lambda time, density: (1.0, X[1:])}, "shape"),
        ({"times": [0]}, "a time after 0"),
    ],
)
def test_what_has_no_gradient_is_refused(changes, message):
    given = {"start": START, "energy": TRAP, "geometry": GRID, "misfit": mean, "times": [0.1]}
    with pytest.raises(wg.InputError, match=message):
        wg.sensitivity(**given | changes)


if __name__ == "__main__":
    found = np.array([errors(seed).max() for seed in range(int(sys.argv[1]))])
    print(f"median {np.median(found):.2g}, most {found.max():.2g}, at seed {found.argmax()}")
