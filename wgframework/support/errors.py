"""The exceptions and warnings that the framework raises."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Input that breaks a rule. The message gives the value, the rule and the remedy."""


class IncompatibleError(InputError):
    """Components that are each valid but cannot work together."""


class ConvergenceError(RuntimeError):
    """A solve that missed its tolerance. `result` holds all that was computed up to there."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class ConvergenceWarning(UserWarning):
    """Stands for `ConvergenceError` when the caller passes `on_failure="warn"`."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the nearest valid choice, or all of them if none is near."""
    options = sorted(choices)
    near = difflib.get_close_matches(str(word).lower(), options, n=1)
    if near:
        return f"Did you mean {near[0]!r}?"
    return f"Choose from {', '.join(map(repr, options))}." if options else "There are none."
