"""What one iteration costs in time and memory, and what the command costs to start."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import fastest
from scipy import fft

import wgframework as wg
from wgframework.support.compiled import thread_count

SMALL_PROBLEM = Path(__file__).parent.parent / "examples" / "barenblatt.toml"
FIRST_PROBLEM = SMALL_PROBLEM.with_name("aggregation_diffusion.toml")

# So many first iterations have uniform steps.
UNIFORM = 16


def iteration(cells: int, dimension: int) -> dict[str, float]:
    """Three default JKO steps of the porous medium equation, and their first iterations' time."""
    grid = wg.Grid([(-0.5, 0.5)] * dimension, [cells] * dimension)
    exact = wg.exact.Barenblatt(dimension=dimension, mass=0.5, strength=1e-3)
    times = []

    class Timed(wg.DouglasRachford):
        def step(self, problem: wg.Problem, state: object) -> None:
            clock = time.perf_counter()
            super().step(problem, state)
            times.append(time.perf_counter() - clock)

    start, energy = exact.density(grid, exact.time_of_peak(15)), wg.Diffusion(2, 1e-3)
    wg.gradient_flow(start, energy, grid, t_end=0.3, time_step=0.1, splitter=Timed())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    transforms, options = [], {"overwrite_x": True, "workers": thread_count(2 * start.size)}
    for _ in range(15):
        clock = time.perf_counter()
        fft.idctn(fft.dctn(start, **options), **options)
        transforms.append(time.perf_counter() - clock)
    seconds = np.median(times[:UNIFORM])
    return {"seconds": seconds, "transform": np.median(transforms), "megabytes": peak}


def memory(cells: int, drift: bool) -> dict[str, float]:
    """What a short finite-volume flow adds to the process's peak memory, its grid included."""

    def solve(cells: int) -> None:
        grid = wg.Grid([(-1, 1)] * 2, [cells] * 2)
        start = np.exp(-8 * sum(x**2 for x in grid.coordinates))
        energy = wg.Diffusion(2) + float(drift) * wg.Potential(lambda x, y: x)
        wg.gradient_flow(start, energy, grid, t_end=1e-4, accuracy=1e-3, output_times=[])

    solve(32)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    solve(cells)
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return {"bytes": 1024 * added / cells**2}


def command() -> dict[str, float]:
    """`wgf run` as a whole process: in 2D with an empty kernel cache, then in 1D with it full."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": folder, "PYTHONPYCACHEPREFIX": folder}
        environment = os.environ | caches | {"PYTHONDONTWRITEBYTECODE": ""}

        def timed(*arguments: object) -> float:
            clock = time.perf_counter()
            words = [sys.executable, "-m", "wgframework", *map(str, arguments)]
            subprocess.run(words, cwd=folder, env=environment, check=True, capture_output=True)
            return time.perf_counter() - clock

        first = timed("run", FIRST_PROBLEM)
        warm = np.median([timed("run", SMALL_PROBLEM, "--overwrite") for _ in range(6)][1:])
        return {"first": first, "warm": warm, "help": timed("--help")}


def fluxes(cells: int) -> dict[str, float]:
    """One evaluation of a porous medium's rate in a trap."""
    grid = wg.Grid([(-2, 2)] * 2, [cells] * 2)
    energy = wg.Diffusion(2, 0.1) + wg.Potential(expression="r^2/2")
    density = grid.sample(lambda x, y: np.exp(-x * x - y * y))
    given = {f"`{name}`": name for name in ("limited", "upwind", "scharfetter-gummel")}
    found = {}
    for name, flux in (given | {"A plugin's blend": lambda f: (f.upwind + f.limited) / 2}).items():
        rate = wg.equation(density, energy, grid, flux=flux).rate
        found[name] = fastest(lambda rate=rate: rate(0, density))[0] * 1e9 / cells**2
    return found
