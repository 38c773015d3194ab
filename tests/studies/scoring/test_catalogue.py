"""The standard problems, and their reference solutions."""

from types import SimpleNamespace

import numpy as np
import pytest

import wgframework as wg
from wgframework.cli import main
from wgframework.extension.registry.registry import Registry
from wgframework.extension.registry.shipped import SHIPPED
from wgframework.studies.catalogue import references

NAMES = [entry.name for entry in wg.components.entries("problem") if entry.origin == "wgframework"]


def error(name, cells):
    posed = wg.problems.pose(name, cells)
    if posed.is_control:
        result = wg.control(posed.density, posed.geometry, posed.final, **posed.options)
    elif posed.is_flow:
        timing = posed.options | {"time_step": None, "accuracy": 1e-2, "output_times": []}
        timing = posed.options if name == "cap" else timing
        result = wg.gradient_flow(posed.density, posed.energy, posed.geometry, **timing)
    else:
        result = wg.geodesic(posed.density, posed.final, posed.geometry, **posed.options)
    return wg.problems.get(name).error(result)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", NAMES)
def test_a_solver_that_knows_nothing_of_the_reference_approaches_it(name):
    coarse, fine = (error(name, cells) for cells in wg.problems.get(name).sizes[:2])
    assert fine < max(0.85 * coarse, 5e-3) and fine < 0.3


def test_the_computed_references_meet_exact_laws():
    x, density = references.linear_flow(lambda x: x**2 / 2, lambda x: np.exp(-((x - 1) ** 2)), 6, 1)
    exact = wg.exact.Gaussian(1, 0.5**0.5).flow(1, stiffness=1).density(x)
    np.testing.assert_allclose(density, exact, atol=1e-5)
    mass = 9 * np.pi
    r, density = references.radial_keller_segel(mass, 0.5, 0.1)
    moment = np.trapezoid(2 * np.pi * r**3 * density, r)
    assert moment == pytest.approx(mass * (0.25 + 0.4 * (1 - 9 / 8)), rel=1e-3)


def test_the_stored_distance_of_pac_man_is_that_of_a_linear_programme():
    ot, posed = pytest.importorskip("ot"), wg.problems.pose("pac-man", 72)
    points, ends = np.stack(posed.geometry.coordinates, axis=-1), (posed.density, posed.final)
    costs = ot.dist(*(points[end > 0] for end in ends))
    squared = ot.emd2(*(end[end > 0] / end.sum() for end in ends), costs, numItermax=10**7)
    path = SimpleNamespace(geometry=posed.geometry, density=ends, distance=squared**0.5)
    assert wg.problems.get("pac-man").error(path) < 1e-3


def test_a_problem_is_written_out_and_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["problem", "barenblatt", "--cells", "50"]) == 0
    assert main(["run", "barenblatt.toml", "--no-picture"]) == 0
    assert wg.problems.get("barenblatt").error(wg.load("barenblatt.nc")) < 0.03
    assert main(["problem", "barenblatt"]) == main(["problem", "barenblat"]) == 2
    complaints = capsys.readouterr().err
    assert "--overwrite" in complaints and "Did you mean 'barenblatt'" in complaints


def test_an_unknown_name_says_which_shipped_plugin_has_it(monkeypatch):
    for entry in wg.components.entries():
        if entry.origin in SHIPPED:
            assert entry.name in SHIPPED[entry.origin][entry.kind].split()
    monkeypatch.setattr("wgframework.extension.registry.registry.entry_points", lambda group: [])
    with pytest.raises(wg.InputError, match="wgframework-mobility, which is not installed"):
        Registry().find("prox", "power-mobility")
