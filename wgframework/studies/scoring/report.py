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
        "Error / best and time / best are geometric means over the problems that a method solved, "
        "at the finest size that all reached. The best is among methods with the same steps. An "
        f"error that is only rounding is taken as {scores.EXACT_LEAD:,} times below the next best.",
        "The orders come from a smooth problem, refined in space alone and in time alone, with "
        "fixed steps. “Exact” means that refining changed nothing but rounding.",
        "The mass defect is the solver's largest relative error in mass, which the framework then "
        "scales away. Mass counts as kept if those defects are within the solver's tolerance.",
        "“Error falls” is no if, between the two finest sizes, an error above "
        f"{scores.REFERENCE_ERROR:.0e} falls at an order below {scores.LEAST_ORDER}.",
        "Steps are the problems' fixed ones, or adaptive. The reference is values at the cells' "
        "centres (points), or cell averages if the solver declares so.",
        f"A primal-dual solve fails after {MOST_ITERATIONS:,} iterations, unless the method sets a "
        "limit.",
    ),
    "errors": (
        "Each error is at the finest size that all methods reached. A geodesic's includes that of "
        "W₂, where W₂ is known.",
        "In each problem's own table below, the order is between its two finest sizes, where the "
        "time step shrinks with the cells.",
    ),
}
# The bench measures the frames' error, so a solver's estimate of it and its remedy add nothing.
_ESTIMATE = re.compile(r"(Warning: )?The frames have an estimated .*?error of \S+ Use [^.]*\. ?")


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
        if note := _ESTIMATE.sub("", one.rows[-1].note):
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
        points = "".join(f"<li>{escape(point)}</li>" for point in _EXPLAINED[name])
        parts.append(_folded("How to read this table", f'<ul class="soft">{points}</ul>'))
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
