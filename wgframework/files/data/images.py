"""Images as fields: x runs across and y up, so that a plot looks like the image."""

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from wgframework.files.data.field import TOO_MANY_PIXELS, Field, Options, require_pixels
from wgframework.files.data.tiff import read_greys
from wgframework.files.text import read_bytes
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError

if TYPE_CHECKING:
    from PIL.Image import Image

# Some other formats, such as EPS, make Pillow start an outside program.
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
SIGNATURE = re.compile(
    rb"\x89PNG|\xff\xd8\xff|II[*+]\0|MM\0[*+]|BM....\0\0|GIF8[79]a|RIFF....WEBP|P[1-6]\s+[#\d]",
    re.DOTALL,
)
# An image has a bright ground if this share of its border is within `_WHITE` of its brightest,
# relative to its range. A silhouette may touch the border here and there.
_GROUND, _WHITE = 0.7, 0.1
_WHITES = {"uint8": 255, "uint16": 65535}
# TIFF's tags.
_PHOTOMETRIC, _SAMPLE_FORMAT = 262, 339

# The grey level and opacity of each pixel, and the level of white.
Shades = tuple[Array, Array | None, float]


def has_bright_ground(values: Array) -> bool:
    """Whether the border is nearly all bright, while some other part is darker."""
    border = np.concatenate([values.take([0, -1], axis).ravel() for axis in range(values.ndim)])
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
        white = _WHITES["uint16"] if sixteen_bit else None
        return _scaled(grey, opacity, white, white_is_zero=tags.get(_PHOTOMETRIC) == 0)
    pixels = np.asarray(image.convert("RGBA"))
    # The luma of ITU-R BT.601, in whole numbers so that grey in RGB equals plain grey exactly.
    grey = (299.0 * pixels[..., 0] + 587.0 * pixels[..., 1] + 114.0 * pixels[..., 2]) / 255_000
    return grey, pixels[..., 3] / 255 if pixels[..., 3].min() < 255 else None, 1.0


def _scaled(grey: Array, opacity: Array | None, white: int | None, white_is_zero: bool) -> Shades:
    """From 0 to 1 if the type has a `white`; else the values are kept."""
    if white is None:
        return (
            grey,
            opacity,
            float(grey.max() if opacity is None else grey[opacity > 0].max(initial=0)),
        )
    return (white - grey if white_is_zero else grey) / white, opacity, 1.0


def _by_pillow(stream: BinaryIO, options: Options) -> Shades:
    from PIL import Image

    try:
        image: Image.Image = Image.open(stream, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise InputError(TOO_MANY_PIXELS) from None
    # The further frames of a camera's JPEG are previews and depth maps.
    frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
    if frames > 1:
        image.seek(options.choose_frame(frames))
    require_pixels(*image.size)
    return _shades(image)


def _by_tifffile(stream: BinaryIO, options: Options) -> Shades | None:
    greys = read_greys(stream, options)
    if greys is None:
        return None
    opacity = None if greys.is_data is None else greys.is_data.astype(float)
    return _scaled(greys.values, opacity, _WHITES.get(greys.dtype.name), greys.white_is_zero)


def read_image(path: Path, options: Options) -> Field:
    """Brightness or darkness from 0 to 1, times opacity, with shape (width, height[, pages])."""
    # Pillow warns of large images, which have a limit here, and of metadata that is not used.
    with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
        numbers = _by_tifffile(stream, options) if read_bytes(path, 2) in (b"II", b"MM") else None
        stream.seek(0)
        grey, opacity, white = numbers or _by_pillow(stream, options)

    mass = options.mass
    is_silhouette = not numbers and opacity is not None and np.unique(grey[opacity > 0]).size <= 1
    if mass in (None, "auto") and opacity is not None and is_silhouette:
        values, meaning = opacity, "opaque is mass"
    else:
        if mass == "auto":
            mass = (
                "dark" if has_bright_ground(grey if opacity is None else grey * opacity) else None
            )
        values = white - grey if mass == "dark" else grey
        meaning = f"{mass or 'bright'} is mass"
        if opacity is not None:
            values = values * opacity
            meaning += f", {'no data' if numbers else 'transparent'} is empty"
    values = values[..., ::-1, :].T
    return Field(values, None, f"{' × '.join(map(str, values.shape))} image, {meaning}")
