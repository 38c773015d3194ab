import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from scipy import io

from wgframework.files.data.masks import read_mask
from wgframework.files.data.reading import read_density, read_field
from wgframework.support.errors import InputError


@pytest.fixture
def npy(tmp_path):
    def save(values):
        np.save(tmp_path / "a.npy", values)
        return tmp_path / "a.npy"

    return save


def test_shape_resamples(npy):
    assert read_density(npy([[1], [3], [4], [8]]), shape=[2]).tolist() == [2, 6]
    with pytest.raises(InputError, match="same number of axes"):
        read_density(npy(np.ones((2, 2))), shape=[2])


def test_only_a_density_must_not_be_negative(npy):
    assert read_field(npy([3, -1]), shape=1).values.tolist() == [1]
    with pytest.raises(InputError, match=r"negative at index \(1,\)"):
        read_density(npy([3, -1]), shape=1)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([0, 0], "zero everywhere"),
        ([1, np.nan], "NaN"),
        ([1, np.inf], "infinite"),
        ([1, 1j], "real numbers"),
        ([], "shape"),
        (np.ones((2, 2, 2, 2)), "1 to 3 axes"),
    ],
)
def test_refusals_name_the_file(npy, values, message):
    with pytest.raises(InputError, match=rf"a\.npy.*{message}"):
        read_density(npy(values))


def test_masks(npy):
    assert read_mask(npy([0, 255, 255])).tolist() == [False, True, True]
    assert read_mask(npy([0, 0, 1, 0, 1, 1]), shape=2).tolist() == [False, True]
    for values, message in [([0, 0], "no cell"), ([-1, 1], "as 1"), ([0, 0.5, 1], "as 1")]:
        with pytest.raises(InputError, match=message):
            read_mask(npy(values))


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npy", np.save),
        ("a.npz", np.savez),
        ("a.mat", lambda file, values: io.savemat(file, {"a": values})),
        ("a.png", lambda file, values: Image.fromarray(values).save(file)),
        ("a.jpg", lambda file, values: Image.fromarray(values).save(file)),
    ],
)
def test_files_cut_short(tmp_path, name, save):
    file = tmp_path / name
    save(file, np.random.default_rng(0).integers(256, size=(40, 40), dtype=np.uint8))
    file.write_bytes(file.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut short"):
        read_density(file)


def test_file_libraries_load_only_when_needed():
    code = "import sys, wgframework.files.data.reading; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"PIL", "scipy.io", "netCDF4", "h5py"} & set(loaded)
