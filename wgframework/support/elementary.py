"""Elementary functions that a kernel's loop can vectorise, which the C library's prevent."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from wgframework.support.compiled import IS_INTERPRETED, inlined

_MANTISSA = 52
_ROOT_OF_HALF = 0x3FE6A09E667F3BCD  # its bits
_LOG_2 = math.log(2)
# Below this exponent a result would not be a normal number, and counts as 0.
_LEAST_EXPONENT = -700.0
_MOST_EXPONENT = 709.0
# atanh(s)/s in s², and (exp(x) − 1)/x, from the highest term down.
_ATANH = tuple(1 / (2 * k + 1) for k in range(10, -1, -1))
_EXPREL = tuple(1 / math.factorial(k) for k in range(13, 0, -1))


def _cast(given: Any, wanted: Any) -> Any:
    if IS_INTERPRETED:
        return lambda value: np.array(value, str(given)).view(str(wanted))[()]

    def cast(typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(wanted))

        return wanted(given), generate

    return intrinsic(cast)


bits_of, number_of = _cast(types.float64, types.int64), _cast(types.int64, types.float64)


@inlined
def log(x: float) -> float:
    """To within rounding, for a normal positive x. NaN and infinity stay as they are."""
    exponent = (bits_of(x) - _ROOT_OF_HALF) >> _MANTISSA
    mantissa = number_of(bits_of(x) - (exponent << _MANTISSA))
    s, series = (mantissa - 1) / (mantissa + 1), 0.0
    for coefficient in _ATANH:
        series = series * (s * s) + coefficient
    return exponent * _LOG_2 + 2 * s * series if x < math.inf else x


@inlined
def _reduced(x: float) -> tuple[float, float]:
    """The power of two nearest to exp(x), and exp(x) over that power, less 1."""
    held = min(max(x, _LEAST_EXPONENT), _MOST_EXPONENT)
    twos = np.int64(held * (1 / _LOG_2) + 1023.5)  # with the format's bias
    rest = held - (twos - 1023) * _LOG_2
    series = 0.0
    for coefficient in _EXPREL:
        series = series * rest + coefficient
    return number_of(twos << _MANTISSA), series * rest


@inlined
def exp(x: float) -> float:
    """To about |x| roundings."""
    scale, excess = _reduced(x)
    value = scale * excess + scale if x > _LEAST_EXPONENT else 0.0
    return value if x < _MOST_EXPONENT else x * math.inf


@inlined
def expm1(x: float) -> float:
    """exp(x) − 1, also for a small x."""
    scale, excess = _reduced(x)
    value = excess if scale == 1 else scale * excess + (scale - 1)
    return value if x < _MOST_EXPONENT else x * math.inf


@inlined
def power(x: float, exponent: float) -> float:
    """x^exponent, to about |log| roundings, for a normal positive x."""
    return exp(exponent * log(x))
