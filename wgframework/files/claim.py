"""The sole right to write a file, and to replace it in one step."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Self

import filelock

from wgframework.files.text import File
from wgframework.support.errors import InputError


class Claim:
    """Locks a path against other writers, through a hidden file beside it, until `release`.

    Args:
        existing: whether a file may be there already.
        remedy: what to tell the user if one is, but may not be.
    """

    def __init__(self, file: File, existing: bool, remedy: str = "Pass overwrite=True") -> None:
        if not isinstance(file, str | os.PathLike):
            raise InputError(
                f"The file is given as a {type(file).__name__}; give its path instead."
            )
        self.name = os.fspath(file)
        self.path = path = Path(file).expanduser().resolve()
        if path.exists() and not path.is_file():
            raise InputError(f"{file} is a folder or a device. Name a file to write.")
        if not path.parent.is_dir():
            raise InputError(
                f"There is no folder {path.parent} to write {path.name} in. Create it."
            )
        self._draft, self._marker = (path.with_name(f".{path.name}.{s}") for s in ("part", "lock"))
        # The system frees the lock when its process dies.
        self._lock = filelock.FileLock(self._marker, thread_local=False)
        self._acquire()
        # Two, since an interrupt may fall on either side of a replacement.
        self._identity = self._earlier = path.stat() if path.exists() else None
        if self._identity and not existing:
            self.release()
            raise InputError(f"{file} exists already. {remedy}, or choose another name.")

    def _acquire(self) -> None:
        try:
            self._lock.acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(
                f"{self.name} is being written by another run. Wait for that to end, or choose "
                "another name."
            ) from None
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOTSUP):  # a file system without locks
                raise InputError(
                    f"{self.name} cannot be written: {error.strerror}. Choose another folder."
                ) from None
        self._held = True

    def open(self) -> BinaryIO:
        """The file, unbuffered and for update; never one that has been moved into its place."""
        stream = self.path.open("r+b", buffering=0)
        found = os.fstat(stream.fileno())
        if not any(own and os.path.samestat(own, found) for own in (self._identity, self._earlier)):
            stream.close()
            raise InputError(f"Another program has replaced {self.name}. Run again.")
        return stream

    @contextmanager
    def replacing(self) -> Iterator[BinaryIO]:
        """A new, unbuffered file that takes the path only once the block has filled it."""
        try:
            with self._draft.open("w+b", buffering=0) as stream:
                yield stream
                os.fsync(stream.fileno())
            if self._identity is None and self.path.exists():
                raise InputError(f"Another program has created {self.name}. Choose another name.")
            self._earlier, self._identity = self._identity, self._draft.stat()
            os.replace(self._draft, self.path)
            self._earlier = None
        except OSError as error:
            error.filename = error.filename or self.name
            raise
        finally:
            self._draft.unlink(missing_ok=True)

    def release(self) -> None:
        """Give the path up, and clear away what a killed writer left."""
        if self._held:
            self._held = False
            for leftover in (self._draft, self._marker):
                with suppress(OSError):
                    leftover.unlink()
            self._lock.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()
