"""The tests' seeded flows, timed beside SciPy's integrators on a few lines of NumPy.

SciPy gets every advantage: each of its methods runs at the loosest tolerance that turns out to meet
the case's accuracy, and the fastest counts. We get the accuracy and defaults.
"""

import math
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import wgframework as wg

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from flow_cases import case, posed
from plain_flows import PlainFlow, gap

# SciPy's tolerances, over the accuracy; and the seconds after which it is given up.
TOLERANCES, PATIENCE = (10, 3, 1, 0.3, 0.1, 0.03, 0.01), 5.0


def timed(function: Callable[[], object]) -> tuple[float, object]:
    """The least of up to five runs, fewer if they are long."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 0.3:
        clock = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - clock)
    return min(times), result


def scipy(flow: PlainFlow) -> float:
    """The best time; NaN if no method gets there."""
    exact, accuracy, best = flow.accurate(PATIENCE), flow.case.accuracy, math.inf
    methods = ["odeint", "RK23", "RK45", "BDF"]
    methods = methods if len(flow.shape) == 1 else [*methods[1:], methods[0]]
    for method in methods if exact is not None else ():
        for share in TOLERANCES:
            limit = min(1.5 * best, PATIENCE)
            seconds, frames = timed(lambda: flow.frames(method, share * accuracy, limit))  # noqa: B023
            if frames is not None and gap(frames, exact) <= accuracy:
                best = min(best, seconds)
            if seconds >= best:
                break
    return best if best < math.inf else math.nan


def seconds(kind: str, count: int) -> dict[str, list[float]]:
    """Ours and SciPy's, for the first seeds."""
    found: dict[str, list[float]] = {"ours": [], "scipy": []}
    for seed in range(count):

        def ours(seed: int = seed) -> wg.Flow:
            arguments, options = posed(case(kind, seed))
            with warnings.catch_warnings(action="ignore"):
                return wg.gradient_flow(*arguments, **options)

        ours()  # which may compile
        found["ours"].append(timed(ours)[0])
        found["scipy"].append(scipy(PlainFlow(case(kind, seed))))
    return found
