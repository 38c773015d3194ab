"""One self-contained HTML page. All that a user or a plugin wrote goes through `escape`."""

import base64
import io
import json
import platform
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from html import escape
from importlib import metadata
from typing import Any

from wgframework import __version__
from wgframework.drivers.results import Flow
from wgframework.extension.registry.hooks import PROJECT
from wgframework.extension.registry.registry import components
from wgframework.studies.comparison import figures, tables
from wgframework.studies.comparison.fingerprint import file_digest
from wgframework.studies.comparison.yardstick import Truth

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2024; background: white;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }
h2 { font-size: 1.15rem; margin: 2rem 0 .2rem; }
p { margin: .3rem 0; } img { max-width: 100%; width: auto; max-height: 60rem; display: block; }
.scroll { overflow-x: auto; margin: 1rem 0; } .soft { color: #59626b; font-size: .9rem; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .5rem; text-align: right; white-space: nowrap; vertical-align: top; }
thead th { border-bottom: 2px solid #1c2024; white-space: normal; vertical-align: bottom; }
tbody { border-bottom: 1px solid #dde1e5; }
.words { text-align: left; white-space: normal; overflow-wrap: break-word; }
.name { min-width: 14rem; width: 42%; } .note { font-size: .85rem; }
.unconverged, .failed, .unscored { background: #fdeceb; color: #8c1d18; }
.incompatible { background: #f1f3f5; color: #59626b; }
.key { display: inline-block; width: 1.5rem; vertical-align: middle; border-top: 3px solid; }
.legend { columns: 21rem; list-style: none; padding: 0; margin: .4rem 0; font-size: .85rem; }
.scores { font-size: .8rem; } .scores td { white-space: nowrap; }
.scores th, .scores td { padding: .25rem .3rem; }
details details { margin-left: 1.2rem; }
pre { background: #f6f8fa; padding: .6rem; overflow-x: auto; font-size: .8rem; }
"""
_BORDERS = {"-": "solid", "--": "dashed", ":": "dotted", "-.": "double"}
_MEANINGS = {
    "seconds": "Seconds are the solver's, from one warm run.",
    "mass_defect": "The mass defect is the relative error in mass before it was scaled away.",
    "energy_rise": "The energy rise is the largest in one step, over the energy's range.",
}


def page(
    title: str,
    rows: Sequence[Any],
    remarks: Sequence[str],
    truth: Truth | None,
    series: Sequence[Any],
    settings: dict[str, Any],
) -> str:
    """The report's HTML."""
    tally = Counter(row.status for row in rows)
    summary = f"{len(rows)} variants: {', '.join(f'{n} {status}' for status, n in tally.items())}."
    meanings = [_MEANINGS[score] for score in tables.shown(rows) if score in _MEANINGS]
    if kept := sum(row.kept for row in rows):
        meanings.append(f"{kept} rows, with their times, were kept from an earlier sweep.")
    parts = [
        *(f"<p>{escape(line)}</p>" for line in (summary, *remarks)),
        table(rows),
        f'<p class="soft">{escape(" ".join(meanings))}</p>',
        *_plots(rows, truth, series),
        "<h2>Settings</h2>",
        _details("Shared by all", settings),
        "<details><summary>As resolved for each variant</summary>",
        *(
            _details(f"#{number} {row.name}", row.result.config)
            for number, row in enumerate(rows, 1)
            if row.result is not None
        ),
        "</details>",
    ]
    return framed(title, parts)


def framed(title: str, body: Sequence[str]) -> str:
    """A whole page, which ends with the versions of everything that ran."""
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{escape(title)}</h1>",
        *body,
        "<h2>Versions</h2>",
        f'<p class="soft">{escape(", ".join(_versions()))}</p></body></html>',
    ]
    return "\n".join(parts)


def table(rows: Sequence[Any]) -> str:
    """The scores, with each note below its row."""
    return f'<div class="scroll"><table>{"".join(_table(rows))}</table></div>'


def _table(rows: Sequence[Any]) -> Iterator[str]:
    scores = tables.shown(rows)
    yield '<thead><tr><th></th><th>#</th><th class="words">variant</th>'
    yield '<th class="words">status</th>'
    yield "".join(f"<th>{score.replace('_', ' ')}</th>" for score in scores) + "</tr></thead>"
    for number, row in enumerate(rows, 1):
        yield f'<tbody class="{row.status}"><tr><td>{_key(number) if row.result else ""}</td>'
        yield f'<td>{number}</td><td class="words name">{escape(row.name)}</td>'
        yield f'<td class="words">{row.status}</td>'
        note = f'<td class="words note" colspan="{len(scores) + 2}">{escape(row.note)}</td>'
        if row.status == "ok":
            yield "".join(f"<td>{tables.cell(row, score)}</td>" for score in scores)
            yield f'</tr><tr><td colspan="2"></td>{note}' if row.note else ""
        else:
            yield note
        yield "</tr></tbody>\n"


def _key(number: int) -> str:
    look = figures.look(number)
    style = f"color: {look['color']}; border-top-style: {_BORDERS[look['linestyle']]}"
    return f'<span class="key" style="{style}"></span>'


def _plots(rows: Sequence[Any], truth: Truth | None, series: Sequence[Any]) -> Iterator[str]:
    run = [(number, row) for number, row in enumerate(rows, 1) if row.result is not None]
    good = [(number, row) for number, row in run if row.status == "ok"]
    measured = [(number, row) for number, row in good if row.error]
    if series and measured:
        yield from _section("Order", "", lambda: [figures.orders(rows, series)])
    if measured:
        caption = "Lower and further left is better."
        yield from _section("Error against time spent", caption, lambda: [figures.cost(measured)])
    if good:
        when = "At the end" if isinstance(good[0][1].result, Flow) else "At t = ½"
        caption = f"{when}; converged variants only."
        yield from _section("Solutions", caption, lambda: [figures.overlay(good, truth)])
        keys = (f"<li>{_key(number)} {number} {escape(row.name)}</li>" for number, row in good)
        yield f'<ul class="legend">{"".join(keys)}</ul>'
        many = len(good) > figures.MOST_PANELS
        caption = f"The first {figures.MOST_PANELS} of them." if many else ""
        yield from _section("Each solution", caption, lambda: figures.panels(good))
    if run:
        caption = "A cross ends a solve that did not converge."
        yield from _section("Residual histories", caption, lambda: [figures.histories(run)])


def _section(heading: str, caption: str, draw: Callable[[], Any]) -> Iterator[str]:
    try:
        body = [image(figure, heading) for figure in draw()]
    except Exception as error:  # a plugin's drawing must not cost the table
        body = [f'<p class="failed">Not drawn: {escape(f"{type(error).__name__}: {error}")}</p>']
    if body:
        yield f'<h2>{heading}</h2><p class="soft">{caption}</p>'
        yield from body


def image(figure: Any, label: str) -> str:
    """A figure as an element that holds its own PNG."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=140)
    data = base64.b64encode(stream.getvalue()).decode()
    return f'<img alt="{label}" src="data:image/png;base64,{data}">'


def _details(label: str, data: Any) -> str:
    lines = (f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in data.items())
    body = escape("\n".join(lines))
    return f"<details><summary>{escape(label)}</summary><pre>{body}</pre></details>"


def _versions() -> list[str]:
    plugins = {p.dist.name for p in metadata.entry_points(group=PROJECT) if p.dist is not None}
    return [
        f"wgframework {__version__}",
        *(
            f"{name} {metadata.version(name)}"
            for name in ("numpy", "scipy", "numba", *sorted(plugins))
        ),
        *(f"{file.name} (SHA-256 {file_digest(file)[:12]})" for file in components.files),
        f"Python {platform.python_version()} on {platform.system()} {platform.machine()}",
    ]
