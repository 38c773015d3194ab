"""What the analyses return."""

from __future__ import annotations

import os
from pkgutil import resolve_name
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

import wgframework as wg


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Analysis:
    """What they share. One that does not converge raises an error, and is not returned."""

    geometry: wg.Geometry
    seconds: float

    converged: ClassVar[bool] = True
    message: ClassVar[str] = ""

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
        stable: whether no eigenvalue has a positive real part, other than a symmetry's.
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

    def __repr__(self) -> str:
        verdict, values = "stable" if self.stable else "unstable", listed_eigenvalues(self)
        return f"<SteadyState on {self.geometry.shape}: {verdict}, eigenvalues {values}>"


def listed_eigenvalues(state: SteadyState) -> str:
    """As text, with a symmetry's zero by its name."""
    pairs = zip(state.eigenvalues, state.symmetries, strict=True)
    return ", ".join(f"0 ({name})" if name else f"{value:.4g}" for value, name in pairs) or "none"


@attrs.frozen(eq=False, kw_only=True)
class Branch:
    """Steady states along one curve.

    Attributes:
        parameter, energy, stable: (states,), in their order along it.
        density: (states, *shape).
    """

    parameter: wg.Array = attrs.field(repr=lambda k: f"{k.size} from {k[0]:g} to {k[-1]:g}")
    density: wg.Array = attrs.field(repr=False)
    energy: wg.Array = attrs.field(repr=False)
    stable: NDArray[np.bool_] = attrs.field(repr=False)


@attrs.frozen(eq=False, kw_only=True)
class CriticalPoint:
    """Where an eigenvalue crosses zero.

    Attributes:
        kind: "fold", where a branch turns back; "branch", where branches meet; or under forcing
            "hopf", where an oscillation begins to grow.
    """

    parameter: float
    kind: str
    energy: float = attrs.field(repr=False)
    density: wg.Array = attrs.field(repr=False)


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Diagram(Analysis):
    """The steady states for a range of one parameter.

    Attributes:
        branches: each has the arrays `parameter`, `density`, `energy` and `stable`.
        points: by rising parameter. Each has a `parameter`, a `density`, an `energy` and a `kind`:
            "fold", "branch", or under forcing "hopf".
    """

    branches: tuple[Branch, ...]
    points: tuple[CriticalPoint, ...]

    def __repr__(self) -> str:
        points = "".join(f", {point.kind} at {point.parameter:.6g}" for point in self.points)
        return f"<Diagram on {self.geometry.shape}: {len(self.branches)} branch(es){points}>"


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Passage(Analysis):
    """How a particle leaves, by the cell in which it starts. Arrays have the geometry's shape.

    Attributes:
        mean_time: until it leaves by any wall; infinite if it may never leave, or only after more
            time than a float holds.
        probability: for each wall, that it leaves by that one.
    """

    mean_time: wg.Array
    probability: dict[str, wg.Array]

    def __repr__(self) -> str:
        walls = ", ".join(name for name, shares in self.probability.items() if shares.any())
        longest = f"mean time up to {self.mean_time.max():.6g}"
        return f"<Passage on {self.geometry.shape}: {longest}, by {walls or 'no wall'}>"
