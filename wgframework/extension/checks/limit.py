"""What a method's error tends to as its cells and steps are halved together."""

from collections.abc import Callable

import attrs
import numpy as np

from wgframework.support.arrays import Array

# The cells of each level. The last two are used only while the limit is in doubt.
LEVELS = (16, 32, 64, 128, 256)
# An error in the limit up to this share of the yardstick passes, so a bias of 3% does not.
BIAS = 0.01
# The least gain of one halving that is taken for convergence: order ½.
_LEAST_GAIN = 2**0.5
# A limit is beyond doubt once the last halving moves the error by less than this share of it.
_SETTLED = 0.1


def size(values: Array) -> float:
    """The Euclidean norm."""
    return float(np.linalg.norm(values))


@attrs.frozen(eq=False)
class Limit:
    """The extrapolated error, and the size up to which the levels cannot tell that from 0."""

    error: Array
    doubt: float = 0.0


def limit_of(error: Callable[[int], Array]) -> Limit:
    """The limit of error(cells), which is in units of its yardstick."""
    errors = [error(cells) for cells in LEVELS[:2]]
    for cells in LEVELS[2:]:
        errors.append(error(cells))
        limit = _extrapolated(*errors[-3:])
        if size(limit) < BIAS or size(errors[-1] - errors[-2]) < _SETTLED * size(limit):
            return Limit(limit)
    # An error such as h·log²h, of upwinding beside vacuum, falls too slowly to be extrapolated.
    falls = _LEAST_GAIN * size(errors[-1]) < size(errors[-2])
    return Limit(limit, doubt=size(errors[-1] - errors[-2]) if falls else 0.0)


def _extrapolated(coarse: Array, middle: Array, fine: Array) -> Array:
    """By Richardson's rule for errors a·h + b·h², or for the observed order: the smaller."""
    if max(size(middle), size(fine)) < BIAS / 2:  # extrapolation would only amplify noise
        return fine
    mixed = (8 * fine - 6 * middle + coarse) / 3
    if not size(fine - middle):
        return fine
    gain = max(size(middle - coarse) / size(fine - middle), _LEAST_GAIN)
    return min(mixed, fine + (fine - middle) / (gain - 1), key=size)
