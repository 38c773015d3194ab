"""The attributes and variables of a steady state, a bifurcation diagram and a first passage."""

import json
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wgframework.analysis.results import (
    Analysis,
    Branch,
    CriticalPoint,
    Diagram,
    Passage,
    SteadyState,
)
from wgframework.files.results.stored_geometry import Arrays, density_dimensions, wall_contents

KINDS = {SteadyState: "steady state", Diagram: "diagram", Passage: "passage"}
Read = Callable[[str], NDArray[Any]]


def contents(result: Analysis) -> tuple[dict[str, Any], Arrays]:
    """What its file holds beside the geometry."""
    geometry, space = result.geometry, density_dimensions(result.geometry)
    attributes: dict[str, Any] = {"kind": KINDS[type(result)], "format_version": 2}
    attributes |= {"shape": geometry.shape, "axes": len(geometry.coordinates)}
    arrays: Arrays = {}
    if isinstance(result, SteadyState):
        attributes |= {"energy": float(result.energy), "stable": int(result.stable)}
        attributes["symmetries"] = json.dumps(result.symmetries)
        arrays["density"] = space, result.density
        parts = {"": np.real} | ({"_imag": np.imag} if np.iscomplexobj(result.modes) else {})
        for suffix, part in parts.items():
            arrays[f"eigenvalues{suffix}"] = ("mode",), part(result.eigenvalues)
            arrays[f"modes{suffix}"] = ("mode", *space), part(result.modes)
    elif isinstance(result, Diagram):
        attributes["point_kinds"] = json.dumps([point.kind for point in result.points])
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
        attributes |= walls
        arrays["mean_time"] = space, result.mean_time
        arrays["probability"] = ("wall", *space), np.array(list(result.probability.values()))
    # The format has no empty dimension.
    return attributes, {name: array for name, array in arrays.items() if array[1].size}


def restored(
    attributes: Mapping[str, Any], names: Collection[str], read: Read, **shared: Any
) -> Analysis:
    """The result that `contents` stored. `names` are the file's variables."""
    if attributes["kind"] == KINDS[Passage]:
        probability = dict(zip(json.loads(attributes["walls"]), read("probability"), strict=True))
        return Passage(**shared, mean_time=read("mean_time"), probability=probability)
    if attributes["kind"] == KINDS[Diagram]:
        return Diagram(**shared, branches=_branches(read), points=_points(attributes, read))

    def whole(name: str, *shape: int) -> NDArray[Any]:
        real = read(name) if name in names else np.zeros((0, *shape))
        return real + 1j * read(f"{name}_imag") if f"{name}_imag" in names else real

    return SteadyState(
        **shared,
        density=read("density"),
        energy=float(attributes["energy"]),
        stable=bool(attributes["stable"]),
        eigenvalues=whole("eigenvalues"),
        modes=whole("modes", *shared["geometry"].shape),
        symmetries=tuple(json.loads(attributes["symmetries"])),
    )


def _branches(read: Read) -> tuple[Branch, ...]:
    fields: dict[str, Any] = {name: read(name) for name in ("parameter", "energy", "density")}
    fields["stable"], numbers = read("stable").astype(bool), read("branch")
    return tuple(
        Branch(**{name: values[numbers == number] for name, values in fields.items()})
        for number in np.unique(numbers)
    )


def _points(attributes: Mapping[str, Any], read: Read) -> tuple[CriticalPoint, ...]:
    if not (kinds := json.loads(attributes["point_kinds"])):
        return ()
    fields = (read(f"point_{name}") for name in ("parameter", "energy", "density"))
    return tuple(
        CriticalPoint(kind=kind, parameter=float(parameter), energy=float(energy), density=density)
        for kind, parameter, energy, density in zip(kinds, *fields, strict=True)
    )
