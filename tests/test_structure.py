"""The public interface stays as released, and the folders import in one direction."""

import ast
import functools
import graphlib
import inspect
import re
from collections import Counter, defaultdict
from pathlib import Path

import attrs
import pytest

import wgframework as wg

PACKAGE = Path(wg.__file__).parent
# Each row may import from those above it, and the parts of one row from each other.
LAYERS = [
    "support",
    "model",
    "fluxes exact",
    "stepping",
    "primal_dual",
    "finite_volume static",
    "studies.catalogue",
    "extension.registry",
    "drivers",
    "analysis",
    "files plot problems studies extension testing cli __main__",
]
SOLVERS = ("primal_dual", "finite_volume", "static")


def signature(function):
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        parameters.append(str(parameter.replace(annotation=parameter.empty)))
        if parameter.kind == parameter.KEYWORD_ONLY and not any(p[0] == "*" for p in parameters):
            parameters.insert(-1, "*")
    return re.sub(r" at 0x\w+", "", f"({', '.join(parameters)})")


def lines(name, value, inherited):
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from lines(f"{name}.{member}", getattr(value, member), inherited)
        return
    cls = value if inspect.isclass(value) else type(value)
    if inspect.isfunction(value):
        yield name + signature(value)
    elif not cls.__module__.startswith("wgframework"):
        yield name
    else:
        own_constructor = value is cls and inspect.isfunction(cls.__init__)
        yield name + (
            signature(cls) if own_constructor and "Protocol" not in str(cls.mro()) else ""
        )
        ours = [base for base in cls.mro() if base.__module__.startswith("wgframework")]
        fields = {field.name for field in attrs.fields(cls)} if attrs.has(cls) else set()
        for member in sorted(fields | set().union(*map(vars, ours if inherited else [cls]))):
            found = getattr(cls, member, None)
            if not member.startswith("_"):
                yield f"{name}.{member}" + (
                    signature(found) if inspect.isroutine(found) and callable(found) else ""
                )


def interface(inherited=False):
    names = [
        line for name in sorted(wg.__all__) for line in lines(name, getattr(wg, name), inherited)
    ]
    entries = wg.components.entries() + wg.components.entries("problem")
    built_in = (entry for entry in entries if entry.origin == "wgframework")
    return names + sorted(f"{entry.kind}: {entry.name}" for entry in built_in)


def pinned():
    return Path(__file__).with_name("public_interface.txt").read_text("utf-8").splitlines()


def extends(new, old):
    """Whether a signature is an older one with more defaults, or more optional arguments."""
    for required in re.findall(r"(?<=[( ])\w+(?=[,)])", old):
        new = re.sub(rf"\b{required}=[^,)]+", required, new)
    if "*, " in old:  # keywords have no order
        added = set(new[:-1].split(", ")) - set(old[:-1].split(", "))
        new = ", ".join(sorted(new[:-1].split(", "), key=added.__contains__)) + ")"
    return re.fullmatch(re.escape(old[:-1]) + r"(, \w+=[^,]+)+\)", new)


def test_the_public_interface_is_the_pinned_one():
    assert not set(interface()) - set(pinned())
    now = interface(inherited=True)  # a member may move to a base class
    for line in set(pinned()) - set(now):
        assert any(extends(new, line) for new in now), line


@functools.cache
def modules():
    """The syntax tree of each module, by its name within the package."""
    files = set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}
    names = (".".join(file.relative_to(PACKAGE).with_suffix("").parts) for file in files)
    return {
        name.removesuffix(".__init__"): ast.parse(file.read_text("utf-8"))
        for name, file in zip(names, files, strict=True)
    }


def imports(tree):
    """The package's modules that a module imports anywhere, even for annotations alone."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "wgframework":
            base = node.module.partition(".")[2]
            for alias in node.names:
                whole = f"{base}.{alias.name}".lstrip(".")
                if whole in modules() or base:
                    yield whole if whole in modules() else base


def layer(module):
    rows = {name: row for row, names in enumerate(LAYERS) for name in names.split()}
    return rows.get(".".join(module.split(".")[:2]), rows[module.split(".")[0]])


def test_no_folder_imports_from_a_later_layer():
    pairs = [(name, other) for name, tree in modules().items() for other in imports(tree)]
    assert not [(name, other) for name, other in pairs if layer(other) > layer(name)]


def test_the_folders_are_those_of_the_architecture_and_the_tests_mirror_them():
    root = Path(__file__).parents[1]
    table = (root / "docs" / "architecture.md").read_text("utf-8").partition("## Folders")[2]
    listed = set(
        re.findall(r"`(\w+)/", "".join(re.findall(r"^\| ([^|]*)", table, re.MULTILINE)[1:]))
    )
    folders = {file.parent.name for file in PACKAGE.glob("*/__init__.py")} - {"testing"}
    tested = {file.relative_to(root / "tests").parts[0] for file in root.glob("tests/*/**/*.py")}
    assert listed == folders == tested


def test_there_is_no_import_circle():
    graph = {name: set(imports(tree)) for name, tree in modules().items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def private_names(tree):
    """Those that a module defines, and those that it takes from elsewhere."""
    defined, used = set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            stored = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
            (defined if stored else used).add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            used |= {alias.name for alias in node.names}
    return [{name for name in names if re.match("_[^_]", name)} for names in (defined, used)]


def test_no_folder_uses_anothers_private_names():
    defined, used = defaultdict(set), defaultdict(set)
    for name, tree in modules().items():
        own, taken = private_names(tree)
        defined[name.split(".")[0]] |= own | {name.split(".")[-1]}
        used[name.split(".")[0]] |= taken
    ours = set().union(*defined.values()) - {"_repr_png_", "_fields"}  # Jupyter's and a tuple's
    assert not [(top, name) for top in used for name in (used[top] - defined[top]) & ours]


@pytest.mark.parametrize("folder", SOLVERS)
def test_a_built_in_solver_takes_only_documented_names_from_its_task(folder):
    contracts = (Path(__file__).parents[1] / "docs" / "contracts.md").read_text("utf-8")
    documented = set(re.findall(r"`(?:task\.)?(?:forcing\.)?(\w+)", contracts))
    trees = [tree for name, tree in modules().items() if name.split(".")[0] == folder]
    for node in (node for tree in trees for node in ast.walk(tree)):
        owner = ast.unparse(node.value) if isinstance(node, ast.Attribute) else ""
        if re.search(r"\b_?task$", owner):
            assert any(re.match(rf"Task.{node.attr}\b", line) for line in pinned())
        if re.search(r"\b_?(task|forcing)$", owner):
            assert node.attr in documented


@pytest.mark.parametrize("solver", [wg.PrimalDual, wg.FiniteVolume, wg.Static])
def test_a_built_in_solver_has_no_private_hook(solver):
    assert not [name for name in {*vars(solver), *vars(wg.Solver)} if re.match("_(?!_|abc)", name)]


def test_every_plugin_has_the_licence():
    root = Path(__file__).parents[1]
    for project in root.glob("plugins/*/pyproject.toml"):
        assert project.with_name("LICENSE").read_bytes() == (root / "LICENSE").read_bytes()


def test_no_two_classes_share_a_name():
    nodes = (node for tree in modules().values() for node in tree.body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1 and not name.startswith("_")]


def test_the_analyses_stand_on_public_names_alone():
    for name, tree in modules().items():
        if name.startswith("analysis"):
            assert all(other.startswith(("analysis", "support")) for other in imports(tree)), name


def test_plugins_import_only_public_names():
    sources = list(Path(__file__).parent.parent.glob("plugins/*/wgframework_*/*.py"))
    assert sources
    for file in sources:
        text = file.read_text("utf-8")
        assert not re.search(r"(from|import) wgframework\.", text), file
        assert set(re.findall(r"\bwg\.(\w+)", text)) <= set(wg.__all__), file


if __name__ == "__main__":  # prints the lines that public_interface.txt lacks
    print(*(line for line in interface() if line not in pinned()), sep="\n")
