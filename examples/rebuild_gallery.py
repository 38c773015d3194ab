"""Run the examples, and rewrite the pictures and tables of the gallery.

The parts are "default" (every example with the default solver), "paper" (the paper's experiments
with the paper's method) and "plugins" (the installed plugins' pictures). A rebuild that was broken
off goes on where it stopped. The exit status is 1 if a run fails to converge or a value is missed.
"""

import argparse
import dataclasses
import importlib
import importlib.util
import io
import json
import os
import platform
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import gallery_tables
from common import Setting, cost, l1
from PIL import Image

import wgframework as wg

ROOT = Path(__file__).resolve().parent.parent
PARTS = ("default", "paper", "plugins")
PLUGINS = ("meshes", "mobility", "species", "unbalanced", "entropic", "lagrangian", "blob")
# These are about the paper's method, and have no run without it.
ABOUT_THE_PAPER = ("gaussian_geodesic", "choice_of_delta")
FORCED = ("first_passage", "moving_trap", "oscillator", "radial")
CONTROLLED = ("two_doors", "moving_obstacle", "bridges")
ANALYSED = ("kuramoto", "hysteresis", "drops", "cusp", "committor", "landscape")
BEYOND = (*FORCED, *CONTROLLED, *ANALYSED)
NOT_IN_THE_PAPER = ("scheme_order", "keller_segel_moment", "crowd", *BEYOND)
EXAMPLES = (
    *ABOUT_THE_PAPER,
    *("skyline_geodesic", "pacman_geodesic", "barenblatt", "barenblatt_convergence"),
    *("smooth_convergence", "scheme_order", "fokker_planck", "fokker_planck_convergence"),
    *("semicircle", "ring", "disc", "mill", "mill_from_bumps", "aggregation_diffusion"),
    *("keller_segel", "keller_segel_moment", "metastability", "crowd"),
    *BEYOND,
)


def run(name, setting):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The frames have")  # the tables measure their error
        return importlib.import_module(name).experiment(setting)


def entry(report, size, part):
    """A report's figures as plain data. `part` is the total that they count towards."""
    return {
        "size": size,
        "part": part,
        "measures": {key: dataclasses.asdict(value) for key, value in report.measures.items()},
        "runs": {label: cost(results) for label, results in report.runs.items()},
        "machine": machine(),
    }


def largest_gap(report, other):
    """The L¹ gap over the mass, between flows' last frames or geodesics' middle ones."""
    gaps = []
    for label, results in report.runs.items():
        for one, two in zip(results, other.runs[label], strict=True):
            k = -1 if isinstance(one, wg.Flow) else len(one.times) // 2
            gaps.append(l1(one.density[k], two.density[k], one.geometry) / one.mass[0])
    return max(gaps)


def save_small(source, target):
    """A palette makes a plot much smaller; this one keeps the colours of thin lines."""
    with Image.open(source) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(target, optimize=True)


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    threads = os.environ.get("WGF_THREADS")
    return (
        f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores"
        f"{f', WGF_THREADS={threads}' if threads else ''}, Python {platform.python_version()}"
    )


def warm_up():
    """Keep the compilation of kernels out of the times."""
    for name in ("pacman_geodesic", "fokker_planck", "keller_segel_moment"):
        run(name, Setting(size="small"))
    run("barenblatt", Setting(paper=True, size="small"))


def plugin_picture(name, picture):
    if importlib.util.find_spec(f"wgframework_{name}") is None:
        print(f"plugins/{name} is not installed; its picture stays as it is.")
        return
    with tempfile.TemporaryDirectory() as folder:
        raw = Path(folder) / "picture.png"
        subprocess.run([sys.executable, ROOT / "plugins" / name / "example.py", raw], check=True)
        save_small(raw, picture)


def rebuild_example(name, part, size, folder):
    """The entries of one example's record that this part renews."""
    report = run(name, Setting(part == "paper", size, coarse=part == "paper"))
    if part == "default" or name in ABOUT_THE_PAPER:
        data = io.BytesIO()
        report.figure.savefig(data, format="png", dpi=90, bbox_inches="tight")
        save_small(data, folder / f"{name.replace('_', '-')}.png")
        return {"shown": entry(report, size, part)}
    gap = largest_gap(report, run(name, Setting(False, size, coarse=True)))
    return {"paper": entry(report, size, part) | {"gap": gap}}


def publish(docs, renewed):
    """Merge {example: entries} into the stored records, rewrite the pages, and give the records."""
    store = docs / "gallery" / "measured.json"
    records = json.loads(store.read_text("utf-8")) if store.exists() else {}
    for name, entries in renewed.items():
        records.setdefault(name, {}).update(entries)
    # One line an example keeps the file short.
    lines = [
        f'"{name}": {json.dumps(records[name], ensure_ascii=False)}' for name in sorted(records)
    ]
    store.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    for page in [docs / "gallery.md", *docs.glob("gallery/*.md")]:
        page.write_text(gallery_tables.filled(page.read_text("utf-8"), records), "utf-8")
    return records


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="*", choices=PARTS, default=PARTS)
    parser.add_argument("--only", nargs="+", choices=EXAMPLES + PLUGINS, metavar="NAME")
    parser.add_argument("--size", choices=["full", "brief", "small"], default="full")
    parser.add_argument("--fresh", action="store_true", help="do not resume a rebuild")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs", help="the folder of gallery.md")
    options = parser.parse_args(arguments)
    folder, page = options.docs / "gallery", options.docs / "gallery.md"
    if not page.is_file():
        parser.error(f"{page} does not exist; --docs must name the folder that holds it.")
    folder.mkdir(exist_ok=True)

    jobs = [
        (part, name)
        for part in PARTS
        for name in (PLUGINS if part == "plugins" else EXAMPLES)
        if part in options.parts and (options.only is None or name in options.only)
        if name not in {"default": ABOUT_THE_PAPER, "paper": NOT_IN_THE_PAPER}.get(part, ())
    ]
    if options.size != "small" and any(part != "plugins" for part, _ in jobs):
        warm_up()
    faults, journal = [], folder / "unfinished.txt"
    done = journal.read_text("utf-8").splitlines() if journal.exists() and not options.fresh else []
    for part, name in jobs:
        job = f"{part} {name} {options.size}"
        if job in done:
            continue
        print(f"{part}: {name}", flush=True)
        try:
            if part == "plugins":
                plugin_picture(name, folder / f"plugin-{name}.png")
            else:
                publish(options.docs, {name: rebuild_example(name, part, options.size, folder)})
        except (wg.ConvergenceError, subprocess.CalledProcessError) as error:
            faults.append(f"{name} failed, and its {part} figures are old: {error}")
        else:
            done.append(job)
            journal.write_text("\n".join(done), "utf-8")
    if not faults:
        journal.unlink(missing_ok=True)
    faults += gallery_tables.misses(publish(options.docs, {}))
    for fault in faults:
        print(fault, file=sys.stderr)
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
