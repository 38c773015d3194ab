"""Loops over vectors, for kernels. NumPy's own take many times longer to compile."""

import numpy as np

from wgframework.support.arrays import Array
from wgframework.support.compiled import lean
from wgframework.support.elementary import bits_of, number_of


@lean
def copy(source: Array, target: Array) -> None:
    """As much as the target holds."""
    for i in range(target.size):
        target[i] = source[i]


@lean
def fill(target: Array, value: float) -> None:
    """With one value."""
    for i in range(target.size):
        target[i] = value


@lean
def add(factor: float, values: Array, target: Array) -> None:
    """target += factor·values."""
    for i in range(target.size):
        target[i] += factor * values[i]


@lean
def dot(first: Array, second: Array) -> float:
    """Σ first·second."""
    total = 0.0
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@lean
def norm(values: Array, weights: Array) -> float:
    """Σ weights·|values|."""
    total = 0.0
    for i in range(values.size):
        total += weights[i] * abs(values[i])
    return total


@lean
def distance(first: Array, second: Array, weights: Array) -> float:
    """In that norm."""
    total = 0.0
    for i in range(first.size):
        total += weights[i] * abs(first[i] - second[i])
    return total


@lean
def largest(values: Array) -> float:
    """Of 0 and the values. Their bits are in the same order, and those vectorise."""
    most = np.int64(0)
    for i in range(values.size):
        bits = bits_of(values[i])
        most = bits if bits > most else most
    return number_of(most)
