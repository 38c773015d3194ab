"""What a solver hands back: one step of a flow, or the frames of a geodesic."""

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

    def _history(self) -> Array:
        """One residual an iteration."""
        residuals = as_array(self.residuals, "The solver's residuals")
        if residuals.ndim:
            return residuals.ravel()
        return np.full(count(self.iterations, "The solver's iterations", least=0), residuals)


@attrs.frozen(eq=False)
class Step(_Answer):
    """One time step of a flow.

    Attributes:
        density: at the step's end, of the geometry's shape.
        iterations: the work that it took, in the solver's own unit.
        residuals: the final residual, or one for each iteration, which then gives their number.
        momentum: (axes, *shape), ρv. Left out, it is −ρ∇δE/δρ.
        failure: why the step missed its tolerance, and what may help; empty if it did not.
        state: anything that the next step may start from, such as a multiplier. It is not saved.
    """

    state: Any = attrs.field(default=None, kw_only=True)


@attrs.frozen(eq=False)
class Frames(_Answer):
    """A geodesic, at equal steps from time 0 to 1.

    Attributes:
        density: (frames, *shape), with the task's start first and its end last.
        distance: W₂, neither squared nor halved.
        iterations, residuals, failure: as in `Step`.
        momentum: (frames, axes, *shape). Left out, it is NaN.
        transport_map: (axes, *shape), if there is one.
        mass_defect: the largest relative error in a frame's mass that the solver scaled away.
        frame_error: the estimated relative L¹ error of the worst frame.
        settings: what the solver chose for the driver's keywords, for the result's `config`.
    """

    distance: float
    transport_map: Array | None = attrs.field(default=None, kw_only=True)
    mass_defect: float = attrs.field(default=0.0, kw_only=True)
    frame_error: float | None = attrs.field(default=None, kw_only=True)
    settings: dict[str, Any] = attrs.field(factory=dict, kw_only=True)
