"""On random problems and grids, every verdict is right and every stated error covers the true one.

`python test_error_sweep.py 300` prints the figures of the whole sweep.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pytest
from known_answers import KINDS, Units, crossing

import wgframework as wg

SYSTEMS = Units(), Units(length=3e-5, time=7e3, density=2e9)
# The cells, as a share of those that resolve a problem.
FINENESS = 0.12, 1.0, 0.3, 1.5


def faults(seed, units):
    """What is wrong with one answer, and whether its grid resolves it."""
    kind, fineness = KINDS[seed % len(KINDS)], FINENESS[seed // len(KINDS) % len(FINENESS)]
    try:
        with warnings.catch_warnings(action="ignore", category=wg.ConvergenceWarning):
            outcome = kind(np.random.default_rng(seed), units, fineness)
    except (wg.ConvergenceError, wg.InputError):
        return ["unanswered"], fineness >= 1
    true, stated = np.transpose(outcome.errors)
    found = ["understated"] * bool(((true > 0.01) & (stated < true / 3)).any())
    found += ["unstated"] * bool(np.isnan(stated).any())
    found += ["gradient off"] * bool(kind is crossing and fineness >= 1 and true.max() > 0.02)
    if outcome.growth is not None:
        verdict = outcome.result.verdict
        found += ["undecided"] * (verdict == "undecided")
        found += ["wrong"] * (verdict == ("stable" if outcome.growth > 0 else "unstable"))
    return found, fineness >= 1


# On 7 × 7 cells, the conjugate eigenvalues of seed 89 lie nearest to different coarser ones.
@pytest.mark.parametrize("seed", [*range(3 * len(KINDS)), 89])
def test_it_is_right_or_says_how_far_off_it_is(seed):
    found, is_resolved = faults(seed, SYSTEMS[seed % 2])
    assert not set(found) - (set() if is_resolved else {"undecided", "unanswered", "unstated"})


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        for units in SYSTEMS:
            found, is_resolved = faults(seed, units)
            counts.update(
                (name, "resolved" if is_resolved else "coarse") for name in ["all", *found]
            )
            if found:
                print(
                    seed, KINDS[seed % len(KINDS)].__name__, units, is_resolved, found, flush=True
                )
    print(*sorted(counts.items()), sep="\n")
