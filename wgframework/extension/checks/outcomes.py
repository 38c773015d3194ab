"""What the checks found."""

import textwrap
from typing import Literal

import attrs

_WIDTH = 100


@attrs.frozen
class Outcome:
    """One check's result. `message` is the fault, the reason for a skip, or a measured figure."""

    name: str
    status: Literal["passed", "failed", "skipped"]
    message: str = ""

    def __str__(self) -> str:
        head = f"  {self.status.replace('failed', 'FAILED'):8}{self.name:21}"
        lines = textwrap.wrap(self.message, _WIDTH - len(head), break_on_hyphens=False)
        return (head + ("\n" + " " * len(head)).join(lines)).rstrip()


@attrs.frozen(repr=False)
class Report:
    """The outcomes of all checks on one component; `report["adjoint"]` is one of them."""

    kind: str
    name: str
    outcomes: tuple[Outcome, ...]

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return all(outcome.status != "failed" for outcome in self.outcomes)

    @property
    def summary(self) -> str:
        """One line with the counts."""
        statuses = [outcome.status for outcome in self.outcomes]
        counts = (
            f"{statuses.count(s)} {s}" for s in ("failed", "passed", "skipped") if s in statuses
        )
        return f"{self.kind} {self.name}: {', '.join(counts)}"

    def __getitem__(self, name: str) -> Outcome:
        return {outcome.name: outcome for outcome in self.outcomes}[name]

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return "\n".join([self.summary, *map(str, self.outcomes)])


class ConformanceError(AssertionError):
    """A component that breaks its contract. `report` holds the outcomes."""

    def __init__(self, report: Report) -> None:
        super().__init__(report)
        self.report = report
