"""The checks that several kinds have in common."""

import json
import pickle
from collections.abc import Collection
from typing import Any

import cloudpickle
import numpy as np

from wgframework.drivers.flow import gradient_flow
from wgframework.extension.checks.samples import distance, smooth_pair
from wgframework.extension.checks.suite import Failure, explained, explaining, require
from wgframework.extension.registry.describe import describe
from wgframework.model.energy.local import Diffusion
from wgframework.model.energy.potential import Potential
from wgframework.model.geometry.base import Geometry
from wgframework.support.errors import suggestion


def portable(component: Any, geometry: Geometry) -> None:
    """It can be recorded in a result file and sent to a worker process."""
    try:
        json.dumps(describe(component))
        pickle.loads(cloudpickle.dumps(component))
    except Exception as error:
        raise Failure(
            f"It cannot be recorded and pickled: {explained(error)} Keep plain data in its "
            "fields, and make locks, files and factorisations where they are used."
        ) from error


def require_features(declared: Any, known: Collection[str]) -> None:
    """Fail unless a component's `features` are among those that its kind can declare."""
    require(
        not isinstance(declared, str),
        f"features is {declared!r}; it must be a tuple, such as ({declared!r},).",
    )
    for name in declared:
        require(name in known, f"Unknown feature {name!r}. {suggestion(name, known)}")


def reach_minimiser(
    geometry: Geometry, advice: str, top: float = 1.0, slowness: float = 1.0, **method: Any
) -> str:
    """Flow to the minimiser ρ* of ∫ρ·log(ρ/ρ*) − ρ, which is the same with a source term."""
    start, minimiser, scale = smooth_pair(geometry, top)
    energy = Diffusion() + Potential(geometry.scatter(-np.log(minimiser) - 1))
    step = 0.6 * scale * slowness
    with explaining(f"A flow does not reach its known minimiser. {advice}"):
        flow = gradient_flow(
            geometry.scatter(start),
            energy,
            geometry,
            t_end=20 * step,
            time_step=step,
            steady_state=2e-4 / step,
            tolerance=1e-3,
            progress=False,
            **method,
        )
    error = distance(geometry.gather(flow.density[-1]), minimiser, geometry)
    require(
        error < 5e-3,
        f"The flow of an entropy and a potential V ends a relative {error:.2g} from its known "
        f"minimiser exp(−V − 1). {advice}",
    )
    return f"error {error:.1g}"


def require_order(measured: float, declared: float, what: str, advice: str) -> str:
    """Fail if the measured order falls short of the declared one, or is a whole order above it."""
    figures = f"The measured order {what} is {measured:.2f}, but `order` is {declared:g}."
    require(measured > declared - 0.3, f"{figures} {advice}")
    require(measured < declared + 0.75, f"{figures} Declare order = {measured:.0f}.")
    return f"measured {measured:.2f}, declared {declared:g}"
