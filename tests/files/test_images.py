import numpy as np
import pytest
from PIL import Image

from wgframework.files.data.masks import read_mask
from wgframework.files.data.reading import read_density, read_field
from wgframework.support.errors import InputError

# As seen on screen: white at the top left. On the grid that is the first x and the last y.
PIXELS = np.array([[255, 102, 0], [51, 0, 0]], np.uint8)
GRID = np.array([[0.2, 1], [0, 0.4], [0, 0]])


def saved(tmp_path, image, name="a.png", **options):
    image.save(tmp_path / name, **options)
    return tmp_path / name


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.bmp"])
@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "P"])
def test_modes_and_orientation(tmp_path, mode, name):
    file = saved(tmp_path, Image.fromarray(PIXELS).convert(mode), name)
    np.testing.assert_array_equal(read_density(file), GRID)
    np.testing.assert_allclose(read_density(file, mass="dark"), 1 - GRID)


def test_note_says_what_is_mass(tmp_path):
    file = saved(tmp_path, Image.fromarray(PIXELS), "wrong suffix é.csv", format="PNG")
    assert read_field(file).note == "3 × 2 image, bright is mass"
    assert read_field(file, mass="dark").note == "3 × 2 image, dark is mass"
    with pytest.raises(InputError, match="Did you mean 'dark'"):
        read_density(file, mass="drak")


def test_palette_is_looked_up(tmp_path):
    image = Image.frombytes("P", (3, 1), bytes([0, 1, 2]))
    image.putpalette([255, 0, 0, 0, 255, 0, 0, 0, 255])
    file = saved(tmp_path, image, transparency=2)
    np.testing.assert_allclose(read_density(file), [[0.299], [0.587], [0]])


def test_one_bit(tmp_path):
    file = saved(tmp_path, Image.fromarray(PIXELS > 0))
    np.testing.assert_array_equal(read_density(file), GRID > 0)


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.pgm"])
def test_sixteen_bits_are_kept(tmp_path, name):
    file = saved(tmp_path, Image.fromarray(np.array([[1, 300, 65535]], np.uint16)), name)
    np.testing.assert_allclose(read_density(file) * 65535, [[1], [300], [65535]])


def test_float_tiff_keeps_its_values(tmp_path):
    file = saved(tmp_path, Image.fromarray(np.array([[0.5, 700]], np.float32)), "a.tif")
    assert read_density(file).tolist() == [[0.5], [700]]


def test_transparent_is_empty(tmp_path):
    file = saved(tmp_path, Image.fromarray(np.uint8([[[0, 0], [255, 0], [51, 255], [102, 51]]])))
    np.testing.assert_allclose(read_density(file).ravel(), [0, 0, 0.2, 0.08])
    np.testing.assert_allclose(read_density(file, mass="dark").ravel(), [0, 0, 0.8, 0.12])


def test_black_shape_on_a_transparent_ground(tmp_path):
    file = saved(tmp_path, Image.fromarray(np.dstack([0 * PIXELS] * 3 + [PIXELS])))
    np.testing.assert_array_equal(read_density(file), GRID)
    with pytest.raises(InputError, match="Try mass='dark'"):
        read_density(file, mass="bright")


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif"])
def test_exif_rotation(tmp_path, name):
    exif = Image.Exif()
    exif[0x0112] = 6  # shown turned a quarter clockwise
    stored = np.rot90(PIXELS).repeat(8, 0).repeat(8, 1)
    file = saved(tmp_path, Image.fromarray(stored), name, exif=exif)
    np.testing.assert_allclose(read_density(file, shape=(3, 2)), GRID, atol=0.01)


def test_pages(tmp_path):
    pages = [Image.fromarray(PIXELS // 2), Image.fromarray(PIXELS)]
    file = saved(tmp_path, pages[0], "a.tif", save_all=True, append_images=pages[1:])
    np.testing.assert_array_equal(read_density(file, frame=-1), GRID)
    with pytest.raises(InputError, match="2 frame"):
        read_density(file)


def test_mask(tmp_path):
    file = saved(tmp_path, Image.fromarray(PIXELS))
    np.testing.assert_array_equal(read_mask(file), GRID > 0.5, strict=True)
    np.testing.assert_array_equal(read_mask(file, mass="dark"), GRID < 0.5)


@pytest.mark.parametrize("side", [12_000, 100_000])
def test_size_is_refused_from_the_header(tmp_path, side):
    (tmp_path / "a.pgm").write_bytes(f"P5 {side} {side} 255 ".encode())
    with pytest.raises(InputError, match=f"at most {2**27:,} pixels"):
        read_density(tmp_path / "a.pgm")
