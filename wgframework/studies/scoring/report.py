"""The scoreboard's page and figures."""

import inspect
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from wgframework.studies.catalogue.base import Case
from wgframework.studies.comparison.figures import look, plain_ticks
from wgframework.studies.comparison.report import framed, image
from wgframework.studies.comparison.tables import write
from wgframework.studies.scoring import formats, scores
from wgframework.studies.scoring.methods import MOST_ITERATIONS
from wgframework.studies.scoring.scores import Ladder, Table

_MARKERS = "osD^v<>P"
_EXPLAINED = {
    "scoreboard": (
        "Error and time are over those of the best method that takes the same steps, as geometric "
        "means over the problems that a method solved, at the finest size that all reached; an "
        f"error that is only rounding counts as 1/{scores.EXACT_LEAD:,} of the least other one. "
        "The orders come from a smooth problem, refined in space alone and in time alone, always "
        "with fixed steps; “exact” means that refining changed nothing but rounding. The mass "
        "defect is the largest relative error in mass before it was scaled away. Mass is kept only "
        "if the defects of a run sum to rounding, or to less than the solver's tolerance for each "
        "step. The error does not fall if its order between the two finest sizes is "
        f"below {scores.LEAST_ORDER}, and it exceeds {scores.REFERENCE_ERROR:.0e}. Steps are the "
        "problems' fixed ones, or adaptive to an accuracy. The start and the reference are values "
        "at the cells' centres (points), or cell averages if the solver declares so. A primal-dual "
        f"solve fails after {MOST_ITERATIONS:,} iterations, unless the method sets a limit."
    ),
    "errors": (
        "At the finest size that all methods reached, with the steps and the reference that the "
        "scoreboard gives for each. A geodesic's error includes that of W₂, where W₂ is known."
    ),
}


def work_precision(name: str, measure: str, ladders: Sequence[Ladder]) -> Figure:
    """Error against seconds, and against cells. A method looks the same on every problem."""
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    mixed = len(scores.grouped(ladders, "steps")) > 1
    for number, one in enumerate(ladders, 1):
        points = [
            (r.seconds, n, r.error) for r, n in zip(one.solved, one.sizes, strict=False) if r.error
        ]
        if points:
            seconds, sizes, errors = zip(*points, strict=True)
            style = look(number) | {"marker": _MARKERS[(number - 1) % len(_MARKERS)], "ms": 4.5}
            label = one.method + f" ({one.steps})" * (mixed and one.steps not in one.method)
            left.loglog(seconds, errors, label=f" {label}".replace("$", r"\$"), **style)
            right.loglog(sizes, errors, **style)
    left.set(xlabel="seconds", ylabel=measure if len(measure) < 30 else "error")
    sizes = max((one.sizes for one in ladders), key=len)
    right.set(xlabel="cells along an axis")
    if left.lines:
        plain_ticks(left.xaxis)
        plain_ticks(left.yaxis)
        right.set_xticks(sizes, map(str, sizes))
        right.set_xticks([], minor=True)
        figure.legend(loc="outside right center", frameon=False, fontsize="small", title=name)
    for ax in (left, right):
        ax.grid(alpha=0.25)
    return figure


def _remarks(ladders: Sequence[Ladder]) -> Iterator[str]:
    """Why methods failed and what they warned of, by reason; and folded away, why they refused."""
    reasons: dict[tuple[str, str, str], list[str]] = {}
    for one in ladders:
        if note := one.rows[-1].note:
            verbs = {"solved": "remark", "failed": f"failed at {one.sizes[-1]} cells"}
            key = one.status, verbs.get(one.status, one.status), note
            reasons.setdefault(key, []).append(one.method)
    refusals = []
    for (status, verb, note), methods in sorted(reasons.items()):
        kind = "failed note" if status == "failed" else "soft"
        line = f'<p class="{kind}"><b>{escape(", ".join(methods))}</b>, {verb}: {escape(note)}</p>'
        if status == "refused":
            refusals.append(line)
        else:
            yield line
    if refusals:
        yield _folded("Why some methods refused it", "".join(refusals))


def _folded(title: str, html: str) -> str:
    return f'<details><summary class="soft">{title}</summary>{html}</details>'


def _missing_orders(orders: Mapping[str, Mapping[str, scores.Order]]) -> Iterator[str]:
    """Why the runs for an order failed; one line for each method and reason."""
    axes: dict[tuple[str, str], list[str]] = {}
    for axis, study in orders.items():
        for method, order in study.items():
            if order.reason:
                axes.setdefault((method, order.reason), []).append(axis)
    for (method, reason), missing in axes.items():
        words = f"{method} has no order in {' or '.join(missing)}: {reason}"
        yield f'<p class="soft">{escape(words)}</p>'


def _measure(case: Case, ladders: Sequence[Ladder]) -> str:
    """What the error of this problem is."""
    scored = any(found.distance_error is not None for one in ladders for found in one.findings)
    return case.measure + " plus the relative error in W₂" * scored


def page(board: Any, tables: Mapping[str, Table], figures: Path) -> str:
    """The report's HTML. Each figure also goes into the folder, as PDF."""
    parts = []
    for name, table in tables.items():
        parts += [f"<h2>{name.capitalize()}</h2>", formats.html(table)]
        parts.append(_folded("How to read this table", f'<p class="soft">{_EXPLAINED[name]}</p>'))
        parts += _missing_orders(board.orders) if name == "scoreboard" else ()
    for name, ladders in scores.grouped(board.ladders, "problem").items():
        case = board.problems[name]
        about = (inspect.getdoc(case) or "").partition("\n")[0]
        parts += [f"<h2>{escape(name)}</h2><p>{escape(about)}</p>"]
        measure = _measure(case, ladders)
        words = f"{case.source} The error is the {measure}."
        parts.append(f'<p class="soft">{escape(words)}</p>')
        if any(one.solved for one in ladders):
            figure, pdf = work_precision(name, measure, ladders), io.BytesIO()
            parts += [image(figure, escape(name)), formats.html(scores.details(ladders))]
            figure.set_layout_engine("none")
            with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
                figure.savefig(pdf, format="pdf")
            write(figures / (re.sub(r"[^\w-]", "_", name) + ".pdf"), pdf.getvalue())
        parts += _remarks(ladders)
    return framed("Methods on the standard problems", parts)
