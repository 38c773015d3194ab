"""The primal-dual solver."""

import attrs
import numpy as np

from wgframework.primal_dual.control import solve_control
from wgframework.primal_dual.geodesic import solve_geodesic
from wgframework.primal_dual.method import choose_method
from wgframework.primal_dual.stages import SplitStages
from wgframework.stepping.answers import Frames
from wgframework.stepping.scheme.second_order import BDF2
from wgframework.stepping.scheme.variational import JKO
from wgframework.stepping.solver import Solver
from wgframework.stepping.staged import SchemeStepper
from wgframework.stepping.stepper import Stepper
from wgframework.stepping.task import SETTINGS, Task

# A second-order scheme tightens the tolerance by 50·(τ/t_end)², within these bounds, to keep the
# solver's error below its own.
_TIGHTENING, _TIGHTEST = 50.0, 0.025
_LOOSEST_ADAPTIVE = 5e-3
# A mobility's concavity is tried at so many densities, to within this share of its size.
_LEVELS = 9
_ROUNDING = 1e-9


@attrs.frozen
class PrimalDual(Solver):
    """Each step or geodesic is min Φ(u) + E(u) subject to Au − b ∈ C, solved by a splitter.

    This is the approach of Carrillo, Craig, Wang and Wei. Its parts are the driver's
    `discretization`, `constraints`, `prox`, `splitter` and `scheme`.
    """

    keywords = SETTINGS
    features = ("cost", "nonsmooth", "varying-mobility", "time", "conductivity")

    def objection(self, task: Task) -> str | None:
        density = None if task.prox is None else _convex_density(task)
        if density is None:
            return None
        remedy = "Use solver='finite-volume'" if task.is_flow else "Use a concave one"
        return (
            f"the mobility is not concave near ρ = {density:.3g}, so the action |m|²/M(ρ) is not "
            f"convex and defines no distance. {remedy}"
        )

    def geodesic(self, task: Task) -> Frames:
        return solve_geodesic(task)

    def control(self, task: Task) -> Frames:
        return solve_control(task)

    def stepper(self, task: Task) -> Stepper:
        scheme = task.scheme or (JKO() if task.accuracy is None else BDF2())
        tolerance, tightening = task.tolerance, 1.0
        if tolerance is None and task.accuracy is not None:
            tolerance = min(task.accuracy / 2, _LOOSEST_ADAPTIVE)
        if scheme.order > 1:
            share = (task.time_step or task.t_end) / task.t_end
            tightening = min(max(_TIGHTENING * share**scheme.order, _TIGHTEST), 1.0)
        method = choose_method(task, scheme.kind, None, task.terms, tolerance, tightening)
        return SchemeStepper(task, scheme, SplitStages(task, method), method.settings())


def _convex_density(task: Task) -> float | None:
    """One up to the task's peak at which the mobility lies below a chord; None if there is none."""
    levels = np.linspace(0, task.forcing.typical.max(), _LEVELS)
    cells = task.geometry.graph.size
    mobility = np.array([np.mean(task.prox.mobility(np.full(cells, level))) for level in levels])
    bends = np.diff(mobility, 2)
    return float(levels[bends.argmax() + 1]) if bends.max() > _ROUNDING * mobility.max() else None
