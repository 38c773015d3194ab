"""Steady states, diagrams and passages save, load and show themselves; and `wgf steady`."""

from pathlib import Path

import attrs
import numpy as np
import pytest
import xarray
from phase_models import circle, kuramoto

import wgframework as wg
from wgframework.cli import main

PLANE = wg.Grid([(-3, 3), (-3, 3)], [12, 10])
UNEVEN = wg.Grid.from_edges([np.linspace(0, 1, 21) ** 2])
WALLS = {"x-": wg.Absorbing(), "x+": wg.Robin(1)}


def swirl(x, y):
    return -x - y, x - y


RESULTS = {
    "peak": lambda: wg.steady_state((1 + np.cos(circle(40).axes[0])) / 6, kuramoto(4), circle(40)),
    "complex": lambda: wg.steady_state(np.ones((12, 10)), None, PLANE, drift=swirl, diffusion=1),
    "no modes": lambda: wg.steady_state(np.ones(20), wg.Diffusion(), UNEVEN, modes=0),
    "diagram": lambda: wg.bifurcation(np.full(24, 1 / 6), kuramoto, circle(24), between=(1, 3)),
    "no points": lambda: wg.bifurcation(np.full(24, 0.1), kuramoto, circle(24), between=(0, 1)),
    "uneven passage": lambda: wg.first_passage(UNEVEN, diffusion=1, boundary=WALLS),
    "passage": lambda: wg.first_passage(PLANE, drift=swirl, diffusion=1, boundary=WALLS),
}


def fields(result):
    return attrs.asdict(result, filter=lambda field, _: field.name != "geometry")


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_comes_back_whole_and_is_drawn(name, tmp_path):
    result, file = RESULTS[name](), tmp_path / "result.nc"
    result.save(file)
    xarray.load_dataset(file).to_netcdf(tmp_path / "copy.nc", format="NETCDF4")
    for again in (wg.load(file), wg.load(tmp_path / "copy.nc")):
        assert type(again) is type(result) and repr(again) == repr(result)
        np.testing.assert_equal(fields(again), fields(result))
        np.testing.assert_equal(again.geometry.coordinates, result.geometry.coordinates)
    assert again._repr_png_().startswith(b"\x89PNG")
    assert main(["plot", str(file), "--out", str(tmp_path / "picture.png")]) == 0
    assert main(["plot", str(file), "--out", str(tmp_path / "film.gif")]) == 2


def test_files_of_format_2_still_open_whole():
    names = "steady-state", "diagram", "passage", "control"
    files = (Path(__file__).parents[1] / "fixtures" / f"{name}-format-2.nc" for name in names)
    state, diagram, passage, path = map(wg.load, files)
    assert state.symmetries[0] == "translation" and state.modes.shape == (2, 24) and state.stable
    assert [(point.kind, round(point.parameter, 1)) for point in diagram.points] == [("branch", 2)]
    assert [branch.stable[-1] for branch in diagram.branches] == [False, True]
    assert passage.probability["x-"] + passage.probability["x+"] == pytest.approx(np.ones(20))
    assert path.value.shape == path.density.shape == (5, 20) and path.cost == pytest.approx(
        0.5, rel=0.1
    )


def test_a_diagram_is_solid_where_it_is_stable():
    diagram = RESULTS["diagram"]()
    lines = wg.plot.diagram(diagram, np.max).lines
    (point,), top = diagram.points, diagram.branches[1].density.max()
    spans = [(line.get_linestyle(), *line.get_xdata()[[0, -1]]) for line in lines[:3]]
    assert spans == [
        ("-", 1, point.parameter),
        ("--", point.parameter, 3),
        ("-", point.parameter, 3),
    ]
    assert lines[2].get_ydata()[-1] == top


def test_the_command_takes_a_problem_file_with_or_without_time(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["problem", "fokker-planck", "--cells", "100"]) == 0
    text = (tmp_path / "fokker-planck.toml").read_text("utf-8")
    (tmp_path / "rest.toml").write_text(text.partition("[time]")[0], "utf-8")
    assert main(["steady", "fokker-planck.toml", "--no-picture"]) == 0
    assert main(["steady", "rest.toml", "--modes", "2"]) == 0
    assert "Steady state, stable" in capsys.readouterr().out
    first, second = wg.load("fokker-planck-steady.nc"), wg.load("rest-steady.nc")
    assert second.eigenvalues == pytest.approx(first.eigenvalues[:2], rel=1e-5)
    assert second.eigenvalues == pytest.approx([-2, -6], rel=0.02)
    assert (tmp_path / "rest-steady.png").exists()
    assert main(["steady", "rest.toml"]) == main(["run", "rest.toml"]) == 2
    assert main(["problem", "bridge"]) == 0 and main(["steady", "bridge.toml"]) == 2
    assert "only a flow has steady states" in capsys.readouterr().err
