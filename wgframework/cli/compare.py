"""`wgf compare`: score the variants in a problem file's [compare] table."""

import argparse
import sys
from pathlib import Path

from wgframework.cli import _options


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    parser.add_argument("file", metavar="FILE", help="a problem file with a [compare] table")
    parser.add_argument(
        "--out",
        metavar="FOLDER",
        help="where the report, the table and the finished runs go (default: NAME-comparison); "
        "runs that are already there are not repeated",
    )
    _options.add_workers(parser)


def execute(args: argparse.Namespace) -> int:
    """Print the table and write the files. The status is 3 if a variant that fits has no score."""
    from wgframework.files.problems.problem_file import read_problem
    from wgframework.studies.comparison.from_file import compare_file

    problem = read_problem(args.file)
    folder = Path(args.out or f"{problem.path.stem}-comparison")
    with _options.client(args.scheduler) as client:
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
