"""Each check of a scheme fails on one with the slip that it looks for."""

import numpy as np
import pytest

import wgframework as wg


def scheme(advance, **members):
    return type("Rule", (wg.Scheme,), members | {"advance": staticmethod(advance)})()


def euler(times, densities, step, solver):
    return solver.solve(densities[-1], step)


def midpoint(times, densities, step, solver):
    return 2 * solver.solve(densities[-1], step / 2, fraction=0.5) - densities[-1]


def clipped(*arguments):
    return np.maximum(midpoint(*arguments), 0)


def equal_step_bdf2(times, densities, step, solver):
    if len(times) == 1:
        return euler(times, densities, step, solver)
    return solver.solve((4 * densities[-1] - densities[-2]) / 3, 2 * step / 3)


def scribble(times, densities, step, solver):
    densities[-1][...] = euler(times, densities, step, solver)
    return densities[-1]


def smoothed(*arguments):
    density = euler(*arguments)
    return 0.9 * density + 0.1 * density.mean()


def explicit(times, densities, step, solver):
    return solver.solve(
        densities[-1], step, weight=0, potential=solver.first_variation(densities[-1])
    )


def untimed_midpoint(times, densities, step, solver):
    return 2 * solver.solve(densities[-1], step / 2) - densities[-1]


SECOND = {"kind": "implicit", "order": 2}
CASES = [
    ("consistency", scheme(lambda t, d, step, s: s.solve(d[-1], 1.005 * step)), "factor 1.005"),
    ("stage-times", scheme(untimed_midpoint, **SECOND), "Pass fraction=0.5"),
    ("interface", scheme(euler, kind="explicit"), "kind must be"),
    ("interface", scheme(lambda t, d, step, s: s.solve(2 * d[-1] - d[-2], step)), "IndexError"),
    ("consistency", scheme(lambda t, d, step, s: s.solve(d[-1], step / 2)), "off by a factor 2"),
    ("order", scheme(euler, order=2), "`order` is 2"),
    ("order", scheme(wg.SDIRK2().advance, order=2), "kind = 'implicit'"),
    ("order", scheme(midpoint, kind="implicit"), "Declare order = 2"),
    ("uneven-steps", scheme(equal_step_bdf2, **SECOND), "`times`"),
    ("error-constant", scheme(euler, error_constant=0.05), "constant is 0.49"),
    ("mass-and-sign", scheme(midpoint, **SECOND), "turns negative"),
    ("mass-and-sign", scheme(clipped, **SECOND), "mass changes"),
    ("energy-decrease", scheme(explicit, decreases_energy=True), "raises"),
    ("inputs-unmodified", scheme(scribble), "advance modifies"),
    ("known-minimiser", scheme(smoothed), "steady state"),
]


@pytest.mark.parametrize(("name", "component", "hint"), CASES, ids=[case[0] for case in CASES])
def test_fails(name, component, hint, failure):
    assert hint in failure(name, component)


def test_the_cases_cover_every_check(check_names):
    assert {case[0] for case in CASES} == check_names("scheme")
