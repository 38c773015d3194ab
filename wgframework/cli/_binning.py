"""What putting samples into cells does to an answer: a line for the summary, and a warning."""

import warnings

import numpy as np

from wgframework.files.data.clouds import Samples
from wgframework.files.data.together import Densities
from wgframework.static.clouds import Bracket, cloud_distance, cloud_of

# Binning draws a warning once it may change a distance by this share.
_TOLERATED = 0.01
_FINER = "Use a larger --shape, and leave out any far outliers, which widen the cells."


def _between(first: Samples, second: Samples) -> Bracket:
    return cloud_distance(
        cloud_of(first.points, first.weights), cloud_of(second.points, second.weights)
    )


def distance(first: Samples, second: Samples, place: str) -> tuple[float, str]:
    """W₂ between the points, and how it was found."""
    value, error, cell = _between(first, second)
    if not cell:
        return value, f"{place}exact transport between the points, with no cells"
    if error > _TOLERATED * value:
        warnings.warn(
            f"{place}The distance {value:.6g} may be off by {error:.2g}, more than "
            f"{_TOLERATED:.0%} of it, since so many points are transported in cells. Two clouds of "
            "up to 4,000 points, and any on a line, are transported exactly.",
            stacklevel=2,
        )
    return value, f"{place}a cell is about {cell:.3g} wide; the error is at most {error:.2g}"


def of_geodesic(found: Densities, binned: float) -> list[str]:
    """Hold the histograms' distance against that of the points, if the files were samples."""
    if not found.clouds:
        return []
    value, error, _ = _between(*found.clouds)
    own = f"{value:.6g}" + f" ± {error:.2g}" * (error > 0)
    if abs(binned - value) + error > _TOLERATED * value:
        warnings.warn(
            f"The histograms' distance is {binned:.6g}, but that of the points is {own}. {_FINER}",
            stacklevel=2,
        )
    return [f"distance between the points themselves: {own}"]


def of_barycentre(found: Densities) -> list[str]:
    """Bound how far binning moves the clouds in W₂, if the files were samples."""
    if not found.clouds:
        return []
    low, spacing = np.array(found.grid.bounds)[:, 0], np.array(found.grid.spacing)
    moved = 0.0
    for cloud in found.clouds:
        from_centres = (cloud.points - low) % spacing - spacing / 2
        squares = (from_centres**2 + spacing**2 / 12).sum(axis=1)
        moved = max(moved, float(np.average(squares, weights=cloud.weights)) ** 0.5)
    points = np.concatenate([cloud.points for cloud in found.clouds])
    typical = float(np.median(np.linalg.norm(points - np.median(points, axis=0), axis=1)))
    if moved > _TOLERATED * typical:
        warnings.warn(
            f"Binning moves the samples by up to {moved:.2g} in W₂, where their typical distance "
            f"from the middle is {typical:.2g}. {_FINER}",
            stacklevel=2,
        )
    return [f"binning moves a cloud by at most {moved:.2g} in W₂"]
