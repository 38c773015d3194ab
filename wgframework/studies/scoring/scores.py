"""One method on one problem, and the tables that sum such scores up."""

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import geometric_mean

import attrs

from wgframework.studies.comparison.rows import Row

# Mass and the energy's decay have held if they are off by less than this, relatively.
_MASS_KEPT, _ENERGY_KEPT = 1e-10, 1e-6
# Smaller errors count as this one, so that an exact method does not swamp a mean of ratios.
_LEAST_ERROR = 1e-4
# An observed order may fall this far short of the declared one.
_ORDER_SLACK = 0.3

# The header, and then the rows.
Table = list[list[str]]


@attrs.frozen(eq=False)
class Ladder:
    """The runs of one method on one problem: a row of `wg.compare` for each size that it tried."""

    problem: str
    method: str
    sizes: tuple[int, ...]
    rows: tuple[Row, ...]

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
        return math.log(coarse / fine) / math.log(self.sizes[k] / self.sizes[k - 1])


@attrs.frozen
class Order:
    """An observed order of accuracy, the one that was declared, and why none was observed."""

    observed: float | None
    declared: int | None
    reason: str = ""

    def __str__(self) -> str:
        if self.observed is None:
            return "–"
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


def _held(rows: Sequence[Row]) -> list[str]:
    """Whether positivity, mass and energy decay held, or else the worst figure; the mass defect."""
    if not rows:
        return ["–"] * 4
    least = min(row.min_density or 0 for row in rows)
    drift, defect = (
        max(getattr(row, k) or 0 for row in rows) for k in ("mass_drift", "mass_defect")
    )
    rises = [row.energy_rise for row in rows if row.energy_rise is not None]
    return [
        "yes" if least >= 0 else f"no: {least:.0e}",
        "yes" if drift < _MASS_KEPT else f"no: {drift:.0e}",
        f"{defect:.0e}" if defect else "0",
        "–" if not rises else "yes" if max(rises) < _ENERGY_KEPT else f"no: {max(rises):.0e}",
    ]


_HELD = ["Positive", "Mass kept", "Mass defect", "Energy falls"]


def summary(ladders: Sequence[Ladder], orders: Mapping[str, Mapping[str, Order]]) -> Table:
    """A row for each method."""
    ratios: dict[str, list[tuple[float, float]]] = {}
    for group in grouped(ladders, "problem").values():
        costs = {
            method: (max(row.error or 0, _LEAST_ERROR), row.seconds or math.ulp(1))
            for method, row in _shared_rows(group).items()
        }
        best = [min(column) for column in zip(*costs.values(), strict=True)]
        for method, (error, seconds) in costs.items():
            ratios.setdefault(method, []).append((error / best[0], seconds / best[1]))
    header = ["Method", "Solved", "Refused", "Failed", "Error / best", "Time / best"]
    table = [[*header, "Order in space", "Order in time", *_HELD]]
    for method, own in grouped(ladders, "method").items():
        counts = [sum(one.status == word.lower() for one in own) for word in header[1:4]]
        means = [f"{geometric_mean(c):.1f}" for c in zip(*ratios.get(method, ()), strict=True)]
        found = [str(study[method]) for study in orders.values()]
        held = _held([row for one in own for row in one.solved])
        table.append([method, *map(str, counts), *(means or "––"), *found, *held])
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
    table = [["Method", "Cells", "Error", "Order", "Seconds", "Iterations", *_HELD]]
    for one in ladders:
        if one.solved:
            row, order = one.solved[-1], "–" if one.order is None else f"{one.order:.1f}"
            size, error = str(one.sizes[len(one.solved) - 1]), f"{row.error:.1e}"
            spent = f"{row.seconds:.2g}", f"{row.iterations:,}"
            table.append([one.method, size, error, order, *spent, *_held(one.solved)])
    return table
