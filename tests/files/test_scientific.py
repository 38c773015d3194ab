"""TIFF stacks, NetCDF's conventions, our own results as input, and formats that are not read."""

import gzip
import shutil
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import openpyxl
import pytest
import tifffile
import xarray as xr

import wgframework as wg
from wgframework.cli import main
from wgframework.support import limits

STACK = np.arange(1, 61).reshape(3, 4, 5)
FIXTURES = Path(__file__).parents[1] / "fixtures"
UNEVEN = wg.Grid.from_edges([[0, 1, 3, 7, 15], [0, 1, 2.5, 3]])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i1", "i2", "i4", "u4", "u8", "u1", "u2"])
@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_tiff_of_any_numbers(dtype, byteorder, compression):
    tifffile.imwrite("a.tif", STACK[0].astype(dtype), byteorder=byteorder, compression=compression)
    white = {"u1": 255, "u2": 65535}.get(dtype, 1)
    assert wg.read_density("a.tif", mass="bright") == pytest.approx(STACK[0, ::-1].T / white)


@pytest.mark.parametrize("truncate", [False, True])
def test_a_stack_is_frames_or_a_volume(truncate):
    tifffile.imwrite("a.tif", STACK.astype("f4"), imagej=True, truncate=truncate, byteorder=">")
    assert (wg.read_density("a.tif", frame=2) == STACK[2, ::-1].T).all()
    assert (wg.read_density("a.tif", frame="all") == STACK[:, ::-1].T).all()
    with pytest.raises(wg.InputError, match=r"3 frame.*frame='all'"):
        wg.read_density("a.tif")
    assert main(["distance", "a.tif", "a.tif", "--frame", "all"]) == 0


@pytest.mark.parametrize("no_data", ["9999", "-9999", "nan", "-3.4028234663852886e+38"])
@pytest.mark.parametrize("mass", ["bright", "dark"])
def test_no_data_is_no_mass(no_data, mass):
    values = np.array([[no_data, 2], [3, 5]], dtype="f4")
    tifffile.imwrite("a.tif", values, extratags=[(42113, "s", 0, no_data)])
    expected = [[3, 0], [5, 2]] if mass == "bright" else [[2, 0], [0, 3]]
    assert wg.read_density("a.tif", mass=mass).tolist() == expected


def test_a_missing_codec_is_named(monkeypatch):
    def lacking(*_, **__):
        raise ValueError("<COMPRESSION.ADOBE_DEFLATE: 8> requires the 'imagecodecs' package")

    for name, dtype in (("wide.tif", "f4"), ("bytes.tif", "u1")):
        tifffile.imwrite(name, STACK[0].astype(dtype), byteorder=">", compression="zlib")
    monkeypatch.setattr(tifffile.TiffPage, "asarray", lacking)
    with pytest.raises(wg.InputError, match="pip install imagecodecs"):
        wg.read_density("wide.tif")
    assert wg.read_density("bytes.tif") == pytest.approx(STACK[0, ::-1].T / 255)


@pytest.mark.parametrize(
    ("name", "attributes"),
    [("depth", {}), ("plev", {}), ("k", {"positive": "down"}), ("k", {"units": "hPa"}), ("k", {})],
)
def test_the_vertical_axis_is_z(name, attributes):
    coordinates = {name: (name, [1.0, 2, 3], attributes), "lat": range(4), "lon": range(5)}
    xr.Dataset({"rho": ((name, "lat", "lon"), STACK)}, coordinates).to_netcdf("a.nc")
    assert (wg.read_density("a.nc") == STACK.T).all()


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("edges", [[0, 1, 3, 7, 15], [0, 2, 4, 6, 8]])
def test_cf_bounds_are_the_cells(edges, step):
    pairs = np.c_[edges[:-1], edges[1:]][::step]
    variables = {"rho": ("x", [1, 2, 3, 4][::step]), "ends": (("x", "nv"), pairs)}
    xr.Dataset(variables, {"x": ("x", pairs[:, 0], {"bounds": "ends"})}).to_netcdf("a.nc")
    grid = wg.read_grid("a.nc")
    assert grid.edges[0].tolist() == edges
    assert wg.read_density("a.nc", grid=grid).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("declared", "is_data"),
    [({"valid_max": 250}, False), ({"valid_min": 0}, True), ({"valid_range": [0, 255]}, True)],
)
def test_bytes_keep_to_their_valid_range(declared, is_data):
    with netCDF4.Dataset("a.nc", "w") as dataset:
        dataset.createDimension("x", 2)
        variable = dataset.createVariable("rho", "u1", "x")
        variable[:] = [1, 255]
        variable.setncatts({key: np.uint8(value) for key, value in declared.items()})
    if is_data:
        assert wg.read_density("a.nc").tolist() == [1, 255]
    else:
        with pytest.raises(wg.InputError, match="NaN"):
            wg.read_density("a.nc")


def test_a_formula_may_give_the_empty_text():
    book = openpyxl.Workbook()
    for row in [["x", "rho"], [0.5, 1], [1.5, 2], ['=IF(1,"","")']]:
        book.active.append(row)
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as source, zipfile.ZipFile("a.xlsx", "w") as target:
        for name in source.namelist():  # as a spreadsheet program marks a formula's text
            target.writestr(name, source.read(name).replace(b'<c r="A4"', b'<c r="A4" t="str"'))
    assert wg.read_density("a.xlsx").tolist() == [1, 2]


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.nii", bytes(344) + b"n+1\0", "NIfTI.*nibabel"),
        ("a.nii.gz", gzip.compress(bytes(400)), "NIfTI.*nibabel"),
        ("a.map", bytes(208) + b"MAP ", "MRC.*mrcfile"),
        ("a.grb", b"GRIB\0\0\0\2", "GRIB.*cfgrib"),
        ("a.csv.gz", gzip.compress(b"1,2"), "gzip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_named_with_a_way_out(name, data, words):
    Path(name).write_bytes(data)
    with pytest.raises(wg.InputError, match=words):
        wg.read_density(name)


def flow_on(grid, **options):
    start, wall = 1 + grid.coordinates[0], {"x+": wg.Absorbing()}
    return wg.gradient_flow(
        start, wg.Diffusion(), grid, t_end=1, time_step=0.25, boundary=wall, **options
    )


@pytest.mark.parametrize(
    ("grid", "dimensions"),
    [(UNEVEN, "xy"), (wg.RadialGrid(2, 6), "r"), (wg.Grid([(0, 1)], [5]), "x")],
)
def test_results_have_named_walls_and_axes_in_xarray(grid, dimensions):
    flow = flow_on(grid, store=wg.ResultFile("a.nc"))
    with xr.open_dataset("a.nc") as data:
        assert data.density.dims == ("time", *dimensions)
        assert (data.outflow.sel(wall="x+") == flow.outflow["x+"]).all()
        assert (data[dimensions[0]] == grid.axes[0]).all()
        data.to_netcdf("copy.nc")
    for name in ("a.nc", "copy.nc"):
        again = wg.load(name)
        assert type(again.geometry) is type(grid) and (again.density == flow.density).all()


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", ["uneven", "radial"])
def test_an_unfinished_run_of_each_version_resumes(kind, version):
    packed = FIXTURES / f"unfinished-{kind}-format-{version}.nc.gz"
    Path("a.nc").write_bytes(gzip.decompress(packed.read_bytes()))
    grid = UNEVEN if kind == "uneven" else wg.RadialGrid(2, 6)
    assert type(wg.load("a.nc").geometry) is type(grid)
    if kind == "uneven":
        found = wg.read_grid("a.nc", frame=0)
        assert [ends.tolist() for ends in found.edges] == [ends.tolist() for ends in grid.edges]
    else:
        assert main(["distance", "a.nc", "a.nc", "--frame", "0"]) == 2
    resumed = flow_on(grid, store=wg.ResultFile("a.nc", resume=True))
    assert resumed.density == pytest.approx(flow_on(grid).density, rel=1e-4)


def test_results_on_uneven_cells_keep_their_places(capsys):
    grid = wg.Grid.from_edges([0, 1, 3, 7, 15])
    for name, start in (("a.nc", [1, 0, 0, 0]), ("b.nc", [0, 0, 0, 1 / 8])):
        wg.gradient_flow(start, wg.Diffusion(), grid, t_end=1, time_step=1).save(name)
    assert main(["distance", "a.nc", "b.nc", "--frame", "0", "--variable", "density"]) == 0
    assert float(capsys.readouterr().out) ** 2 == pytest.approx(10.5**2 + 7**2 / 12, rel=1e-4)
    assert wg.read_density("b.nc", frame=0).tolist() == [0, 0, 0, 1 / 8]
    assert wg.read_density("b.nc", frame=0, shape=3) == pytest.approx([0, 3 / 40, 1 / 8])


def test_frames_that_the_disk_cannot_hold_are_refused_at_once(monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=2**20)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    problem = np.ones(100), wg.Diffusion(), wg.Grid([(0, 1)], [100])
    with pytest.raises(wg.InputError, match=r"1,001 frames.*output_times"):
        wg.gradient_flow(*problem, t_end=1, time_step=1e-3, store=wg.ResultFile("a.nc"))
    assert not list(Path().iterdir())
    options = {"output_times": [1], "store": wg.ResultFile("a.nc")}
    assert wg.gradient_flow(*problem, t_end=1, time_step=1e-2, **options).converged


@pytest.mark.parametrize("one_by_one", [False, True])
def test_a_barycentre_of_too_many_is_refused(monkeypatch, one_by_one):
    monkeypatch.setattr(limits, "_memory", lambda: 2**30)
    many = [np.ones((512, 512))] * 5000
    with pytest.raises(wg.InputError, match=r"A barycentre of .* fewer densities"):
        wg.barycenter(
            (one for one in many) if one_by_one else many, wg.Grid([(0, 1)] * 2, [512] * 2)
        )
