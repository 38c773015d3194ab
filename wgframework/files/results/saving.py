"""Save results as NetCDF, and load them again."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from wgframework.analysis.results import Analysis
from wgframework.drivers.results import Barycenter, Control, Flow, Geodesic, Result
from wgframework.files.claim import Claim
from wgframework.files.data import netcdf
from wgframework.files.results import analyses, classic, schema, solver_state
from wgframework.files.results.recipe import rebuilt
from wgframework.files.results.stored_geometry import read_geometry
from wgframework.files.text import File, read_bytes
from wgframework.model.geometry.base import Geometry
from wgframework.support import limits
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError

# A file up to this size is loaded into memory.
IN_MEMORY_BYTES = 2**28
# The dimensions that come first, in this order. The others follow by their names.
_LEADING = ("time", "slot", "state_slot", "state", "component", "axis", "mode", "point", "wall")


def save(result: Result | Barycenter | Analysis, file: File, *, overwrite: bool = False) -> None:
    """Write a result. The file appears whole or not at all."""
    with Claim(file, overwrite) as claim:
        save_to(result, claim)


def save_to(result: Result | Barycenter | Analysis, claim: Claim) -> None:
    """As `save`, to a path that was claimed before the result was computed."""
    with claim.replacing() as stream:
        schema.write(stream, *schema.contents(result), room={})


def load(file: File) -> Flow | Geodesic | Control | Barycenter | Analysis:
    """The result in a file, also of a run that broke off or is still going.

    Past 256 MiB its frames stay on disk, as read-only memory maps.

    Example:
        >>> grid = wg.Grid(bounds=[(-4, 4)], shape=[100])
        >>> start = wg.exact.Gaussian(-1, 0.5).density(grid)
        >>> wg.geodesic(start, start[::-1], grid).save("path.nc")
        >>> round(wg.load("path.nc").distance, 3)
        2.0
    """
    return read_result(file, IN_MEMORY_BYTES)


@contextmanager
def reading_errors(file: File) -> Iterator[None]:
    """Turn whatever a damaged file raises into one message."""
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, LookupError, ValueError, TypeError, RuntimeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{file} cannot be read as a result: {cause}. It may be damaged or cut short; copy it "
            "again."
        ) from error


def read_result(file: File, in_memory: int, geometry: Geometry | None = None) -> Any:
    """As `load`, mapping a file of more than `in_memory` bytes, and on `geometry` if given."""
    magic = read_bytes(file, 4)
    if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"):
        raise InputError(f"{file} is no NetCDF file. Name a result that wgframework saved.")
    with reading_errors(file), Path(file).open("rb") as stream:
        try:
            header = classic.read_header(stream) if magic != b"\x89HDF" else None
        except LookupError:
            header = None
        if header is None or not all(map(_as_saved, header.variables.values())):
            return _read_converted(file, geometry)
        schema.require_result(header.attributes, file)
        mapped = "momentum" in header.variables and header.end("momentum") > in_memory

        def read(name: str) -> NDArray[Any]:
            if mapped and name in ("density", "momentum", "residual"):
                # A resumed run overwrites the frame with which a broken-off run ended.
                pin = bool(header.attributes.get("last_frame_provisional"))
                return classic.map_rows(stream, header, name, pin)
            return classic.read_rows(stream, header, name)

        shapes = {name: header.shape(name) for name in header.variables}
        return _result(header.attributes, shapes, read, geometry)


def _order(dimensions: Sequence[str]) -> list[int]:
    """The permutation that puts a variable's dimensions in the order in which they are saved."""

    def rank(name: str) -> tuple[int, str]:
        return _LEADING.index(name) if name in _LEADING else len(_LEADING), name

    return sorted(range(len(dimensions)), key=lambda k: rank(dimensions[k]))


def _as_saved(variable: classic.Variable) -> bool:
    """Whether no other program has packed, narrowed or transposed it."""
    order = _order(variable.dimensions)
    packed = {"scale_factor", "add_offset"} & set(variable.attributes)
    filled = not np.isnan(variable.attributes.get("_FillValue", np.nan))
    return order == sorted(order) and not (packed or filled or variable.dtype == ">f4")


def _read_converted(file: File, geometry: Geometry | None) -> Any:
    """A result that another program rewrote, for instance to compress it."""
    with netcdf.opened(file) as dataset:
        attributes = {name: dataset.getncattr(name) for name in dataset.ncattrs()}
        schema.require_result(attributes, file)
        shapes = {
            name: tuple(variable.shape[k] for k in _order(variable.dimensions))
            for name, variable in dataset.variables.items()
        }
        needed = 16 * max(map(math.prod, shapes.values()))
        limits.require_memory(needed, f"Loading {file}", "Open it with xarray.")

        def read(name: str) -> NDArray[Any]:
            variable = dataset[name]
            values = netcdf.unpacked(variable).transpose(_order(variable.dimensions))
            whole = variable.dtype.kind in "iu" and "scale_factor" not in variable.ncattrs()
            return np.array(values, variable.dtype if whole else None, order="C")

        return _result(attributes, shapes, read, geometry)


@attrs.frozen(eq=False, repr=False)
class _Pieces(Sequence[Array]):
    """The pieces of an array between `cuts`, without an object for each."""

    values: Array
    cuts: NDArray[np.int64]

    def __len__(self) -> int:
        return self.cuts.size - 1

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return tuple(self[k] for k in chosen)
        return self.values[self.cuts[chosen] : self.cuts[chosen + 1]]


def _result(
    attributes: Mapping[str, Any],
    shapes: Mapping[str, tuple[int, ...]],
    read: Callable[[str], NDArray[Any]],
    geometry: Geometry | None,
) -> Any:
    def optional(name: str) -> float | None:
        return float(attributes[name]) if name in attributes else None

    if geometry is None:
        geometry = read_geometry(attributes, shapes, read)
        if "geometry_recipe" in attributes:
            geometry = rebuilt(attributes["geometry_recipe"], read, geometry)
    if attributes["kind"] in analyses.KINDS.values():
        seconds = float(attributes["seconds"])
        return analyses.restored(attributes, shapes, read, geometry=geometry, seconds=seconds)
    shared: dict[str, Any] = {
        "geometry": geometry,
        "density": read("density"),
        "converged": bool(attributes["converged"]),
        "message": str(attributes["message"]).rstrip("\0"),
        "seconds": float(attributes["seconds"]),
    }
    if attributes["kind"] == "barycenter":
        return Barycenter(**shared, weights=read("weights"), error=float(attributes["error"]))
    shared |= {"times": read("time"), "momentum": read("momentum"), "mass": read("mass")}
    shared["config"] = json.loads(attributes["config"])
    residuals = read("residual")
    if attributes["kind"] in ("geodesic", "control"):
        shared |= {
            "iterations": int(attributes["iterations"]),
            "residuals": residuals[: attributes["iterations"]],
            "mass_defect": float(attributes["mass_defect"]),
            "frame_error": optional("frame_error"),
        }
    if attributes["kind"] == "control":
        cost = float(attributes["cost"])
        return Control(**shared, cost=cost, value=read("value"), gap=optional("gap"))
    if attributes["kind"] == "geodesic":
        for name in ("transport_map", "potentials"):
            shared[name] = read(name) if name in shapes else None
        return Geodesic(**shared, distance=float(attributes["distance"]))
    iterations = read("iterations").astype(np.int64)
    pieces = _Pieces(residuals, np.cumsum(iterations))
    errors = [optional(name) for name in schema.FLOW_ERRORS]
    walls = json.loads(attributes.get("walls", "[]"))
    state = {}
    if solver_state.NAME in shapes:
        state = solver_state.unpacked(read(solver_state.NAME)[attributes.get("checkpoint_slot", 0)])
    return Flow(
        **shared,
        energy=read("energy"),
        step_times=read("step_time")[1:],
        iterations=iterations[1:],
        residuals=tuple(pieces) if residuals.flags.writeable else pieces,
        mass_defect=read("mass_defect")[1:],
        step_seconds=read("step_seconds")[1:],
        time_error=errors[0],
        space_error=errors[1],
        outflow=dict(zip(walls, read("outflow").T if walls else (), strict=True)),
        produced=read("produced") if "produced" in shapes else None,
        state=state,
    )
