"""Random diagrams have all their points and branches, and no others.

`python test_diagram_sweep.py 100` prints the figures of the whole sweep.
"""

import sys
import warnings

import numpy as np
import pytest
from known_diagrams import KINDS

import wgframework as wg


def drawn(seed):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=wg.ConvergenceWarning):
        return KINDS[seed % len(KINDS)](rng, int(rng.integers(64, 201)))


def errors(known):
    """Of the points, relative, and of the states at the range's end. Infinite unless whole."""
    points, branches = known.diagram.points, known.diagram.branches
    end = max(branch.parameter.max() for branch in branches)
    ends = sorted(known.measure(b.density[-1]) for b in branches if b.parameter[-1] == end)
    kinds, parameters = zip(*known.points, strict=True)
    if tuple(point.kind for point in points) != kinds or len(ends) != len(known.ends):
        return np.inf, np.inf
    moved = np.abs(np.divide([point.parameter for point in points], parameters) - 1)
    return moved.max(), np.abs(np.subtract(ends, sorted(known.ends))).max() / np.abs(
        known.ends
    ).max()


@pytest.mark.parametrize("seed", range(15))
def test_it_is_whole(seed):
    known = drawn(seed)
    assert max(errors(known)) < 0.01 and not known.diagram.message


if __name__ == "__main__":
    found = []
    for seed in range(*map(int, sys.argv[1:])):
        known = drawn(seed)
        found.append((*errors(known), known.diagram.seconds))
        if max(found[-1][:2]) > 0.01 or known.diagram.message:
            print(seed, found[-1], known.points, known.diagram, known.diagram.message, flush=True)
    print("points, ends, seconds: median", np.median(found, axis=0), "worst", np.max(found, axis=0))
    print(
        "whole and within 1%:",
        np.sum(np.max(np.array(found)[:, :2], axis=1) < 0.01),
        "of",
        len(found),
    )
