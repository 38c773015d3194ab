import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wgframework.support.errors import InputError
from wgframework.support.formula import MAX_LENGTH, MAX_NESTING, Formula

QUICK = settings(derandomize=True, deadline=None, database=None, max_examples=150)
X = np.array([-2.0, -0.5, 0.0, 0.5, 2.0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 1", 1 - X * X),
        ("2*x^2/4", X * X / 2),
        ("2^3^2", 512),
        ("2^-1 + 1/2", 1),
        ("10**30", 1e30),
        ("\n   1 # first\r\n − x\n\t+ 2", 3 - X),
        ("x % 2", [0, 1.5, 0, 0.5, 0]),
        ("-1 < x <= 0.5", [0, 1, 1, 1, 0]),
        ("(x > 0) + (x > 1) - (x == 0)", [0, 0, -1, 1, 2]),
        ("x > -1 & x < 1", [0, 1, 1, 1, 0]),
        ("(x < -1) | (x > 1)", [1, 0, 0, 0, 1]),
        ("3 * ~(x > 0)", [3, 3, 3, 0, 0]),
        ("not x > 0 and x != 0 or x ≥ 2", [1, 1, 0, 0, 1]),
        ("where(x > 0, sqrt(2*x), 7)", [7, 7, 7, 1, 2]),
        ("max(x, 0, -x) - min(x, 0)", [4, 1, 0, 0.5, 2]),
        ("clip(x, 0, 1)", [0, 0, 0, 0.5, 1]),
        ("heaviside(x) + heaviside(x, 1)", [0, 0, 1.5, 2, 2]),
        ("hypot(1, 2, 2) + ln(e) + cos(π)", 3),
        ("atan2(1, 0)", math.pi / 2),
        ("-log(abs(x))", [-math.log(2), math.log(2), math.inf, math.log(2), -math.log(2)]),
        ("sqrt(x) < 1", [math.nan, math.nan, 1, 1, 0]),
        ("x >= 0 and sqrt(x) < 1", [0, 0, 1, 1, 0]),
        ("where(sqrt(x) < 1, 2, 3)", [math.nan, math.nan, 2, 2, 3]),
    ],
)
def test_values(text, expected):
    result = Formula(text, ("x",))(X)
    np.testing.assert_allclose(result, np.full(5, expected, float), rtol=1e-14, strict=True)


@pytest.mark.parametrize(
    "name", ["exp", "log", "log2", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan",
             "sinh", "cosh", "tanh", "asinh", "atanh", "erf", "floor", "ceil"]
)  # fmt: skip
def test_functions_agree_with_the_math_module(name):
    assert Formula(f"{name}(x)", ("x",))(0.3) == pytest.approx(getattr(math, name)(0.3), rel=1e-14)


def test_broadcasts_and_returns_a_new_array():
    formula = Formula("x", ("x", "y"))
    assert formula.used == {"x"}
    assert formula([[1], [2]], [0, 0, 0]).tolist() == [[1, 1, 1], [2, 2, 2]]
    assert not np.shares_memory(formula(X, X), X)
    with pytest.raises(InputError, match="given 1"):
        formula(X)


def test_pickles():
    formula = Formula("r^2", ("r",))
    copy = pickle.loads(pickle.dumps(formula))
    assert (copy, hash(copy), copy.used, copy(3)) == (formula, hash(formula), {"r"}, 9)


def test_formulas_at_the_limits_work():
    assert Formula("+".join("x" * (MAX_LENGTH // 2)), ("x",))(1) == MAX_LENGTH // 2
    horner = "1+x*(" * MAX_NESTING + "1" + ")" * MAX_NESTING
    assert Formula(horner, ("x",))(1) == MAX_NESTING + 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9", "exponent 3.8742e"),
        ("x^(2*1000)", "exponent 2000"),
        ("999^999", "finite"),
        ("9" * 400, "finite"),
        ("0x" + "f" * 3900, "finite"),
        ("x + 1/0", "'1 / 0'"),
        ("(" * 51 + "x" + ")" * 51, "nested"),
        ("-" * 3000 + "x", "nested"),
        ("x^" * 1500 + "x", "nested"),
        ("x+" * 3000 + "x", "limit is 4,000"),
        ('__import__("os")', "unknown function '__import__'"),
        ("x.__class__", "attribute access"),
        ("np.exp(x)", "without a prefix"),
        ("x[0]", "arithmetic only"),
        ("lambda: 1", "arithmetic only"),
        ("'a'", "arithmetic only"),
        ("2j", "arithmetic only"),
        ("x // 2", "arithmetic only"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("X", "Did you mean 'x'"),
        ("2x", r"2\*x"),
        ("2(x)", r"with \*"),
        ("0,5*x", "decimals with a point"),
        ("exp(x, x)", "takes 1"),
        ("exp(x, out=x)", "in order"),
        ("x and 2", "no comparison"),
        (" ", "empty"),
        (2.0, "must be text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text, ("x",))


def _combine(parts):
    (a, u), operator, (b, v) = parts
    return {
        "+": (f"({a} + {b})", u + v),
        "-": (f"({a}-{b})", u - v),
        "*": (f"{a}*{b}", u * v),
        "^": (f"(-({a})^2\n+{b})", v - u * u),
        "<": (f"({a} < {b})", int(u < v)),
        "max": (f"max({a}, {b})", max(u, v)),
    }[operator]


@QUICK
@given(
    st.recursive(
        st.sampled_from([("x", 2), ("y", -3), ("1", 1), ("2.0", 2), ("0", 0)]),
        lambda s: st.tuples(s, st.sampled_from(["+", "-", "*", "^", "<", "max"]), s).map(_combine),
        max_leaves=6,
    )
)
def test_agrees_with_integer_arithmetic(case):
    text, expected = case
    assert Formula(text, ("x", "y"))(2, -3) == pytest.approx(expected, rel=1e-14)


TOKENS = [*"x19.,()[]+-*/^%<=&|~'e \n\0", "exp(", "max(", " not ", " if ", " else ", "None"]


@QUICK
@given(st.text(max_size=10) | st.lists(st.sampled_from(TOKENS), max_size=8).map("".join))
def test_any_text_is_evaluated_or_refused(text):
    try:
        formula = Formula(text, ("x",))
    except InputError as error:
        assert str(error).startswith("The formula")
    else:
        assert formula(X).shape == X.shape
