"""Problem files: a gradient flow, a geodesic or a controlled path, described in TOML."""

import functools
import math
import operator
import re
import tomllib
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from wgframework.extension.registry.entries import KINDS
from wgframework.extension.registry.registry import components
from wgframework.files.problems.problem_tables import Builder, Table, checked_table
from wgframework.files.spelling import as_keys, reworded
from wgframework.files.text import File, read_text
from wgframework.model.energy.base import Energy
from wgframework.model.forcing.walls import OpenWalls
from wgframework.model.geometry.base import Geometry
from wgframework.support import limits
from wgframework.support.arrays import Array, count, number
from wgframework.support.errors import InputError

VERSION = 1
MAX_DEPTH = 32
_TOO_DEEP = f"Its tables and lists are nested too deeply; the limit is {MAX_DEPTH} levels."
_OF_CONTROL = ("control", "running", "terminal")
_OF_FLOW = ("energy", "time", "boundary", "forcing")
_SECTIONS = (
    "version",
    "grid",
    "initial",
    "final",
    "energy",
    "time",
    "boundary",
    "forcing",
    *_OF_CONTROL,
    "solver",
    "compare",
)
_SOLVER_KEYS = (
    *("discretization", "splitter", "constraints", "prox", "flux"),
    *("inner_steps", "tolerance", "max_iterations"),
)
# Each key of [time] that is one number, and the keyword that it stands for.
_TIME_NUMBERS = {
    "end": "t_end",
    "step": "time_step",
    "accuracy": "accuracy",
    "steady_state": "steady_state",
}


@attrs.frozen(eq=False, kw_only=True)
class ProblemFile:
    """A flow, `gradient_flow(density, energy, geometry, **options)`; a geodesic,
    `geodesic(density, final, geometry, **options)`; or a controlled path,
    `control(density, geometry, final, **options)`.

    Attributes:
        path: the file, absolute; the files that it names are relative to its folder.
        energy: None for a geodesic, and for a flow that has only [forcing].
        final: None for a flow.
        notes: lines for a summary, on how files and masks were read.
        compare: the [compare] table as it was written; empty if there is none.
    """

    path: Path
    text: str = attrs.field(repr=False)
    geometry: Geometry
    density: Array = attrs.field(repr=False)
    energy: Energy | None
    final: Array | None = attrs.field(repr=False)
    options: dict[str, Any]
    notes: tuple[str, ...]
    compare: dict[str, Any]

    @property
    def is_control(self) -> bool:
        """Whether it is for `wg.control`."""
        return "running" in self.options

    @property
    def is_flow(self) -> bool:
        """Whether it is for `wg.gradient_flow`."""
        return self.final is None and not self.is_control


def read_problem(path: File, at_rest: bool = False) -> ProblemFile:
    """Read and check a problem file. An error names the file and the table.

    With `at_rest` it must be a flow's, and needs no [time].
    """
    return parse_problem(read_text(path), path, at_rest)


def parse_problem(text: str, path: File, at_rest: bool = False) -> ProblemFile:
    """As `read_problem`, for a file that would hold this text."""

    def within(section: str) -> AbstractContextManager[None]:
        return reworded(as_keys, f"{path}, {section}: ")

    with reworded(place=f"{path}: "):
        tables = _checked_sections(_parsed(text), at_rest)

    def summed(name: str) -> Energy | None:
        listed, terms = tables.get(name, []), []
        for place, term in enumerate(listed if isinstance(listed, list) else [listed], start=1):
            with within(f"[[{name}]] number {place}"):
                terms.append(builder.energy(term, geometry))
        return functools.reduce(operator.add, terms) if terms else None

    builder = Builder(Path(path).absolute().parent)
    final = None
    is_flow = at_rest or "time" in tables
    with within("[time]"):
        options = _time_options(tables["time"]) if "time" in tables else {}
    with within("[solver]"):
        options |= _solver_options(tables.get("solver", {}), builder, not is_flow)
    with within("[grid]"):
        geometry = builder.geometry(tables["grid"])
    if "boundary" in tables:
        with within("[boundary]"):
            options["boundary"] = checked_table(tables["boundary"])
            OpenWalls(options["boundary"], geometry, np.ones(geometry.shape))
    with within("[forcing]"):
        options |= checked_table(tables.get("forcing", {}), ("drift", "diffusion", "source"))
    with within("[initial]"):
        density = builder.density(
            tables["initial"],
            geometry,
            "initial density",
            "source" in options or "boundary" in options,
        )
    if "final" in tables:
        with within("[final]"):
            final = builder.density(tables["final"], geometry, "final density")
    energy = summed("energy")
    if tables.keys() & _OF_CONTROL:
        with within("[control]"):
            options |= _control_options(tables.get("control", {}))
        options |= {"running": summed("running"), "terminal": summed("terminal")}
    with within("[compare]"):
        compare = checked_table(tables.get("compare", {}))
    return ProblemFile(
        path=Path(path).absolute(),
        text=text,
        geometry=geometry,
        density=density,
        energy=energy,
        final=final,
        options=options,
        notes=tuple(builder.notes),
        compare=compare,
    )


def _parsed(text: str) -> Table:
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.strip().rpartition("\n")[2]
        raise InputError(
            f"It is not valid TOML: {error}, in {line.strip()[:80]!r}. {_remedy(line)}"
        ) from None
    _require_modest(tables, 0)
    return tables


def _require_modest(value: Any, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _require_modest(item, depth + 1)
    elif isinstance(value, int) and abs(value) >= 2**63:
        raise InputError("It holds a whole number of more than 64 bits. Write it as in 1e30.")


def _remedy(line: str) -> str:
    """The likely slip in a line that does not parse."""
    slips = {
        r"^\s*```": "Remove the Markdown fence.",
        r"[“”‘’„]": 'Use straight quotes (").',
        r"[^\S \t]|[\u200b\u2060]": "Replace the line's invisible or non-breaking spaces.",
        r"\\": "Write paths with / in place of \\.",
        r"^\s*\[energy\]": "Write [[energy]] above each term.",
        r"=\s*-?\d+,\d+\s*$": "Use a decimal point.",
        r"[=\[,]\s*-?\.\d|\d\.(?!\d)": "Put a digit on each side of a decimal point.",
        r"\b(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
        r"=\s*\([-\d.,\s()]*\)\s*$": "Write lists in square brackets.",
    }
    general = "Each key stands once, as key = value, with text and formulas in quotes."
    return next((hint for slip, hint in slips.items() if re.search(slip, line)), general)


def _checked_sections(tables: Table, at_rest: bool) -> Table:
    # The version comes first: a newer file may well hold keys that are unknown here.
    version = count(tables.get("version", VERSION), "version")
    if version > VERSION:
        raise InputError(
            f"It has format version {version}, but this wgframework reads up to version {VERSION}. "
            "Upgrade wgframework."
        )
    checked_table(tables, _SECTIONS)
    is_control = bool(tables.keys() & _OF_CONTROL)
    if at_rest and (is_control or "final" in tables):
        raise InputError(
            "It describes a path, and only a flow has steady states. Give it [[energy]] or "
            "[forcing] in place of the path's tables."
        )
    if is_control:
        _require_one_end(tables)
    if "final" in tables and tables.keys() & _OF_FLOW:
        raise InputError(
            "It has [final] as well as [[energy]], [time], [boundary] or [forcing]. Keep [final] "
            "for a geodesic, or the others for a flow."
        )
    flow = ["energy"] * (not tables.get("forcing")) + ["time"] * (not at_rest)
    for name in ("grid", "initial", *(() if "final" in tables or is_control else flow)):
        if tables.get(name, []) == []:
            raise InputError(
                f"It has no {'[[energy]]' if name == 'energy' else f'[{name}]'}. A problem needs "
                "[grid] and [initial], then [[energy]] and [time] for a flow or [final] for a "
                "geodesic."
            )
    return tables


def _require_one_end(tables: Table) -> None:
    for name in tables.keys() & _OF_FLOW:
        raise InputError(
            f"It has [{name}], which is for a flow, as well as the tables of a controlled path. "
            "Write its costs as [[running]], and its duration and noise in [control]."
        )
    if ("final" in tables) == bool(tables.get("terminal")):
        raise InputError("A controlled path needs exactly one of [final] and [[terminal]].")


def _control_options(table: Any) -> Table:
    checked_table(table, ("end", "diffusion"))
    return {
        "t_end": number(table.get("end", 1), "end", above=0),
        "diffusion": number(table.get("diffusion", 0), "diffusion", least=0),
    }


def _time_options(table: Any) -> Table:
    checked_table(table, (*_TIME_NUMBERS, "output_times", "save_every"))
    if "end" not in table:
        raise InputError("It needs the final time, as in end = 1.0.")
    if ("step" in table) == ("accuracy" in table):
        raise InputError(
            "It needs exactly one of step (fixed steps) and accuracy (adaptive ones, such as 1e-3)."
        )
    options: Table = {
        keyword: number(table[key], key, above=0)
        for key, keyword in _TIME_NUMBERS.items()
        if key in table
    }
    if "output_times" in table:
        if not isinstance(times := table["output_times"], list):
            times = [times]
        options["output_times"] = [number(time, "An entry of output_times") for time in times]
    if "save_every" in table:
        every, end = number(table["save_every"], "save_every", above=0), options["t_end"]
        if end / every > limits.MAX_STEPS:
            raise InputError(
                f"save_every = {every:g} asks for {end / every:.3g} frames; the limit is "
                f"{limits.MAX_STEPS:,}. Use a longer interval."
            )
        if every > end or every < options.get("time_step", 0) * (1 - 1e-9):
            raise InputError(
                f"save_every is {every:g}; it is an interval of time, not a number of steps, and "
                "must lie between step and end."
            )
        regular = [float(f"{k * every:.15g}") for k in range(1, math.ceil(end / every - 1e-9))]
        options["output_times"] = sorted({*options.get("output_times", ()), *regular})
    return options


def _solver_options(table: Any, builder: Builder, geodesic: bool) -> Table:
    known, own = [*_SOLVER_KEYS, "normalize" if geodesic else "scheme"], {}
    if isinstance(checked_table(table).get("type"), str):
        fields = components.find("solver", table["type"]).parameters
        theirs = {"type", *fields} - (set(known) - {"flux"})
        own = {key: table[key] for key in table if key in theirs}
        known += fields
    elif "type" in table:
        raise InputError(f'type is {table["type"]!r}; it must be a name, such as "finite-volume".')
    checked_table(table, (*known, "type"))
    options = {key: builder.prepared(value) for key, value in table.items() if key not in own}
    if own:
        options["solver"] = builder.prepared(own)
    if not isinstance(options.get("normalize", False), bool):
        raise InputError(f"normalize is {options['normalize']!r}; it must be true or false.")
    for kind in KINDS:
        if kind in options:
            components.resolve(kind, options[kind])
    return options
