"""Seeded hard distances and barycentres, with defaults. Run this file for the whole sweep.

Pairs are judged by POT on split cells, or by exact quantiles if they are products. The whole sweep
needs `tests/support` on PYTHONPATH.
"""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import transport_cases

import wgframework as wg

PAIRS, BARYCENTRES = 320, 100


def judged_pair(seed, pairs=4e6):
    grid, start, end, (low, high), frames = transport_cases.pair(seed, pairs)
    clock = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        path = wg.geodesic(start, end, grid, normalize=True, on_failure="warn")
    seconds, masses = time.perf_counter() - clock, path.density * np.prod(grid.spacing)
    known = frames is not None
    return {
        "converged": path.converged,
        "static": path.converged and path.config["solver"]["type"] == "static",
        "error": abs(path.distance / np.clip(path.distance, low, high) - 1),
        "bracket": 1 - low / high,
        "frames": np.abs(masses - frames).reshape(17, -1).sum(axis=1).max() if known else np.nan,
        "estimate": path.frame_error,
        "mass": np.abs(path.mass - 1).max(),
        "seconds": seconds,
    }


def judged_barycentre(seed):
    grid, inputs, weights, exact = transport_cases.barycentre_of_products(seed)
    centre = wg.barycenter(inputs, grid, weights=weights, normalize=True, on_failure="warn")
    return {
        "converged": centre.converged,
        "error": np.abs(centre.density * np.prod(grid.spacing) - exact).sum(),
        "estimate": centre.error,
        "seconds": centre.seconds,
    }


@pytest.mark.parametrize("seed", range(30))
def test_a_hard_pair(seed):
    found = judged_pair(seed, pairs=1e6)
    assert found["static"]
    assert found["error"] < 0.02
    assert found["mass"] < 1e-11
    assert not found["frames"] > max(0.02, 3 * found["estimate"])


@pytest.mark.parametrize("seed", range(8))
def test_a_hard_barycentre(seed):
    found = judged_barycentre(seed)
    assert found["converged"]
    assert found["error"] < 0.02


def report(name, rows):
    print(f"{len(rows)} {name}; median and worst of those that converged:")
    for key in rows[0]:
        values = np.array([row[key] for row in rows], dtype=float)
        if key in ("converged", "static"):
            print(f"  {key}: {values.sum():.0f}, but not {np.flatnonzero(values == 0)}")
        else:
            values[[not row["converged"] for row in rows]] = np.nan
            print(f"  {key}: {np.nanmedian(values):.2g}, {np.nanmax(values):.2g}")


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(judged_pair, range(PAIRS)))
        report("pairs", rows)
        print("  brackets within 2%:", sum(row["bracket"] < 0.02 for row in rows))
        ratios = [row["estimate"] / row["frames"] for row in rows if row["frames"] > 0.02]
        print("  least estimate over a frame's error above 0.02:", min(ratios, default=None))
        report("barycentres", list(pool.map(judged_barycentre, range(BARYCENTRES))))
