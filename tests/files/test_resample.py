import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wgframework.files.data.resample import resample
from wgframework.support.errors import InputError

SIZE = st.integers(1, 7)


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.lists(st.tuples(SIZE, SIZE), min_size=1, max_size=3))
def test_equals_averaging_on_the_common_refinement(sizes):
    old, new = zip(*sizes, strict=True)
    values = np.random.default_rng(0).random(old)
    fine = np.kron(values, np.ones(new))
    blocks = fine.reshape([n for pair in zip(new, old, strict=True) for n in pair])
    result = resample(values, new)
    np.testing.assert_allclose(result, blocks.mean(tuple(range(1, blocks.ndim, 2))), rtol=1e-13)
    assert result.mean() == pytest.approx(values.mean(), rel=1e-14)


def test_vacuum_and_small_values_survive_beside_large_ones():
    assert resample([1e20, 0, 0, 0, 1e-20, 1e-20], 3).tolist() == [5e19, 0, 1e-20]


@pytest.mark.parametrize(
    ("shape", "message"),
    [((4,), "each axis"), ((4, 0), "at least 1"), ((4, 2.5), "whole"), ((10**5, 10**5), "limit")],
)
def test_refusals(shape, message):
    with pytest.raises(InputError, match=message):
        resample(np.ones((2, 2)), shape)
