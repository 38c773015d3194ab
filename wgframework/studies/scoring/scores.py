"""One method on one problem, and the tables that sum such scores up."""

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import geometric_mean

import attrs

from wgframework.studies.comparison.rows import Row
from wgframework.support.arrays import TINY

# Mass and the energy's decay have held if they are off by less than this, relatively.
_MASS_KEPT, _ENERGY_KEPT = 1e-10, 1e-6
# A smaller error, or difference between two runs, is rounding.
ROUNDING = 1e-10
# An error that is rounding counts as the least other one over this, so that one exact answer does
# not swamp a mean of ratios.
EXACT_LEAD = 10_000
# An error has stalled if its order is below the first and its size above the second, which is what
# the built-in references are good to.
LEAST_ORDER, REFERENCE_ERROR = 0.1, 2e-4
# Runs that differ by less than this, however the step shrinks, differ by an inner solve's noise.
_NOISE = 1e-7
# A larger ratio is written with an exponent.
_LONG_RATIO = 1e5
# An observed order may fall this far short of the declared one.
_ORDER_SLACK = 0.3

# The header, and then the rows.
Table = list[list[str]]


@attrs.frozen(kw_only=True)
class Findings:
    """What the bench measures in a run, beyond its row.

    Attributes:
        distance_error: the relative error in a geodesic's W₂, which is part of the row's error.
        mass_leak: the relative errors in mass that were scaled away, summed over the steps.
        mass_allowance: how much of that an iteration may leave: its tolerance for each step.
    """

    distance_error: float | None = None
    mass_leak: float | None = None
    mass_allowance: float | None = None


@attrs.frozen(eq=False)
class Ladder:
    """The runs of one method on one problem: a row of `wg.compare` for each size that it tried."""

    problem: str
    method: str
    sizes: tuple[int, ...]
    rows: tuple[Row, ...]
    findings: tuple[Findings, ...] = attrs.field(kw_only=True)
    accuracy: float | None = attrs.field(default=None, kw_only=True)
    cell_averages: bool = attrs.field(default=False, kw_only=True)

    @findings.default
    def _no_findings(self) -> tuple[Findings, ...]:
        return (Findings(),) * len(self.rows)

    @property
    def steps(self) -> str:
        """The kind of time step that the method takes in a flow."""
        return "fixed" if self.accuracy is None else f"accuracy {self.accuracy:g}"

    @property
    def reference(self) -> str:
        """The kind of density that it starts from and is judged against."""
        return "averages" if self.cell_averages else "points"

    @property
    def status(self) -> str:
        """ "solved", "refused", or "failed" at its last size."""
        return {"ok": "solved", "incompatible": "refused"}.get(self.rows[-1].status, "failed")

    @property
    def solved(self) -> list[Row]:
        """The rows that have scores."""
        return [row for row in self.rows if row.status == "ok"]

    @property
    def order(self) -> float | None:
        """Between the two finest solved sizes, with the time step shrinking as the cells do."""
        errors = [row.error for row in self.solved]
        k = len(errors) - 1
        if k < 1 or not (fine := errors[k]) or not (coarse := errors[k - 1]):
            return None
        if max(coarse, fine) < ROUNDING:
            return None
        return math.log(coarse / fine) / math.log(self.sizes[k] / self.sizes[k - 1])

    @property
    def stalls(self) -> bool:
        """Whether the error fails to fall between the two finest solved sizes."""
        if self.order is None:
            return False
        return self.order < LEAST_ORDER and (self.solved[-1].error or 0) > REFERENCE_ERROR


@attrs.frozen
class Order:
    """An observed order of accuracy, the one that was declared, and why none was observed.

    `gaps` are the differences between successive levels, from coarse to fine.
    """

    observed: float | None
    declared: int | None
    reason: str = ""
    gaps: tuple[float, ...] = ()

    def __str__(self) -> str:
        largest = max(self.gaps, default=math.inf)
        if largest < ROUNDING:
            return "exact"
        if self.observed is None:
            return "–"
        if largest < _NOISE and self.observed < 1 - _ORDER_SLACK:
            return f"exact to {largest:.0e}"
        if self.gaps and self.gaps[-1] < ROUNDING:
            return f"over {self.observed:.1f}"
        short = self.declared is not None and self.observed < self.declared - _ORDER_SLACK
        return f"{self.observed:.1f}" + f" (claims {self.declared})" * short


def grouped(ladders: Iterable[Ladder], key: str) -> dict[str, list[Ladder]]:
    """The ladders of each problem, or of each method."""
    groups: dict[str, list[Ladder]] = {}
    for ladder in ladders:
        groups.setdefault(getattr(ladder, key), []).append(ladder)
    return groups


def shared_rung(ladders: Sequence[Ladder]) -> int:
    """The finest size that all methods reached, but for those that a fault stopped."""
    return min((len(one.rows) for one in ladders if one.status == "solved"), default=1) - 1


def _shared_rows(ladders: Sequence[Ladder]) -> dict[str, Row]:
    rung = shared_rung(ladders)
    return {one.method: one.rows[rung] for one in ladders if len(one.solved) > rung}


def _mass_kept(ladders: Sequence[Ladder]) -> str:
    """Mass that was scaled away counts as lost, unless the solver's tolerance allows for it."""
    drifts = [row.mass_drift or 0 for one in ladders for row in one.solved]
    found = (findings for one in ladders for findings in one.findings)
    leaks = [f.mass_leak for f in found if f.mass_leak and f.mass_leak > (f.mass_allowance or 0)]
    lost = max(drifts + leaks)
    return "yes" if lost < _MASS_KEPT else f"no: {lost:.0e}"


def _held(ladders: Sequence[Ladder]) -> list[str]:
    """Whether positivity, mass and energy decay held, or else the worst figure; the mass defect."""
    rows = [row for one in ladders for row in one.solved]
    if not rows:
        return ["–"] * 4
    least = min(row.min_density or 0 for row in rows)
    defect = max(row.mass_defect or 0 for row in rows)
    rises = [row.energy_rise for row in rows if row.energy_rise is not None]
    return [
        "yes" if least >= 0 else f"no: {least:.0e}",
        _mass_kept(ladders),
        f"{defect:.0e}" if defect else "0",
        "–" if not rises else "yes" if max(rises) < _ENERGY_KEPT else f"no: {max(rises):.0e}",
    ]


def _error_falls(ladders: Sequence[Ladder]) -> str:
    """Or else on which problem it does not, or on how many."""
    refined = [one for one in ladders if len(one.solved) > 1]
    stalled = [one.problem for one in refined if one.stalls]
    if not stalled:
        return "yes" if refined else "–"
    return f"no: {stalled[0] if len(stalled) == 1 else f'{len(stalled)} problems'}"


_HELD = ["Positive", "Mass kept", "Mass defect", "Energy falls"]
_TERMS = ["Steps", "Reference"]


def _over_best(rows: Mapping[str, Row]) -> dict[str, tuple[float, float]]:
    """Each method's error and time on one problem, over the least of each."""
    inexact = [row.error for row in rows.values() if row.error and row.error >= ROUNDING]
    floor = min(inexact, default=1.0) / EXACT_LEAD
    costs = {
        method: (row.error if row.error and row.error >= ROUNDING else floor, row.seconds or TINY)
        for method, row in rows.items()
    }
    best = [min(column) for column in zip(*costs.values(), strict=True)]
    return {name: (error / best[0], seconds / best[1]) for name, (error, seconds) in costs.items()}


def _ratio(value: float) -> str:
    return f"{value:.1f}" if value < _LONG_RATIO else f"{value:.1e}"


def summary(ladders: Sequence[Ladder], orders: Mapping[str, Mapping[str, Order]]) -> Table:
    """A row for each method. The best is the best of those that take the same steps."""
    ratios: dict[str, list[tuple[float, float]]] = {}
    for group in grouped(ladders, "problem").values():
        rows = _shared_rows(group)
        for alike in grouped(group, "steps").values():
            compared = {one.method: rows[one.method] for one in alike if one.method in rows}
            for method, ratio in _over_best(compared).items():
                ratios.setdefault(method, []).append(ratio)
    header = ["Method", "Solved", "Refused", "Failed", "Error / best", "Time / best"]
    table = [[*header, "Order in space", "Order in time", *_HELD, "Error falls", *_TERMS]]
    for method, own in grouped(ladders, "method").items():
        counts = [sum(one.status == word.lower() for one in own) for word in header[1:4]]
        means = [_ratio(geometric_mean(c)) for c in zip(*ratios.get(method, ()), strict=True)]
        found = [str(study[method]) for study in orders.values()]
        verdicts = [*_held(own), _error_falls(own), own[0].steps, own[0].reference]
        table.append([method, *map(str, counts), *(means or "––"), *found, *verdicts])
    return table


def errors(ladders: Sequence[Ladder]) -> Table:
    """A row for each problem, with each method's error at the size that all reached."""
    table = [["Problem", "Cells", *grouped(ladders, "method")]]
    for problem, group in grouped(ladders, "problem").items():
        rows, sizes = _shared_rows(group), max((one.sizes for one in group), key=len)
        cells = (f"{rows[o.method].error:.1e}" if o.method in rows else o.status for o in group)
        table.append([problem, str(sizes[shared_rung(group)]), *cells])
    return table


def details(ladders: Sequence[Ladder]) -> Table:
    """For one problem, each method at the finest size that it solved."""
    is_geodesic = any(row.distance is not None for one in ladders for row in one.solved)
    header = ["Method", "Cells", "Error", "Order", "Seconds", "Iterations", *_HELD, "Error falls"]
    table = [[*header, "Error in W₂" if is_geodesic else "Steps", "Reference"]]
    for one in ladders:
        if one.solved:
            rung, row = len(one.solved) - 1, one.solved[-1]
            order = "–" if one.order is None else f"{one.order:.1f}"
            spent = f"{row.seconds:.2g}", f"{row.iterations:,}"
            falls = "no: stalls" if one.stalls else _error_falls([one])
            off = one.findings[rung].distance_error
            own = one.steps if not is_geodesic else "–" if off is None else f"{off:.1e}"
            measured = str(one.sizes[rung]), f"{row.error:.1e}", order, *spent
            table.append([one.method, *measured, *_held([one]), falls, own, one.reference])
    return table
