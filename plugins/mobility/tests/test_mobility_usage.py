"""The plugin as its users meet it: checks, problem files, comparisons and saved results."""

from pathlib import Path

import numpy as np
import pytest
from wgframework_mobility import Dirichlet, DoubleWell, SaturatingMobility, wgframework_components

import wgframework as wg
from wgframework.cli import main

PROBLEM = Path(__file__).parents[1] / "cahn_hilliard.toml"
SHORTER = {"end = 0.6": "end = 0.008", "[48, 48]": "[16, 16]"}


@pytest.mark.parametrize("name", wgframework_components())
def test_each_component_passes_its_checks(name):
    assert main(["check", name]) == 0


def test_the_problem_file_gives_the_same_flow_as_python(solved, tmp_path):
    grid = wg.Grid(bounds=[(0, 1), (0, 1)], shape=[16, 16], periodic=True)
    start, energy = solved.density[0], Dirichlet(5e-4) + DoubleWell()
    flow = wg.gradient_flow(
        start, energy, grid, t_end=0.008, time_step=0.004, prox=SaturatingMobility()
    )
    flow.save(tmp_path / "saved.nc")
    for loaded in (solved, wg.load(tmp_path / "saved.nc")):
        np.testing.assert_allclose(loaded.density, flow.density, atol=1e-4)
        np.testing.assert_allclose(loaded.energy, flow.energy, rtol=1e-5)
        assert loaded.config["prox"] == {"type": "saturating-mobility", "maximum": 1.0}


def test_the_problem_file_compares_its_variants(compared):
    assert len(compared) >= 2
    assert all(status == "ok" and error < 0.05 for status, error in compared)
