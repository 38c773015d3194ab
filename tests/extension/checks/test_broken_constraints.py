"""Each check of a constraint set fails on one with the slip that it looks for."""

import numpy as np
import pytest

import wgframework as wg


def projecting(project, **members):
    def projector(self, system, start, end):
        return lambda defect: project(defect, system)

    return type("Set", (wg.ConstraintSet,), members | {"projector": projector})()


def box(defect, system):
    return np.clip(defect, -0.01, 0.01)


def ball(defect, weights):
    return defect / max(1.0, np.sqrt(np.sum(weights * defect**2)) / 0.01)


def unweighted_balls(defect, system):
    return np.concatenate([ball(defect[rows], 1.0) for rows in system.blocks.values()])


def ramp(defect, system):
    """A set of one point, which is a source at one end and a sink at the other."""
    return np.tile(np.linspace(1, -1, system.layout.volumes.size), system.span.inner_steps)


CASES = [
    ("interface", projecting(lambda d, s: 0.0), "must be an array"),
    ("holds-zero", projecting(lambda d, s: d / np.linalg.norm(d)), "divided by its norm"),
    ("holds-zero", projecting(box, exact=True), "`exact` is true"),
    ("idempotence", projecting(lambda d, s: d / 2), "off by a factor 2"),
    ("nearest-point", projecting(unweighted_balls), "row_weights"),
    ("nearest-point", projecting(lambda d, s: d / max(1, 100 * np.abs(d).max())), "nearer"),
    ("separate-blocks", projecting(lambda d, s: ball(d, s.row_weights)), "system.blocks"),
    ("inputs-unmodified", projecting(lambda d, s: np.clip(d, -1, 1, out=d)), "`defect`"),
    ("shorter-geodesic", projecting(ramp), "can only shorten"),
]


@pytest.mark.parametrize(("name", "component", "hint"), CASES, ids=[case[0] for case in CASES])
def test_fails(name, component, hint, failure):
    assert hint in failure(name, component)


def test_the_cases_cover_every_check_and_start_from_a_sound_set(check_names):
    assert {case[0] for case in CASES} == check_names("constraints")
    wg.testing.check(projecting(box))
