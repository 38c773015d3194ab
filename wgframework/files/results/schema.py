"""The format of a result file: which attributes and variables it holds."""

import json
import platform
from importlib import metadata
from typing import Any, BinaryIO

import numpy as np

from wgframework import __version__
from wgframework.analysis.results import Analysis
from wgframework.drivers.results import Barycenter, Control, Flow, Geodesic, Result
from wgframework.files.results import analyses, classic, solver_state
from wgframework.files.results.recipe import recipe_contents
from wgframework.files.results.stored_geometry import (
    Arrays,
    coordinate_names,
    density_dimensions,
    geometry_contents,
    wall_contents,
)
from wgframework.support.errors import InputError

FORMAT = "wgframework result"
# A file has the lowest version that holds it. Version 2 names the axes of uneven and radial grids,
# and has more kinds of result.
FIRST_VERSION, VERSION = 1, 2
# Attributes that a flow has only if it was verified.
FLOW_ERRORS = ("time_error", "space_error")

_LONG_NAMES = {
    "momentum": "density times velocity, at the centres of the cells",
    "outflow": "mass that has left by each wall",
    "produced": "mass that sources have added",
    solver_state.NAME: "the solver's own state, as the length and the bytes of an .npz archive",
    "conductivity": "along each axis",
    "mask": "1 where mass may be",
    "value": "value function: the velocity is minus its gradient",
    "transport_map": "where the mass of each cell ends up",
    "potentials": "variations of half the squared distance in the start and in the end",
    "step_time": "time at the end of each step; step 0 is the start",
    "iterations": "iterations of each step",
    "mass_defect": "relative error in mass before it was scaled away",
    "step_seconds": "solver time of each step",
    "residual": "residual of each iteration, step after step",
    "branch": "number of the branch that each state lies on",
    "mean_time": "until a particle leaves, by the cell in which it starts",
    "probability": "that a particle leaves by each wall, by the cell in which it starts",
    "cell_index": "place of each cell in a flattened density",
    "face_conductance": "area of each face over the distance between its cells",
}


def versions() -> dict[str, str]:
    """The versions of Python, the numerical libraries and the installed plugins."""
    found = {"wgframework": __version__, "python": platform.python_version()}
    found |= {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}
    points = metadata.entry_points(group="wgframework")
    return found | {point.dist.name: point.dist.version for point in points if point.dist}


def contents(result: Result | Barycenter | Analysis) -> tuple[dict[str, Any], Arrays]:
    """The attributes and variables of a result's file."""
    space = density_dimensions(result.geometry)
    geometry, arrays = geometry_contents(result.geometry)
    if geometry["geometry"] != "grid":
        recipe, fields = recipe_contents(result.geometry)
        geometry, arrays = geometry | recipe, arrays | fields
    attributes = {
        "converged": int(result.converged),
        "seconds": float(result.seconds),
        "message": result.message,
        "format": FORMAT,
        "format_version": FIRST_VERSION,
        "kind": "flow" if isinstance(result, Flow) else "geodesic",
        "config": json.dumps(getattr(result, "config", {})),
        "versions": json.dumps(versions()),
        **geometry,
    }
    if isinstance(result, Analysis):
        own, fields = analyses.contents(result)
        return attributes | own, arrays | fields
    if isinstance(result, Barycenter):
        arrays["weights"], arrays["density"] = (("input",), result.weights), (space, result.density)
        return attributes | {"kind": "barycenter", "error": float(result.error)}, arrays
    arrays["time"] = ("time",), np.asarray(result.times, dtype=float)
    arrays["mass"] = ("time",), np.asarray(result.mass, dtype=float)
    if isinstance(result, Flow):
        arrays["energy"] = ("time",), np.asarray(result.energy, dtype=float)
        if result.outflow:
            arrays["outflow"] = ("time", "wall"), np.transpose(list(result.outflow.values()))
            walls, labels = wall_contents(result.outflow)
            attributes, arrays = attributes | walls, arrays | labels
        if result.produced is not None:
            arrays["produced"] = ("time",), np.asarray(result.produced, dtype=float)
        if (state := solver_state.packed(result.state)).size:
            arrays[solver_state.NAME] = solver_state.DIMENSIONS, state[None]
        errors = {name: getattr(result, name) for name in FLOW_ERRORS}
        attributes |= {name: float(error) for name, error in errors.items() if error is not None}
        steps = {
            "step_time": result.step_times,
            "iterations": result.iterations,
            "mass_defect": result.mass_defect,
            "step_seconds": result.step_seconds,
        }
        arrays |= {name: (("step",), np.r_[0, values]) for name, values in steps.items()}
        residuals = np.concatenate([np.zeros(0), *result.residuals])
    elif isinstance(result, Geodesic | Control):
        attributes["iterations"] = int(result.iterations)
        attributes["mass_defect"] = float(result.mass_defect)
        if result.frame_error is not None:
            attributes["frame_error"] = float(result.frame_error)
        if isinstance(result, Control):
            attributes |= {"kind": "control", "format_version": 2, "cost": float(result.cost)}
            attributes |= {} if result.gap is None else {"gap": float(result.gap)}
            arrays["value"] = ("time", *space), np.asarray(result.value)
        else:
            attributes["distance"] = float(result.distance)
            if result.transport_map is not None:
                arrays["transport_map"] = ("component", *space), result.transport_map
            if result.potentials is not None:
                arrays["potentials"] = ("end", *space), result.potentials
        residuals = result.residuals
    else:
        raise InputError(f"A {type(result).__name__} cannot be saved; a driver's result can.")
    # The format has no empty dimension.
    arrays["residual"] = ("iteration",), residuals if residuals.size else np.full(1, np.nan)
    arrays["density"] = ("time", *space), np.asarray(result.density)
    arrays["momentum"] = ("time", "component", *space), np.asarray(result.momentum)
    return attributes, arrays


def write(
    stream: BinaryIO, attributes: dict[str, Any], arrays: Arrays, room: dict[str, int]
) -> classic.Header:
    """Fill an empty file, leaving room for some dimensions to grow."""
    sizes: dict[str, int] = {}
    variables = {}
    for name, (dimensions, values) in arrays.items():
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if sizes.setdefault(dimension, size) != size:
                raise InputError(
                    f"The result's {name} has {size} entries along {dimension}, where its other "
                    f"fields have {sizes[dimension]}. Change them together."
                )
        own = {"long_name": _LONG_NAMES[name]} if name in _LONG_NAMES else {}
        own |= {"bounds": f"{name}_bounds"} if f"{name}_bounds" in arrays else {}
        own |= {"_Encoding": "utf-8"} if values.dtype.kind == "S" else {}
        if name in ("density", "momentum") and attributes["geometry"] != "grid":
            axes = attributes.get("axes") or arrays["momentum"][1].shape[1]
            own["coordinates"] = " ".join(coordinate_names(axes))
        dtype = {"b": "i1", "i": ">i4", "u": ">i4", "S": "S1"}.get(values.dtype.kind, ">f8")
        dtype = "i1" if name == solver_state.NAME else dtype
        variables[name] = classic.Variable(dimensions, dtype, own)
    sizes.setdefault(classic.UNLIMITED, 0)  # a barycentre has no frames
    header = classic.Header(sizes, attributes, variables).laid_out(room)
    classic.write_at(stream, 0, header.encoded())
    for name, (_, values) in arrays.items():
        classic.write_rows(stream, header, name, 0, values)
    return header


def require_result(attributes: Any, file: object) -> None:
    """Refuse a NetCDF file that is no result, or one of a later format."""
    if attributes.get("format") != FORMAT:
        raise InputError(
            f"{file} is no wgframework result. To read a density from it, use wg.read_density."
        )
    if attributes["format_version"] > VERSION:
        raise InputError(
            f"{file} has format version {attributes['format_version']}, but wgframework "
            f"{__version__} reads up to version {VERSION}. Upgrade wgframework."
        )
