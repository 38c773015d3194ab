"""The reference's entries, by topic."""

import inspect
import textwrap
from typing import Any

import wgframework as wg
from wgframework.extension.registry.entries import KINDS
from wgframework.extension.scaffold.package import package_files

# Each page of docs/reference, with the folders and modules whose names it holds. The longest match
# counts.
TOPICS = {
    "solving": "drivers fluxes support.errors",
    "analysis": "analysis",
    "geometries": "model.geometry model.forcing",
    "energies": "model.energy",
    "files": "files plot exact",
    "comparing": "studies problems",
    "solvers": "stepping finite_volume fluxes.flux static primal_dual.solver",
    "primal-dual": "primal_dual",
    "plugins": "extension support testing",
}
DATA = {"Array": "A NumPy array of float64.", "hookimpl": "Marks a plugin's hook function."}


def _topic(value: Any) -> str:
    module = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
    homes = {f"wgframework.{home}": topic for topic, own in TOPICS.items() for home in own.split()}
    return homes.get(max(filter(module.startswith, homes), key=len, default=""), "plugins")


def _example(base: type) -> str:
    """The scaffold of a base class, which the tests install and check."""
    for kind in (kind for kind, own in KINDS.items() if own is base):
        code = textwrap.indent(package_files("mine", kind)[f"wgframework_mine/{kind}.py"], " " * 6)
        lead = f"**Example.** ``wgf new-plugin mine --kind {kind}`` starts you with this:"
        return f"\n   {lead}\n\n   .. code-block:: python\n\n{code}\n"
    return ""


def _entry(path: str, value: Any) -> str:
    if inspect.isclass(value):
        is_component = any(base in value.mro()[1:] for base in KINDS.values())
        inherited = "show-inheritance:" if is_component else "inherited-members: BaseException"
        options = f"   :members:\n   :{inherited}\n"
        return f".. autoclass:: {path}\n{options}{_example(value)}"
    if inspect.isfunction(value):
        return f".. autofunction:: {path}\n"
    if inspect.ismodule(value):
        members = (_entry(f"{path}.{name}", getattr(value, name)) for name in value.__all__)
        return "\n".join([f".. automodule:: {path}\n", *members])
    if value is wg.components:
        registry = _entry(f"{type(value).__module__}.{type(value).__name__}", type(value))
        return f".. py:data:: {path}\n\n   The one `Registry`.\n\n{registry}"
    return f".. py:data:: {path}\n\n   {DATA[path.rpartition('.')[2]]}\n"


def _rank(name: str) -> tuple[int, str]:
    """Functions, base classes, other classes, and then modules."""
    value = getattr(wg, name)
    kinds = inspect.isfunction(value), value in KINDS.values(), not inspect.ismodule(value), True
    return kinds.index(True), name


def pages() -> dict[str, str]:
    """For each topic, the directives of its public names."""
    entries: dict[str, list[str]] = {topic: [] for topic in TOPICS}
    for name in sorted(wg.__all__, key=_rank):
        entries[_topic(getattr(wg, name))].append(_entry(f"wgframework.{name}", getattr(wg, name)))
    return {
        topic: "\n````{eval-rst}\n" + "\n".join(own) + "````\n" for topic, own in entries.items()
    }
