import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from own_components import Exclusion

import wgframework as wg
from wgframework.model.energy.terms import Scaled
from wgframework.primal_dual.prox.cells import LocalForce
from wgframework.primal_dual.prox.curve import Curve

DECADES = st.floats(-12, 12).map(lambda power: 10.0**power)
PROXES = [wg.CubicProx(), wg.NewtonProx()]


def solved(solve, target, squares, steps=(1.0, 1.0), force=None, guess=1.0):
    arrays = [np.full((1, 1), float(value)) for value in (target, squares, *steps)]
    density = np.full((1, 1), guess)
    solve(wg.CellProblems(*arrays, LocalForce() if force is None else force), density)
    return density.item()


def precise_root(function):
    """By bisection in log x, at 60 digits."""
    with mpmath.workdps(60):
        low, high = mpmath.mpf("1e-140"), mpmath.mpf("1e60")
        for _ in range(80):
            middle = mpmath.sqrt(low * high)
            low, high = (middle, high) if function(middle) < 0 else (low, middle)
        return float(low)


@settings(max_examples=250)
@given(DECADES, st.sampled_from([-1, 1]), DECADES, DECADES, DECADES, DECADES)
def test_the_cubic_matches_high_precision(size, sign, squares, step, shift, guess):
    target = sign * size
    root = precise_root(lambda x: (x - target) * (x + shift) ** 2 - mpmath.mpf(step) * squares / 2)
    # A negative target leaves the root only as well conditioned as root + λm.
    allowed = 1e-12 * (root + (shift if sign < 0 else 0))
    for prox in PROXES:
        found = solved(prox.solve, target, squares, (step, shift), guess=guess)
        assert found == pytest.approx(root, abs=allowed + 1e-130)


@pytest.mark.parametrize("prox", PROXES, ids=repr)
@pytest.mark.parametrize(
    ("target", "squares", "root"), [(-5, 48, 1), (-7, 64, 1), (-1, 0, 0), (0, 0, 0), (2, 0, 2)]
)
def test_three_real_roots_and_the_edges(prox, target, squares, root):
    assert solved(prox.solve, target, squares) == pytest.approx(root, abs=1e-14)


@settings(max_examples=150)
@given(
    st.sampled_from([0.3, 1, 1.5, 2, 3, 4, 7.5]),
    st.floats(-30, 30),
    st.floats(0, 50),
    st.floats(-4, 4).map(lambda power: 10.0**power),
    st.sampled_from([0.7, np.inf]),
    st.sampled_from([0.0, 1e-100, 0.5, 1e8]),
)
def test_a_local_energy_matches_high_precision(exponent, target, squares, strength, cap, guess):
    def derivative(x):
        slope = (
            mpmath.log(x) + 1 if exponent == 1 else exponent * x ** (exponent - 1) / (exponent - 1)
        )
        return x - target + strength * slope - squares / (2 * (x + 1) ** 2)

    root = min(precise_root(derivative), cap)
    force = LocalForce(((float(exponent), strength),), cap=cap)
    for prox in PROXES:  # the first takes the NumPy formula, and the second the compiled one
        found = solved(prox.solve, target, squares, force=force, guess=guess)
        assert found == pytest.approx(root, rel=1e-8, abs=1e-13)


@pytest.mark.parametrize("prox", PROXES, ids=repr)
@pytest.mark.parametrize("force", [None, LocalForce(((1.0, 1.0),)), LocalForce((), (np.log,))])
def test_nan_does_not_turn_into_vacuum(prox, force):
    assert np.isnan(solved(prox.solve, np.nan, 1, force=force))
    assert np.isnan(solved(prox.solve, -1, np.nan, force=force))


@pytest.mark.parametrize(
    ("prox", "function"),
    [
        (Exclusion(), lambda x: np.log(x / (1 - x)) - 0.5 * x),
        (Exclusion(), lambda x: x**3),
        (wg.NewtonProx(), lambda x: np.log(x) + x**2),
        (wg.CubicProx(), lambda x: np.sqrt(x)),
    ],
)
@pytest.mark.parametrize("spread", [0.3, 30.0])
def test_a_tabulated_force_gives_the_same_roots(prox, function, spread):
    rng, top = np.random.default_rng(0), prox.max_density
    arrays = 0.5 + spread * rng.standard_normal((1, 200)), *rng.uniform(0.1, 1, (3, 1, 200))
    curve, found = Curve.of(function, 200, 0.5, top), np.full((2, 1, 200), 0.5)
    assert curve is not None
    for local, density in zip((function, curve), found, strict=True):
        force = LocalForce((), (Scaled(0.7, local),), top)
        prox.solve(wg.CellProblems(*arrays, force), density)
    assert found[1] == pytest.approx(found[0], rel=1e-7, abs=1e-12)


@pytest.mark.parametrize("function", [lambda x: np.abs(x - 0.3), lambda x: x + np.arange(x.size)])
def test_a_kink_or_a_dependence_on_position_is_not_tabulated(function):
    assert Curve.of(function, 200, 0.5, np.inf) is None
