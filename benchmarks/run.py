"""Run the benchmarks, and write their tables and plot into docs/benchmarks.md and scoreboard.md.

    pip install ".[benchmarks]" plugins/[a-z]*/
    python benchmarks/run.py [SECTION ...]

It takes about half an hour, and needs a machine that runs nothing else.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import work_precision
from measure import measure, settings, table

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"


def paper_iteration() -> str:
    rows = [
        [name, f"{measure('paper.iteration', primal_step=step)['nanoseconds']:.0f}"]
        for name, step in (("One λ, as given", 0.01), ("Chosen, cell by cell", None))
    ]
    return table(["Steps", "Nanoseconds an iteration and cell"], rows)


def iterations() -> str:
    rows = []
    for cells in (64, 128, 256, 512):
        found = measure("barenblatt.jko_iterations", cells=cells)
        rows.append([f"{cells}²", f"{found['mean']:.1f}", found["most"], f"{found['error']:.4f}"])
    return table(["Grid", "Mean iterations per step", "Most", "Mean L¹ error"], rows)


def _row(function: str, case: str, cells: int, *times: str, **options: object) -> list[object]:
    found, tool = measure(function, case=case, cells=cells, **options), function.split(".")[1]
    figures = f"{found['error']:.2e}", *(f"{found[key]:.3g}" for key in ("seconds", *times))
    return [case, tool.replace("_", "-"), cells, settings(options), *figures]


def linear() -> str:
    """Each pair of rows has about the same error, with ours the smaller."""
    rows = []
    for case, cells, accuracy, theirs in (
        ("absorbing", 62, 1e-2, 50),
        ("absorbing", 210, 1e-2, 150),
        ("absorbing", 760, 1e-3, 500),
        ("rotating", 82, 1e-2, 128),
        ("rotating", 184, 1e-2, 256),
        ("trap", 64, 1e-2, 128),
        ("trap", 128, 1e-2, 256),
    ):
        rows.append(_row("linear.wgframework", case, cells, "new", accuracy=accuracy))
        rows.append(_row("linear.py_pde", case, theirs, "new"))
    header = ["Case", "Tool", "Cells per axis", "Settings", "L¹ error", "Warm (s)"]
    return table([*header, "A new equation (s)"], rows)


def line() -> str:
    rows = []
    for case, cells, accuracy, rtol in (
        ("porous", 200, 1e-2, 1e-3),
        ("porous", 800, 1e-3, 1e-4),
        ("porous", 3200, 1e-3, 1e-4),
        ("smooth", 800, 1e-3, 1e-4),
    ):
        methods = ("odeint", "LSODA", "BDF") if cells < 1000 else ("odeint",)
        ours = _row("line.wgframework", case, cells, accuracy=accuracy)
        theirs = [_row("line.scipy", case, cells, method=method, rtol=rtol) for method in methods]
        rows += [ours, min(theirs, key=lambda row: float(str(row[-1])))]
    return table(["Case", "Tool", "Cells", "Settings", "L¹ error", "Warm (s)"], rows)


def sweep() -> str:
    rows = []
    names = {"line": "50 to 400", "long line": "1,000 to 4,000", "plane": "32² to 96²"}
    for kind, cells in names.items():
        ours, theirs = map(np.array, measure("sweep.seconds", kind=kind, count=30).values())
        ours, theirs = ours[np.isfinite(theirs)], theirs[np.isfinite(theirs)]
        times = (f"{1e3 * np.median(seconds):.0f}" for seconds in (ours, theirs))
        ratios = (f"{ratio:.2g}" for ratio in np.quantile(theirs / ours, [0.5, 0, 1]))
        rows.append([cells, ours.size, *times, *ratios, f"{1e3 * (ours - 2 * theirs).max():.0f}"])
    header = ["Cells", "Cases", "Our median (ms)", "SciPy's (ms)", "SciPy's time over ours: median"]
    return table([*header, "Worst", "Best", "Ours less twice SciPy's, at worst (ms)"], rows)


def aggregation() -> str:
    found = {cells: measure("interactions.aggregation", cells=cells) for cells in (80, 160, 320)}
    rows = [[f"{cells}²", one["steps"], f"{one['seconds']:.2f}"] for cells, one in found.items()]
    return table(["Grid", "Steps", "Warm (s)"], rows)


def quadratic() -> str:
    rows = []
    for tool, options in (("wgframework", {"accuracy": 1e-2}), ("diffrax", {"rtol": 3e-4})):
        found = measure(f"interactions.{tool}", cells=128, **options)
        rows.append([tool, settings(options), f"{found['error']:.2e}", f"{found['seconds']:.3g}"])
    return table(["Tool", "Settings", "L¹ error", "Warm (s)"], rows)


def cahn_hilliard() -> str:
    rows = []
    for solver in ("finite-volume", "primal-dual"):
        found = measure("cahn_hilliard.flow", solver=solver)
        rows.append([f"`{solver}`", f"{found['iterations']:,}", f"{found['seconds']:.2f}"])
    return table(["Solver", "Iterations", "Warm (s)"], rows)


def memory() -> str:
    rows = []
    for name, drift in (("Porous medium", False), ("The same with a potential", True)):
        rows.append([name, round(measure("costs.memory", cells=1024, drift=drift)["bytes"])])
    return table(["Finite volumes on 1024²", "Bytes per cell"], rows)


def geodesics() -> str:
    rows, drifting = [], [("drifting discs", 128), ("drifting discs on a torus", 128)]
    for case, cells in (("two discs", 256), ("two discs", 512), ("two discs", 1024), *drifting):
        found = measure("transport.geodesic", cells=cells, case=case)
        costs = f"{found['seconds']:.2f}", round(found["megabytes"])
        rows.append([case, f"{cells}²", f"{found['error']:.4f}", *costs])
    return table(["Case", "Grid", "Midpoint's L¹ error", "Warm (s)", "Peak memory (MB)"], rows)


def distances() -> str:
    rows = []
    for case, cells in (
        ("photographs", 64),
        ("two discs", 64),
        ("photographs", 512),
        ("a square to four", 512),
    ):
        for tool in ("emd2", "wg.distance") if cells <= 64 else ("wg.distance",):
            found = measure("transport.distance", tool=tool, case=case, cells=cells)
            exact = "–" if found["exact"] is None else f"{found['exact']:.6f}"
            figures = f"{found['squared']:.6f}", exact, f"{found['seconds']:.3g}"
            rows.append([case, f"{cells}²", f"`{tool}`", *figures])
    return table(["Case", "Grid", "Tool", "W₂²", "Exact", "Warm (s)"], rows)


def barycentres() -> str:
    rows = []
    runs = [("wgframework", {}), ("POT", {"reg": 0.02, "stopThr": 1e-3})]
    for tool, options in runs:
        found = measure("transport.barycenter", tool=tool, cells=128, **options)
        rows.append([tool, settings(options), f"{found['error']:.4f}", f"{found['seconds']:.3g}"])
    return table(["Tool", "Settings", "L¹ error", "Warm (s)"], rows)


def wall() -> str:
    rows = []
    for cells in (64, 128, 256):
        found = measure("paths.wall", cells=cells)
        costs = f"{found['seconds']:.3g}", round(found["megabytes"])
        rows.append([f"{cells}²", found["steps"], f"{found['distance']:.4f}", *costs])
    return table(["Grid", "Inner steps", "W₂", "Warm (s)", "Peak memory (MB)"], rows)


def congestion() -> str:
    rows, loose = [], dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-5)
    for tool, options in (("wgframework", {}), ("CLARABEL", loose)):
        found = measure("paths.congestion", tool=tool, **options)
        rows.append([tool, settings(options), f"{found['error']:.1e}", f"{found['seconds']:.3g}"])
    return table(["Solver", "Settings", "L¹ error", "Warm (s)"], rows)


def steady() -> str:
    rows = []
    for cells in (128, 256):
        found = measure("steady.at_rest", cells=cells)
        costs = f"{found['seconds']:.2g}", f"{found['seconds'] / found['factorisation']:.0f}"
        flow = f"{found['flow']:.2g}", f"{found['gap']:.0e}"
        rows.append([f"{cells}²", *costs, round(found["megabytes"]), *flow])
    header = ["Grid", "State and six modes (s)", "In factorisations", "Peak memory (MB)"]
    return table([*header, "The flow to rest (s)", "L¹ gap between them"], rows)


def space() -> str:
    rows = []
    for case in ("state", "rotating state", "passage"):
        small, large = (measure("steady.in_space", case=case, cells=cells) for cells in (32, 64))
        times = (f"{one['seconds']:.2g}" for one in (small, large))
        rows.append([case, *times, round(large["megabytes"])])
    return table(["Case", "32³ (s)", "64³ (s)", "Peak memory (MB)"], rows)


def diagrams() -> str:
    found = measure("diagrams.beside_bice", cells=128)
    rows = [["Kuramoto on 128 cells", f"{found['ours']:.2g}", f"`bice`: {found['bice']:.2g}"]]
    for case in ("Maier–Saupe on 642 vertices", "Spots and stripes on 48²"):
        found = measure("diagrams.beside_one_state", case=case)
        rows.append([case, f"{found['diagram']:.2g}", f"One state: {found['state']:.2g}"])
    return table(["Diagram", "Warm (s)", "Beside it (s)"], rows)


def fluxes() -> str:
    found = measure("costs.fluxes", cells=128)
    rows = [[name, f"{nanoseconds:.1f}"] for name, nanoseconds in found.items()]
    return table(["Flux", "Nanoseconds a cell"], rows)


def gradients() -> str:
    rows, ours = [], [("wgframework", case) for case in ("interaction", "linear", "front")]
    for tool, case in (("diffrax", "interaction"), *ours):
        found = measure(f"gradients.{tool}", case=case, cells=128)
        times = (f"{found[key]:.2g}" for key in ("forward", "both"))
        rows.append([case, tool, *times, f"{found['both'] / found['forward']:.1f}"])
    return table(["Case", "Tool", "Flow (s)", "Value and gradients (s)", "In flows"], rows)


def checkpoints() -> str:
    rows = []
    for t_end in (2, 8, 32):
        whole, few = (
            measure("gradients.memory", t_end=t_end, checkpoints=k) for k in (False, True)
        )
        rows.append([whole["steps"], f"{whole['megabytes']:.1f}", f"{few['megabytes']:.1f}"])
    return table(["Steps", "Peak memory (MB)", "With `checkpoints=True`"], rows)


def landscape() -> str:
    found = measure("gradients.landscape", cells=64)
    costs = f"{found['seconds']:.2g}", round(found["seconds"] / found["forward"])
    return table(
        ["Grid", "Error of ∇V", "Fit (s)", "In flows"], [["64²", f"{found['error']:.1%}", *costs]]
    )


def scaling() -> str:
    rows = []
    for cells, dimension in ((256, 2), (512, 2), (1024, 2), (32, 3), (64, 3), (128, 3)):
        found = measure("costs.iteration", cells=cells, dimension=dimension)
        seconds, name = found["seconds"], f"{cells}{'²³'[dimension - 2]}"
        costs = f"{seconds * 1e3:.1f}", f"{seconds * 1e9 / cells**dimension:.0f}"
        rows.append(
            [name, *costs, f"{seconds / found['transform']:.1f}", round(found["megabytes"])]
        )
    header = ["Grid", "An iteration (ms)", "A cell (ns)", "Over its two DCTs", "Peak memory (MB)"]
    return table(header, rows)


def startup() -> str:
    found = measure("costs.command")
    names = {
        "first": "`wgf run examples/aggregation_diffusion.toml`, compiling the kernels",
        "warm": "`wgf run examples/barenblatt.toml`, with the kernels cached",
        "help": "`wgf --help`",
    }
    return table(
        ["Command", "Seconds"], [[name, f"{found[key]:.2f}"] for key, name in names.items()]
    )


def _bench(*options: str) -> list[str]:
    """The summary and the errors of one `wgf bench`, in Markdown."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "wgframework", "bench", *options, "--out", folder]
        subprocess.run(command, check=True)
        return [Path(folder, f"{n}.md").read_text("utf-8") for n in ("scoreboard", "errors")]


def scoreboard() -> str:
    """All methods with fixed steps, and then the built-in solvers with adaptive ones."""
    adaptive = _bench("--solver", "finite-volume", "--accuracy", "0.01")[0]
    return "\n".join([*_bench(), adaptive])


def scoreboard_plane() -> str:
    names = "ring disc mill aggregation-diffusion keller-segel metastability blow-up"
    names += " rotation discs pac-man trapped-bridge congestion"
    return _bench("--solver", "finite-volume", "--problems", *names.split())[1]


SECTIONS = {
    "scoreboard": scoreboard,
    "scoreboard-plane": scoreboard_plane,
    "paper-iteration": paper_iteration,
    "iterations": iterations,
    "work-precision": lambda: work_precision.section(PAGE.with_name("work-precision.png")),
    "linear": linear,
    "line": line,
    "sweep": sweep,
    "aggregation": aggregation,
    "quadratic": quadratic,
    "cahn-hilliard": cahn_hilliard,
    "memory": memory,
    "geodesics": geodesics,
    "distances": distances,
    "barycentres": barycentres,
    "wall": wall,
    "congestion": congestion,
    "steady": steady,
    "space": space,
    "diagrams": diagrams,
    "fluxes": fluxes,
    "gradients": gradients,
    "checkpoints": checkpoints,
    "landscape": landscape,
    "scaling": scaling,
    "startup": startup,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    for name in parser.parse_args().sections or SECTIONS:
        if name not in SECTIONS:
            parser.error(f"unknown section {name!r}; choose from {', '.join(SECTIONS)}")
        block = f"<!-- {name} -->\n{SECTIONS[name]()}\n<!-- end -->"
        pattern = re.compile(f"<!-- {name} -->.*?<!-- end -->", re.DOTALL)
        page = PAGE.with_stem("scoreboard") if "scoreboard" in name else PAGE
        page.write_text(pattern.sub(block, page.read_text("utf-8")), "utf-8")
