"""What the analyses return."""

from __future__ import annotations

import math
import os
from pkgutil import resolve_name
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

import wgframework as wg


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Analysis:
    """What they share. One that does not converge raises an error, and is not returned.

    Attributes:
        message: what it warned of, such as a large error; else empty.
    """

    geometry: wg.Geometry
    seconds: float
    message: str = ""

    converged: ClassVar[bool] = True

    def save(self, file: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a NetCDF file that `wg.load` and xarray open."""
        resolve_name("wgframework.files.results.saving:save")(self, file, overwrite=overwrite)

    def _repr_png_(self) -> bytes:
        return wg.plot.summary(self)._repr_png_()


@attrs.frozen(eq=False, kw_only=True, repr=False)
class SteadyState(Analysis):
    """A density at rest, and how small disturbances of it grow.

    Attributes:
        energy: its energy; NaN if the problem has none.
        verdict: "stable" or "unstable", by the eigenvalues that are no symmetry's; "undecided" if
            the leading one's real part is within its error of zero.
        stable: whether the verdict is "stable".
        error: the density's, relative and in L¹. Like the next, it is NaN if it is unknown.
        eigenvalue_errors: (modes,), absolute.
        eigenvalues: (modes,), by falling real part, without the zeros of conserved masses. They
            are complex only if some are.
        modes: (modes, *shape), the disturbances that grow like exp(eigenvalue·t), with peaks of 1.
        symmetries: for each eigenvalue, the symmetry that makes it zero, such as "translation";
            or "".
    """

    density: wg.Array
    energy: float
    stable: bool
    eigenvalues: NDArray[Any]
    modes: NDArray[Any]
    symmetries: tuple[str, ...]
    verdict: str = attrs.field()
    eigenvalue_errors: wg.Array = attrs.field()
    error: float = math.nan

    @verdict.default
    def _by_stable(self) -> str:
        return "stable" if self.stable else "unstable"

    @eigenvalue_errors.default
    def _unknown(self) -> wg.Array:
        return np.full(len(self.eigenvalues), np.nan)

    def __repr__(self) -> str:
        figures = f"{self.verdict}, {stated(self.error)}, eigenvalues {listed_eigenvalues(self)}"
        return f"<SteadyState on {self.geometry.shape}: {figures}>"


def stated(error: float) -> str:
    """A relative error, as text."""
    return "error unknown" if math.isnan(error) else f"error {error:.2g}"


def _plus_or_minus(error: float) -> str:
    return "" if math.isnan(error) else f" ± {float(f'{error:.1g}'):g}"


def listed_eigenvalues(state: SteadyState) -> str:
    """As text, with a symmetry's zero by its name."""
    texts = []
    for value, error, name in zip(
        state.eigenvalues, state.eigenvalue_errors, state.symmetries, strict=True
    ):
        figure = f"{value:.4g}" if value.imag else f"{value.real:.4g}"
        texts.append(f"0 ({name})" if name else figure + _plus_or_minus(error))
    return ", ".join(texts) or "none"


@attrs.frozen(eq=False, kw_only=True)
class Branch:
    """Steady states along one curve.

    Attributes:
        parameter, energy, stable: (states,), in their order along it.
        density: (states, *shape).
        speed: (states, axes), of a travelling wave; 0 for a state at rest.
        ending: why it stops where it does.
    """

    parameter: wg.Array = attrs.field(repr=lambda k: f"{k.size} from {k[0]:g} to {k[-1]:g}")
    density: wg.Array = attrs.field(repr=False)
    energy: wg.Array = attrs.field(repr=False)
    stable: NDArray[np.bool_] = attrs.field(repr=False)
    speed: wg.Array = attrs.field(repr=False)
    ending: str = ""

    @speed.default
    def _at_rest(self) -> wg.Array:
        return np.zeros((len(self.parameter), np.ndim(self.density) - 1))


@attrs.frozen(eq=False, kw_only=True)
class CriticalPoint:
    """Where an eigenvalue crosses zero.

    Attributes:
        kind: "fold", where a branch turns back; "branch", where branches meet; or under forcing
            "hopf", where an oscillation begins to grow.
        error: the parameter's, absolute, from the cells; NaN if it is unknown.
    """

    parameter: float
    kind: str
    energy: float = attrs.field(repr=False)
    density: wg.Array = attrs.field(repr=False)
    error: float = math.nan


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Diagram(Analysis):
    """The steady states for a range of one parameter.

    Attributes:
        branches: each has the arrays `parameter`, `density`, `energy`, `stable` and `speed`, and
            says in `ending` why it stops.
        points: by rising parameter. Each has a `parameter` with its absolute `error`, a `density`,
            an `energy` and a `kind`: "fold", "branch", or under forcing "hopf".
    """

    branches: tuple[Branch, ...]
    points: tuple[CriticalPoint, ...]

    def __repr__(self) -> str:
        points = "".join(
            f", {point.kind} at {point.parameter:.6g}{_plus_or_minus(point.error)}"
            for point in self.points
        )
        return f"<Diagram on {self.geometry.shape}: {len(self.branches)} branch(es){points}>"


@attrs.frozen(eq=False, kw_only=True, repr=False)
class CriticalCurve(Analysis):
    """A critical point, followed in two parameters k and s.

    Attributes:
        kind: that of the point.
        parameters: (count, 2), k and s in their order along it.
        density: (count, *shape).
        cusps: (cusps, 2), where two folds meet. They are among the `parameters` too.
        error: how far the cells may have moved it, as a share of its extent in k and s.
        ending: why it stops where it does.
    """

    kind: str
    parameters: wg.Array
    density: wg.Array
    cusps: wg.Array
    error: float
    ending: str

    def __repr__(self) -> str:
        first, last, *cusps = (
            f"({k:.6g}, {s:.6g})" for k, s in (*self.parameters[[0, -1]], *self.cusps)
        )
        course = f"{self.kind} from {first} to {last}"
        figures = "".join(f", cusp at {cusp}" for cusp in cusps) + f", {stated(self.error)}"
        return f"<CriticalCurve on {self.geometry.shape}: {course}{figures}>"


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Passage(Analysis):
    """How a particle leaves, by the cell in which it starts. Arrays have the geometry's shape.

    Attributes:
        mean_time: until it leaves by any wall; infinite if it may never leave, or only after more
            time than a float holds.
        deviation: the standard deviation of that time; NaN if it is unknown.
        probability: for each wall and target, that it leaves by that one.
        error: relative, in L¹ or in the median cell: the largest of those of these arrays. It is
            NaN if it is unknown.
        cell_errors: relative, of the time and the probabilities for each start. Beside a wall or
            a target they may be far above `error`.
    """

    mean_time: wg.Array
    probability: dict[str, wg.Array]
    deviation: wg.Array = attrs.field()
    error: float = math.nan
    cell_errors: wg.Array = attrs.field()

    @deviation.default
    @cell_errors.default
    def _unknown(self) -> wg.Array:
        return np.full(np.shape(self.mean_time), np.nan)

    def __repr__(self) -> str:
        walls = ", ".join(name for name, shares in self.probability.items() if shares.any())
        longest = f"mean time up to {self.mean_time.max():.6g}"
        figures = f"{longest}, by {walls or 'no wall'}, {stated(self.error)}"
        return f"<Passage on {self.geometry.shape}: {figures}>"
