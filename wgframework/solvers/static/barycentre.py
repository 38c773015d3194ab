"""The masses that minimise Σ wₖ·W₂²(ρ, μₖ), by the fixed point of Álvarez-Esteban et al. (2016).

With the optimal maps Tₖ from ρ to each μₖ, the next ρ is the push of ρ by Σ wₖTₖ. Pushing ρ again
and again would blur it, so each μₖ is pushed instead, once, by that map after the inverse of Tₖ.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from wgframework.arrays import Array
from wgframework.solvers.static.ascent import MOST_ROUNDS, TOLERANCE, Ascent, Plan, blur
from wgframework.solvers.static.lattice import Lattice, matrix_power

# The fixed point is reached when the mean map moves the mass by less than this many cells (the root
# of the mean square), which is about the maps' own noise; or by this share of the inputs' spread.
_STILL, _OF_SPREAD = 0.25, 5e-3
_MOST_PASSES = 12
# The coarsest lattice has at most this many cells on an axis.
_COARSEST = 48


@attrs.frozen(eq=False)
class Centre:
    """A barycentre of mass 1.

    Attributes:
        plans: from the estimate before the last to each input.
        error: the estimated L¹ error.
        failure: why it is not converged; else empty.
    """

    masses: Array
    plans: list[Plan]
    passes: int
    error: float
    failure: str


def barycentre(lattice: Lattice, inputs: Sequence[Array], weights: Array) -> Centre:
    """For masses of 1, and positive weights that add up to 1."""
    from scipy.ndimage import map_coordinates

    coarser, below = lattice.halved(_COARSEST), None
    if coarser is not None:
        below = barycentre(coarser, [coarser.gathered(masses) for masses in inputs], weights)
    guesses = (
        _affine(lattice, inputs, weights) if below is None else [p.potentials for p in below.plans]
    )
    places = [lattice.gradient(lattice.conjugate(first)) for first, _ in guesses]
    mean = sum(
        w * lattice.gradient(lattice.conjugate(g[1])) for w, g in zip(weights, guesses, strict=True)
    )
    passes, failure = 0 if below is None else below.passes, ""
    plans: list[Plan] = []
    still = False
    for count in range(_MOST_PASSES + 1):
        shifts = mean - np.indices(lattice.shape)
        pushes = []
        for masses, back in zip(inputs, places, strict=True):
            onward = [map_coordinates(shift, back, order=1, mode="nearest") for shift in shifts]
            pushes.append(lattice.pushed(masses, back + onward))
        centre = np.tensordot(weights, pushes, 1)
        if still or count == _MOST_PASSES:
            break
        plans, failure = [], ""
        for masses, guess in zip(inputs, guesses, strict=True):
            ascent = Ascent(TOLERANCE, MOST_ROUNDS, True)
            plans.append(ascent.solve(lattice, centre, masses, guess=guess[1]))
            failure = failure or ascent.complaint()
        guesses = [plan.potentials for plan in plans]
        places = [lattice.gradient(plan.potentials[1]) for plan in plans]
        mean = sum(
            w * lattice.gradient(p.potentials[0]) for w, p in zip(weights, plans, strict=True)
        )
        moves = (mean - np.indices(lattice.shape)).reshape(len(lattice.shape), -1)
        moved = np.sqrt(lattice.spacing**2 @ (moves**2 @ centre.ravel()))
        spread = np.sqrt(weights @ [plan.cost for plan in plans])
        still = bool(moved <= max(_STILL * lattice.spacing.max(), _OF_SPREAD * spread))
        passes += 1
    if not (still or failure):
        failure = f"The barycentre still moves after {_MOST_PASSES} passes. Smooth the densities."
    scatter = weights @ [np.abs(push - centre).sum() for push in pushes]
    return Centre(centre, plans, passes, blur(centre) + float(scatter) / 2, failure)


def _affine(lattice: Lattice, inputs: Sequence[Array], weights: Array) -> list[tuple[Array, Array]]:
    """Both potentials of the maps that would be optimal if each input were a Gaussian."""
    moments = [lattice.moments(masses) for masses in inputs]
    mean, covariance = (np.tensordot(weights, part, 1) for part in zip(*moments, strict=True))
    for _ in range(30):
        root, inverse = matrix_power(covariance, 0.5), matrix_power(covariance, -0.5)
        middle = np.tensordot(weights, [matrix_power(root @ c @ root, 0.5) for _, c in moments], 1)
        covariance = inverse @ middle @ middle @ inverse
    centre = mean, covariance
    return [
        (lattice.affine_potential(centre, m), lattice.affine_potential(m, centre)) for m in moments
    ]
