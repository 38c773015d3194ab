"""The checks on what a caller passes to a driver."""

import warnings
from typing import Any

import attrs
import numpy as np

from wgframework.extension.registry.registry import components
from wgframework.model.energy.base import Energy
from wgframework.model.energy.local import Diffusion
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.rectilinear import Rectilinear
from wgframework.model.geometry.refinement import base_of
from wgframework.primal_dual.prox.linear import NewtonProx
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array, as_array, first_where, require_finite
from wgframework.support.errors import InputError, suggestion

# A potential's step across a seam is a cliff if it is this many times any other along that axis.
_CLIFF = 3.0


def checked_density(
    values: Any, geometry: Geometry, name: str, top: float, may_be_empty: bool = False
) -> Array:
    """A density as one value a cell of the geometry's graph, between 0 and `top`."""
    density = as_array(values, name, geometry.shape)
    require_finite(density, name)
    if (density < 0).any():
        index = first_where(density < 0)
        raise InputError(
            f"{name} is negative at index {index} ({density[index]:g}); a density must be at "
            "least 0. Clip it with np.maximum(density, 0)."
        )
    cells = geometry.gather(density)
    stray = density != geometry.scatter(cells)
    if stray.any():
        raise InputError(
            f"{name} has mass in {stray.sum()} cells outside the mask, the first at index "
            f"{first_where(stray)}; no mass may be in an obstacle. Multiply it by the mask."
        )
    if not (may_be_empty or cells.any()):
        raise InputError(f"{name} is zero everywhere; it must have positive mass.")
    if cells.max() > top * (1 + 1e-12):
        raise InputError(
            f"{name} reaches {cells.max():g}, above the largest density that the cap or mobility "
            f"allows, {top:g}. Spread it out or scale it down."
        )
    return np.minimum(cells, top)


def checked_energy(energy: Any, geometry: Geometry, forcing: dict[str, Any]) -> Energy:
    """A flow's energy. With Itô noise it is the entropy, whose flux the noise then weighs."""
    if forcing["diffusion"] is None:
        if energy is None and any(part is not None for part in forcing.values()):
            return Diffusion(strength=0.0)
        return components.resolve("energy", energy)  # type: ignore[no-any-return]
    if energy is not None or geometry.without_conductivity is not geometry:
        raise InputError(
            "diffusion is Itô noise, which takes the place of an energy and of a conductivity. "
            "Pass None for the energy with its force in drift, or add wg.Diffusion to it instead."
        )
    return Diffusion()


def posed_flow(density: Any, energy: Energy, geometry: Geometry, options: dict[str, Any]) -> Task:
    """The task of a flow, from a start that its mobility and its energy both admit."""
    name, top = "The initial density", options.get("prox", NewtonProx()).max_density
    start = geometry.scatter(checked_density(density, geometry, name, top, may_be_empty=True))
    task = Task(geometry=geometry, start=start, energy=energy, **options)
    if not task.forcing.typical.any():
        raise InputError(
            f"{name} is zero everywhere; it must have positive mass, unless some flows in."
        )
    if start.max() <= task.terms.cap:
        return task
    start = geometry.scatter(checked_density(start, geometry, name, task.terms.cap))
    return attrs.evolve(task, start=start)


def warn_of_seams(task: Task) -> None:
    """Warn of a potential that jumps across a periodic seam, as a constant force's would."""
    grid, linear = base_of(task.geometry) or task.geometry, task.terms.linear
    if linear is None or not (isinstance(grid, Rectilinear) and any(grid.periodic)):
        return
    potentials = [linear] + [linear + task.linear_change(task.t_end)] * ("time" in task.features)
    inside = task.geometry.scatter(np.ones(linear.size)) > 0
    values = np.where(inside, task.geometry.scatter(np.array(potentials)), np.nan)
    for axis in np.flatnonzero(grid.periodic):
        line = np.moveaxis(values, axis - len(grid.shape), 0)
        jump, steps = (
            np.nan_to_num(np.abs(v)).max(initial=0.0)
            for v in (line[0] - line[-1], np.diff(line, axis=0))
        )
        if jump > _CLIFF * steps:
            warnings.warn(
                f"The potential jumps by {jump:.3g} across the seam of the periodic {'xyz'[axis]} "
                f"axis, and by at most {steps:.3g} between other cells, so mass piles up there. "
                "A constant force round a ring is no gradient: pass it as drift.",
                stacklevel=4,
            )


def checked_policy(on_failure: Any) -> bool:
    """Whether a failure to converge only warns."""
    if on_failure not in ("raise", "warn"):
        raise InputError(
            f"on_failure is {on_failure!r}. {suggestion(on_failure, ('raise', 'warn'))}"
        )
    return bool(on_failure == "warn")


def checked_observers(observers: Any) -> tuple[Any, ...]:
    """One callable, or several, as a tuple."""
    given = tuple(observers) if np.iterable(observers) else (observers,)
    for observer in given:
        if not callable(observer):
            raise InputError(f"The observer {observer!r} is not callable; pass a function.")
    return given
