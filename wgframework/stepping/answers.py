"""What a solver hands back: one step of a flow, or the frames of a geodesic."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from wgframework.support.arrays import Array, as_array, count

# The intervals between a geodesic's frames, unless the user chooses.
USUAL_STEPS = 16


@attrs.frozen(eq=False)
class _Answer:
    density: Array
    iterations: int = attrs.field(default=1, kw_only=True)
    residuals: Any = attrs.field(default=0.0, kw_only=True)
    momentum: Array | None = attrs.field(default=None, kw_only=True)
    failure: str = attrs.field(default="", kw_only=True)


def residual_history(answer: _Answer) -> Array:
    """One residual per iteration."""
    residuals = as_array(answer.residuals, "The solver's residuals")
    if residuals.ndim:
        return residuals.ravel()
    return np.full(count(answer.iterations, "The solver's iterations", least=0), residuals)


@attrs.frozen(eq=False)
class Step(_Answer):
    """One time step of a flow.

    Attributes:
        density: at the step's end, of the geometry's shape.
        iterations: the work that it took, in the solver's own unit.
        residuals: the final residual, or one for each iteration, which then gives their number.
        momentum: (axes, *shape), ρv. Left out, it is −ρ∇δE/δρ.
        failure: why the step missed its tolerance, and what may help; empty if it did not.
        state: anything that the next step may start from. A dict of arrays and numbers, such as
            particles or past steps, is saved: a resumed run gets it back, and the result holds it.
        error: the step's own estimate of its error: an array of the geometry's shape, or its L¹
            norm over the mass. Left out, the driver estimates it from two half steps.
        outflow: for each open wall, the mass that left by it in this step, less what entered.
        produced: the mass that the source added in this step. Both may be left out if there is only
            one open wall, or only a source.
    """

    state: Any = attrs.field(default=None, kw_only=True)
    error: Any = attrs.field(default=None, kw_only=True)
    outflow: Mapping[str, float] | None = attrs.field(default=None, kw_only=True)
    produced: float | None = attrs.field(default=None, kw_only=True)


def savable(state: Any) -> dict[str, Any] | None:
    """A step's state if it is a dict of arrays and numbers, which results hold; else None."""
    if not isinstance(state, dict):
        return None
    for name, value in state.items():
        is_data = isinstance(value, np.ndarray | np.generic | int | float)
        if not (isinstance(name, str) and is_data and np.asarray(value).dtype.kind in "biufc"):
            return None
    return state


@attrs.frozen(eq=False)
class Frames(_Answer):
    """A geodesic, at equal steps from time 0 to 1.

    Attributes:
        density: (frames, *shape), with the task's start first and its end last.
        distance: W₂, neither squared nor halved.
        iterations, residuals, failure: as in `Step`.
        momentum: (frames, axes, *shape). Left out, it is NaN.
        transport_map: (axes, *shape), if there is one.
        potentials: (2, *shape), the variations of W₂²/2 in the start and in the end, if known.
        mass_defect: the largest relative error in a frame's mass that the solver scaled away.
        frame_error: the estimated relative L¹ error of the worst frame.
        settings: what the solver chose for the driver's keywords, for the result's `config`.
        cost, value, gap: of a controlled path, whose `distance` is not read; see `Control`.
    """

    distance: float
    transport_map: Array | None = attrs.field(default=None, kw_only=True)
    mass_defect: float = attrs.field(default=0.0, kw_only=True)
    frame_error: float | None = attrs.field(default=None, kw_only=True)
    settings: dict[str, Any] = attrs.field(factory=dict, kw_only=True)
    cost: float = attrs.field(default=np.nan, kw_only=True)
    value: Array | None = attrs.field(default=None, kw_only=True)
    gap: float | None = attrs.field(default=None, kw_only=True)
    potentials: Array | None = attrs.field(default=None, kw_only=True)
