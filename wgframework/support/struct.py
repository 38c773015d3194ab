"""Named arrays and numbers that Python and kernels share, and that a kernel gets as one pointer.

A tuple of many arrays is copied at every call between kernels, which takes minutes to compile.
"""

from typing import Annotated, Any, ClassVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

from wgframework.support.arrays import Array, Index

# The arrays that a field may hold, by their type and number of axes. All are C-ordered.
Vector = Annotated[Array, np.float64, 1]
Matrix = Annotated[Array, np.float64, 2]
Block = Annotated[Array, np.float64, 3]
Numbers = Annotated[Index, np.int64, 1]
Table = Annotated[Index, np.int64, 2]
Cells = Annotated[NDArray[np.uint32], np.uint32, 1]
CellTable = Annotated[NDArray[np.uint32], np.uint32, 2]

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}
_WORD = ir.IntType(64)


class StructType(types.Type):
    """A pointer to words. A field has one, but an array has its address and then its shape."""

    def __init__(self, name: str, fields: dict[str, tuple[int, Any]]) -> None:
        self.fields = fields
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, tuple(self.fields.items())


class Struct:
    """Declare the fields as annotations: numbers, the arrays above, or other structs.

    A field that has no value and no default is 0 or empty. A kernel may set the numbers. It must
    not be running while an array is replaced.
    """

    _numba_type_: ClassVar[StructType]
    _size: ClassVar[int]
    _defaults: ClassVar[dict[str, Any]]
    _empty: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        fields: dict[str, tuple[int, Any]] = {}
        kind: Any
        cls._size, cls._empty = 0, {}
        cls._defaults = {name: vars(cls)[name] for name in cls.__annotations__ if name in vars(cls)}
        for name, hint in cls.__annotations__.items():
            if hint in _SCALARS:
                kind, words = _SCALARS[hint], 1
                setattr(cls, name, _number(cls._size, hint))
            elif isinstance(hint, type):
                kind, words = hint._numba_type_, 1  # type: ignore[attr-defined]
                setattr(cls, name, _struct(cls._size, name))
            else:
                dtype, axes = hint.__metadata__
                kind, words = types.Array(numba.from_dtype(dtype), axes, "C"), 1 + axes
                setattr(cls, name, _array(cls._size, name, np.dtype(dtype), axes))
                cls._empty[name] = np.zeros((0,) * axes, dtype)
            fields[name] = cls._size, kind
            cls._size += words
        cls._numba_type_ = StructType(f"{cls.__module__}.{cls.__name__}", fields)

    def __init__(self, **given: Any) -> None:
        memory = np.zeros(self._size, dtype=np.int64)
        self._words = memory.data
        self._floats = memory.view(np.float64)
        self._held = dict(self._empty)
        self.address = memory.ctypes.data
        for name, value in (self._defaults | given).items():
            getattr(type(self), name).__set__(self, value)

    def __reduce__(self) -> Any:
        fields = self._numba_type_.fields
        return _rebuilt, (type(self), {name: getattr(self, name) for name in fields})


def _rebuilt(cls: type[Struct], fields: dict[str, Any]) -> Struct:
    return cls(**fields)


def _number(place: int, kind: type) -> property:
    def read(self: Struct) -> Any:
        return self._floats[place] if kind is float else kind(self._words[place])

    def write(self: Struct, value: Any) -> None:
        (self._floats if kind is float else self._words)[place] = kind(value)

    return property(read, write)


def _struct(place: int, name: str) -> property:
    def write(self: Struct, value: Struct) -> None:
        self._held[name], self._words[place] = value, value.address

    return property(lambda self: self._held[name], write)


def _array(place: int, name: str, dtype: np.dtype, axes: int) -> property:
    def write(self: Struct, value: np.ndarray) -> None:
        if value.dtype != dtype or value.ndim != axes or not value.flags.c_contiguous:
            raise TypeError(f"{name} must be a C-ordered array of {dtype} with {axes} axes.")
        self._held[name], self._words[place] = value, value.ctypes.data
        for axis, length in enumerate(value.shape, place + 1):
            self._words[axis] = length

    return property(lambda self: self._held[name], write)


register_model(StructType)(models.OpaqueModel)


@unbox(StructType)
def _unboxed(kind: StructType, value: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(value, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:  # type: ignore[override]
        return kind.fields[name][1] if name in kind.fields else None


def _word(builder: Any, struct: Any, place: int, kind: Any = _WORD) -> Any:
    words = builder.bitcast(struct, _WORD.as_pointer())
    return builder.bitcast(builder.gep(words, [_WORD(place)]), kind.as_pointer())


def _constant(builder: Any, pointer: Any) -> Any:
    """A load that no store changes, so that it may leave a loop."""
    value = builder.load(pointer)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_getattr_generic(StructType)
def _read(context: Any, builder: Any, owner: StructType, struct: Any, name: str) -> Any:
    place, kind = owner.fields[name]
    if kind == types.boolean:
        return cgutils.is_not_null(builder, builder.load(_word(builder, struct, place)))
    if isinstance(kind, StructType):
        return _constant(builder, _word(builder, struct, place, context.get_value_type(kind)))
    if not isinstance(kind, types.Array):
        return builder.load(_word(builder, struct, place, context.get_value_type(kind)))
    array, entry = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    data = _constant(builder, _word(builder, struct, place, entry.as_pointer()))
    shape = [_constant(builder, _word(builder, struct, place + 1 + k)) for k in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(entry))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, data, shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


@lower_setattr_generic(StructType)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    place, kind = signature.args[0].fields[name]
    if kind not in _SCALARS.values():
        raise TypeError(f"A kernel cannot replace the field {name}.")
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    value = builder.zext(value, _WORD) if kind == types.boolean else value
    builder.store(value, _word(builder, arguments[0], place, value.type))
