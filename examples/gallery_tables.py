"""The tables of the gallery's pages, from the records that rebuild_gallery.py keeps."""

import re

BLOCK = re.compile(r"(<!-- measured: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
# The paper's method must come this near each exact value that the default solver comes this near:
# relative to it, or for an error or a gap, to 1.
NEAR = 0.05
# The values that it is known to miss. The page marks them, and does not count them as new faults.
SHORT = {
    "smooth_convergence": ("jko", "crank-nicolson"),
    "fokker_planck_convergence": ("crank-nicolson",),
    "aggregation_diffusion": ("spread",),
}


def filled(page, records):
    """The page, with a fresh table between each pair of marks."""

    def block(found):
        name = found[2]
        text = totals(records) if name == "totals" else tables(records.get(name, {}))
        return f"{found[1]}\n{text}\n\n{found[3]}"

    return BLOCK.sub(block, page)


def misses(records):
    """A sentence for each full-size value that misses what is required of it."""
    found = []
    for name, record in records.items():
        shown, paper = (record.get(key, {}) for key in ("shown", "paper"))
        for key, m in shown["measures"].items() if shown.get("size") == "full" else ():
            if missed(m):
                found.append(f"{name}: {m['name']} is {m['value']:.5g}, outside {span(m)}.")
            other = paper["measures"].get(key) if paper.get("size") == "full" else None
            if falls_short(m, other) and key not in SHORT.get(name, ()):
                found.append(f"{name}: by the paper's method {m['name']} is {other['value']:.5g}.")
    return found


def falls_short(default, paper):
    return paper is not None and near(default) and not near(paper)


def near(measure):
    exact = measure["exact"]
    return exact is not None and bool(abs(measure["value"] - exact) <= NEAR * (abs(exact) or 1))


def missed(measure):
    within = measure["within"]
    return within is not None and not within[0] <= measure["value"] <= within[1]


def span(measure):
    low, high = (f"{end:.4g}" for end in measure["within"])
    return low if low == high else f"{low} to {high}"


def number(value):
    if value is None:
        return ""
    return f"{value:.2e}" if 0 < abs(value) < 0.01 else f"{value:.5g}"


def iterations(run):
    return "" if run is None else f"{run['iterations']:,}"


def spent(run):
    seconds = f"{run['seconds']:.2g}" if run["seconds"] < 10 else f"{run['seconds']:.0f}"
    return f"{run['iterations']:,} in " * bool(run["iterations"]) + f"{seconds} s"


def table(header, rows):
    """Markdown, without the columns that are empty."""
    kept = [k for k in range(len(header)) if any(row[k] for row in rows)]
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(line[k] for k in kept) + " |" for line in lines)


def cost_label(label, run):
    if not run["iterations"]:
        return "Time"
    return "Iterations" if label in ("Run", "All runs") else f"{label}: iterations"


def tables(record):
    if "shown" not in record:
        return "Not measured yet."
    shown, paper, rows = record["shown"], record.get("paper", {"measures": {}, "runs": {}}), []
    for key, m in shown["measures"].items():
        required = f"{span(m)}{': **missed**' * missed(m)}" if m["within"] else ""
        other = paper["measures"].get(key)
        values = [number(value) for value in (m["exact"], m["value"], other and other["value"])]
        values[-1] += " (**over 5% off**)" * falls_short(m, other)
        rows.append([m["name"], m["claim"], *values, required])
    if "gap" in paper:
        rows.append(["L¹ gap from the default, over the mass", *[""] * 3, number(paper["gap"]), ""])
    for label, run in shown["runs"].items():
        rows.append(
            [cost_label(label, run), "", "", spent(run), iterations(paper["runs"].get(label)), ""]
        )
    first = "Default solver" if "gap" in paper else "Measured"
    header = ["Quantity", "The paper says", "Exact", first, "The paper's method", "Required"]
    return table(header, rows)


def totals(records):
    rows = []
    for label, part in [("Default solver", "default"), ("The paper's method", "paper")]:
        entries = [entry for record in records.values() for entry in record.values()]
        entries = [entry for entry in entries if entry.get("part") == part]
        runs = [run for entry in entries for run in entry["runs"].values()]
        if runs:
            count, seconds = (sum(run[key] for run in runs) for key in ("iterations", "seconds"))
            machines = "; ".join(sorted({entry["machine"] for entry in entries}))
            timing = [f"{seconds:.0f} s", machines] if part == "default" else ["", ""]
            rows.append([label, str(len(entries)), f"{count:,}", *timing])
    header = ["Runs", "Examples", "Iterations", "Solver time", "Machine"]
    return table(header, rows) if rows else "Not measured yet."
