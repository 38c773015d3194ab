import attrs
import numpy as np
import pytest

import wgframework as wg

GRID = wg.Grid([(0, 1), (0, 1)], [6, 4])
COUNTS = np.arange(1, 25).reshape(6, 4)


def flow(density=COUNTS, energy=None, **options):
    options = {"t_end": 2e-3, "time_step": 1e-3} | options
    return wg.gradient_flow(density, energy or wg.Diffusion(2), GRID, **options)


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "form",
    [
        COUNTS.astype(np.uint8),
        COUNTS.astype(np.float32),
        COUNTS.tolist(),
        np.asfortranarray(COUNTS),
        np.repeat(COUNTS * 1.0, 2, axis=1)[:, ::2],
        read_only(COUNTS * 1.0),
    ],
)
def test_any_form_of_array_works_and_stays_unmodified(form):
    assert np.array_equal(flow(form).density, flow(COUNTS * 1.0).density)
    assert wg.geodesic(form, COUNTS[::-1], GRID).converged
    assert np.array_equal(form, COUNTS)


def test_masses_that_differ_by_float32_rounding_are_accepted():
    ends = [values / values.sum() for values in np.random.default_rng(0).random((2, 6, 4), "f4")]
    assert ends[0].sum(dtype=float) != ends[1].sum(dtype=float)
    path = wg.geodesic(*ends, GRID)
    assert path.mass == pytest.approx(path.mass[0], rel=1e-12)


def test_unequal_masses_are_refused():
    with pytest.raises(ValueError, match=r"masses 12\.5 and 12\.5125.*normalize=True"):
        wg.geodesic(COUNTS, 1.001 * COUNTS, GRID)


@pytest.mark.parametrize(
    ("density", "message"),
    [
        (np.where(COUNTS == 6, np.nan, 1), r"NaN at index \(1, 1\)"),
        (np.where(COUNTS == 6, np.inf, 1), "infinite"),
        (COUNTS - 2, r"negative at index \(0, 0\)"),
        (0 * COUNTS, "zero everywhere"),
        (COUNTS.T, r"shape \(4, 6\).*Transpose"),
        (COUNTS * 1j, "real numbers"),
        ([[1, 2], [3]], "rectangular"),
        (np.ma.masked_equal(COUNTS, 3), "masked"),
    ],
)
def test_bad_densities_are_refused_by_name(density, message):
    with pytest.raises(ValueError, match=message):
        flow(density)
    with pytest.raises(ValueError, match=f"end density.*{message}"):
        wg.geodesic(COUNTS, density, GRID)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t_end": -1}, "t_end is -1"),
        ({"time_step": 0}, "time_step is 0"),
        ({"time_step": None}, "exactly one"),
        ({"accuracy": 1e-3}, "exactly one"),
        ({"time_step": 1e-15}, "limit"),
        ({"tolerance": np.nan}, "tolerance is nan"),
        ({"tolerance": 2}, "below 1"),
        ({"inner_steps": 1.5}, "whole number"),
        ({"max_iterations": 0}, "at least 1"),
        ({"output_times": [1]}, "between 0 and t_end"),
        ({"splitter": "pd30"}, "Did you mean 'pd3o'"),
        ({"splitter": wg.PD3O}, r"PD3O\(\)"),
        ({"splitter": wg.JKO()}, "wg.Splitter"),
        ({"on_failure": "ignore"}, "on_failure"),
        ({"observers": [3]}, "not callable"),
        ({"energy": np.log}, "wg.Energy"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        flow(**options)


@pytest.mark.parametrize(
    "solve",
    [
        flow,
        lambda **options: wg.geodesic(COUNTS, COUNTS[::-1], GRID, solver="primal-dual", **options),
    ],
)
def test_an_unconverged_result_says_so(solve):
    with pytest.raises(wg.ConvergenceError, match="did not converge") as caught:
        solve(max_iterations=2)
    assert caught.value.result.converged is False
    assert np.array_equal(caught.value.result.density[0], COUNTS)
    with pytest.warns(wg.ConvergenceWarning):
        result = solve(max_iterations=2, on_failure="warn")
    assert result.converged is False
    assert len(result.times) > 2


@attrs.frozen
class Crumbling(wg.Energy):
    """Drives mass into a corner, and has no first variation above a density of 40."""

    coupling: float

    def value(self, density, geometry):
        return -geometry.integrate(100 * geometry.coordinates[0] * density)

    def first_variation(self, density, geometry):
        slope = -100 * geometry.coordinates[0] + self.coupling * density.mean()
        return np.where(density > 40, np.nan, slope)


@pytest.mark.parametrize("coupling", [0, 1])
@pytest.mark.parametrize("splitter", ["douglas-rachford", "pd3o"])
def test_nan_in_mid_run_is_an_error_that_keeps_the_steps_before(coupling, splitter):
    with pytest.raises(wg.ConvergenceError, match="non-finite") as caught:
        flow(energy=Crumbling(coupling), t_end=0.02, time_step=2e-4, splitter=splitter)
    partial = caught.value.result
    assert not partial.converged
    assert len(partial.times) > 2
    assert partial.density.max() <= 40
