"""Arithmetic formulas from problem files. They are parsed and interpreted, never run as Python."""

import ast
import functools
import itertools
import math
import re
import reprlib
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wgframework.support.arrays import Array
from wgframework.support.errors import InputError, suggestion

MAX_LENGTH = 4000
MAX_NESTING = 50
MAX_EXPONENT = 1000


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


# Conditions are 0, 1 or NaN. NumPy's own would turn a NaN into a clean-looking 0.
def _comparison(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _and(a: Any, b: Any) -> Any:
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _not(a: Any) -> Any:
    return 1.0 - a


def _or(a: Any, b: Any) -> Any:
    return _not(_and(_not(a), _not(b)))


def _where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b))


_CONSTANTS = {"pi": math.pi, "e": math.e}
_SAME_AS_NUMPY = "exp log log2 log10 sqrt abs sin cos tan sinh cosh tanh sign floor ceil"
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# Name: (function, least number of arguments, most).
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int, float]] = {
    **{name: (getattr(np, name), 1, 1) for name in _SAME_AS_NUMPY.split()},
    **{a + f: (getattr(np, "arc" + f), 1, 1) for f in _TRIGONOMETRIC for a in ("a", "arc")},
    **dict.fromkeys(("atan2", "arctan2"), (np.arctan2, 2, 2)),
    **dict.fromkeys(("min", "minimum"), (lambda *a: functools.reduce(np.minimum, a), 2, math.inf)),
    **dict.fromkeys(("max", "maximum"), (lambda *a: functools.reduce(np.maximum, a), 2, math.inf)),
    "hypot": (lambda *a: functools.reduce(np.hypot, a), 2, math.inf),
    "heaviside": (lambda x, at_zero=0.5: np.heaviside(x, at_zero), 1, 2),
    "ln": (np.log, 1, 1),
    "erf": (_erf, 1, 1),
    "where": (_where, 3, 3),
    "clip": (np.clip, 3, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: _comparison(np.less),
    ast.LtE: _comparison(np.less_equal),
    ast.Gt: _comparison(np.greater),
    ast.GtE: _comparison(np.greater_equal),
    ast.Eq: _comparison(np.equal),
    ast.NotEq: _comparison(np.not_equal),
    ast.And: _and,
    ast.Or: _or,
}
# Replacing ^, & and | in the text gives them the precedence that a reader expects of
# -x^2 and of x > 0 & y > 0.
_SPELLINGS = str.maketrans(
    {"^": "**", "&": " and ", "|": " or ", "−": "-", "–": "-", "×": "*", "·": "*", "π": "pi"}
    | {"≤": "<=", "≥": ">=", "≠": "!="}
)

# A term is a constant, or a function of the values of the variables.
_Term = np.float64 | Callable[[dict[str, Array]], Any]


def _value(term: _Term, values: dict[str, Array]) -> Any:
    return term(values) if callable(term) else term


def _is_condition(node: ast.expr) -> bool:
    negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert)
    return negation or isinstance(node, ast.Compare | ast.BoolOp)


@attrs.define
class _Translator:
    """Turns a formula's text into a term, and refuses all that is not arithmetic."""

    text: str
    variables: tuple[str, ...]
    used: set[str] = attrs.Factory(set)

    def error(self, reason: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"The formula {shown!r} {reason}")

    def too_deep(self) -> InputError:
        return self.error(f"is nested more than {MAX_NESTING} levels deep. Write it flatter.")

    def parse(self) -> ast.expr:
        if len(self.text) > MAX_LENGTH:
            raise self.error(
                f"has {len(self.text):,} characters; the limit is {MAX_LENGTH:,}. "
                "Give the values in a file instead."
            )
        source = " ".join(re.sub(r"#[^\r\n]*", "", self.text).translate(_SPELLINGS).split())
        if not source:
            raise self.error("is empty. Write a number or an expression such as exp(-x^2).")
        if max(itertools.accumulate((c == "(") - (c == ")") for c in source)) > MAX_NESTING:
            raise self.too_deep()
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(source, mode="eval").body
        except (RecursionError, MemoryError):
            raise self.too_deep() from None
        except (SyntaxError, ValueError) as error:
            start = max((getattr(error, "offset", 0) or len(source)) - 2, 0)
            raise self.error(
                f"cannot be read near {source[start : start + 12]!r}. Close every bracket, and "
                "write products as 2*x, powers as x^2 and absolute values as abs(x)."
            ) from None

    def term(self, node: ast.expr, depth: int = 0) -> _Term:
        # One level of brackets holds a few of the tree, as in exp(-x^2 + 1).
        if depth > 4 * MAX_NESTING:
            raise self.too_deep()
        depth += 1
        match node:
            case ast.Constant(value=int() | float() as number):
                return self.constant(float(number) if number < 1e308 else math.inf, node)
            case ast.Name(id=name):
                return self.name(name)
            case ast.BinOp(op=ast.Pow()):
                base, exponent = self.term(node.left, depth), self.term(node.right, depth)
                if not callable(exponent) and abs(exponent) > MAX_EXPONENT:
                    raise self.error(
                        f"has the exponent {exponent:g}; a constant exponent must lie between "
                        f"-{MAX_EXPONENT} and {MAX_EXPONENT}. Use a smaller one."
                    )
                return self.apply(np.power, [base, exponent], node)
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return self.chain(node, depth)
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return self.apply(_not, self.conditions([node.operand], depth), node)
            case ast.UnaryOp():
                return self.apply(_OPERATORS[type(node.op)], [self.term(node.operand, depth)], node)
            case ast.BoolOp():
                join = _OPERATORS[type(node.op)]
                terms = self.conditions(node.values, depth)
                return self.apply(lambda *a: functools.reduce(join, a), terms, node)
            case ast.Compare() if all(type(op) in _OPERATORS for op in node.ops):
                tests = [_OPERATORS[type(op)] for op in node.ops]

                def compare(*a: Any) -> Any:
                    return functools.reduce(_and, (t(a[i], a[i + 1]) for i, t in enumerate(tests)))

                sides = [self.term(side, depth) for side in (node.left, *node.comparators)]
                return self.apply(compare, sides, node)
            case ast.Call(func=ast.Name(id=name)):
                function = self.function(name, node)
                return self.apply(function, [self.term(a, depth) for a in node.args], node)
            case ast.Attribute(attr=name) | ast.Call(func=ast.Attribute(attr=name)):
                raise self.error(
                    f"uses attribute access ('.{name}'), but a formula is arithmetic only. "
                    "Write functions and constants without a prefix: exp(x), pi."
                )
            case ast.Call():
                raise self.error("has a bracket straight after a value. Write products with *.")
            case ast.Tuple():
                raise self.error("has a comma outside a function. Write decimals with a point.")
            case ast.IfExp():
                raise self.error("uses 'if'. Write where(condition, a, b) instead.")
        raise self.error(
            f"contains {self.quote(node)}, but a formula is arithmetic only. Use numbers, "
            "variables, + - * / ^ %, comparisons and functions such as exp."
        )

    def quote(self, node: ast.expr) -> str:
        try:
            return repr(ast.unparse(node)[:60])
        except (RecursionError, ValueError):
            return "a long part"

    def name(self, name: str) -> _Term:
        if name in self.variables:
            self.used.add(name)
            return lambda values: values[name]
        if name in _CONSTANTS:
            return np.float64(_CONSTANTS[name])
        if name in _FUNCTIONS:
            raise self.error(f"uses the function {name!r} without brackets. Write {name}(...).")
        hint = suggestion(name, [*self.variables, *_CONSTANTS])
        raise self.error(f"uses the unknown name {name!r}. {hint}")

    def function(self, name: str, call: ast.Call) -> Callable[..., Any]:
        if name in self.variables or name in _CONSTANTS:
            raise self.error(f"uses {name!r} as a function. Write a product as {name}*(...).")
        if name not in _FUNCTIONS:
            raise self.error(f"uses the unknown function {name!r}. {suggestion(name, _FUNCTIONS)}")
        function, least, most = _FUNCTIONS[name]
        if call.keywords:
            raise self.error(f"names an argument of {name}. Give the arguments in order.")
        if not least <= len(call.args) <= most:
            wanted = least if least == most else f"{least} or {'more' if most > 2 else most}"
            raise self.error(f"gives {name} {len(call.args)} argument(s); it takes {wanted}.")
        return function

    def conditions(self, nodes: list[ast.expr], depth: int) -> list[_Term]:
        terms = [self.term(node, depth) for node in nodes]
        for node in nodes:
            if not _is_condition(node):
                raise self.error(
                    f"applies and, or, not, &, | or ~ to {self.quote(node)}, which is no "
                    "comparison. Write, for instance, (x > 0) & ~(x > 1)."
                )
        return terms

    def chain(self, whole: ast.BinOp, depth: int) -> _Term:
        """a + b - c + ... as a loop: a long sum is a deep tree, yet nothing in it is nested."""
        node: ast.expr = whole
        steps = []
        while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            if isinstance(node.op, ast.Pow):
                break
            steps.append((_OPERATORS[type(node.op)], self.term(node.right, depth)))
            node = node.left
        first = self.term(node, depth)

        def evaluate(values: dict[str, Array]) -> Any:
            total = _value(first, values)
            for operator, term in reversed(steps):
                total = operator(total, _value(term, values))
            return total

        if callable(first) or any(callable(term) for _, term in steps):
            return evaluate
        return self.constant(evaluate({}), whole)

    def apply(self, function: Callable[..., Any], terms: list[_Term], node: ast.expr) -> _Term:
        if any(map(callable, terms)):
            return lambda values: function(*[_value(term, values) for term in terms])
        return self.constant(function(*terms), node)

    def constant(self, value: Any, node: ast.expr) -> np.float64:
        if not np.isfinite(value):
            raise self.error(
                f"contains {self.quote(node)}, which is {value}; every constant must be a finite "
                "real number below 1e308. Change that part."
            )
        return np.float64(value)


def _translate(text: str, variables: tuple[str, ...]) -> tuple[_Term, frozenset[str]]:
    translator = _Translator(text, variables)
    try:
        with np.errstate(all="ignore"):
            return translator.term(translator.parse()), frozenset(translator.used)
    except RecursionError:
        raise translator.too_deep() from None


def _as_floats(values: ArrayLike) -> Array:
    """A plain array, unless it is one that records what is computed from it; see `probes.py`."""
    if type(values) is float:
        return np.float64(values)  # type: ignore[return-value]
    return values if hasattr(values, "record") else np.asarray(values, dtype=np.float64)  # type: ignore[return-value]


def _names(variables: Iterable[str]) -> tuple[str, ...]:
    return tuple(variables)


@attrs.frozen
class Formula:
    """A function given as text, such as `Formula("exp(-x^2 - y^2)", ("x", "y"))`.

    Call it with one array for each variable. The result is a new float64 array of their
    broadcast shape. It may hold infinities and NaN, without a warning: the caller checks.
    `used` holds the variables that occur in the text.
    """

    text: str
    variables: tuple[str, ...] = attrs.field(converter=_names)
    used: frozenset[str] = attrs.field(init=False, eq=False, repr=False)
    _term: _Term = attrs.field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.text, str):
            raise InputError(
                f"The formula is {reprlib.repr(self.text)}; it must be text. Put it in quotes."
            )
        term, used = _translate(self.text, self.variables)
        object.__setattr__(self, "_term", term)
        object.__setattr__(self, "used", used)

    def __reduce__(self) -> tuple[type, tuple[str, tuple[str, ...]]]:
        return Formula, (self.text, self.variables)

    def __call__(self, *arrays: ArrayLike) -> Array:
        if len(arrays) != len(self.variables):
            raise InputError(
                f"The formula {self.text!r} takes one argument for each of its variables "
                f"({', '.join(self.variables)}), but was given {len(arrays)}."
            )
        values = [_as_floats(array) for array in arrays]
        with np.errstate(all="ignore"):
            found = _value(self._term, dict(zip(self.variables, values, strict=True)))
        shape = np.broadcast(*values).shape
        if type(found) is np.ndarray and found.shape == shape:
            return np.array(found, dtype=np.float64, order="C")
        result = np.empty_like(found, float, "C", shape=shape)
        result[...] = found
        return result
