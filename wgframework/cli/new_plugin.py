"""`wgf new-plugin`: make an installable package with a working example of one kind."""

import argparse
import os
import shlex


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("name", metavar="NAME", help="the name of the component and of its folder")
    parser.add_argument(
        "--kind",
        required=True,
        help="geometry, discretization, energy, constraints, prox, splitter, scheme, solver, flux "
        "or condition",
    )
    parser.add_argument(
        "--directory", default=".", metavar="DIR", help="where the new folder goes; by default here"
    )


def execute(args: argparse.Namespace) -> int:
    """Write the package, and print what to do next."""
    from wgframework.extension.scaffold.kinds import kind_named
    from wgframework.extension.scaffold.package import plugin_name, write_package

    kind = kind_named(args.kind)
    folder = write_package(args.name, kind, args.directory)
    # pip takes a bare name for one in the package index.
    path = shlex.quote(os.path.join(".", folder))
    print(
        f"Made {folder}. The code to edit is {next(folder.glob(f'*/{kind}.py'))}. Next:",
        f"  pip install -e {path}",
        f"  wgf check {plugin_name(args.name)}",
        f"  wgf run {shlex.quote(str(folder / 'problem.toml'))} --out result.nc",
        sep="\n",
    )
    return 0
