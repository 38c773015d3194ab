"""A table of operations that a kernel calls by number. Each is another kernel, or Python.

So a kernel can use a user's function; and a run compiles only the operations that it has, each of
them once. An exception passes through the calling kernel.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, SupportsIndex

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from wgframework.support.compiled import IS_INTERPRETED
from wgframework.support.struct import Struct

_VECTOR = types.Array(types.float64, 1, "C")
# The columns of the table: a Python function's address, or a kernel's with that of its struct.
FUNCTION, CONTEXT = range(2)


class Operations:
    """Holds what the addresses in its `table` point to. A row of zeros stands for no operation."""

    def __init__(self, count: int) -> None:
        self.table = np.zeros((count, 2), dtype=np.int64)
        self._held: dict[SupportsIndex, object] = {}

    def interpret(self, number: SupportsIndex, function: Callable[[float], object]) -> None:
        """Enter a Python function of one number."""
        self._held[number] = function
        self.table[number] = id(function), 0

    def compile(self, number: SupportsIndex, kernel: Any, context: Struct) -> None:
        """Enter a kernel of this struct, a number and two vectors, which returns nothing."""
        self._held[number] = context
        if IS_INTERPRETED:
            self.table[number] = id(kernel), id(context)
            return
        self.table[number] = _address(kernel, context._numba_type_), context.address


@cache
def _address(kernel: Any, context: Any) -> int:
    arguments = context, types.float64, _VECTOR, _VECTOR
    kernel.compile(arguments)
    result = kernel.overloads[arguments]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _call_python(typing: Any, address: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        given = python.float_from_double(arguments[1])
        result = python.call_function_objargs(builder.inttoptr(arguments[0], python.pyobj), [given])
        python.decref(given)
        python.decref(result)  # which takes NULL
        python.gil_release(lock)
        with builder.if_then(cgutils.is_null(builder, result), likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(types.int64, types.float64), generate


def _call_kernel(
    typing: Any, address: Any, struct: Any, number: Any, first: Any, second: Any
) -> Any:
    kinds = types.voidptr, types.float64, _VECTOR, _VECTOR

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        pointer = convention.get_function_type(types.none, kinds).as_pointer()
        given = builder.inttoptr(arguments[1], cgutils.voidptr_t), *arguments[2:]
        function = builder.inttoptr(arguments[0], pointer)
        status, _ = convention.call_function(builder, function, types.none, kinds, given)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, *kinds[1:]), generate


def _at(address: int) -> Any:
    return ctypes.cast(int(address), ctypes.py_object).value


def _interpret_python(function: int, number: float) -> None:
    _at(function)(number)


def _interpret_kernel(function: int, context: int, *arguments: Any) -> None:
    _at(function)(_at(context), *arguments)


# In a kernel only: call_python(function, number) and call_kernel(function, context, number, a, b).
call_python: Any = _interpret_python if IS_INTERPRETED else intrinsic(_call_python)
call_kernel: Any = _interpret_kernel if IS_INTERPRETED else intrinsic(_call_kernel)
