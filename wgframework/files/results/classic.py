"""NetCDF's classic format, with room to grow in place.

A file is a header, the fixed variables at offsets that the header gives, and then one record for
each index of the unlimited dimension. Readers go by the sizes in the header, so data written beyond
them stays invisible until one small write updates those sizes. The NetCDF library can grow only one
dimension in this way, and gives no offsets for mapping; hence this module.
"""

import itertools
import math
import mmap
import os
import struct
import tempfile
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

UNLIMITED = "time"
# Past this many bytes in a variable, the 64-bit data variant stands in for the 64-bit offset one.
_NARROW_BYTES = 2**32 - 8
_CODES = {"i1": 1, "S1": 2, ">i2": 3, ">i4": 4, ">f4": 5, ">f8": 6, ">i8": 10}
_CODES |= {"u1": 7, ">u2": 8, ">u4": 9, ">u8": 11}
_TYPES = {code: np.dtype(name) for name, code in _CODES.items()}
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_CHUNK = 2**16
# Windows cannot replace a file while it is mapped, so there a private copy is mapped.
MAP_COPIES = os.name == "nt"


@attrs.frozen
class Variable:
    """`begin` is its offset in the file, and `room` the bytes reserved (in each record)."""

    dimensions: tuple[str, ...]
    dtype: np.dtype = attrs.field(converter=np.dtype)
    attributes: Mapping[str, Any] = attrs.Factory(dict)
    begin: int = 0
    room: int = 0

    @property
    def in_records(self) -> bool:
        """Whether its first dimension is the unlimited one."""
        return self.dimensions[:1] == (UNLIMITED,)


@attrs.frozen
class Header:
    """Attributes are text, or numbers that are stored as int32 or float64. No size may be 0."""

    sizes: Mapping[str, int]
    attributes: Mapping[str, Any]
    variables: Mapping[str, Variable]
    version: int = 2

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of a variable."""
        return tuple(self.sizes[dimension] for dimension in self.variables[name].dimensions)

    def row_bytes(self, name: str) -> int:
        """The bytes for one index of a variable's first dimension."""
        return math.prod(self.shape(name)[1:]) * self.variables[name].dtype.itemsize

    def stride(self, name: str) -> int:
        """The bytes from one index of a variable's first dimension to the next."""
        rooms = [v.room for v in self.variables.values() if v.in_records]
        # A lone variable's records are not padded.
        shared = self.variables[name].in_records and len(rooms) > 1
        return sum(rooms) if shared else self.row_bytes(name)

    def end(self, name: str) -> int:
        """The offset just past a variable's data."""
        rows = math.prod(self.shape(name)[:1])
        return self.variables[name].begin + (rows - 1) * self.stride(name) + self.row_bytes(name)

    def laid_out(self, room: Mapping[str, int]) -> "Header":
        """With offsets, and with space for the dimensions in `room` to grow to those sizes."""
        sizes, rooms = {**self.sizes, **room, UNLIMITED: 1}, {}
        for name, variable in self.variables.items():
            size = math.prod(sizes[d] for d in variable.dimensions) * variable.dtype.itemsize
            rooms[name] = size + -size % 4
        draft = attrs.evolve(self, version=5 if max(rooms.values()) > _NARROW_BYTES else 2)
        offset, variables = len(draft.encoded()), {}
        for name, variable in sorted(self.variables.items(), key=lambda item: item[1].in_records):
            offset += -offset % 8
            variables[name] = attrs.evolve(variable, begin=offset, room=rooms[name])
            offset += rooms[name]
        return attrs.evolve(draft, variables=variables)

    def encoded(self, attributes: int | None = None) -> bytes:
        """The header's bytes: all, or only as far as the sizes and the first few attributes."""
        return b"".join(itertools.islice(self._pieces(), attributes and 1 + attributes))

    def _pieces(self) -> Iterator[bytes]:
        def count(value: int) -> bytes:
            return value.to_bytes(8 if self.version == 5 else 4)

        def padded(data: bytes, items: int) -> bytes:
            return count(items) + data + bytes(-len(data) % 4)

        def word(text: str) -> bytes:
            return padded(text.encode(), len(text.encode()))

        def listing(tag: int, items: Mapping[str, Any]) -> bytes:
            return (tag if items else 0).to_bytes(4) + count(len(items))

        def attribute(name: str, value: Any) -> bytes:
            if isinstance(value, str):
                data, kind = value.encode(errors="replace"), "S1"
            else:
                kind = ">f8" if np.asarray(value).dtype.kind == "f" else ">i4"
                data = np.asarray(value, kind).tobytes()
            items = len(data) // np.dtype(kind).itemsize
            return word(name) + _CODES[kind].to_bytes(4) + padded(data, items)

        yield b"".join(
            [
                b"CDF" + bytes([self.version]) + count(self.sizes[UNLIMITED]),
                listing(_DIMENSIONS, self.sizes),
                *(word(name) + count(n * (name != UNLIMITED)) for name, n in self.sizes.items()),
                listing(_ATTRIBUTES, self.attributes),
            ]
        )
        yield from itertools.starmap(attribute, self.attributes.items())
        yield listing(_VARIABLES, self.variables)
        for name, variable in self.variables.items():
            yield word(name) + count(len(variable.dimensions))
            yield from (count(list(self.sizes).index(d)) for d in variable.dimensions)
            yield listing(_ATTRIBUTES, variable.attributes)
            yield from itertools.starmap(attribute, variable.attributes.items())
            code = _CODES[variable.dtype.str.lstrip("|")]
            yield code.to_bytes(4) + count(variable.room) + variable.begin.to_bytes(8)


def read_header(stream: BinaryIO, foreign: bool = False) -> Header:
    """The header of a classic file; EOFError if the file is shorter than the header says.

    The dimensions of a `foreign` file are renamed, so that any of them may be the unlimited one.
    """
    stream.seek(0)
    # The sizes and the attributes that change with them come from one read, for a growing file.
    data = bytearray(stream.read(4096))
    length, position, version = os.fstat(stream.fileno()).st_size, 4, data[3]

    def take(size: int) -> bytes:
        nonlocal position
        start, position = position, position + size + -size % 4
        if position > length:
            raise EOFError("it ends within its header")
        if position > len(data):
            data.extend(stream.read(position - len(data) + 4096))
        return bytes(data[start : start + size])

    def count() -> int:
        return int.from_bytes(take(8 if version == 5 else 4))

    def names() -> Iterator[str]:
        take(4)
        return (take(count()).decode() for _ in range(count()))

    def dtype() -> np.dtype:
        return _TYPES[struct.unpack(">i", take(4))[0]]

    def attribute() -> Any:
        kind = dtype()
        raw = take(count() * kind.itemsize)
        if kind.kind == "S":
            return raw.decode(errors="replace")
        values = np.frombuffer(raw, kind).tolist()
        return values[0] if len(values) == 1 else values

    records = count()
    sizes = {name: count() for name in names()}
    if foreign:
        sizes = {f"/{name}" if size else UNLIMITED: size for name, size in sizes.items()}
    elif sizes.get(UNLIMITED) != 0:
        raise LookupError(f"it has no unlimited dimension {UNLIMITED!r}")
    attributes, variables = {name: attribute() for name in names()}, {}
    for name in names():
        dimensions = tuple(list(sizes)[count()] for _ in range(count()))
        own = {key: attribute() for key in names()}
        kind, room, begin = dtype(), count(), int.from_bytes(take(4 if version == 1 else 8))
        variables[name] = Variable(dimensions, kind, own, begin, room)
    header = Header(sizes | {UNLIMITED: records}, attributes, variables, version)
    if length < (needed := max(map(header.end, variables), default=0)):
        raise EOFError(f"it has {length:,} of its {needed:,} bytes")
    return header


def write_at(stream: BinaryIO, offset: int, data: Any) -> None:
    """Write all of the bytes to an unbuffered file."""
    stream.seek(offset)
    view = memoryview(data).cast("B")
    while view:
        view = view[stream.write(view) :]


def write_rows(stream: BinaryIO, header: Header, name: str, first: int, rows: ArrayLike) -> None:
    """Write a variable from index `first` of its first dimension on."""
    variable, stride, rows = header.variables[name], header.stride(name), np.asarray(rows)
    batch = 1 if variable.in_records else max(_CHUNK // stride, 1)
    for k in range(0, len(rows), batch):
        data = np.ascontiguousarray(rows[k : k + batch], variable.dtype).reshape(-1).view(np.uint8)
        write_at(stream, variable.begin + (first + k) * stride, data)


def read_rows(
    stream: BinaryIO, header: Header, name: str, rows: range | None = None
) -> NDArray[Any]:
    """A variable in memory, or a range of its first dimension."""
    variable, stride, shape = header.variables[name], header.stride(name), header.shape(name)
    rows = range(shape[0]) if rows is None else rows
    values = np.empty((len(rows), *shape[1:]), variable.dtype.newbyteorder("="))
    batch = 1 if variable.in_records else max(_CHUNK // stride, 1)
    for k in range(0, len(rows), batch):
        part = values[k : k + batch]
        stream.seek(variable.begin + rows[k] * stride)
        data = stream.read(part.nbytes)
        while len(data) < part.nbytes and (more := stream.read(part.nbytes - len(data))):
            data += more
        part[...] = np.frombuffer(data, variable.dtype).reshape(part.shape)
    return values


def map_rows(stream: BinaryIO, header: Header, name: str, pin_last: bool = False) -> NDArray[Any]:
    """A variable as a read-only view of the file. A pinned last row ignores later writes."""
    variable, shape = header.variables[name], header.shape(name)
    inner = [math.prod(shape[k + 1 :]) * variable.dtype.itemsize for k in range(1, len(shape))]
    if MAP_COPIES:
        with tempfile.TemporaryFile() as private:
            batch = max(_CHUNK // header.row_bytes(name), 1)
            for k in range(0, shape[0], batch):
                private.write(read_rows(stream, header, name, range(shape[0])[k : k + batch]).data)
            private.flush()
            pages = mmap.mmap(private.fileno(), 0, access=mmap.ACCESS_READ)
        return np.ndarray(shape, variable.dtype.newbyteorder("="), pages)
    access = mmap.ACCESS_COPY if pin_last else mmap.ACCESS_READ
    try:
        pages = mmap.mmap(stream.fileno(), header.end(name), access=access)
    except OSError:  # a private map of a file larger than the memory may be refused
        if not pin_last:
            raise
        return map_rows(stream, header, name)
    values: NDArray[Any] = np.ndarray(
        shape, variable.dtype, pages, variable.begin, (header.stride(name), *inner)
    )
    if pin_last:
        values[-1] = values[-1].copy()
    values.flags.writeable = False
    return values


def copy_variables(source: BinaryIO, old: Header, target: BinaryIO, new: Header) -> None:
    """Copy each variable that has the same shape in both files, a little at a time."""
    records = [name for name, variable in new.variables.items() if variable.in_records]
    for name, variable in new.variables.items():
        if name in records[1:] or name not in old.variables or old.shape(name) != new.shape(name):
            continue
        # Records are laid out alike in both, so they go as one block.
        begin, end = old.variables[name].begin, old.end(records[-1] if name in records else name)
        for offset in range(begin, end, _CHUNK):
            source.seek(offset)
            write_at(
                target, variable.begin + offset - begin, source.read(min(_CHUNK, end - offset))
            )
