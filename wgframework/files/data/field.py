"""What every reader takes and returns, and the steps that they share."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from wgframework.support.arrays import Array, count
from wgframework.support.errors import InputError, suggestion
from wgframework.support.limits import MAX_CELLS, require_memory

AXES = ("x", "y", "z")
# How far, in cells, a coordinate may lie from its place: files round their coordinates.
SPACING_TOLERANCE = 0.05

MAX_PIXELS = 2**27
TOO_MANY_PIXELS = f"an image may have at most {MAX_PIXELS:,} pixels. Scale it down."

# Cell ends are recovered from their centres by making differences of this order least.
_SMOOTHNESS = 6

_CHOICES = {
    "mass": ("bright", "dark", "auto"),
    "layout": ("matrix", "transposed", "picture", "columns"),
    "decimal": (".", ","),
}


@attrs.frozen(eq=False)
class Field:
    """Cell values in grid axis order, their domain if the file gives one, and how they were read.

    `bounds` holds the outer walls of each axis. `note` is one line for a summary. `edges` are
    those of the cells, if the file's coordinates are uneven. `origin` names the geometry of a
    result whose cells make no box.
    """

    values: Array
    bounds: tuple[tuple[float, float], ...] | None
    note: str
    edges: tuple[Array, ...] | None = None
    origin: str = ""


@attrs.frozen(kw_only=True)
class Options:
    """The user's answers to what a file leaves open; `read_density` describes them."""

    mass: str | None = None
    variable: str | None = None
    layout: str | None = None
    decimal: str | None = None
    frame: int | str | None = None
    sheet: str | None = None

    def __attrs_post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise InputError(f"Unknown {name} {value!r}. {suggestion(value, choices)}")

    def choose_variable(self, candidates: Sequence[str], others: Sequence[str] = ()) -> str:
        """The name that was asked for, or else the only candidate."""
        if self.variable is None:
            if len(candidates) == 1:
                return candidates[0]
            if not candidates:
                raise InputError("it holds no array of numbers. Save the values as one.")
            example = "density" if "density" in candidates else candidates[-1]
            raise InputError(
                f"it holds {', '.join(map(repr, candidates))}. Choose one, as in "
                f"variable={example!r}."
            )
        names = list(dict.fromkeys([*candidates, *others]))
        if self.variable in names:
            return self.variable
        alike = [name for name in names if name.lower() == str(self.variable).lower()]
        if len(alike) == 1:
            return alike[0]
        raise InputError(
            f"it has no variable {self.variable!r}. {suggestion(self.variable, names)}"
        )

    def choose_frame(self, frames: int) -> int:
        """The index of the frame that was asked for, or else of the only one."""
        if self.frame in (None, "all") and frames == 1:
            return 0
        if (
            self.frame in (None, "all")
            or not -frames <= count(self.frame, "frame", least=-(2**62)) < frames
        ):
            raise InputError(
                f"it has {frames} frame(s). Choose one, from frame=0 to frame={frames - 1}; "
                "frame=-1 is the last. Only a TIFF of numbers is a volume, with frame='all'."
            )
        return int(self.frame or 0) % frames


def require_size(shape: Sequence[int], what: str) -> None:
    """Refuse an array too large for any grid, before memory is spent on it."""
    cells = math.prod(shape)
    if cells > MAX_CELLS:
        raise InputError(
            f"{what} has {cells:,} cells; the limit is {MAX_CELLS:,}. Use a coarser one."
        )
    require_memory(24 * cells, what, "Use a coarser one.")


def require_pixels(width: int, height: int) -> None:
    """Refuse an image too large to decode."""
    if width * height > MAX_PIXELS:
        raise InputError(f"it is {width} × {height}, but {TOO_MANY_PIXELS}")
    require_memory(40 * width * height, "The image", "Scale it down.")


def orient(values: Array, layout: str | None, note: str = "matrix") -> Field:
    """A matrix without coordinates, put into grid axis order."""
    if layout == "columns":
        raise InputError("layout='columns' needs a table of two columns or more. Leave it out.")
    if values.ndim < 2:
        return Field(values, None, note)
    if layout == "picture":
        if values.ndim != 2:
            raise InputError(f"layout='picture' needs 2 axes, not {values.ndim}. Leave it out.")
        return Field(values[::-1].T, None, f"{note}, x across and y up")
    if layout == "transposed":
        return Field(values.swapaxes(0, 1), None, f"{note}, first index is y")
    return Field(values, None, f"{note}, first index is x")


def walls(centres: Array, name: str) -> tuple[float, float]:
    """The walls half a cell outside evenly spaced cell centres, which ascend or descend."""
    if centres.size < 2 or centres[0] == centres[-1] or not np.isfinite(centres).all():
        raise InputError(
            f"{name} is no coordinate: that needs two or more distinct, finite values."
        )
    even, step = np.linspace(centres[0], centres[-1], centres.size, retstep=True)
    half = abs(float(step)) / 2
    if np.abs(centres - even).max() > SPACING_TOLERANCE * 2 * half:
        gaps = np.diff(centres)
        usual = np.sort(gaps)[(gaps.size - 1) // 2]
        worst = np.abs(gaps - usual).argmax()
        raise InputError(
            f"{name} is not evenly spaced: it goes from {centres[worst]:g} to "
            f"{centres[worst + 1]:g}, where the usual step is {usual:g}. Add the missing points, "
            "write more digits, or if it is meant so, read it onto its own grid: "
            "wg.read_grid(file), or in a problem file [grid] with file = …."
        )
    return float(centres.min()) - half, float(centres.max()) + half


def place(values: Array, centres: Sequence[Array], names: Sequence[str], note: str) -> Field:
    """Values with the cell centres of each axis, turned so that every axis ascends."""
    descending = tuple(k for k, axis in enumerate(centres) if axis[0] > axis[-1])
    values, note = np.flip(values, descending), f"{note} over {', '.join(names)}"
    try:
        return Field(values, tuple(map(walls, centres, names)), note)
    except InputError as error:
        lines = [axis[::-1] if k in descending else axis for k, axis in enumerate(centres)]
        if not all(line.size > 1 and (np.diff(line) > 0).all() for line in lines):
            raise
        edges = tuple(map(edges_round, lines))
        bounds = tuple((float(ends[0]), float(ends[-1])) for ends in edges)
        raise Uneven(str(error), Field(values, bounds, note, edges)) from None


def place_between(values: Array, edges: Sequence[Array], names: Sequence[str], note: str) -> Field:
    """As `place`, with the ends of the cells of each axis."""
    descending = tuple(k for k, ends in enumerate(edges) if ends[0] > ends[-1])
    edges = tuple(ends[::-1] if k in descending else ends for k, ends in enumerate(edges))
    values, note = np.flip(values, descending), f"{note} over {', '.join(names)}"
    bounds = tuple((float(ends[0]), float(ends[-1])) for ends in edges)
    try:
        for ends, name in zip(edges, names, strict=True):
            walls(ends, name)
    except InputError as error:
        raise Uneven(str(error), Field(values, bounds, note, edges)) from None
    return Field(values, bounds, note)


class Uneven(InputError):
    """Coordinates that are not evenly spaced. `field` has them, for a caller who expects that."""

    def __init__(self, message: str, field: Field) -> None:
        super().__init__(message)
        self.field = field


def edges_round(centres: Array) -> Array:
    """The ends of cells that have these centres, if there are such; else halfway between them.

    All ends follow from the first by reflection in the centres. That one is chosen to leave the
    least zigzag, and they are taken if they then lie near to halfway.
    """
    middles = (centres[1:] + centres[:-1]) / 2
    halfway = np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]
    signs = (-1.0) ** np.arange(centres.size + 1)
    reflected = -signs * np.r_[0, np.cumsum(2 * centres * signs[:-1])]
    order = min(centres.size, _SMOOTHNESS)
    zigzag, rough = np.diff(signs, order), np.diff(reflected, order)
    reflected -= signs * np.median(rough / zigzag)
    nearest = np.minimum(np.diff(halfway, prepend=-np.inf), np.diff(halfway, append=np.inf))
    return (
        reflected
        if (np.abs(reflected - halfway) < nearest / 2).all() and (np.diff(reflected) > 0).all()
        else halfway
    )
