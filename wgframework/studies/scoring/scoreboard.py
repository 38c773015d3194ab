"""What `wg.bench` returns."""

import os
from pathlib import Path

import attrs

from wgframework.studies.catalogue.base import Case
from wgframework.studies.comparison.tables import SCORES, write
from wgframework.studies.scoring import formats, scores
from wgframework.studies.scoring.scores import Findings, Ladder, Order


@attrs.frozen(eq=False, repr=False)
class Scoreboard:
    """The scores of some methods on some problems. Print it, or `write` it.

    Attributes:
        ladders: one for each problem and method, with its `status`, `sizes`, `rows` and `order`.
        orders: under "space" and "time", each method's `observed` and `declared` order.
        problems: by name.
    """

    ladders: tuple[Ladder, ...]
    orders: dict[str, dict[str, Order]]
    problems: dict[str, Case]

    def _tables(self) -> dict[str, scores.Table]:
        summary = scores.summary(self.ladders, self.orders)
        return {"scoreboard": summary, "errors": scores.errors(self.ladders)}

    def __repr__(self) -> str:
        return "\n\n".join(map(formats.text, self._tables().values()))

    def _repr_html_(self) -> str:
        return "".join(map(formats.html, self._tables().values()))

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write the report, the tables as CSV, LaTeX and Markdown, and the figures as PDF.

        Returns:
            The path of the report: one HTML file, which needs no network.
        """
        from wgframework.studies.scoring.report import page

        path, tables = Path(folder), self._tables()
        spellings = {"csv": formats.csv_text, "tex": formats.latex, "md": formats.markdown}
        for name, table in tables.items():
            for suffix, spell in spellings.items():
                write(path / f"{name}.{suffix}", spell(table))
        fields = [score for score in SCORES if score != "order"] + ["note"]
        added = ["steps", "reference", *attrs.fields_dict(Findings)]
        runs = [["problem", "method", "cells", "status", *fields, *added]]
        for one in self.ladders:
            for cells, row, findings in zip(one.sizes, one.rows, one.findings, strict=True):
                values = (
                    one.problem,
                    one.method,
                    cells,
                    row.status,
                    *(getattr(row, f) for f in fields),
                    one.steps,
                    one.reference,
                    *attrs.astuple(findings),
                )
                runs.append(["" if value is None else str(value) for value in values])
        write(path / "runs.csv", formats.csv_text(runs))
        write(path / "report.html", page(self, tables, path / "figures"))
        return path / "report.html"
