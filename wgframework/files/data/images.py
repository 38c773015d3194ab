"""Images as fields: x runs across and y up, so that a plot looks like the image."""

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from wgframework.arrays import Array
from wgframework.errors import InputError
from wgframework.files.data.field import Field, Options
from wgframework.limits import require_memory

if TYPE_CHECKING:
    from PIL.Image import Image

MAX_PIXELS = 2**27
# Some other formats, such as EPS, make Pillow start an outside program.
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
SIGNATURE = re.compile(
    rb"\x89PNG|\xff\xd8\xff|II[*+]\0|MM\0[*+]|BM....\0\0|GIF8[79]a|RIFF....WEBP|P[1-6]\s+[#\d]",
    re.DOTALL,
)


def _shades(image: "Image", sixteen_bit: bool) -> tuple[Array, Array | None, float]:
    """The grey level and opacity of each pixel, and the level of white."""
    if image.mode.startswith("I") or image.mode == "F":
        grey = np.asarray(image, dtype=np.float64)
        clear = image.info.get("transparency")
        opacity = None if clear is None else (grey != clear).astype(np.float64)
        return (grey / 65535, opacity, 1.0) if sixteen_bit else (grey, opacity, float(grey.max()))
    pixels = np.asarray(image.convert("RGBA"))
    # The luma of ITU-R BT.601, in whole numbers so that grey in RGB equals plain grey exactly.
    grey = (299.0 * pixels[..., 0] + 587.0 * pixels[..., 1] + 114.0 * pixels[..., 2]) / 255_000
    return grey, pixels[..., 3] / 255 if pixels[..., 3].min() < 255 else None, 1.0


def read_image(path: Path, options: Options) -> Field:
    """Brightness or darkness from 0 to 1, times opacity, with shape (width, height)."""
    from PIL import Image, ImageOps

    too_large = f"an image may have at most {MAX_PIXELS:,} pixels. Scale it down."
    # Pillow warns of large images, which have a limit here, and of metadata that is not used.
    with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
        try:
            image: Image.Image = Image.open(stream, formats=_FORMATS)
        except Image.DecompressionBombError:
            raise InputError(too_large) from None
        # The further frames of a camera's JPEG are previews and depth maps.
        frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        if frames > 1:
            image.seek(options.choose_frame(frames))
        if image.width * image.height > MAX_PIXELS:
            raise InputError(f"it is {image.width} × {image.height}, but {too_large}")
        require_memory(40 * image.width * image.height, "The image", "Scale it down.")
        sixteen_bit = "16" in image.mode or (image.mode == "I" and image.format != "TIFF")
        grey, opacity, white = _shades(ImageOps.exif_transpose(image) or image, sixteen_bit)

    if options.mass is None and opacity is not None and np.unique(grey[opacity > 0]).size <= 1:
        values, meaning = opacity, "opaque is mass"
    else:
        values = white - grey if options.mass == "dark" else grey
        meaning = f"{options.mass or 'bright'} is mass"
        if opacity is not None:
            values, meaning = values * opacity, f"{meaning}, transparent is empty"
    height, width = values.shape
    return Field(values[::-1].T, None, f"{width} × {height} image, {meaning}")
