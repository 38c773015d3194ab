"""Builds the manual as a site. From the project's root: sphinx-build -W -c docs . site

The pages are plain Markdown. What only the site needs is added here.
"""

import re
import shutil
import sys
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.addnodes import pending_xref

import wgframework as wg

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS))
from manual_site import notebooks, reference  # noqa: E402

project, release = "wgframework", wg.__version__
extensions = ["myst_nb", "sphinx-mathjax-offline"]
extensions += [f"sphinx.ext.{name}" for name in ("autodoc", "napoleon", "viewcode")]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "plugins/*/README.md"]
exclude_patterns = [".*", "site"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
add_module_names = autodoc_inherit_docstrings = False
toc_object_entries_show_parents = "hide"
html_theme = "furo"
html_title = "wgframework"
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_show_copyright = html_copy_source = False

# A guide's Python blocks run. A warning that one prints fails the build.
nb_custom_formats = {".md": "manual_site.notebooks.read"}
nb_execution_mode, nb_execution_in_temp, nb_execution_timeout = "force", True, 600
nb_execution_raise_on_error = nb_execution_show_tb = nb_merge_streams = True
nb_output_stderr = "remove-warn"
nb_execution_excludepatterns = ["README.md"] + [
    page.relative_to(DOCS.parent).as_posix()
    for page in DOCS.rglob("*.md")
    if not notebooks.BLOCK.search(page.read_text("utf-8"))
]

CONTENTS = {
    "Start": "tutorial energy-study splitter-study gallery",
    "Solve": "choosing forcing sde transport control steady-states fitting",
    "Files and plots": "command-line reading files plotting",
    "Extend and compare": "plugins contracts comparing bench combinations",
    "Plugins": " ".join(
        f"../plugins/{page.parent.name}/README"
        for page in sorted(DOCS.parent.glob("plugins/*/README.md"))
    ),
    "Look up": "api method finite-volumes scoreboard benchmarks bibliography architecture "
    "contributing",
}
# Users get these, and never call their constructors.
GIVEN = "Task Problem Flow Geodesic Control Barycenter SteadyState Diagram Passage Sensitivity Fit"


def toctree(pages: Any, caption: str = "") -> str:
    options = ":hidden:\n" + f":caption: {caption}\n" * bool(caption)
    return f"\n```{{toctree}}\n{options}\n" + "\n".join(pages) + "\n```\n"


def complete(app: Any, page: str, source: list[str]) -> None:
    """Add the tables of contents, the reference's entries and the experiments' scripts."""
    folder, _, name = page.rpartition("/")
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            paths = (p[3:] if p.startswith("../") else f"docs/{p}" for p in pages.split())
            source[0] += toctree(paths, caption)
    elif page in ("docs/api", "docs/gallery"):
        source[0] += toctree(re.findall(r"\]\((\w+/[\w-]+)\.md\) \|", source[0]))
    elif folder == "docs/reference":
        source[0] += reference.pages()[name]
    elif folder == "docs/gallery":
        source[0] += f"\n```{{literalinclude}} ../../examples/{name.replace('-', '_')}.py\n```\n"


def link_names(app: Any, tree: Any) -> None:
    """Link each `wg.name` in the text to its entry."""
    for literal in list(tree.findall(nodes.literal)):
        found = re.match(r"wg\.(\w+(\.\w+)*)", literal.astext())
        if found and not isinstance(literal.parent, nodes.reference | pending_xref | nodes.title):
            target = {"refdomain": "py", "reftype": "obj", "reftarget": f"wgframework.{found[1]}"}
            literal.replace_self(pending_xref("", literal.deepcopy(), **target))


def plain_signs(app: Any, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """In a docstring, bars and stars outside code are mathematics, not markup."""
    for k, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[k] = re.sub(r"(`[^`]*`)|([|*])", lambda m: m[1] or "\\" + m[2], line)


def no_constructor(app: Any, what: str, name: str, *_: Any) -> tuple[str, None] | None:
    return ("", None) if name.removeprefix("wgframework.") in GIVEN.split() else None


def public_bases(app: Any, name: str, value: Any, options: Any, bases: list[Any]) -> None:
    public = [base.__name__ for base in value.mro()[1:] if base.__name__ in wg.__all__]
    bases[:] = [f":class:`~wgframework.{name}`" for name in public[:1]]


def front_page(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Any) -> None:
    app.connect("source-read", complete)
    app.connect("doctree-read", link_names)
    app.connect("autodoc-process-docstring", plain_signs, priority=100)
    app.connect("autodoc-process-signature", no_constructor)
    app.connect("autodoc-process-bases", public_bases)
    app.connect("build-finished", front_page)
