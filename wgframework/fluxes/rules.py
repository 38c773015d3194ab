"""The rules for a face's density, and the flux that they give, in NumPy."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from wgframework.fluxes import table as rows
from wgframework.fluxes.faces import Faces
from wgframework.support.arrays import TINY, Array, as_array
from wgframework.support.errors import InputError

# The limited rule is central up to this cell Péclet number, and fully limited from twice that.
# Up to 1 the central flux never drains an empty cell.
CENTRAL_PECLET = 0.5
# Densities this close have their arithmetic mean; a quotient of differences would be mostly noise.
FLAT = 3e-5


@attrs.frozen(eq=False)
class FaceValues:
    """One entry a face, seen in the direction in which δE/δρ falls.

    Attributes:
        upwind, downwind: the densities on its two sides.
        behind: the density one cell further upwind.
        mean: ΔP/ΔU′, the mean that makes the diffusive flux exactly ΔP.
        diffusion, drift: the two parts of the fall in δE/δρ. Their sum is not negative.
        peclet: the cell Péclet number; infinite with no diffusion.
        limited: Koren's third-order upwind value, which makes no new extremum.
        share: the share of the fall that diffusion does not account for, from 0 to 1.
    """

    upwind: Array
    downwind: Array
    behind: Array
    mean: Array
    diffusion: Array
    drift: Array
    peclet: Array
    limited: Array
    share: Array


def limited(faces: FaceValues) -> Array:
    """The mean where diffusion dominates; where drift does, its share takes the limited value."""
    weight = np.clip(faces.peclet / CENTRAL_PECLET - 1, 0, 1) * faces.share
    return (1 - weight) * faces.mean + weight * faces.limited


def scharfetter_gummel(faces: FaceValues) -> Array:
    """Exact for a constant flux under a linear potential; upwind in the limit of no diffusion.

    For nonlinear diffusion its diffusivity is ΔU′/Δlog ρ, which keeps the steady states.
    """
    from scipy.special import exprel

    up, down = np.maximum(faces.upwind, TINY), np.maximum(faces.downwind, TINY)
    fall = np.log(up / down)
    flat = np.abs(fall) < FLAT
    peclet = np.where(
        flat, np.sign(faces.drift) * faces.peclet, faces.drift * fall / faces.diffusion
    )
    peclet = np.clip(np.nan_to_num(peclet, nan=np.inf), -700, 1e15)
    return up * exprel(-np.maximum(fall + peclet, 0)) / exprel(-peclet)


Rule = Callable[[FaceValues], Array]
RULES: dict[str, Rule] = {
    "limited": limited,
    "upwind": lambda faces: faces.upwind,
    "scharfetter-gummel": scharfetter_gummel,
    "central": lambda faces: faces.mean,
}


def koren(behind: Array, upwind: Array, downwind: Array) -> Array:
    """The value at the face between `upwind` and `downwind`."""
    ahead, back = downwind - upwind, upwind - behind
    size = np.minimum(np.minimum(np.abs(ahead), np.abs(back)), np.abs(2 * ahead + back) / 6)
    return upwind + np.where(np.sign(ahead) == np.sign(back), np.sign(ahead) * size, 0.0)


def rule_fluxes(
    rule: Rule,
    faces: Faces,
    tables: tuple[Array, Array, Array, Array],
    top: float,
    forward: NDArray[np.bool_],
    frozen: bool,
    out: Array,
) -> None:
    """Write each face's flux. The kernel `limited_fluxes` does the same for the limited rule.

    `tables` are read at the four cells of `faces.cells` in turn. `forward` says whether mass flows
    from left to right; it is written, or if `frozen` taken as given.
    """
    left, right = tables[0][:, faces.cells[0]], tables[1][:, faces.cells[1]]
    a, b, drop = left[rows.DENSITY], right[rows.DENSITY], left - right
    far = [
        np.where(
            faces.cells[k] == faces.cells[k - 2], near, tables[k][rows.DENSITY, faces.cells[k]]
        )
        for k, near in ((2, a), (3, b))
    ]
    diffusion, drift, pressure = drop[rows.POWER], drop[rows.REST], drop[rows.PRESSURE]
    drift = drift + faces.push if faces.push.size else drift
    fall = diffusion + drift
    if not frozen:
        forward[...] = fall > 0
    sign, bare = np.where(forward, 1.0, -1.0), (a * (1 - a / top), b * (1 - b / top))
    middle, slope, factor = (bare[0] + bare[1]) / 2, diffusion, 1.0
    with np.errstate(all="ignore"):
        if len(left) > 4:
            d, cushion = (np.minimum(left[k], right[k]) for k in (rows.DIFFUSIVITY, rows.CUSHION))
            diffusion, drift = diffusion + d * drop[rows.ENTROPY], drift - d * drop[rows.ENTROPY]
            pressure = pressure + (d + cushion) * (a - b)
            slope = diffusion + cushion * (a - b) / (middle + TINY)
            shares = bare[0] ** 2 + TINY**2, bare[1] ** 2 + TINY**2
            factor = (shares[0] * left[rows.FACTOR] + shares[1] * right[rows.FACTOR]) / sum(shares)
        resolved = (np.abs(a - b) > FLAT * middle) & (np.abs(slope) > 0)
        mean = np.where(resolved, np.clip(pressure / slope, 0, np.maximum(a, b)), middle)
        up, down = np.where(forward, a, b), np.where(forward, b, a)
        behind, beyond = np.where(forward, *far), np.where(forward, *far[::-1])
        room = np.maximum(1 - koren(beyond, down, up) / top, 0.0)
        peclet = np.nan_to_num(np.abs(drift * (a - b) / pressure), nan=0.0, posinf=np.inf)
        share = np.where(sign * diffusion <= 0, 1.0, np.where(sign * drift > 0, drift / fall, 0.0))
        # A rule sees densities. Under a top, the room downwind goes with whatever it returns.
        mean = mean / np.where(top < np.inf, np.maximum(room, TINY), 1.0)
        oriented = sign * diffusion, sign * drift
        values = FaceValues(
            up, down, behind, mean, *oriented, peclet, koren(behind, up, down), share
        )
        density = _checked(rule(values), faces.size)
        out[...] = faces.conductance * factor * density * np.maximum(room, TINY) * fall


def _checked(density: Any, size: int) -> Array:
    if np.shape(density) != (size,):
        raise InputError(
            f"The flux rule returned shape {np.shape(density)}; it must return one density for "
            f"each of the {size} faces, such as faces.upwind."
        )
    values = as_array(density, "The flux rule's density")
    if values.min(initial=0.0) < 0:
        raise InputError(
            f"The flux rule returned the density {values.min():.3g}; a negative one would raise "
            "the energy. Clip it with np.maximum(density, 0)."
        )
    return values
