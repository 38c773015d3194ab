"""A method's name stays text in every format of the bench."""

import shutil
import subprocess

import pytest

from wgframework.studies.scoring import formats

NAMES = ["<b>", "p|q", "[a]", "*x*", "θ-Δt", "W₂ ≤ é", "a_b & 50%", "字"]
TABLE = [["Method", "Error"], *([name, "1.5e-03"] for name in NAMES)]


def test_markdown():
    cells = [line.split(" | ")[0][2:] for line in formats.markdown(TABLE).splitlines()[2:]]
    assert cells == [r"\<b\>", r"p\|q", r"\[a\]", r"\*x\*", *NAMES[4:6], r"a_b \& 50%", "字"]


def test_latex():
    cells = [line.split(" & ")[0] for line in formats.latex(TABLE).splitlines()[4:-2]]
    assert cells[:4] == [r"\textless{}b\textgreater{}", r"p\textbar{}q", "{[}a]", "{*}x{*}"]
    assert cells[4:] == [r"$\theta$-$\Delta$t", r"W$_{2}$ $\leq$ é", r"a\_b \& 50\%", "U+5B57"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_any_name(tmp_path):
    signs = [chr(code) for code in (*range(32, 127), *range(161, 0x400), *range(0x2010, 0x2300))]
    table = TABLE + [["".join(signs[k : k + 40]), ""] for k in range(0, len(signs), 40)]
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(start + formats.latex(table) + r"\end{document}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout[-600:]
