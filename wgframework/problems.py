"""The catalogue of standard problems, which `wg.bench` scores methods on."""

import inspect
import textwrap
from pathlib import Path
from typing import Any

from wgframework.extension.registry.registry import components
from wgframework.files.problems.problem_file import ProblemFile, parse_problem
from wgframework.studies.catalogue.base import Case
from wgframework.support.arrays import count
from wgframework.support.errors import InputError

__all__ = ["Case", "get", "names", "pose", "text"]


def names() -> list[str]:
    """The names of all problems, those of installed plugins among them."""
    return [entry.name for entry in components.entries("problem")]


def get(problem: str | Case, **options: Any) -> Case:
    """The problem of this name, with any options that it has. An instance is given back."""
    if isinstance(problem, str):
        return components.find("problem", problem).create(options)
    if not isinstance(problem, Case) or options:
        raise InputError(
            f"The problem is {problem!r:.60}; give a name from wg.problems.names(), or an instance "
            "of wg.problems.Case with no further options."
        )
    return problem


def text(problem: str | Case, cells: int | None = None) -> str:
    """The problem as a problem file, by default at the third size of its ladder."""
    case = get(problem)
    cells = case.sizes[:3][-1] if cells is None else count(cells, "cells", least=2)
    about = (inspect.getdoc(case) or "").partition("\n")[0], case.source
    comment = "".join(f"# {line}\n" for words in about for line in textwrap.wrap(words, 98))
    return comment + case.statement(cells)


def pose(problem: str | Case, cells: int | None = None) -> ProblemFile:
    """The problem at one size, ready to solve.

    Returns:
        An object with `geometry`, `density`, a flow's `energy` or a geodesic's `final` density,
        and `options`, the keywords for `wg.gradient_flow`, `wg.geodesic`, or if it `is_control`
        for `wg.control`.
    """
    return parse_problem(text(problem, cells), Path(components.name_of(get(problem))))
