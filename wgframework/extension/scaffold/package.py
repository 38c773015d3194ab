"""Fill in the templates, and write them as a new folder."""

import builtins
import os
import re
import shutil
from importlib import resources
from pathlib import Path
from string import Template

from wgframework import __version__
from wgframework.extension.registry.registry import components
from wgframework.support.errors import InputError

# The generated lines that hold the name twice stay within the line length up to here.
_LONGEST_NAME = 32


def plugin_name(given: str) -> str:
    """The name in lower case with hyphens, less the prefix that the package gets anyway."""
    name = given.lower().replace("_", "-").removeprefix("wgframework-")
    if not re.fullmatch(r"[a-z][a-z0-9]*(-[a-z0-9]+)*", name) or len(name) > _LONGEST_NAME:
        raise InputError(
            f"The name {given!r} cannot name a package. Use up to {_LONGEST_NAME} letters (a to "
            "z), digits and single hyphens, starting with a letter, such as 'soft-crowd'; "
            "--directory says where it goes."
        )
    return name


def package_files(name: str, kind: str) -> dict[str, str]:
    """The text of each file, by its path in the package's folder."""
    module, templates = f"wgframework_{name.replace('-', '_')}", resources.files(__package__)
    sources = {
        "pyproject.toml": "package/pyproject.toml",
        "README.md": "package/README.md",
        "problem.toml": "package/problem.toml",
        f"{module}/__init__.py": "package/init.py",
        f"{module}/{kind}.py": f"{kind}.py",
        f"tests/test_{module}.py": "package/test.py",
    }
    texts = {
        path: (templates / "templates" / f"{source}.in").read_text(encoding="utf-8")
        for path, source in sources.items()
    }
    cls = "".join(word.capitalize() for word in name.split("-"))
    imported = re.findall(r"^from .* (\w+)$", texts[f"{module}/{kind}.py"], re.MULTILINE)
    if cls in imported or hasattr(builtins, cls) or len(cls) == 1:
        cls += kind.capitalize()
    chosen = f'type = "{name}"'
    grid, energy = "bounds = [[-4, 4]]\nshape = [64]", 'type = "diffusion"\nstrength = 0.5'
    sections = {
        "geometry": "",
        "energy": "",
        "solver": f"\n[solver]\n{chosen}",
        "condition": f'\n[boundary]\n"x+" = "{name}"',
    }
    values = {
        "name": name,
        "kind": kind,
        "Class": cls,
        "module": module,
        "distribution": f"wgframework-{name}",
        "version": __version__,
        "grid": f"{chosen}\nradius = 4.0\nshells = 64" if kind == "geometry" else grid,
        "energy": f"{chosen}\nstrength = 2.0" if kind == "energy" else energy,
        "solver": sections.get(kind, f'\n[solver]\n{kind} = "{name}"'),
    }
    return {path: Template(text).substitute(values).rstrip() + "\n" for path, text in texts.items()}


def write_package(given: str, kind: str, parent: str | os.PathLike[str] = ".") -> Path:
    """Make the folder `parent`/`given`, which must not exist. A failure leaves nothing behind."""
    name, folder = plugin_name(given), Path(parent) / given
    exists = f"{folder} exists already and is never overwritten. Choose another name, or move it."
    if os.path.lexists(folder):
        raise InputError(exists)
    for entry in components.entries():
        if (entry.kind, entry.name) == (kind, name) or entry.origin == name:
            raise InputError(
                f"The name {name!r} is taken by the {entry.kind} '{entry.origin}:{entry.name}'. "
                "Choose another."
            )
    if not folder.parent.is_dir():
        raise InputError(f"{folder.parent} is no existing folder. Make it first.")
    files = package_files(name, kind)
    folder.mkdir()
    try:
        for path, text in files.items():
            (folder / path).parent.mkdir(exist_ok=True)
            (folder / path).write_text(text, encoding="utf-8")
    except BaseException:
        shutil.rmtree(folder)
        raise
    return folder
