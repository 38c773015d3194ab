"""The checks of a solver: it gets known flows and geodesics right, or refuses them."""

import math
from typing import Any

import numpy as np

from wgframework.drivers.flow import gradient_flow
from wgframework.drivers.geodesic import geodesic
from wgframework.drivers.results import Flow
from wgframework.exact import Barenblatt, Gaussian
from wgframework.extension.checks.samples import all_geometries, distance, slow_mode, smooth_pair
from wgframework.extension.checks.shared import portable
from wgframework.extension.checks.suite import Skip, Suite, require
from wgframework.model.energy.base import Energy
from wgframework.model.energy.local import DensityCap, Diffusion
from wgframework.model.energy.potential import Potential
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.stepping.solver import Solver, has_method
from wgframework.stepping.task import KEYWORDS, Task
from wgframework.support.arrays import Array

SUITE = Suite(all_geometries)
_LINE = Grid([(-3.0, 3.3)], [63])
_BUMP = Gaussian(0.6, 0.45)
_TRAP = Diffusion(1, 0.5) + Potential(lambda x: x**2 / 2)
# A method of first order in space is within this relative L¹ error on _LINE.
_COARSE = 0.1


def _flow(solver: Solver, geometry: Geometry, start: Array, energy: Energy, **how: Any) -> Flow:
    if not has_method(solver, Task(geometry=geometry, start=start)):
        raise Skip("It solves no flows.")
    return gradient_flow(start, energy, geometry, solver=solver, progress=False, **how)


def _trapped(solver: Solver, **how: Any) -> Flow:
    return _flow(solver, _LINE, _BUMP.density(_LINE), _TRAP, t_end=0.4, **how)


@SUITE.add(once=True, essential=True)
def interface(solver: Solver, geometry: Geometry) -> None:
    """Its declarations are valid, and it has `step` or `geodesic`."""
    require(isinstance(solver.order, int) and solver.order > 0, "order must be a positive int.")
    require(
        not isinstance(solver.keywords, str) and set(solver.keywords) <= set(KEYWORDS),
        f"keywords is {solver.keywords!r}; it must be a tuple of some of {', '.join(KEYWORDS)}.",
    )
    ones = np.ones(geometry.shape)
    tasks = (Task(geometry=geometry, start=ones, end=end) for end in (None, ones))
    require(
        any(has_method(solver, task) for task in tasks), "It defines neither step nor geodesic."
    )


@SUITE.add()
def decay_rate(solver: Solver, geometry: Geometry) -> str:
    """Under the heat equation the slowest mode decays at its rate, with the mass kept."""
    mode, rate = slow_mode(geometry)
    start, t_end = geometry.scatter(0.3 + 0.01 * mode), 0.5 / rate
    flow = _flow(solver, geometry, start, Diffusion(), t_end=t_end, time_step=t_end / 20)
    left = (geometry.gather(flow.density[-1]) - 0.3) * mode @ geometry.graph.volumes
    ratio = -math.log(max(float(left / (0.01 * mode**2 @ geometry.graph.volumes)), 1e-300)) / 0.5
    require(
        abs(ratio - 1) < 0.1,
        f"A mode decays {ratio:.3g} times as fast as it should. Look for a missing factor of the "
        "cells' volume or spacing, or of 2 in the distance.",
    )
    defect = flow.mass_defect.max()
    require(defect < 1e-4, f"A step changes the mass by a relative {defect:.2g}.")
    return f"{ratio:.3f} of the exact rate"


@SUITE.add(once=True)
def drift_and_diffusion(solver: Solver, _: Geometry) -> str:
    """A Gaussian in a harmonic trap follows its exact solution."""
    exact = _BUMP.flow(0.4, stiffness=1, strength=0.5).density(_LINE)
    error = distance(_trapped(solver, time_step=0.02).density[-1], exact, _LINE)
    require(error < _COARSE / 2, f"It ends a relative {error:.2g} from the exact Gaussian.")
    return f"error {error:.1g}"


@SUITE.add(once=True)
def front(solver: Solver, _: Geometry) -> str:
    """A porous medium spreads into vacuum as Barenblatt's solution."""
    exact = Barenblatt()
    flow = _flow(solver, _LINE, exact.density(_LINE, 0.1), Diffusion(2), t_end=0.4, time_step=0.01)
    error = distance(flow.density[-1], exact.density(_LINE, 0.5), _LINE)
    require(error < _COARSE, f"It ends a relative {error:.2g} off. Does a front stick in vacuum?")
    return f"error {error:.1g}"


@SUITE.add(once=True)
def order(solver: Solver, _: Geometry) -> str:
    """The steps' error falls at least at the declared `order`."""
    tight = {"tolerance": 1e-7} if "tolerance" in solver.keywords else {}
    ends = [_trapped(solver, time_step=0.4 / n, **tight).density[-1] for n in (64, 128, 256)]
    gaps = distance(ends[0], ends[1], _LINE), distance(ends[1], ends[2], _LINE)
    if gaps[1] < 1e-10:
        return "no error to measure"
    measured = math.log2(gaps[0] / gaps[1])
    require(
        measured > solver.order - 0.35,
        f"The measured order in time is {measured:.2f}, but `order` is {solver.order}. If it takes "
        "substeps of its own, do they shrink with time_step?",
    )
    return f"measured {measured:.2f}, declared {solver.order}"


@SUITE.add(once=True)
def energy_decrease(solver: Solver, _: Geometry) -> None:
    """If it declares `decreases_energy`, even long steps do not raise the energy."""
    if not solver.decreases_energy:
        raise Skip("decreases_energy is false.")
    _flow(solver, _LINE, _BUMP.density(_LINE), _TRAP, t_end=6.0, time_step=2.0)  # the driver judges


@SUITE.add(once=True)
def cap(solver: Solver, _: Geometry) -> None:
    """It holds the density below a cap, or refuses one."""
    start, energy = (
        np.minimum(_BUMP.density(_LINE), 0.5),
        Potential(lambda x: x**2) + DensityCap(0.5),
    )
    flow = _flow(solver, _LINE, start, energy, t_end=0.4, time_step=0.1, on_failure="warn")
    require(
        flow.converged,
        f"With a DensityCap: {flow.message} If it has no way to hold a cap, object to one: "
        "task.energy.terms(task.start, task.geometry).cap is then finite.",
    )


@SUITE.add(once=True)
def repeatable(solver: Solver, _: Geometry) -> None:
    """A second run gives the same result, so nothing of the first has stayed behind."""
    first, second = (_trapped(solver, time_step=0.1).density[-1] for _ in range(2))
    require(
        distance(first, second, _LINE) < 1e-9,
        "Two equal runs differ. Keep what one step hands to the next in Step's state, and seed any "
        "random numbers.",
    )


@SUITE.add()
def short_geodesic(solver: Solver, geometry: Geometry) -> str:
    """Between near densities the distance is the weighted H⁻¹ norm, and the frames fade evenly."""
    start, end, time = smooth_pair(geometry)
    start, end = 0.6 * start + 0.4 * end, 0.4 * start + 0.6 * end
    ends = [geometry.scatter(values) for values in (start, end)]
    if not has_method(solver, Task(geometry=geometry, start=ends[0], end=ends[1])):
        raise Skip("It solves no geodesics.")
    path = geodesic(ends[0], ends[1], geometry, solver=solver, progress=False)
    exact = math.sqrt(time * (end - start) ** 2 @ geometry.graph.volumes / start.mean())
    ratio, frames = path.distance / exact, geometry.gather(path.density)
    require(abs(ratio - 1) < 0.1, f"Its distance is {ratio:.3g} times W₂. Is it squared or halved?")
    error = distance(frames, np.linspace(start, end, len(frames)), geometry)
    require(error < 0.03, f"A frame is a relative {error:.2g} off. Do they run from start to end?")
    return f"{ratio:.3f} of the exact distance"


SUITE.add(once=True)(portable)
