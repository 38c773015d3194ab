import numpy as np
import pytest

import wgframework as wg

STEPS = {"time_step": [0.05, 0.025, 0.0125]}


@pytest.fixture
def problem(grid, mode):
    return lambda x: mode(x, 0), wg.Diffusion(), grid


def test_orders_in_time_need_no_exact_solution(problem):
    schemes = {"scheme": ["jko", "bdf2"]}
    study = wg.convergence_study(*problem, t_end=0.4, tolerance=1e-8, refine=STEPS, choices=schemes)
    assert study.orders == pytest.approx({"jko": 1, "bdf2": 2}, abs=0.15)
    assert [row.error is None for row in study] == [False, False, True] * 2
    assert "Fitted order of bdf2 in the time step" in str(study)


def test_the_order_in_space_with_the_time_step_refined_along(problem, mode):
    refine = {"cells": [6, 12, 24], "time_step": [0.1, 0.025, 0.00625]}
    study = wg.convergence_study(*problem, t_end=0.2, tolerance=1e-7, refine=refine, exact=mode)
    assert study.order == pytest.approx(2, abs=0.1)
    assert study["cells=24, time_step=0.00625"].order == pytest.approx(2, abs=0.1)


def test_the_order_of_a_geodesic_in_its_inner_steps(grid):
    ends = "1 + cos(x)/2", "1 - cos(x)/2", grid
    study = wg.convergence_study(
        *ends, solver="primal-dual", tolerance=1e-7, refine={"inner_steps": [4, 8, 16]}
    )
    assert study.order == pytest.approx(2, abs=0.2)


def test_no_order_is_fitted_past_a_level_that_failed(problem, mode):
    refine = STEPS | {"max_iterations": [500, 500, 1]}
    for truth in ({"exact": mode}, {}):
        study = wg.convergence_study(*problem, t_end=0.1, refine=refine, **truth)
        assert study.orders == {"": None}
        with pytest.raises(wg.InputError, match=r"No order.*did not converge"):
            _ = study.order


def test_an_error_floor_is_pointed_out(problem, mode):
    refine = {"time_step": [0.4, 0.2, 0.02, 0.01]}
    study = wg.convergence_study(*problem, t_end=0.4, cells=4, refine=refine, exact=mode)
    assert "unsettled" in str(study)


@pytest.mark.parametrize(
    ("refine", "message"),
    [
        ("time_step", "must be a mapping"),
        ({"scheme": ["jko", "bdf2"]}, "no step to fit"),
        ({"time_step": [0.1, 0.2, 0.4]}, "each finer"),
        ({"time_step": [0.1, 0.05]}, "three or more"),
        ({"time_step": [0.1, 0.05, 0.01]}, "constant ratio"),
        ({"time_step": [0.1, 0.05, np.nan]}, "finite"),
        ({"time_step": [0.1, 0.05], "cells": [8]}, "lists of 2 and 1"),
    ],
)
def test_levels_that_give_no_order_are_refused(problem, refine, message):
    with pytest.raises(wg.InputError, match=message):
        wg.convergence_study(*problem, t_end=0.2, refine=refine)
