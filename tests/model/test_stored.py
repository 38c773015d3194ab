"""Open flows in files, problem files and comparisons."""

import gzip
from pathlib import Path

import numpy as np
import pytest
import xarray

import wgframework as wg
from wgframework.cli import main

GRIDS = {
    "grid": wg.Grid([(0, 1)], [12], conductivity=lambda x: 1 + x),
    "uneven": wg.Grid.from_edges([np.linspace(0, 1, 13) ** 1.5], conductivity=lambda x: 1 + x),
    "radial": wg.RadialGrid(1, 12, 3),
}


def run(grid, level=1.0, **options):
    forcing = {"boundary": {"x+": wg.Robin(2, lambda x, t: level * t)}, "source": "rho * x"}
    energy = wg.Diffusion() + wg.Potential(expression="x * t")
    return wg.gradient_flow(np.ones(12), energy, grid, t_end=0.2, drift=0.3, **forcing, **options)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("grid", {"accuracy": 1e-3}),
        ("uneven", {"time_step": 0.02, "scheme": "bdf2"}),
        ("radial", {"time_step": 0.02}),
    ],
)
def test_an_open_flow_saves_loads_and_resumes(name, method, tmp_path):
    def interrupt(step):
        if step.index == 5:
            raise KeyboardInterrupt

    file, grid, options = tmp_path / "flow.nc", GRIDS[name], method | {"output_times": [0.04]}
    whole = run(grid, **options)
    with pytest.raises(KeyboardInterrupt):
        run(grid, store=wg.ResultFile(file), observers=interrupt, **options)
    with pytest.raises(wg.InputError, match=r"walls.*give other values"):
        run(grid, 1.001, store=wg.ResultFile(file, resume=True), **options)
    run(grid, store=wg.ResultFile(file, resume=True), **options)
    whole.save(tmp_path / "whole.nc")
    for flow in map(wg.load, (file, tmp_path / "whole.nc")):
        assert type(flow.geometry) is type(grid) and flow.outflow.keys() == whole.outflow.keys()
        assert flow.geometry.graph.conductance == pytest.approx(grid.graph.conductance)
        assert flow.density == pytest.approx(whole.density, abs=1e-7)
        assert flow.outflow["x+"] == pytest.approx(whole.outflow["x+"], abs=1e-7)
        assert flow.mass + flow.outflow["x+"] - flow.produced == pytest.approx(flow.mass[0], 1e-12)
    with xarray.open_dataset(file) as data:
        assert data.outflow.dims == ("time", "wall")


def test_a_forced_run_of_an_earlier_release_resumes(tmp_path):
    file, fixtures = tmp_path / "flow.nc", Path(__file__).parents[1] / "fixtures"
    file.write_bytes(gzip.decompress((fixtures / "unfinished-forced-format-1.nc.gz").read_bytes()))
    x, y = wg.Grid([(-1, 1)] * 2, [6, 6]).coordinates
    grid = wg.Grid([(-1, 1)] * 2, [6, 6], mask=x**2 + y**2 < 0.9)
    problem = 1.0 * grid.mask, wg.Diffusion(2) + wg.Potential(expression="(x - sin(4*t))^2"), grid
    options = {"t_end": 2, "accuracy": 1e-3, "output_times": [1]}
    options["source"] = "-rho * (1.2 < t < 1.5) + exp(-50*(t-0.3)^2)"
    options["boundary"] = {"mask": wg.Robin(0.01, "cos(t)^2")}
    resumed = wg.gradient_flow(*problem, **options, store=wg.ResultFile(file, resume=True))
    assert resumed.density == pytest.approx(wg.gradient_flow(*problem, **options).density, abs=1e-3)


@pytest.mark.parametrize("name", ["uneven", "radial"])
def test_verify_refines_these_grids(name):
    flow = run(GRIDS[name], accuracy=1e-3, verify=True)
    assert flow.time_error < 1e-3 and 1e-5 < flow.space_error < 1e-2


PROBLEM = """
[grid]
bounds = [[0, 1]]
shape = [20]
[initial]
expression = "sin(pi * x)"
[boundary]
"x-" = "absorbing"
"x+" = { type = "fixed-density", density = "0 * t" }
[forcing]
diffusion = 0.5
source = "rho"
[time]
end = 0.2
accuracy = 1e-4
[compare]
exact = "sin(pi * x) * exp((1 - pi^2 / 2) * t)"
[compare.refine]
cells = [10, 20]
"""


def test_a_problem_file_runs_and_is_compared(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "open.toml").write_text(PROBLEM)
    assert main(["run", "open.toml", "--no-picture"]) == 0
    assert "by x-" in capsys.readouterr().out
    assert wg.load("open.nc").mass[-1] == pytest.approx(
        2 / np.pi * np.exp(0.2 - 0.1 * np.pi**2), 4e-3
    )
    from wgframework.files.problems.problem_file import read_problem
    from wgframework.studies.comparison.from_file import compare_file

    fine = compare_file(read_problem("open.toml")).rows[-1]
    assert fine.order == pytest.approx(2, abs=0.15) and fine.mass_drift < 1e-10


@pytest.mark.parametrize("kind", ["csv", "npz", "nc"])
def test_uneven_coordinates_are_read_onto_their_grid(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid = wg.Grid.from_edges([np.geomspace(1, 9, 13), np.linspace(0, 1, 6)])
    (x, y), file = grid.coordinates, f"start.{kind}"
    if kind == "csv":
        np.savetxt(
            file, np.c_[x.ravel(), y.ravel(), (x + y).ravel()], delimiter=",", header="x,y,rho"
        )
    elif kind == "npz":
        np.savez(file, x=grid.axes[0][::-1], y=grid.axes[1], rho=(x + y)[::-1])
    else:
        xarray.DataArray(x + y, dict(zip("xy", grid.axes, strict=True)), name="rho").to_netcdf(file)
    with pytest.raises(wg.InputError, match=r"not evenly spaced.*read_grid"):
        wg.read_density(file)
    found = wg.read_grid(file)
    assert np.concatenate(found.edges) == pytest.approx(np.concatenate(grid.edges), abs=1e-5)
    assert wg.read_density(file, grid=found) == pytest.approx(x + y)
    even = wg.Grid(grid.bounds, [7, 4])
    assert even.integrate(wg.read_density(file, grid=even)) == pytest.approx(
        grid.integrate(x + y), 1e-5
    )
    tables = f'[grid]\nfile = "{file}"\nconductivity = [1, "x"]\n[initial]\nfile = "{file}"\n'
    (tmp_path / "p.toml").write_text(
        tables + '[forcing]\ndrift = [0, "y"]\n[time]\nend = 0.1\nstep = 0.1'
    )
    assert main(["run", "p.toml"]) == 0
    assert wg.load("p.nc").density[0] == pytest.approx(x + y)
