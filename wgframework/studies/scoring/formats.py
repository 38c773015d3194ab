"""Tables of text for a terminal, a page, a paper and a spreadsheet."""

import csv
import io
import re
import unicodedata
from html import escape

from wgframework.studies.comparison.tables import aligned, inert
from wgframework.studies.scoring.scores import Table

_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "–": "--",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # After a line's end, LaTeX would take these for its options.
    "[": "{[}",
    "*": "{*}",
}
_MATHS = {"−": "-", "×": r"\times", "∇": r"\nabla", "∂": r"\partial", "∞": r"\infty", "√": r"\surd"}
_MATHS |= {"≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "→": r"\to", "∗": r"\ast", "µ": r"\mu"}
# The capital Greek letters that differ from Latin ones, and the Latin ones for the rest.
_CAPITALS = (
    "GAMMA",
    "DELTA",
    "THETA",
    "LAMBDA",
    "XI",
    "PI",
    "SIGMA",
    "UPSILON",
    "PHI",
    "PSI",
    "OMEGA",
)
_AS_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_GREEK = "αβγδεζηθικλμνξπρστυφχψω"
# The accents that LaTeX's default font has.
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327")


def text(table: Table) -> str:
    """In aligned columns."""
    return "\n".join(aligned(table, left=(0,)))


def markdown(table: Table) -> str:
    """With the numbers aligned to the right."""
    rows = [table[0], ["---", *["--:"] * (len(table[0]) - 1)], *table[1:]]
    return "".join(f"| {' | '.join(map(_in_markdown, row))} |\n" for row in rows)


def _in_markdown(words: str) -> str:
    return re.sub(r"[\\|<>\[\]*`~$&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(words.split()))


def _in_latex(sign: str) -> str:
    """For pdflatex with no further package. What it cannot print stands as its code point."""
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(sign, ""))
    letter = greek[2].replace("LAMDA", "LAMBDA") if greek else ""
    base, *marks = list(unicodedata.normalize("NFKD", sign))
    kind = unicodedata.decomposition(sign).partition(" ")[0]
    if sign in _LATEX or sign in _AS_LATIN or sign.isascii():
        return (_LATEX | _AS_LATIN).get(sign, sign)
    if sign in _MATHS:
        return f"${_MATHS[sign]}$"
    if greek and (sign.islower() or letter in _CAPITALS) and sign.lower() in _GREEK:
        return f"$\\{letter.lower() if sign.islower() else letter.title()}$"
    if kind in ("<sub>", "<super>") and base.isalnum() and base.isascii():
        return f"${'_' if kind == '<sub>' else '^'}{{{base}}}$"
    is_accented = base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS and sign < "ſ"
    return sign if is_accented or sign in "ßæÆœŒøØłŁ" else f"U+{ord(sign):04X}"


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
        plain = "".join(map(_in_latex, unicodedata.normalize("NFC", " ".join(words.split()))))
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
