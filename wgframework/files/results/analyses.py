"""The attributes and variables of a steady state, a bifurcation diagram and a first passage."""

import json
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wgframework.analysis.results import (
    Analysis,
    Branch,
    CriticalCurve,
    CriticalPoint,
    Diagram,
    Passage,
    SteadyState,
)
from wgframework.files.results.stored_geometry import Arrays, density_dimensions, wall_contents

KINDS = {
    SteadyState: "steady state",
    Diagram: "diagram",
    Passage: "passage",
    CriticalCurve: "critical curve",
}
Read = Callable[[str], NDArray[Any]]


def contents(result: Analysis) -> tuple[dict[str, Any], Arrays]:
    """What its file holds beside the geometry."""
    geometry, space = result.geometry, density_dimensions(result.geometry)
    attributes: dict[str, Any] = {"kind": KINDS[type(result)], "format_version": 2}
    attributes |= {"shape": geometry.shape, "axes": len(geometry.coordinates)}
    arrays: Arrays = {}
    if isinstance(result, SteadyState):
        attributes |= {"energy": float(result.energy), "stable": int(result.stable)}
        attributes |= {"verdict": result.verdict, "error": float(result.error)}
        arrays["eigenvalue_errors"] = ("mode",), result.eigenvalue_errors
        attributes["symmetries"] = json.dumps(result.symmetries)
        arrays["density"] = space, result.density
        parts = {"": np.real} | ({"_imag": np.imag} if np.iscomplexobj(result.modes) else {})
        for suffix, part in parts.items():
            arrays[f"eigenvalues{suffix}"] = ("mode",), part(result.eigenvalues)
            arrays[f"modes{suffix}"] = ("mode", *space), part(result.modes)
    elif isinstance(result, Diagram):
        attributes["point_kinds"] = json.dumps([point.kind for point in result.points])
        attributes["endings"] = json.dumps([branch.ending for branch in result.branches])
        arrays["speed"] = ("state", "speed_axis"), np.vstack([one.speed for one in result.branches])
        arrays["point_error"] = ("point",), np.array([point.error for point in result.points])
        lengths = [branch.parameter.size for branch in result.branches]
        arrays["branch"] = ("state",), np.repeat(np.arange(len(lengths)), lengths)
        for name in ("parameter", "energy", "stable", "density"):
            own = space if name == "density" else ()
            along = np.concatenate([getattr(branch, name) for branch in result.branches])
            arrays[name] = ("state", *own), along
            if name != "stable":
                at_points = np.array([getattr(point, name) for point in result.points])
                arrays[f"point_{name}"] = ("point", *own), at_points
    elif isinstance(result, Passage):
        walls, arrays = wall_contents(result.probability)
        attributes |= walls | {"error": float(result.error)}
        arrays["deviation"] = space, result.deviation
        arrays["cell_errors"] = space, result.cell_errors
        arrays["mean_time"] = space, result.mean_time
        arrays["probability"] = ("wall", *space), np.array(list(result.probability.values()))
    elif isinstance(result, CriticalCurve):
        attributes |= {"point_kind": result.kind, "ending": result.ending}
        attributes["error"] = float(result.error)
        arrays["parameters"] = ("state", "pair"), result.parameters
        arrays["density"] = ("state", *space), result.density
        arrays["cusps"] = ("cusp", "pair"), result.cusps
    # The format has no empty dimension.
    return attributes, {name: array for name, array in arrays.items() if array[1].size}


def restored(
    attributes: Mapping[str, Any], names: Collection[str], read: Read, **shared: Any
) -> Analysis:
    """The result that `contents` stored. `names` are the file's variables."""
    shared["message"] = attributes.get("message", "")
    error = float(attributes.get("error", math.nan))

    def optional(*keys: str) -> dict[str, Any]:
        return {key: read(key) for key in keys if key in names}

    if attributes["kind"] == KINDS[Passage]:
        probability = dict(zip(json.loads(attributes["walls"]), read("probability"), strict=True))
        fields = optional("mean_time", "deviation", "cell_errors")
        return Passage(**shared, **fields, probability=probability, error=error)
    if attributes["kind"] == KINDS[Diagram]:
        axes = len(shared["geometry"].coordinates)
        branches = _branches(attributes, optional("speed"), read, axes)
        points = _points(attributes, optional("point_error"), read)
        return Diagram(**shared, branches=branches, points=points)
    if attributes["kind"] == KINDS[CriticalCurve]:
        fields = {"cusps": np.zeros((0, 2))} | optional("parameters", "density", "cusps")
        words = {"kind": attributes["point_kind"], "ending": attributes["ending"]}
        return CriticalCurve(**shared, **fields, **words, error=error)

    def whole(name: str, *shape: int) -> NDArray[Any]:
        real = read(name) if name in names else np.zeros((0, *shape))
        return real + 1j * read(f"{name}_imag") if f"{name}_imag" in names else real

    return SteadyState(
        **shared,
        **optional("density", "eigenvalue_errors"),
        energy=float(attributes["energy"]),
        stable=bool(attributes["stable"]),
        verdict=attributes.get("verdict", "stable" if attributes["stable"] else "unstable"),
        eigenvalues=whole("eigenvalues"),
        modes=whole("modes", *shared["geometry"].shape),
        symmetries=tuple(json.loads(attributes["symmetries"])),
        error=error,
    )


def _branches(
    attributes: Mapping[str, Any], optional: Mapping[str, Any], read: Read, axes: int
) -> tuple[Branch, ...]:
    fields: dict[str, Any] = {name: read(name) for name in ("parameter", "energy", "density")}
    fields["stable"], numbers = read("stable").astype(bool), read("branch").astype(int)
    fields["speed"] = optional.get("speed", np.zeros((numbers.size, axes)))
    endings = json.loads(attributes.get("endings", "[]")) or [""] * (numbers.max() + 1)
    return tuple(
        Branch(**{name: values[numbers == k] for name, values in fields.items()}, ending=endings[k])
        for k in np.unique(numbers)
    )


def _points(
    attributes: Mapping[str, Any], optional: Mapping[str, Any], read: Read
) -> tuple[CriticalPoint, ...]:
    if not (kinds := json.loads(attributes["point_kinds"])):
        return ()
    parameters, energies = read("point_parameter").tolist(), read("point_energy").tolist()
    errors = optional.get("point_error", np.full(len(kinds), np.nan)).tolist()
    columns = zip(kinds, parameters, energies, read("point_density"), errors, strict=True)
    return tuple(
        CriticalPoint(kind=kind, parameter=parameter, energy=energy, density=density, error=error)
        for kind, parameter, energy, density, error in columns
    )
