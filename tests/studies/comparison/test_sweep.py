import warnings

import numba
import numpy as np
import pytest
from numba.core import event

import wgframework as wg
from wgframework.studies.comparison import worker
from wgframework.studies.comparison.tables import SCORES


def test_a_row_scores_what_the_driver_gives(heat, grid, mode):
    row = heat(variants={"fine": {"time_step": 0.05}}, exact=mode, output_times=[0.2])["fine"]
    (x,) = grid.coordinates
    flow = wg.gradient_flow(mode(x, 0), wg.Diffusion(), grid, t_end=0.2, time_step=0.05)
    gap = np.abs(flow.density[-1] - mode(x, 0.2)).sum() / mode(x, 0.2).sum()
    assert row.status == "ok" and row.result.geometry is grid
    assert row.error == pytest.approx(gap, rel=1e-12)
    assert row.iterations == flow.iterations.sum()
    # Over every step, although only the last was kept as a frame.
    assert row.min_density == flow.density[1].min()
    assert row.mass_defect == flow.mass_defect.max()
    assert row.mass_drift < 1e-14 and row.energy_rise == 0


def test_each_form_of_the_truth_gives_the_same_error(heat, grid, mode):
    one = {"variants": {"jko": {}}}
    wanted = heat(**one, exact=mode)["jko"].error
    for exact in ("1 + exp(-t)*cos(x)/2", mode(*grid.coordinates, 0.2)):
        assert heat(**one, exact=exact)["jko"].error == pytest.approx(wanted, rel=1e-9)
    refined = {"accuracy": 1e-4, "cells": 96, "density": lambda x: mode(x, 0)}
    against = heat(**one, reference=refined)
    assert against["jko"].error == pytest.approx(wanted, rel=0.1)
    assert heat(**one, reference=against.reference)["jko"].error == against["jko"].error
    assert heat(**one)["jko"].error is None


def test_variants_and_choices_multiply_and_are_named(heat):
    comparison = heat(
        variants={"weak": {"energy": wg.Diffusion(strength=0.5)}, "plain": {}},
        choices={"scheme": ["jko", wg.BDF2()], "time_step": [0.2]},
    )
    assert [row.name for row in comparison] == [
        f"{variant} / {scheme} / time_step=0.2"
        for variant in ("weak", "plain")
        for scheme in ("jko", "bdf2")
    ]
    weak, _, plain, _ = (np.ptp(row.result.density[-1]) for row in comparison)
    assert weak / plain == pytest.approx(1.2 / 1.1, rel=0.01)
    twins = heat(choices={"energy": [wg.Diffusion(2), wg.Diffusion(2)]})
    assert [row.name for row in twins] == ["diffusion(exponent=2) #1", "diffusion(exponent=2) #2"]


class Broken(wg.JKO):
    def advance(self, *_):
        raise ZeroDivisionError("oops")


def test_a_bad_variant_is_a_row_with_its_reason_and_no_score(heat, grid, mode):
    longer = wg.Grid(bounds=[(0, 4)], shape=[24])
    comparison = heat(
        variants={
            "short": {"max_iterations": 2},
            "adaptive": {"max_iterations": 1, "accuracy": 1e-3, "tolerance": 1e-12},
            "unfit": {"scheme": "bdf2", "inner_steps": 3},
            "broken": {"scheme": Broken()},
            "misspelt": {"splitter": "pd30"},
            "elsewhere": {"geometry": longer},
            "finer": {"cells": 48},
            "past the truth": {"cells": 48, "density": "1 + cos(x)/2"},
            "good": {},
        },
        exact=mode(*grid.coordinates, 0.2),
    )
    *bad, good = comparison
    expected = [
        ("unconverged", "after 2 iterations"),
        ("unconverged", "failed at every step length"),
        ("incompatible", "no inner time"),
        ("failed", "ZeroDivisionError: oops (test_sweep.py, line"),
        ("failed", "Did you mean 'pd3o'"),
        ("incompatible", "another domain"),
        ("incompatible", "function of the coordinates"),
        ("unscored", "coarser than this variant"),
    ]
    for row, (status, reason) in zip(bad, expected, strict=True):
        assert row.status == status and reason in row.note
        assert all(getattr(row, score) is None for score in SCORES)
    assert not comparison["short"].result.converged
    assert comparison["short"].result.residuals[-1].size == 2
    assert good.status == "ok" and good.error < 0.01


def test_a_rise_in_energy_and_a_warning_are_reported(heat):
    class Restless(wg.JKO):
        decreases_energy = False

        def advance(self, times, densities, time_step, solver):
            warnings.warn("going back", stacklevel=1)
            return solver.solve(densities[-1], time_step) if len(times) == 1 else densities[0]

    row = heat(variants={"back": {"scheme": Restless()}})["back"]
    assert row.energy_rise == pytest.approx(1) and row.note == "Warning: going back"


def test_a_bad_reference_is_an_error(heat):
    one = {"variants": {"jko": {}}}
    with pytest.raises(wg.ConvergenceError, match="reference did not converge") as caught:
        heat(**one, reference={"max_iterations": 2})
    with pytest.raises(wg.ConvergenceError, match="reference did not converge"):
        heat(**one, reference=caught.value.result)
    with pytest.raises(wg.InputError, match=r"reference could not be computed.*oops"):
        heat(**one, reference={"scheme": Broken()})
    with pytest.raises(wg.InputError, match=r"ends at t = 0\.1"):
        heat(**one, reference=heat(**one, t_end=0.1)["jko"].result)


def test_geodesics_against_a_path_and_a_distance():
    grid = wg.Grid(bounds=[(-4, 4)], shape=[48])

    def path(x, t):
        return np.exp(-2 * (x + 1 - 2 * t) ** 2) / np.sqrt(np.pi / 2)

    ends = (lambda x: path(x, 0), lambda x: path(x, 1), grid)
    steps = {"solver": "primal-dual", "choices": {"inner_steps": [3, 12]}}
    coarse, fine = wg.compare(*ends, **steps, exact=path)
    assert fine.error < coarse.error / 2 and fine.error < 0.05 and fine.energy_rise is None
    refined = wg.compare(*ends, **steps, reference={"inner_steps": 24, "cells": 96})
    assert refined.rows[0].error == pytest.approx(coarse.error, rel=0.2)
    _, by_distance = wg.compare(*ends, **steps, exact=2.0)
    assert by_distance.error == pytest.approx(abs(fine.distance - 2) / 2) and fine.distance > 1.9


def test_a_kernel_that_the_warm_up_misses_is_not_on_the_clock(heat, monkeypatch):
    late = numba.njit(lambda density: density * 1.0)

    class Late(wg.JKO):
        def advance(self, times, densities, time_step, solver):
            return solver.solve(late(densities[-1]) if times[-1] > 0.25 else densities[-1], 0.1)

    solve, compiled = worker._solve, []

    def recording(task):
        with event.install_recorder("numba:compiler_lock") as recorder:
            run = solve(task)
        compiled.append((bool(recorder.buffer), run.result.seconds))
        return run

    monkeypatch.setattr(worker, "_solve", recording)
    row = heat(variants={"late": {"scheme": Late()}}, t_end=0.4)["late"]
    assert compiled[0][0] and compiled[1:] == [(False, row.seconds)]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "nothing to compare"),
        ({"variants": ["jko"]}, "must be a mapping"),
        ({"variants": {"a": "jko"}}, "must map keywords"),
        ({"variants": {"": {}}}, "must be text"),
        ({"variants": {"a": {"shceme": "jko"}}}, "Did you mean 'scheme'"),
        ({"variants": {"a": {"t_end": 1}}}, "scored at one time"),
        ({"variants": {"a": {}}, "on_failure": "warn"}, "sweep sets itself"),
        ({"variants": {"a": {}}, "splitter": "pd30"}, "Did you mean 'pd3o'"),
        ({"choices": {"scheme": "jko"}}, "give a list"),
        ({"choices": {"scheme": []}}, "give a list"),
        ({"variants": {"a": {"scheme": "jko"}}, "choices": {"scheme": ["jko"]}}, "twice"),
        ({"choices": {"cells": range(200), "inner_steps": range(200)}}, "40,000 variants"),
        ({"variants": {"a": {}}, "exact": "x", "reference": {}}, "one yardstick"),
        ({"variants": {"a": {}}, "exact": np.cos}, "and then t"),
        ({"variants": {"a": {}}, "exact": lambda x: x}, "and then t"),
        ({"variants": {"a": {}}, "exact": "0*x"}, "zero everywhere"),
        ({"variants": {"a": {}}, "exact": np.ones(3)}, r"shape \(3,\)"),
        ({"variants": {"a": {}}, "jobs": 0}, "at least 1"),
        ({"variants": {"a": {}}, "executor": 2}, "jobs=N"),
        ({"variants": {"a": {}}, "folder": __file__}, "cannot be made"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(heat, keywords, message):
    with pytest.raises(wg.InputError, match=message):
        heat(**keywords)
