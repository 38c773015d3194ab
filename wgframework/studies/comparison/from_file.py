"""A problem file's [compare] table, as a call of `compare` or `convergence_study`."""

import functools
import operator
import tomllib
from typing import Any

from wgframework.files.problems.problem_file import ProblemFile
from wgframework.files.problems.problem_tables import Builder, Table, checked_table
from wgframework.files.results.saving import load
from wgframework.files.spelling import reworded
from wgframework.model.geometry.base import Geometry
from wgframework.studies.comparison.convergence import convergence_study
from wgframework.studies.comparison.rows import Comparison
from wgframework.studies.comparison.sweep import compare
from wgframework.studies.comparison.variants import Recipe, labelled
from wgframework.support.errors import InputError

_KEYS = ("variants", "choices", "refine", "exact", "reference")


def compare_file(problem: ProblemFile, **running: Any) -> Comparison:
    """`running` holds the keywords that say where it runs: jobs, executor and folder."""
    reader, table = _Reader(problem), problem.compare
    with reworded(place=f"{problem.path.name}, [compare]: "):
        checked_table(table, _KEYS)
        if not table.keys() & {"variants", "choices", "refine"}:
            raise InputError(
                "There is nothing to compare. Add [compare.variants.NAME], [compare.choices] or "
                "[compare.refine]."
            )
        keywords = {key: reader.section(key, value) for key, value in table.items()}
        first = reader.value("density", reader.tables["initial"])
        if problem.final is not None:
            second = reader.value("end", reader.tables["final"])
        else:
            second = problem.energy and reader.value("energy", reader.tables["energy"])
        costs = {
            key: reader.value(key, reader.tables[key])
            for key in ("running", "terminal")
            if key in reader.tables
        }
        call: Any = convergence_study if "refine" in table else compare
        return call(
            first, second, problem.geometry, **problem.options | costs, **keywords, **running
        )


class _Reader:
    """Densities and energies stay tables until a variant's geometry is known."""

    def __init__(self, problem: ProblemFile) -> None:
        self.tables, self._builder = tomllib.loads(problem.text), Builder(problem.path.parent)

    def section(self, key: str, value: Any) -> Any:
        if key == "exact":
            return value
        with reworded(place=f"{key}: "):
            table = checked_table(value)
            if key == "variants":
                return {name: self._keywords(one) for name, one in table.items()}
            if key == "reference" and "file" in table:
                return load(self._builder.path(checked_table(table, ("file",))["file"]))
            if key == "reference":
                return self._keywords(table)
            return {
                keyword: {name: self.value(keyword, v) for name, v in labelled(keyword, vs).items()}
                for keyword, vs in table.items()
            }

    def _keywords(self, table: Any) -> Table:
        return {key: self.value(key, value) for key, value in checked_table(table).items()}

    def value(self, keyword: str, value: Any) -> Any:
        if keyword in ("density", "start", "end"):
            return Recipe(value, functools.partial(self._builder.density, label=keyword))
        if keyword in ("energy", "running", "terminal"):
            return Recipe(value, self._energy)
        if keyword == "geometry" and "type" not in checked_table(value):
            value = {"type": "grid"} | self.tables["grid"] | value
        return self._builder.prepared(value)

    def _energy(self, tables: Any, geometry: Geometry) -> Any:
        listed = tables if isinstance(tables, list) and tables else [tables]
        return functools.reduce(operator.add, (self._builder.energy(t, geometry) for t in listed))
