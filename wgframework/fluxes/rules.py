"""The rules for a face's density.

The limited rule and its parts are compiled, for one face. The others take all faces at once.
"""

from collections.abc import Callable

import attrs
import numpy as np

from wgframework.support.arrays import TINY, Array, as_array
from wgframework.support.compiled import helper, inlined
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


VALUE_COUNT = len(attrs.fields(FaceValues))
# The densities on a face's left and right, and those behind each of these.
Four = tuple[float, float, float, float]


@helper
def koren(behind: float, upwind: float, downwind: float) -> float:
    """`FaceValues.limited`."""
    ahead, back = downwind - upwind, upwind - behind
    middle = (2 * ahead + back) * (1 / 6)
    return upwind + max(min(ahead, back, middle), 0.0) + min(max(ahead, back, middle), 0.0)


@inlined
def diffusive_mean(a: float, b: float, pressure: float, slope: float, middle: float) -> float:
    """`FaceValues.mean`, from the drops in P and in U′. `middle` stands in where they are noise."""
    resolved = (abs(a - b) > FLAT * middle) & (slope != 0)
    return min(max(pressure / slope, 0.0), max(a, b)) if resolved else middle


@inlined
def drift_share(diffusion: float, drift: float) -> float:
    """`FaceValues.share`."""
    if diffusion > 0:
        return drift / (diffusion + drift) if drift > 0 else 0.0
    return 1.0


@inlined
def downstream(cells: Four, forward: bool) -> Four:
    """The densities upwind and downwind, and those behind each of these."""
    a, b, behind, beyond = cells
    return (a, b, behind, beyond) if forward else (b, a, beyond, behind)


@inlined
def room_downwind(cells: Four, crowding: float) -> float:
    """1 − ρ/top on the downwind side, for densities in the order of `downstream`."""
    return max(1 - koren(cells[3], cells[1], cells[0]) * crowding, 0.0) if crowding > 0 else 1.0


@inlined
def limited(
    cells: Four,
    mean: float,
    diffusion: float,
    drift: float,
    pressure: float,
    forward: bool,
    crowding: float,
) -> float:
    """The mean where diffusion dominates; where drift does, its share takes Koren's value."""
    pushed, held = abs(drift * (cells[0] - cells[1])), CENTRAL_PECLET * abs(pressure)
    if not pushed > held:
        return mean
    sign = 1.0 if forward else -1.0
    weight = min(pushed / held - 1, 1.0) * drift_share(sign * diffusion, sign * drift)
    along = downstream(cells, forward)
    upwind = koren(along[2], along[0], along[1]) * room_downwind(along, crowding)
    return (1 - weight) * mean + weight * upwind


def scharfetter_gummel(faces: FaceValues) -> Array:
    """Exact for a constant flux under a linear potential; upwind in the limit of no diffusion.

    For nonlinear diffusion its diffusivity is ΔU′/Δlog ρ, which keeps the steady states.
    """
    from scipy.special import exprel

    up, down = np.maximum(faces.upwind, TINY), np.maximum(faces.downwind, TINY)
    fall = np.log(up / down)
    flat = np.abs(fall) < FLAT
    peclet = np.where(
        flat, np.sign(faces.drift) * faces.peclet, faces.drift * np.abs(fall / faces.diffusion)
    )
    peclet = np.clip(np.nan_to_num(peclet, nan=np.inf), -700, 1e15)
    # The sum is negative only in a Jacobian's differences, which hold the direction.
    return up * exprel(-np.maximum(fall + peclet, -700)) / exprel(-peclet)


Rule = Callable[[FaceValues], Array]
# The limited rule has no function here, since the kernels apply it as they go.
RULES: dict[str, Rule | None] = {
    "limited": None,
    "upwind": lambda faces: faces.upwind,
    "scharfetter-gummel": scharfetter_gummel,
    "central": lambda faces: faces.mean,
}


def face_densities(rule: Rule, rows: Array) -> Array:
    """What a rule makes of the rows of `FaceValues`, checked."""
    size = rows.shape[1]
    with np.errstate(all="ignore"):
        density = rule(FaceValues(*rows))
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
