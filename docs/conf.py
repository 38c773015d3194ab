"""Builds the manual as a site. From the project's root: sphinx-build -W -c docs . site"""

import inspect
import re
import shutil
from pathlib import Path
from typing import Any

import wgframework as wg

project, release = "wgframework", wg.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "plugins/*/README.md"]
exclude_patterns = [".*", "site"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
html_theme = "furo"
html_title = "wgframework"
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_show_copyright = html_copy_source = False

CONTENTS = {
    "Using": "tutorial choosing transport control steady-states fitting forcing sde "
    "command-line reading files plotting gallery",
    "Extending": "plugins contracts comparing bench combinations",
    "Plugins": " ".join(
        f"../plugins/{page.parent.name}/README"
        for page in sorted(Path(__file__).parents[1].glob("plugins/*/README.md"))
    ),
    "Reference": "method finite-volumes scoreboard benchmarks api bibliography architecture "
    "contributing",
}
# The reference's sections, by the folder that a name comes from.
SECTIONS = {
    "Solving": "drivers fluxes support.errors",
    "Geometries": "model.geometry",
    "Energies": "model.energy",
    "Walls": "model.forcing",
    "Analysis": "analysis",
    "Files": "files",
    "Comparing": "studies",
    "Solvers and schemes": "stepping finite_volume static primal_dual.solver",
    "Parts of the primal-dual solver": "primal_dual",
}


def entry(path: str, value: Any) -> str:
    """The autodoc directive of a public name."""
    if inspect.isclass(value):
        return f".. autoclass:: {path}\n   :members:\n   :inherited-members: BaseException\n"
    if inspect.isfunction(value):
        return f".. autofunction:: {path}\n"
    if path.endswith("components"):
        registry = f"{type(value).__module__}.{type(value).__name__}"
        return f".. py:data:: {path}\n\n   The one `Registry`.\n\n{entry(registry, type(value))}"
    about = {"Array": "A NumPy array of float64.", "hookimpl": "Marks a plugin's hook function."}
    return f".. py:data:: {path}\n\n   {about[path.rpartition('.')[2]]}\n"


def reference() -> str:
    """An entry for each public name, in sections."""
    titles = {folder: title for title, folders in SECTIONS.items() for folder in folders.split()}
    parts: dict[str, list[str]] = {title: [] for title in (*SECTIONS, "For plugins")}
    for name in sorted(wg.__all__, key=lambda name: (name[0].isupper(), name)):
        value = getattr(wg, name)
        if inspect.ismodule(value):
            members = (entry(f"{value.__name__}.{m}", getattr(value, m)) for m in value.__all__)
            parts[f"`wg.{name}`"] = [f".. automodule:: {value.__name__}\n", *members]
        else:
            folders = f"{getattr(value, '__module__', '')}..".split(".")[1:3]
            title = titles.get(".".join(folders)) or titles.get(folders[0], "For plugins")
            parts[title].append(entry(f"wgframework.{name}", value))
    blocks = {title: "\n".join(entries) for title, entries in parts.items()}
    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n{text}```\n" for title, text in blocks.items()
    )


def complete(app: Any, page: str, source: list[str]) -> None:
    """Add what only the site needs, so that the pages stay plain Markdown."""
    if page == "docs/api":
        source[0] += reference()
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            paths = (p[3:] if p.startswith("../") else f"docs/{p}" for p in pages.split())
            listed = "\n".join(paths)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{listed}\n```\n"


def plain_signs(app: Any, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """In a docstring, bars and stars outside code are mathematics, not markup."""
    for k, line in enumerate(lines):
        if not line.lstrip().startswith(">>>"):
            lines[k] = re.sub(r"(`[^`]*`)|([|*])", lambda m: m[1] or "\\" + m[2], line)


def front_page(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Any) -> None:
    app.connect("source-read", complete)
    app.connect("autodoc-process-docstring", plain_signs, priority=100)
    app.connect("build-finished", front_page)
