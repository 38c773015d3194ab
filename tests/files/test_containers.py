import h5py
import netCDF4
import numpy as np
import pytest
from scipy import io, sparse

from wgframework.files.data.reading import read_density, read_field
from wgframework.support.errors import InputError

VALUES = np.array([[1.0, 2], [3, 4], [5, 7]])
X, Y = np.array([0.5, 1.5, 2.5]), np.array([-1.0, 1])
BOUNDS = ((0, 3), (-2, 2))


def savez(file, arrays):
    with file.open("wb") as stream:
        np.savez_compressed(stream, **arrays)


def save_mat_73(file, arrays):
    with h5py.File(file, "w", userblock_size=512) as output:
        for name, array in arrays.items():
            output[name] = np.atleast_2d(array).T
            output[name].attrs["MATLAB_class"] = np.bytes_("double")
    with file.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


WRITERS = pytest.mark.parametrize(
    "save", [savez, io.savemat, lambda f, a: io.savemat(f, a, format="4"), save_mat_73]
)


@pytest.mark.parametrize("dtype", [float, np.float32, ">i2", np.uint8, bool])
@pytest.mark.parametrize("shape", [(5,), (5, 1), (3, 2), (2, 3, 4)])
def test_npy_reads_back(tmp_path, shape, dtype):
    values = np.asfortranarray(np.arange(np.prod(shape)).reshape(shape).astype(dtype))
    np.save(tmp_path / "a.npy", values)
    result = read_density(tmp_path / "a.npy")
    np.testing.assert_array_equal(result, values.astype(float), strict=True)
    assert result.flags.c_contiguous


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([1, 2], object))
    np.savez(tmp_path / "a.npz", settings={"a": 1}, rho=VALUES)
    with pytest.raises(InputError, match="pickled"):
        read_density(tmp_path / "a.npy")
    np.testing.assert_array_equal(read_density(tmp_path / "a.npz"), VALUES)


@WRITERS
@pytest.mark.parametrize(
    ("arrays", "bounds"),
    [
        ({"rho": VALUES, "dt": 0.1}, None),
        ({"rho": VALUES, "x": X, "y": Y}, BOUNDS),
        ({"rho": VALUES.T, "x": X, "y": Y}, BOUNDS),
        ({"rho": VALUES[:, ::-1], "x": X, "y": Y[::-1]}, BOUNDS),
        (dict(zip("XY", np.meshgrid(X, Y), strict=True), rho=VALUES.T), BOUNDS),
        (dict(zip("XY", np.meshgrid(X, Y, indexing="ij"), strict=True), rho=VALUES), BOUNDS),
    ],
)
def test_named_arrays(tmp_path, save, arrays, bounds):
    save(tmp_path / "a.mat", arrays)
    field = read_field(tmp_path / "a.mat")
    assert (field.values.tolist(), field.bounds) == (VALUES.tolist(), bounds)


@WRITERS
def test_choice_of_variable(tmp_path, save):
    save(tmp_path / "a.mat", {"start": X, "end": VALUES})
    assert read_density(tmp_path / "a.mat", variable="start").tolist() == X.tolist()
    with pytest.raises(InputError, match="Choose one"):
        read_density(tmp_path / "a.mat")
    with pytest.raises(InputError, match="Did you mean 'start'"):
        read_density(tmp_path / "a.mat", variable="strat")


def test_square_array_with_coordinate_vectors_needs_a_layout(tmp_path):
    io.savemat(tmp_path / "a.mat", {"rho": VALUES[:2], "x": X[:2], "y": Y})
    assert read_density(tmp_path / "a.mat", layout="transposed").tolist() == [[1, 3], [2, 4]]
    with pytest.raises(InputError, match="meshgrid"):
        read_density(tmp_path / "a.mat")


def test_sparse_and_text_mat(tmp_path):
    io.savemat(tmp_path / "a.mat", {"rho": sparse.csc_array(VALUES), "title": "a run"})
    (tmp_path / "b.mat").write_text("  1.0e+00  2.0e+00\n  3.0e+00  4.0e+00\n")
    assert read_density(tmp_path / "a.mat").tolist() == VALUES.tolist()
    assert read_density(tmp_path / "b.mat").tolist() == [[1, 2], [3, 4]]


def save_netcdf(file, values, coordinates, format="NETCDF4", **attributes):
    with netCDF4.Dataset(file, "w", format=format) as dataset:
        for name, centres in coordinates.items():
            dataset.createDimension(name, len(centres))
            dataset.createVariable(name, "f4", (name,))[:] = centres
        variable = dataset.createVariable("rho", "i2", tuple(coordinates), fill_value=-99)
        variable.setncatts(attributes)
        variable[:] = values
    return file


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    ("values", "coordinates"),
    [
        (VALUES, {"x": X, "y": Y}),
        (VALUES, {"a": X, "b": Y}),
        (VALUES.T, {"y": Y, "x": X}),
        (VALUES.T[None, ::-1], {"time": [0], "lat": Y[::-1], "lon": X}),
    ],
)
def test_netcdf(tmp_path, values, coordinates, format):
    field = read_field(
        save_netcdf(tmp_path / "é a.nc", values, coordinates, format, scale_factor=0.5)
    )
    assert (field.values.tolist(), field.bounds) == (VALUES.tolist(), BOUNDS)


def test_netcdf_frames_and_holes(tmp_path):
    values = np.ma.masked_equal(VALUES.T, 3)
    file = save_netcdf(tmp_path / "a.nc", values, {"time": Y, "x": X})
    assert read_density(file, frame=-1).tolist() == [2, 4, 7]
    with pytest.raises(InputError, match="2 frame"):
        read_density(file)
    with pytest.raises(InputError, match=r"NaN at index \(1,\)"):
        read_density(file, frame=0)


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_cut_short(tmp_path, format):
    file = save_netcdf(tmp_path / "a.nc", np.ones(500), {"x": np.arange(500)}, format)
    file.write_bytes(file.read_bytes()[:-10])
    with pytest.raises(InputError, match="cut short"):
        read_density(file)
