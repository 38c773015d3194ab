"""The compiled form of an equation, and the kernels beneath it, against the general ones."""

import numpy as np
import pytest
from equation_checks import stepped
from flow_cases import case, posed
from hypothesis import given
from hypothesis import strategies as st

import wgframework as wg
from wgframework.finite_volume import band_jacobian, window
from wgframework.finite_volume import system as operation
from wgframework.finite_volume.forms import CompiledForm, Form
from wgframework.finite_volume.linear import Linear
from wgframework.finite_volume.linearisation import Lineariser
from wgframework.fluxes.balance import Balance
from wgframework.support import elementary
from wgframework.support.compiled import kernel
from wgframework.support.struct import Struct, Vector

ask = operation.ask


@kernel
def solved(system, density, right, duration):
    """The solve for J's sparse part, and the far part's image."""
    rate, totals, far = np.empty(density.size), np.empty(system.totals.size), np.zeros(right.size)
    operation.take_field(system, density)
    operation.evaluate(system, 0.3, density, rate, totals)
    ask(system, operation.JACOBIAN, 0.3, density, rate[:0])
    system.length = duration
    ask(system, operation.FACTORISE, 0.3, rate[:0], rate[:0])
    ask(system, operation.SOLVE, 0.3, right, rate)
    if operation.has(system, operation.FAR):
        ask(system, operation.FAR, 0.3, right, far)
    return rate, far


def both_forms(kind, seed):
    (start, energy, grid), options = posed(case(kind, seed))
    options.pop("output_times")
    task = wg.Task(geometry=grid, start=start, energy=energy or wg.Diffusion(), **options)
    one, other = (Balance(task, task.terms) for _ in range(2))
    rng = np.random.default_rng(seed)
    density = task.cells * rng.uniform(0.9, 1, task.cells.size) + 0.01
    return CompiledForm(one, one.faces, one.linear), Form(other), density


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("kind", ["line", "small plane"])
def test_the_compiled_rate_and_bounds_are_the_general_ones(kind, seed):
    fast, general, density = both_forms(kind, seed)
    pairs = zip(stepped(fast, density, 1e-8), stepped(general, density, 1e-8), strict=True)
    for found, expected in pairs:
        assert found == pytest.approx(expected, abs=1e-9 * np.abs(expected).max(initial=0))
    assert fast.system.decay == pytest.approx(general.system.decay, rel=1e-9)
    assert fast.system.drift == pytest.approx(general.system.drift, rel=1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_the_compiled_jacobian_is_the_general_one(seed):
    *forms, density = both_forms("line", seed)
    right = np.sin(np.arange(density.size) / 9)
    linear = [Linear(form, Lineariser(form.balance)) for form in forms]
    found, expected = (solved(form.system, density, right, 0.01) for form in forms)
    assert linear[0].is_compiled == band_jacobian.covers(forms[0].balance)
    assert found[0] == pytest.approx(expected[0], abs=1e-3)
    assert found[1] == pytest.approx(expected[1], abs=1e-4 * np.abs(expected[1]).max())
    assert linear[0].totals == pytest.approx(linear[1].totals, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_window_changes_nothing(periodic, monkeypatch):
    grid = wg.Grid([(-3, 3)] * 2, [48, 48], periodic=periodic)
    x, y = grid.coordinates
    start = np.maximum(0.5 - (x - 2.4) ** 2 - y**2, 0) + 1e-9 * (abs(x + 1) + abs(y) < 0.4)
    energy = (
        wg.Diffusion(2, 0.1) + wg.GaussianInteraction(0.5) + wg.Potential(np.cos(np.pi * x / 3))
    )
    options = {"t_end": 0.6, "accuracy": 1e-5, "solver": wg.FiniteVolume(stepping="explicit")}
    windowed = wg.gradient_flow(start, energy, grid, output_times=[], **options)
    monkeypatch.setattr(window, "_LEAST_CELLS", np.inf)
    whole = wg.gradient_flow(start, energy, grid, output_times=[], **options)
    faint = abs(x + 1) + abs(y) < 1.2
    assert np.abs(windowed.density[-1] - whole.density[-1]).sum() < 1e-6 * start.sum()
    assert windowed.density[-1][faint] == pytest.approx(whole.density[-1][faint], abs=1e-13)
    assert windowed.mass == pytest.approx(whole.mass, rel=1e-13)


@kernel
def logarithm_and_power(x, exponent):
    return elementary.log(x), elementary.power(x, exponent)


@given(st.floats(1e-150, 1e150), st.floats(-1, 2))
def test_the_logarithm_and_the_power_are_numpys(x, exponent):
    logarithm, power = logarithm_and_power(x, exponent)
    assert logarithm == pytest.approx(np.log(x), rel=1e-15, abs=0)
    assert power == pytest.approx(x**exponent, rel=4e-16 * (2 + 2 * abs(np.log(x))), abs=0)


def test_they_keep_what_is_not_finite():
    assert np.isnan(logarithm_and_power(np.nan, 0.5)).all()
    assert logarithm_and_power(np.inf, 0.5) == (np.inf, np.inf)


class Sums(Struct):
    values: Vector
    total: float
    calls: int = 1


@kernel
def add_up(sums):
    sums.total += sums.values.sum()
    sums.calls += 1


def test_a_struct_is_shared_with_a_kernel_and_takes_only_its_own_kind_of_array():
    sums = Sums(values=np.arange(4.0), total=0.5)
    add_up(sums)
    assert (sums.total, sums.calls) == (6.5, 2)
    for wrong in (np.arange(4), np.zeros((2, 2)), np.zeros(8)[::2]):
        with pytest.raises(TypeError, match="C-ordered array of float64"):
            sums.values = wrong
