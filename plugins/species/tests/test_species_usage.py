"""The plugin as its users meet it: checks, problem files, comparisons and saved results."""

from pathlib import Path

import numpy as np
import pytest
from wgframework_species import SharedPressure, Species, wgframework_components

import wgframework as wg
from wgframework.cli import main

PROBLEM = Path(__file__).parents[1] / "segregation.toml"
SHORTER = {"end = 4.0": "end = 0.2", "[100]": "[40]"}


@pytest.mark.parametrize("name", wgframework_components())
def test_each_component_passes_its_checks(name):
    assert main(["check", name]) == 0


def test_the_problem_file_gives_the_same_flow_as_python(solved, tmp_path):
    species = Species(wg.Grid(bounds=[(-3, 3)], shape=[40]))
    (x,) = species.base.coordinates
    start = np.exp(-4 * np.array([x + 1, x - 1]) ** 2)
    start /= species.masses(start)[:, None]
    energy = SharedPressure() + wg.Diffusion(1, 0.02) + wg.Potential([x**2, x**2 / 2])
    flow = wg.gradient_flow(start, energy, species, t_end=0.2, time_step=0.05)
    flow.save(tmp_path / "saved.nc")
    for loaded in (solved, wg.load(tmp_path / "saved.nc")):
        np.testing.assert_allclose(loaded.density, flow.density, atol=1e-4)
        np.testing.assert_allclose(loaded.energy, flow.energy, rtol=1e-5)
        np.testing.assert_allclose(loaded.geometry.masses(loaded.density), 1)


def test_the_problem_file_compares_its_variants(compared):
    assert len(compared) >= 2
    assert all(status == "ok" and error < 0.05 for status, error in compared)
