"""What a comparison returns: one row of scores for each variant."""

import os
from collections.abc import Iterator
from html import escape
from typing import Any

import attrs
import numpy as np

from wgframework.drivers.results import Result
from wgframework.studies.comparison import tables
from wgframework.studies.comparison.worker import Run
from wgframework.studies.comparison.yardstick import Truth
from wgframework.support.errors import suggestion


@attrs.frozen(eq=False, kw_only=True)
class Row:
    """One variant. Unless its status is "ok", every score is None.

    Attributes:
        status: "ok", "unconverged", "incompatible", "failed", or "unscored" if it converged but
            cannot be measured against the truth.
        note: the reason for the status, and any warnings.
        error: relative; see `compare`. None also if there is nothing to measure against.
        order: in a convergence study, the order between this level and the one before.
        distance: a geodesic's W₂.
        seconds: the solver's time, without compilation and scoring.
        iterations: in the solver's own unit, rejected tries included; compare solvers by `seconds`.
        solver: the name of the solver that ran.
        tolerance: the solver's, if it has one.
        mass_drift: the largest relative change in total mass, beyond what left or was produced.
        mass_defect: the largest relative error in mass before the driver scaled it away.
        min_density: the least computed density in a cell that may hold mass.
        energy_rise: a flow's largest rise in one step, over the energy's range; 0 if monotone.
        changes: the keywords in which it differs from the shared settings.
        result: the flow or geodesic; as far as it got if unconverged.
        kept: whether it was read from the folder, with its time, rather than run.
    """

    name: str
    status: str
    note: str = ""
    error: float | None = None
    order: float | None = None
    distance: float | None = None
    seconds: float | None = None
    iterations: int | None = None
    mass_drift: float | None = None
    mass_defect: float | None = None
    min_density: float | None = None
    energy_rise: float | None = None
    changes: dict[str, Any] = attrs.field(factory=dict, repr=False)
    result: Result | None = attrs.field(default=None, repr=False)
    kept: bool = False
    solver: str | None = None
    tolerance: float | None = None


def scored(name: str, changes: Any, run: Run, truth: Truth | None) -> Row:
    """The row of a run."""
    result: Any = run.result
    facts: Any = {"name": name, "changes": dict(changes), "result": result, "kept": run.kept}
    if run.status != "ok":
        return Row(status=run.status, note=run.note, **facts)
    try:
        error = None if truth is None else truth.error(result)
    except Exception as fault:  # the exact solution is a user's code
        return Row(status="unscored", note=Run.of_error(fault).note, **facts)
    return Row(
        status="ok",
        note=run.note,
        error=error,
        distance=getattr(result, "distance", None),
        seconds=result.seconds,
        iterations=int(np.sum(result.iterations)),
        solver=result.config.get("solver", {}).get("type", "primal-dual").rpartition(".")[2],
        tolerance=result.config.get("tolerance"),
        mass_defect=float(np.max(result.mass_defect)),
        **run.watched,
        **facts,
    )


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Comparison:
    """The rows, in the order given. Print it, iterate over it, or index it by a variant's name.

    Attributes:
        measure: what the error is, as a sentence.
        reference: the reference result, if there is one.
        settings: the shared problem and settings, as JSON data.
    """

    rows: tuple[Row, ...]
    measure: str
    reference: Result | None
    settings: dict[str, Any]
    _naming: str
    _truth: Truth | None

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> Row:
        for row in self.rows:
            if row.name == name:
                return row
        raise KeyError(f"No variant is named {name!r}. {suggestion(name, (r.name for r in self))}")

    def __repr__(self) -> str:
        return tables.text(self.rows, self._remarks())

    def _repr_html_(self) -> str:
        from wgframework.studies.comparison.report import table

        return table(self.rows) + "".join(f"<p>{escape(line)}</p>" for line in self._remarks())

    def _remarks(self) -> list[str]:
        mixed = len({row.solver for row in self.rows} - {None}) > 1
        units = "Each solver counts iterations in its own unit; compare solvers by seconds." * mixed
        return [line for line in (self._naming, self.measure, units) if line]

    def _curves(self) -> list[Any]:
        return []

    def write_csv(self, file: str | os.PathLike[str]) -> None:
        """Write the table at full precision, in UTF-8."""
        tables.write(file, tables.csv_text(self.rows))

    def write_html(self, file: str | os.PathLike[str], title: str = "Comparison") -> None:
        """Write the report: one file, which needs no network and runs no script."""
        from wgframework.studies.comparison.report import page

        parts = self.rows, self._remarks(), self._truth, self._curves(), self.settings
        tables.write(file, page(title, *parts))
