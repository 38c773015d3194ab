"""Tables of text for a terminal, a page, a paper and a spreadsheet."""

import csv
import io
import re
from html import escape

from wgframework.studies.comparison.tables import aligned, inert
from wgframework.studies.scoring.scores import Table

_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "–": "--",
}


def text(table: Table) -> str:
    """In aligned columns."""
    return "\n".join(aligned(table, left=(0,)))


def markdown(table: Table) -> str:
    """With the numbers aligned to the right."""
    rows = [table[0], ["---", *["--:"] * (len(table[0]) - 1)], *table[1:]]
    return "".join(f"| {' | '.join(c.replace('|', '/') for c in row)} |\n" for row in rows)


def html(table: Table) -> str:
    """Cells that tell of a fault are marked."""

    def cell(words: str, k: int, tag: str) -> str:
        bad = k and re.match(r"failed|no:|.*claims", words)
        kind = "words" if k == 0 else "failed" if bad else "incompatible" * (words == "refused")
        return f'<{tag} class="{kind}">{escape(words)}</{tag}>'

    head, *body = (
        f"<tr>{''.join(cell(words, k, 'td' if n else 'th') for k, words in enumerate(row))}</tr>"
        for n, row in enumerate(table)
    )
    rows = "".join(f"<tbody>{row}</tbody>" for row in body)
    return f'<div class="scroll"><table class="scores"><thead>{head}</thead>{rows}</table></div>'


def latex(table: Table) -> str:
    """A tabular for the booktabs package."""

    def cell(words: str) -> str:
        plain = words.translate(str.maketrans(_LATEX))  # type: ignore[arg-type]
        return re.sub(
            r"\b([\d.]+)e([-+]\d+)$", lambda m: f"${m[1]}\\cdot10^{{{int(m[2])}}}$", plain
        )

    head, *body = (" & ".join(map(cell, row)) + r" \\" for row in table)
    start = r"\begin{tabular}{l" + "r" * (len(table[0]) - 1) + "}"
    lines = [start, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def csv_text(table: list[list[str]]) -> str:
    """With no cell that a spreadsheet would run."""
    stream = io.StringIO()
    number = re.compile(r"-[\d.]+(e[-+]\d+)?")
    csv.writer(stream).writerows([c if number.fullmatch(c) else inert(c) for c in r] for r in table)
    return stream.getvalue()
