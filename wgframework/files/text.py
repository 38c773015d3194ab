"""The one place that turns a file's bytes into text."""

import codecs
import os
import re
from pathlib import Path

from wgframework.support.errors import InputError, suggestion
from wgframework.support.limits import require_memory

File = str | os.PathLike[str]

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def read_bytes(file: File, size: int = -1) -> bytes:
    """The first `size` bytes of a file, or all of them."""
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"The file is given as a {type(file).__name__}; give its path instead.")
    path = Path(file)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if size < 0:
            require_memory(4 * path.stat().st_size, f"Reading {path}", "Use a smaller file.")
        with path.open("rb") as stream:
            return stream.read(size)
    except FileNotFoundError:
        hint = suggestion(path.name, [other.name for other in path.parent.glob("*")])
        remedy = hint if hint.startswith("Did") else "Check its name and folder."
        raise InputError(f"There is no file {path}. {remedy}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from None


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows by the zero byte of each ASCII character.
    even, odd = data[0:4096:2], data[1:4096:2]
    if max(even.count(0), odd.count(0)) > len(even) / 2:
        return data.decode("utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Digits and signs are the same in every Windows code page; only names can differ.
        return data.decode("cp1252", errors="replace")


def read_text(file: File, strays: bool = False) -> str:
    """A file's text, without byte-order marks and with every line end as a line feed.

    It may be UTF-8, UTF-16 or UTF-32; anything else is read as Windows code page 1252. With
    `strays`, a control character that is alone on its line counts as an unknown letter.
    """
    try:
        text = _decode(read_bytes(file)).rstrip("\x1a")  # the end-of-file mark of DOS
    except UnicodeDecodeError as error:
        raise InputError(
            f"{file} is not valid {error.encoding} text at byte {error.start}. Save it as UTF-8."
        ) from None
    if strays:
        text = re.sub(r"(?m)^([^\x00-\x08\n]*)[\x00-\x08](?=[^\x00-\x08\n]*$)", "\\1\ufffd", text)
    if re.search(r"[\x00-\x08]", text):
        raise InputError(f"{file} holds binary data, not text. Save it as plain text in UTF-8.")
    return re.sub(r"\r\r\n|\r\n|\r", "\n", text.replace("\ufeff", ""))
