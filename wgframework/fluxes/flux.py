"""The contract of a flux."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple


class Face(NamedTuple):
    """What a `Flux` knows of a face, seen in the direction in which δE/δρ falls.

    Each attribute is a number, or an array with one entry for each face. Along that direction the
    cells are `far_behind`, `behind`, `upwind`, `downwind` and `beyond`, and the face lies between
    the third and the fourth. At a wall the last cell stands for those that are missing.

    Attributes:
        upwind, downwind, behind, beyond, far_behind: the densities in those cells.
        mean: ΔP/ΔU′, which makes the diffusive flux exactly the drop in pressure.
        diffusion, drift: the two parts of the fall in δE/δρ. Their sum is not negative.
        peclet: the cell Péclet number; infinite with no diffusion.
        limited: Koren's third-order upwind value, which makes no new extremum.
        share: the share of the fall that diffusion does not account for, from 0 to 1.
    """

    upwind: Any = 0.0
    downwind: Any = 0.0
    behind: Any = 0.0
    mean: Any = 0.0
    diffusion: Any = 0.0
    drift: Any = 0.0
    peclet: Any = 0.0
    limited: Any = 0.0
    share: Any = 0.0
    beyond: Any = 0.0
    far_behind: Any = 0.0


class Flux(ABC):
    """A rule for ρ_face in the finite-volume flux F = K·M(ρ_face)·(ξᵢ − ξⱼ), where ξ = δE/δρ.

    Supply `density`; `slopes` is an optional fast path. Both may be static methods. Write them
    elementwise, with NumPy's functions or with `if`. They are compiled into the loop over the faces
    if numba can do so, with their helpers and the numbers that they read; else they get arrays.

    Any ρ_face ≥ 0 makes the energy fall, and keeps every state in which ξ is level. The rule must
    give ρ if all the densities are ρ.

    Attributes:
        order: in space, on smooth densities and even cells.
        keeps_sign: whether it is 0 where drift alone would drain an empty cell.
    """

    order = 1
    keeps_sign = True

    @abstractmethod
    def density(self, face: Face) -> Any:
        """ρ_face ≥ 0."""

    def slopes(self, face: Face) -> Face:
        """The derivative of `density` by each attribute, such as `wg.Face(upwind=1.0)`.

        Without it they are found by differences.
        """
        raise NotImplementedError

    def smoothed(self) -> "Flux":
        """The form that steady states, diagrams and passages use, which need a derivative.

        A limiter has none at a flat state, and stalls Newton's method.
        """
        return self
