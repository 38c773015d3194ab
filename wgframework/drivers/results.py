"""What the drivers return."""

import os
from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from wgframework.model.geometry.base import Geometry
from wgframework.support.arrays import Array


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Result:
    """What flows, geodesics and controlled paths share.

    Attributes:
        times: (frames,).
        density: (frames, *shape).
        momentum: (frames, axes, *shape), ρv at the cells' centres.
        mass: (frames,).
        converged: whether the run reached its end with every solve within its tolerance.
        message: why it did not, or why it stopped early; else empty.
        seconds: the solver's time, without observers and files.
        config: the resolved components and settings, as JSON data.
    """

    geometry: Geometry
    times: Array
    density: Array
    momentum: Array
    mass: Array
    converged: bool
    message: str
    seconds: float
    config: dict[str, Any]

    def save(self, file: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a NetCDF file that `wg.load` and xarray open."""
        # Files and plots are built on results, so these two conveniences find them by name.
        resolve_name("wgframework.files.results.saving:save")(self, file, overwrite=overwrite)

    def _repr_png_(self) -> bytes:
        return resolve_name("wgframework.plot:summary")(self)._repr_png_()


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Flow(Result):
    """A gradient flow. Frame 0 is the start, and has no momentum.

    Attributes:
        energy: (frames,).
        step_times: (steps,), the time at the end of each step, kept as a frame or not.
        iterations: (steps,), rejected tries included.
        residuals: for each step, the residual of each iteration.
        mass_defect: (steps,), the relative error in mass before it was scaled away.
        step_seconds: (steps,).
        time_error, space_error: with `verify=True`, the estimated relative L¹ errors of the last
            frame from the time steps (with the solver's own), and from the cells; else None.
        outflow: with a `boundary`, for each wall (frames,): the mass that has left by it, less what
            has entered.
        produced: with a `boundary` or `source`, (frames,): the mass that sources have added. So
            mass + Σ outflow − produced is constant.
        state: the solver's own arrays and numbers at the last step, such as its particles.
    """

    energy: Array
    step_times: Array
    iterations: NDArray[np.int64]
    residuals: Sequence[Array]
    mass_defect: Array
    step_seconds: Array
    time_error: float | None = None
    space_error: float | None = None
    outflow: dict[str, Array] = attrs.field(factory=dict)
    produced: Array | None = None
    state: dict[str, Any] = attrs.field(factory=dict)

    def __repr__(self) -> str:
        return (
            f"<Flow to t = {self.times[-1]:g} on {self.geometry.shape}: {self.iterations.size} "
            f"steps, {self.iterations.sum()} iterations, converged={self.converged}>"
        )


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Geodesic(Result):
    """A geodesic over the times 0 to 1.

    Attributes:
        distance: W₂, neither squared nor halved.
        transport_map: (axes, *shape), where the mass of each cell ends up; a cell with no mass
            maps to itself. None where no such map exists: with a source term, a nonlinear
            mobility, or paths that may bend (obstacles, meshes).
        residuals: (iterations,).
        mass_defect: the largest relative error in a frame's mass before it was scaled away.
        frame_error: the estimated relative L¹ error of the worst frame. None only if a plugin's
            solver or an older file gives none.
        potentials: (2, *shape), the first variations of W₂²/2 in the start and in the end, as they
            were given. None with the paper's stencils, relaxed constraints or a cost that is not
            quadratic, or as for `frame_error`.
    """

    distance: float
    transport_map: Array | None
    iterations: int
    residuals: Array
    mass_defect: float
    frame_error: float | None = None
    potentials: Array | None = None

    def __repr__(self) -> str:
        return (
            f"<Geodesic on {self.geometry.shape}: distance {self.distance:.6g}, "
            f"{self.iterations} iterations, converged={self.converged}>"
        )


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Control(Result):
    """A path of least cost, from `wg.control`. `momentum` is the control's, without the noise's.

    Attributes:
        cost: the action, with the running and terminal costs.
        value: (frames, *shape), the value function: where there is mass, the velocity is −∇value.
            With a given end it is fixed by ∫ρ·value = 0 there.
        gap: the duality gap, relative to the action and the spread of the costs. None if the
            problem is not known to be convex; the path is then a stationary point.
        iterations, residuals, mass_defect, frame_error: as in `Geodesic`.
    """

    cost: float
    value: Array
    gap: float | None
    iterations: int
    residuals: Array
    mass_defect: float
    frame_error: float | None = None

    def __repr__(self) -> str:
        kind = ", a stationary point" * (self.converged and self.gap is None)
        return (
            f"<Control on {self.geometry.shape}: cost {self.cost:.6g}, {self.iterations} "
            f"iterations, converged={self.converged}{kind}>"
        )


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Barycenter:
    """The barycentre of some densities.

    Attributes:
        density: of the geometry's shape, with the inputs' mass.
        weights: (inputs,), which add up to 1.
        error: the estimated relative L¹ error of the density.
        message: why it did not converge; else empty.
    """

    geometry: Geometry
    density: Array
    weights: Array
    error: float
    converged: bool
    message: str
    seconds: float

    save = Result.save
    _repr_png_ = Result._repr_png_

    def __repr__(self) -> str:
        return (
            f"<Barycenter of {self.weights.size} densities on {self.geometry.shape}: "
            f"converged={self.converged}>"
        )
