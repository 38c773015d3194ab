"""The plugin as its users meet it: checks, problem files, comparisons and saved results."""

from pathlib import Path

import numpy as np
import pytest
from wgframework_unbalanced import Growth, wgframework_components

import wgframework as wg
from wgframework.cli import main

PROBLEM = Path(__file__).parents[1] / "tumour.toml"
SHORTER = {"end = 1.0": "end = 0.2"}


@pytest.mark.parametrize("name", wgframework_components())
def test_each_component_passes_its_checks(name):
    assert main(["check", name]) == 0


def test_the_problem_file_gives_the_same_flow_as_python(solved, tmp_path):
    grid = wg.Grid(bounds=[(-3, 3)], shape=[120])
    start, energy = np.abs(grid.coordinates[0]) < 1, Growth() + wg.DensityCap()
    flow = wg.gradient_flow(
        start, energy, grid, t_end=0.2, time_step=0.05, discretization="unbalanced"
    )
    flow.save(tmp_path / "saved.nc")
    for loaded in (solved, wg.load(tmp_path / "saved.nc")):
        np.testing.assert_allclose(loaded.density, flow.density, atol=1e-4)
        np.testing.assert_allclose(loaded.energy, flow.energy, rtol=1e-5)
        assert loaded.mass[-1] == pytest.approx(2 * np.arcsinh(np.sinh(1) * np.exp(0.2)), rel=5e-3)


def test_the_problem_file_compares_its_variants(compared):
    assert len(compared) >= 2
    assert all(status == "ok" and error < 0.05 for status, error in compared)
