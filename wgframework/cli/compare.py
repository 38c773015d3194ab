"""`wgf compare`: score the variants in a problem file's [compare] table."""

import argparse
import contextlib
import sys
from pathlib import Path
from typing import Any

from wgframework.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    parser.add_argument("file", metavar="FILE", help="a problem file with a [compare] table")
    parser.add_argument(
        "--out",
        metavar="FOLDER",
        help="where the report, the table and the finished runs go (default: NAME-comparison); "
        "runs that are already there are not repeated",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, default=1, metavar="N", help="use N local processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler's workers")


def execute(args: argparse.Namespace) -> int:
    """Print the table and write the files. The status is 3 if a variant that fits has no score."""
    from wgframework.comparison.from_file import compare_file
    from wgframework.files.problems.problem_file import read_problem

    problem = read_problem(args.file)
    folder = Path(args.out or f"{problem.path.stem}-comparison")
    with _client(args.scheduler) as client:
        comparison = compare_file(problem, jobs=args.jobs, executor=client, folder=folder)
    table, report = folder / "comparison.csv", folder / "comparison.html"
    comparison.write_csv(table)
    comparison.write_html(report, title=problem.path.name)
    print(comparison, *problem.notes, sep="\n")
    if kept := sum(row.kept for row in comparison):
        print(f"{kept} of {len(comparison)} variants were kept from an earlier sweep.")
    print(f"Wrote {report} and {table}.")
    if {row.status for row in comparison} - {"incompatible"} == {"ok"}:
        return 0
    missing = sum(row.status != "ok" for row in comparison)
    print(f"wgf: {missing} of {len(comparison)} variants have no score.", file=sys.stderr)
    return 3


def _client(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty; give the address that `dask scheduler` prints.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it with: pip install 'wgframework[dask]'"
        ) from None
    return Client(address, set_as_default=False)
