"""The checks of a solver: it gets known flows and geodesics right, or refuses them."""

import math

import numpy as np

from wgframework.exact import Barenblatt
from wgframework.extension.checks import solver_geodesics, solver_steps, solver_terms
from wgframework.extension.checks.line_flows import CAPPED
from wgframework.extension.checks.samples import all_geometries, distance, slow_mode
from wgframework.extension.checks.shared import portable, require_features
from wgframework.extension.checks.solver_runs import BUMP, LINE, TRAP, run_flow, trapped
from wgframework.extension.checks.suite import Skip, Suite, require
from wgframework.model.dynamics import FEATURES
from wgframework.model.energy.cap import DensityCap
from wgframework.model.energy.local import Diffusion
from wgframework.model.energy.potential import Potential
from wgframework.model.geometry.base import Geometry
from wgframework.stepping.solver import Solver, has_method
from wgframework.stepping.task import KEYWORDS, Task

SUITE = Suite(all_geometries)
# A method of first order in space is within this relative L¹ error on LINE.
_COARSE = 0.1


@SUITE.add(once=True, essential=True)
def interface(solver: Solver, geometry: Geometry) -> None:
    """Its declarations are valid, and it has `step` or `geodesic`."""
    require(isinstance(solver.order, int) and solver.order > 0, "order must be a positive int.")
    require(
        not isinstance(solver.keywords, str) and set(solver.keywords) <= set(KEYWORDS),
        f"keywords is {solver.keywords!r}; it must be a tuple of some of {', '.join(KEYWORDS)}.",
    )
    require_features(solver.features, FEATURES)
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
    flow = run_flow(solver, geometry, start, Diffusion(), t_end=t_end, time_step=t_end / 20)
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
    exact = BUMP.flow(0.4, stiffness=1, strength=0.5).density(LINE)
    error = distance(trapped(solver, time_step=0.02).density[-1], exact, LINE)
    require(error < _COARSE / 2, f"It ends a relative {error:.2g} from the exact Gaussian.")
    return f"error {error:.1g}"


@SUITE.add(once=True)
def front(solver: Solver, _: Geometry) -> str:
    """A porous medium spreads into vacuum as Barenblatt's solution."""
    exact = Barenblatt()
    flow = run_flow(solver, LINE, exact.density(LINE, 0.1), Diffusion(2), t_end=0.4, time_step=0.01)
    error = distance(flow.density[-1], exact.density(LINE, 0.5), LINE)
    require(error < _COARSE, f"It ends a relative {error:.2g} off. Does a front stick in vacuum?")
    return f"error {error:.1g}"


SUITE.add(once=True)(solver_steps.order)


@SUITE.add(once=True)
def energy_decrease(solver: Solver, _: Geometry) -> None:
    """If it declares `decreases_energy`, even long steps do not raise the energy."""
    if not solver.decreases_energy:
        raise Skip("decreases_energy is false.")
    run_flow(solver, LINE, BUMP.density(LINE), TRAP, t_end=6.0, time_step=2.0)  # the driver judges


@SUITE.add(once=True)
def cap(solver: Solver, _: Geometry) -> str:
    """It holds the density below a cap, or refuses one."""
    start, energy = (
        np.minimum(BUMP.density(LINE), 0.5),
        Potential(lambda x: x**2) + DensityCap(0.5),
    )
    flow = run_flow(solver, LINE, start, energy, t_end=0.4, time_step=0.1, on_failure="warn")
    require(
        flow.converged,
        f"With a DensityCap: {flow.message} If it has no way to hold a cap, object to one: "
        "task.energy.terms(task.start, task.geometry).cap is then finite.",
    )
    return solver_terms.converges(solver, CAPPED)


SUITE.add(once=True)(solver_steps.repeatable)
SUITE.add(once=True)(solver_steps.error_estimate)
SUITE.add(once=True)(solver_steps.resume)
for _check in solver_terms.CHECKS:
    SUITE.add(once=True)(_check)
SUITE.add()(solver_geodesics.short_geodesic)
SUITE.add(once=True)(solver_geodesics.long_geodesic)
SUITE.add(once=True)(solver_geodesics.geodesic_frames)
SUITE.add(once=True)(solver_geodesics.geodesic_features)
SUITE.add(once=True)(portable)
