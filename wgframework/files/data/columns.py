"""Which columns of a table of samples are the axes, and which the weights."""

import collections
import re
from collections.abc import Sequence

from wgframework.files.data.cells import WEIGHTS
from wgframework.files.data.field import AXES
from wgframework.support.errors import InputError, suggestion

# A name, or a number counted from 1.
Column = str | int

_DEGREES = {"lon": "x", "long": "x", "lng": "x", "longitude": "x", "lat": "y", "latitude": "y"}
_GEOGRAPHIC = _DEGREES | {"easting": "x", "northing": "y"}
_UNITS = {"m", "km", "cm", "mm", "um", "µm", "μm", "nm", "px", "ft", "deg", "rad"}
_LABELS = {"id", "index", "idx", "key", "no", "nr", "row", "rownames", "unnamed", "code", "label"}


def _words(name: str) -> list[str]:
    """Of pos_x, posX or "x (m)", without the unit."""
    bare = re.sub(r"\([^()]*\)|\[[^][]*\]|/.*", "", name)
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).lower())
    return [word for k, word in enumerate(words) if not (k and word in _UNITS)]


def plain(name: str) -> str:
    """A name without its case, punctuation and unit, by which columns are matched."""
    return " ".join(_words(name))


def _role(name: str) -> tuple[tuple[str, ...], str] | None:
    """The family and the axis that a name stands for: (("pos",), "x") for pos_x."""
    words = _words(name)
    axes = [word for word in words if word in AXES or word in _GEOGRAPHIC]
    if len(axes) != 1:
        return None
    rest = tuple(word for word in words if word != axes[0])
    return (rest, axes[0]) if axes[0] in AXES else ((*rest, "°"), _GEOGRAPHIC[axes[0]])


def axis_named(name: str) -> str | None:
    """The axis that a column's name stands for, if any."""
    role = _role(name)
    return role and role[1]


def is_degrees(name: str) -> bool:
    """Whether a name is a longitude's or a latitude's."""
    return any(word in _DEGREES for word in _words(name))


def is_telling(name: str) -> bool:
    """Whether a cell can only be a column's name."""
    return plain(name) in WEIGHTS or (_role(name) is not None and len(_words(name)) <= 2)


def index_of(column: Column, names: Sequence[str]) -> int:
    """The place of a column that the user named."""
    wanted = str(column).strip()
    for spelt in (str, str.casefold, plain):
        found = [k for k, name in enumerate(names) if spelt(name) == spelt(wanted)]
        if len(found) == 1 and isinstance(column, str):
            return found[0]
        if len(found) > 1 and isinstance(column, str):
            raise InputError(
                f"columns {found[0] + 1} and {found[1] + 1} are both named {wanted!r}. Give the "
                "number of the one that is meant."
            )
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(
        f"it has no column {column!r}. {suggestion(wanted, names)} A number from 1 to "
        f"{len(names)} counts the columns."
    )


def default_weight(names: Sequence[str], candidates: Sequence[int]) -> int | None:
    """The first of these columns that has a weight's name."""
    return next((k for k in candidates if names[k].lower() in WEIGHTS), None)


def default_axes(
    names: Sequence[str], numeric: Sequence[int], counters: Sequence[int]
) -> list[int]:
    """The columns named as axes; else all numeric ones that are no labels, if they are few.

    `counters` are the columns that count the rows, which may or may not be meant as an axis.
    """
    families = collections.defaultdict(list)
    for k, name in enumerate(names):
        if role := _role(name):
            families[role[0]].append((role[1], k))
    complete = [members for members in families.values() if len(members) > 1]
    named = [families[()]] if () in families else complete
    axes = [k for _, k in sorted(named[0])] if named else []
    if len(named) == 1 and len({axis_named(names[k]) for k in axes}) == len(axes):
        return axes
    others = [k for k in numeric if names[k] and not _LABELS & set(_words(names[k])[-1:])]
    others = [k for k in others if not names[k].startswith("Unnamed")]
    is_doubtful = len(others) > 1 and any(k in counters for k in others)
    if not named and not is_doubtful and 1 <= len(others) <= len(AXES):
        return others
    listed = ", ".join(repr(names[k]) for k in numeric) or "none"
    example = axes or [k for k in others if k not in counters] or list(numeric)
    spelt = [names[k].removeprefix("column ") or str(k + 1) for k in example[:2]]
    raise InputError(
        f"its names do not tell which columns are the axes. Those of numbers are {listed}. Choose "
        f"1 to {len(AXES)}, as in columns={spelt}."
    )
