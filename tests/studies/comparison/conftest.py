import functools

import numpy as np
import pytest

import wgframework as wg


@pytest.fixture
def grid():
    return wg.Grid(bounds=[(0, np.pi)], shape=[24])


@pytest.fixture
def mode():
    """A solution of the heat equation between walls at 0 and π."""
    return lambda x, t: 1 + 0.5 * np.exp(-t) * np.cos(x)


@pytest.fixture
def heat(grid, mode):
    """`wg.compare` on that solution."""
    start = mode(*grid.coordinates, 0)
    return functools.partial(wg.compare, start, wg.Diffusion(), grid, t_end=0.2, time_step=0.1)
