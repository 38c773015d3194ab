"""Result files: every field comes back, and other programs read the same numbers."""

import json
from pathlib import Path

import attrs
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import wgframework as wg
from wgframework.files.problems.problem_file import read_problem
from wgframework.files.results import classic, saving, schema

FIXTURES = Path(__file__).parents[1] / "fixtures"
GRID = wg.Grid(
    [(0, 1), (-1, 2)], [6, 5], periodic=[True, False], mask=np.arange(30).reshape(6, 5) != 7
)


class Ring(wg.Geometry):
    """Unequal cells round a circle, one of them closed."""

    shape = (9,)
    coordinates = (np.cos(np.arange(9) * 0.7), np.sin(np.arange(9) * 0.7))
    graph = wg.CellGraph.from_faces(
        np.linspace(0.5, 1, 8), range(7), range(1, 8), np.linspace(1, 2, 7), cells=range(1, 9)
    )


def flow_on(geometry):
    start = geometry.scatter(1.0 + np.arange(geometry.graph.size) % 3)
    energy = wg.Diffusion(2, 0.1) + wg.Potential(lambda x, y: x * y)
    return wg.gradient_flow(
        start, energy, geometry, t_end=0.04, time_step=0.01, output_times=[0.02]
    )


@pytest.fixture(scope="module")
def flow():
    return flow_on(GRID)


@pytest.fixture(scope="module")
def path():
    grid = wg.Grid([(0, 1), (0, 2)], [6, 5])
    x, y = grid.coordinates
    return wg.geodesic(1 + x, 1 + y, grid, inner_steps=3, normalize=True)


def assert_same(loaded, original):
    assert type(loaded) is type(original)
    for field in attrs.fields(type(original)):
        got, wanted = getattr(loaded, field.name), getattr(original, field.name)
        if field.name == "residuals" and isinstance(original, wg.Flow):
            np.testing.assert_equal(tuple(got), tuple(wanted))
        elif field.name != "geometry":
            np.testing.assert_equal(got, wanted, err_msg=field.name)
            assert np.shape(got) == np.shape(wanted)


def test_every_field_comes_back(flow, path, tmp_path):
    failed = attrs.evolve(path, converged=False, message="ρ ≥ 0 " * 999, transport_map=None)
    for k, result in enumerate((flow, path, failed)):
        result.save(tmp_path / f"{k}.nc")
        assert_same(wg.load(tmp_path / f"{k}.nc"), result)
    loaded = wg.load(tmp_path / "0.nc")
    assert loaded.density.dtype == np.float64 and loaded.iterations.dtype == np.int64
    assert type(loaded.geometry) is wg.Grid
    np.testing.assert_equal(attrs.astuple(loaded.geometry), attrs.astuple(GRID))
    assert sorted(file.name for file in tmp_path.iterdir()) == ["0.nc", "1.nc", "2.nc"]


@pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
def test_xarray_opens_it_with_named_coordinates(flow, tmp_path, engine):
    flow.save(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc", engine=engine) as data:
        assert data.density.dims == ("time", "x", "y")
        np.testing.assert_array_equal(data.density, flow.density)
        np.testing.assert_array_equal(data.momentum, flow.momentum)
        np.testing.assert_array_equal(data.y, GRID.axes[1])
        np.testing.assert_array_equal(data.time, flow.times)
        assert data.format_version == 1 and json.loads(data.config) == flow.config
        assert json.loads(data.versions)["numpy"] == np.__version__


def test_a_frame_is_read_as_a_density(flow, tmp_path):
    flow.save(tmp_path / "a.nc")
    last = wg.read_density(tmp_path / "a.nc", variable="density", frame=-1)
    np.testing.assert_array_equal(last, flow.density[-1])


def test_another_geometry_still_integrates_plots_and_saves(tmp_path):
    flow = flow_on(Ring())
    flow.save(tmp_path / "a.nc")
    wg.load(tmp_path / "a.nc").save(tmp_path / "b.nc")
    loaded = wg.load(tmp_path / "b.nc")
    assert_same(loaded, flow)
    assert not isinstance(loaded.geometry, Ring)
    assert loaded.geometry.integrate(loaded.density[-1]) == pytest.approx(flow.mass[0])
    np.testing.assert_equal(loaded.geometry.graph.faces(), Ring.graph.faces())
    np.testing.assert_equal(loaded.geometry.coordinates, Ring.coordinates)
    assert wg.plot.density(loaded.density[-1], loaded.geometry).collections
    with xr.open_dataset(tmp_path / "b.nc") as data:
        assert set(data.density.coords) == {"time", "x", "y"}


@attrs.frozen(eq=False)
class Weighted(wg.Geometry):
    """A plugin's geometry with a nested one and an array among its fields."""

    base: wg.Grid
    volumes: np.ndarray
    shape = property(lambda self: self.base.shape)
    coordinates = property(lambda self: self.base.coordinates)
    graph = property(lambda self: attrs.evolve(self.base.graph, volumes=self.volumes))


def test_a_plugins_geometry_comes_back_only_if_it_makes_the_same_cells(flow, tmp_path, monkeypatch):
    class Plugin:
        @wg.hookimpl
        def wgframework_components(self):
            return {"weighted": Weighted}

    file, volumes = tmp_path / "a.nc", np.linspace(1, 2, 29)
    with monkeypatch.context() as patch:
        patch.setattr(wg.components, "_entries", wg.components.entries())
        wg.components.register(Plugin(), "test")
        attrs.evolve(flow, geometry=Weighted(GRID, volumes)).save(file)
        geometry = wg.load(file).geometry
        assert type(geometry) is Weighted and geometry.base.periodic == GRID.periodic
        patch.setattr(Weighted, "graph", GRID.graph)
        changed = wg.load(file).geometry
    for geometry in (changed, wg.load(file).geometry):
        assert type(geometry) is not Weighted
        np.testing.assert_array_equal(geometry.graph.volumes, volumes)


def test_large_files_are_mapped_and_use_the_wide_variant(flow, tmp_path, monkeypatch):
    monkeypatch.setattr(classic, "_NARROW_BYTES", 100)
    monkeypatch.setattr(saving, "IN_MEMORY_BYTES", 100)
    flow.save(tmp_path / "a.nc")
    assert (tmp_path / "a.nc").read_bytes()[:4] == b"CDF\x05"
    loaded = wg.load(tmp_path / "a.nc")
    assert not loaded.density.flags.owndata
    loaded.save(tmp_path / "a.nc", overwrite=True)
    assert_same(loaded, flow)
    assert_same(wg.load(tmp_path / "a.nc"), flow)
    with xr.open_dataset(tmp_path / "a.nc", engine="netcdf4") as data:
        np.testing.assert_array_equal(data.momentum, flow.momentum)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_file_that_xarray_rewrote_loads(flow, tmp_path, kind):
    flow.save(tmp_path / "a.nc")
    xr.load_dataset(tmp_path / "a.nc").to_netcdf(tmp_path / "b.nc", format=kind)
    assert_same(wg.load(tmp_path / "b.nc"), flow)


def test_an_existing_file_is_kept_unless_a_whole_new_one_is_asked_for(flow, path, tmp_path):
    file = tmp_path / "a.nc"
    flow.save(file)
    with pytest.raises(wg.InputError, match=r"exists already.*overwrite=True"):
        path.save(file)
    with pytest.raises(wg.InputError, match="entries along time"):
        attrs.evolve(path, mass=np.ones(2)).save(file, overwrite=True)
    assert_same(wg.load(file), flow)
    assert list(tmp_path.iterdir()) == [file]
    path.save(file, overwrite=True)
    assert_same(wg.load(file), path)
    with pytest.raises(wg.InputError, match="no folder"):
        flow.save(tmp_path / "nowhere" / "a.nc")


def test_a_newer_version_and_foreign_files_are_refused(flow, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(schema, "FIRST_VERSION", 3)
        flow.save(tmp_path / "new.nc")
    with pytest.raises(wg.InputError, match=r"format version 3.*up to version 2"):
        wg.load(tmp_path / "new.nc")
    for kind in ("NETCDF4", "NETCDF3_CLASSIC"):
        xr.Dataset({"a": ("x", [1.0])}).to_netcdf(tmp_path / "other.nc", format=kind)
        with pytest.raises(wg.InputError, match="no wgframework result"):
            wg.load(tmp_path / "other.nc")
    with pytest.raises(wg.InputError, match="no NetCDF"):
        wg.load(__file__)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(share=st.floats(0, 1, exclude_max=True))
def test_a_file_cut_short_is_refused(tmp_path_factory, share):
    data = (FIXTURES / "flow-format-1.nc").read_bytes()
    file = tmp_path_factory.getbasetemp() / "cut.nc"
    file.write_bytes(data[: int(share * len(data))])
    with pytest.raises(wg.InputError, match=r"cut short|no NetCDF"):
        wg.load(file)


@pytest.mark.parametrize("name", ["flow-format-1.nc", "geodesic-format-1.nc"])
def test_format_1_opens_whole(name):
    result, data = wg.load(FIXTURES / name), xr.load_dataset(FIXTURES / name, engine="netcdf4")
    is_flow = isinstance(result, wg.Flow)
    same = ("density", "momentum", "mass", "energy" if is_flow else "transport_map")
    for field in same:
        np.testing.assert_array_equal(getattr(result, field), data[field])
    assert result.converged and result.message == "" and result.seconds == data.seconds
    assert result.config["splitter"]["type"] == "douglas-rachford"
    masses = [result.geometry.integrate(frame) for frame in result.density]
    np.testing.assert_allclose([masses, result.mass], 2.0 if is_flow else 1.0, rtol=1e-12)
    if is_flow:
        assert result.times.tolist() == [0, 0.05, 0.2, 0.4]
        np.testing.assert_allclose(result.step_times, np.arange(1, 9) * 0.05)
        assert [len(history) for history in result.residuals] == result.iterations.tolist()
        np.testing.assert_array_equal(np.concatenate(result.residuals), data.residual)
        np.testing.assert_array_equal(result.mass_defect, data.mass_defect[1:])
        assert result.step_seconds.sum() == pytest.approx(result.seconds)
    else:
        assert result.distance == pytest.approx(1.0, rel=0.01)  # a shift by 1
        assert result.residuals.size == result.iterations == data.iterations
        assert result.mass_defect == data.mass_defect and result.times[-1] == 1


def test_the_format_1_problem_still_gives_its_result():
    problem = read_problem(FIXTURES / "problem-format-1.toml")
    kept = wg.load(FIXTURES / "flow-format-1.nc")
    flow = wg.gradient_flow(problem.density, problem.energy, problem.geometry, **problem.options)
    np.testing.assert_equal(attrs.astuple(kept.geometry), attrs.astuple(problem.geometry))
    np.testing.assert_allclose(flow.density, kept.density, atol=1e-4)
