"""Error against time on the Barenblatt benchmark, for each tool over its grids and settings."""

from pathlib import Path

from matplotlib.figure import Figure
from measure import measure, settings, table

TOOLS = {
    "wgframework": "wgframework",
    "py_pde": "py-pde",
    "fipy": "FiPy",
    "paper": "paper's method",
}
_PY_PDE = {"tolerance": 0.01, "threads": 1}
# (tool, cells per axis, settings). Each peer has the fastest settings that a scan found.
RUNS = {
    2: [
        ("wgframework", 64, {"accuracy": 1e-2}),
        ("wgframework", 128, {"accuracy": 3e-3}),
        ("wgframework", 144, {"accuracy": 4e-3}),
        ("wgframework", 256, {"accuracy": 3e-3}),
        ("wgframework", 384, {"accuracy": 1e-3}),
        ("wgframework", 512, {"accuracy": 1e-3}),
        *(("py_pde", cells, _PY_PDE) for cells in (128, 256)),
        ("py_pde", 512, _PY_PDE | {"threads": 2}),
        ("fipy", 64, {"steps": 60, "sweeps": 1}),
        ("fipy", 128, {"steps": 190, "sweeps": 1}),
        ("paper", 32, {"time_step": 0.2}),
    ],
    4: [
        *(("wgframework", cells, {"accuracy": 3e-2}) for cells in (64, 128, 256)),
        *(("py_pde", cells, _PY_PDE) for cells in (128, 256)),
        ("fipy", 64, {"steps": 150, "sweeps": 1}),
        ("paper", 32, {"time_step": 0.2}),
    ],
}


def section(picture: Path) -> str:
    """Run all, draw the curves, and give the table."""
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    rows = []
    for ax, (exponent, runs) in zip(figure.subplots(1, 2), RUNS.items(), strict=True):
        points: dict[str, list] = {tool: [] for tool in TOOLS}
        for tool, cells, options in runs:
            found = measure(f"barenblatt.{tool}", exponent=exponent, cells=cells, **options)
            points[tool].append((found["seconds"], found["error"], cells))
            figures = f"{found['error']:.2e}", f"{found['seconds']:.3g}"
            rows.append([exponent, TOOLS[tool], f"{cells}²", settings(options), *figures])
        for (tool, found), marker in zip(points.items(), "os^d", strict=True):
            best = [
                p for p in sorted(found) if not any(q[0] < p[0] and q[1] <= p[1] for q in found)
            ]
            seconds, errors, _ = zip(*best, strict=True)
            ax.loglog(seconds, errors, marker=marker, label=TOOLS[tool])
            for *point, cells in best:
                ax.annotate(f"{cells}²", point, xytext=(4, 4), textcoords="offset points", size=7)
        ax.set(title=f"m = {exponent}", xlabel="warm solver time (s)", ylabel="L¹ error at the end")
        ax.margins(0.15)
        ax.grid(alpha=0.3)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center")
    figure.savefig(picture, dpi=90)
    header = ["m", "Tool", "Grid", "Settings", "L¹ error", "Warm (s)"]
    return table(header, rows)
