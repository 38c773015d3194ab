"""Images as fields: x runs across and y up, so that a plot looks like the image."""

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from wgframework.files.data.field import Field, Options
from wgframework.files.text import read_bytes
from wgframework.support.arrays import Array, as_array
from wgframework.support.errors import InputError
from wgframework.support.limits import require_memory

if TYPE_CHECKING:
    from PIL.Image import Image

MAX_PIXELS = 2**27
# Some other formats, such as EPS, make Pillow start an outside program.
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
SIGNATURE = re.compile(
    rb"\x89PNG|\xff\xd8\xff|II[*+]\0|MM\0[*+]|BM....\0\0|GIF8[79]a|RIFF....WEBP|P[1-6]\s+[#\d]",
    re.DOTALL,
)
# An image has a bright ground if this share of its border is within `_WHITE` of its brightest,
# relative to its range. A silhouette may touch the border here and there.
_GROUND, _WHITE = 0.7, 0.1
_TOO_LARGE = f"an image may have at most {MAX_PIXELS:,} pixels. Scale it down."
# TIFF's tags.
_PHOTOMETRIC, _ORIENTATION, _SAMPLE_FORMAT = 262, 274, 339

# The grey level and opacity of each pixel, and the level of white.
Shades = tuple[Array, Array | None, float]


def has_bright_ground(values: Array) -> bool:
    """Whether the border is nearly all bright, while some other part is darker."""
    border = np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])
    level = values.max() - _WHITE * np.ptp(values)
    return bool(min(values.shape) > 2 and np.mean(border > level) >= _GROUND)


def _shades(image: "Image") -> Shades:
    from PIL import ImageOps

    tags = dict(getattr(image, "tag_v2", {}))
    sixteen_bit = "16" in image.mode or (image.mode == "I" and image.format != "TIFF")
    image = ImageOps.exif_transpose(image) or image
    if image.mode.startswith("I") or image.mode == "F":
        grey = np.asarray(image, dtype=np.float64)
        if tags and image.mode == "I" and tags.get(_SAMPLE_FORMAT, (1,))[0] == 1:
            grey %= 2**32  # Pillow reads unsigned numbers as signed
        clear = image.info.get("transparency")
        opacity = None if clear is None else (grey != clear).astype(np.float64)
        return _scaled(grey, opacity, sixteen_bit, white_is_zero=tags.get(_PHOTOMETRIC) == 0)
    pixels = np.asarray(image.convert("RGBA"))
    # The luma of ITU-R BT.601, in whole numbers so that grey in RGB equals plain grey exactly.
    grey = (299.0 * pixels[..., 0] + 587.0 * pixels[..., 1] + 114.0 * pixels[..., 2]) / 255_000
    return grey, pixels[..., 3] / 255 if pixels[..., 3].min() < 255 else None, 1.0


def _scaled(grey: Array, opacity: Array | None, sixteen_bit: bool, white_is_zero: bool) -> Shades:
    if not sixteen_bit:
        return grey, opacity, float(grey.max())
    return (65535 - grey if white_is_zero else grey) / 65535, opacity, 1.0


def _require_room(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(f"it is {width} × {height}, but {_TOO_LARGE}")
    require_memory(40 * width * height, "The image", "Scale it down.")


def _by_pillow(stream: BinaryIO, options: Options) -> Shades:
    from PIL import Image

    try:
        image: Image.Image = Image.open(stream, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise InputError(_TOO_LARGE) from None
    # The further frames of a camera's JPEG are previews and depth maps.
    frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
    if frames > 1:
        image.seek(options.choose_frame(frames))
    _require_room(*image.size)
    return _shades(image)


def _by_tifffile(stream: BinaryIO, options: Options) -> Shades:
    """A grey TIFF of a type that Pillow lacks, such as float64."""
    import tifffile

    stream.seek(0)
    with tifffile.TiffFile(stream) as file:
        page: Any = file.pages[options.choose_frame(len(file.pages)) if len(file.pages) > 1 else 0]
        if page.ndim != 2:
            raise InputError(f"it has several channels of {page.dtype}. Save one of them.")
        _require_room(*page.shape[::-1])
        grey, turn = as_array(page.asarray(), "its array"), page.tags.valueof(_ORIENTATION, 1)
    grey = grey.T if turn > 4 else grey
    grey = np.flip(grey, [(), (1,), (0, 1), (0,)][(turn - 1) % 4])
    return _scaled(grey, None, page.dtype == np.uint16, white_is_zero=page.photometric == 0)


def read_image(path: Path, options: Options) -> Field:
    """Brightness or darkness from 0 to 1, times opacity, with shape (width, height)."""
    from PIL import UnidentifiedImageError

    # Pillow warns of large images, which have a limit here, and of metadata that is not used.
    with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
        try:
            grey, opacity, white = _by_pillow(stream, options)
        except UnidentifiedImageError:
            if read_bytes(path, 2) not in (b"II", b"MM"):
                raise
            grey, opacity, white = _by_tifffile(stream, options)

    mass = options.mass
    if mass in (None, "auto") and opacity is not None and np.unique(grey[opacity > 0]).size <= 1:
        values, meaning = opacity, "opaque is mass"
    else:
        if mass == "auto":
            mass = (
                "dark" if has_bright_ground(grey if opacity is None else grey * opacity) else None
            )
        values = white - grey if mass == "dark" else grey
        meaning = f"{mass or 'bright'} is mass"
        if opacity is not None:
            values, meaning = values * opacity, f"{meaning}, transparent is empty"
    height, width = values.shape
    return Field(values[::-1].T, None, f"{width} × {height} image, {meaning}")
