"""TIFF files of numbers, one to a pixel: single pages, stacks and volumes."""

import math
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from wgframework.files.data.field import Options, require_pixels, require_size
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError

# TIFF's tags, and the two ways in which a value stands for a grey.
_ORIENTATION, _NO_DATA = 274, 42113
_WHITE_IS_ZERO, _BLACK_IS_ZERO = 0, 1
# None, LZW, JPEG, the two of Deflate, and PackBits.
_PILLOWS_CODECS = (1, 5, 7, 8, 32946, 32773)


class Greys(NamedTuple):
    """Values (rows, columns) or (pages, rows, columns), as stored but upright.

    `is_data` is False at GDAL's no-data value, or None if the file declares none.
    """

    values: Array
    is_data: Array | None
    dtype: np.dtype
    white_is_zero: bool


def read_greys(stream: BinaryIO, options: Options) -> Greys | None:
    """None if it is Pillow's to read: colour, one bit a pixel, or a codec that only it has."""
    import tifffile

    with tifffile.TiffFile(stream) as file:
        every: Any = file.pages
        pages = [page for page in every if not (page.is_reduced or page.is_mask)]
        frames = _stacked(file) or len(pages)
        is_whole = options.frame == "all"
        chosen = range(frames) if is_whole or frames == 1 else [options.choose_frame(frames)]
        page = pages[min(chosen[0], len(pages) - 1)]
        if page.ndim > 2 and page.dtype.kind != "u":
            raise InputError(f"it has several channels of {page.dtype}. Save one of them.")
        is_grey = page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO) and page.ndim == 2
        if not is_grey or page.bitspersample < 8:
            return None
        if is_whole and len(file.series[0].shape) > 3:
            raise InputError(
                f"its pages have the axes {file.series[0].axes}, which make no single volume. Save "
                "one channel at one time."
            )
        require_pixels(*page.shape[::-1])
        require_size((len(chosen), *page.shape), "The stack")
        try:
            planes = [_plane(file, pages, k) for k in chosen]
        except (ValueError, ImportError, NotImplementedError) as error:
            if "imagecodecs" not in str(error):
                raise
            if is_whole or not _suits_pillow(page, file.byteorder):
                raise InputError(
                    f"its compression, {tifffile.COMPRESSION(page.compression).name}, needs a "
                    "codec that is not installed. Run: pip install imagecodecs"
                ) from None
            return None
        turn, no_data = page.tags.valueof(_ORIENTATION, 1), page.tags.valueof(_NO_DATA)
    if len({plane.shape for plane in planes}) > 1 or page.dtype.kind == "c":
        raise InputError("its pages differ in size, or are complex. Save real pages of one size.")
    stored = np.array(planes) if len(planes) > 1 else planes[0]
    stored = stored.swapaxes(-1, -2) if turn > 4 else stored
    stored = np.flip(stored, [(), (-1,), (-2, -1), (-2,)][(turn - 1) % 4])
    is_data = None if no_data is None else _is_data(stored, float(no_data.replace(",", ".")))
    values = stored.astype(float) if is_data is None else np.where(is_data, stored, 0).astype(float)
    return Greys(values, is_data, page.dtype, page.photometric == _WHITE_IS_ZERO)


def _stacked(file: Any) -> int:
    """The planes that follow a single page, as in ImageJ's large stacks; or 0."""
    series = file.series[0]
    is_packed = len(file.pages) == 1 and series.size > file.pages[0].size
    return series.size // file.pages[0].size if is_packed else 0


def _plane(file: Any, pages: list[Any], index: int) -> Array:
    if not _stacked(file):
        return pages[index].asarray()
    page = pages[0]
    file.filehandle.seek(file.series[0].dataoffset + index * page.nbytes)
    return file.filehandle.read_array(file.byteorder + page.dtype.char, page.size).reshape(
        page.shape
    )


def _suits_pillow(page: Any, byteorder: str) -> bool:
    """Pillow garbles wide big-endian numbers, and knows no no-data value."""
    is_narrow = page.dtype in (np.uint8, np.uint16)
    is_plain = byteorder == "<" and page.dtype in (np.int16, np.int32, np.uint32, np.float32)
    has_codec = page.compression in _PILLOWS_CODECS
    return has_codec and (is_narrow or is_plain) and _NO_DATA not in page.tags


def _is_data(stored: Array, no_data: float) -> Array:
    if math.isnan(no_data):
        return ~np.isnan(stored)
    if stored.dtype.kind != "f":
        return stored != no_data
    most = float(np.finfo(stored.dtype).max)  # the tag is text, and may round it upwards
    return stored != stored.dtype.type(np.clip(no_data, -most, most))
