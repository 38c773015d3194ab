"""A plugin's geometry as its name and fields, so that it comes back itself where the plugin is."""

import json
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from wgframework.extension.registry.registry import components
from wgframework.files.results.stored_geometry import Arrays, version_1_contents
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.rectilinear import Rectilinear, conductivities


def recipe_contents(geometry: Geometry) -> tuple[dict[str, Any], Arrays]:
    """The attribute and variables of a recipe; none unless the fields are all plain data."""
    names = {entry.cls: entry.name for entry in components.entries("geometry")}
    arrays: Arrays = {}

    def encoded(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.ndim and value.size:
            if value.dtype.kind not in "biuf":
                raise TypeError
            name = f"geometry_{len(arrays)}"
            arrays[name] = tuple(f"{name}_{k}" for k in range(value.ndim)), value
            return {"variable": name, "dtype": value.dtype.name}
        if isinstance(value, np.ndarray | np.generic):
            return encoded(value.tolist())
        if isinstance(value, list | tuple):
            return [encoded(item) for item in value]
        if type(value) in names and attrs.has(type(value)):
            fields = (field for field in attrs.fields(type(value)) if field.init)
            given = {field.alias: getattr(value, field.name) for field in fields}
            if isinstance(value, Rectilinear) and value.conductivity is not None:
                given["conductivity"] = conductivities(value)  # a function's values
            options = {key: encoded(item) for key, item in given.items()}
            return {"type": names[type(value)], "fields": options}
        if value is None or isinstance(value, int | float | str):
            return value
        raise TypeError

    try:
        return {"geometry_recipe": json.dumps(encoded(geometry))}, arrays
    except TypeError:
        return {}, {}


def rebuilt(recipe: str, read: Callable[[str], NDArray[Any]], stored: Geometry) -> Geometry:
    """The recipe's geometry if its plugin is here and makes the stored cells; else `stored`."""

    def decoded(value: Any) -> Any:
        if isinstance(value, list):
            return [decoded(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "variable" in value:
            return read(value["variable"]).astype(value["dtype"])
        if value["fields"].get("file") is not None:
            raise ValueError("Opening a result must read no other file.")
        options = {key: decoded(item) for key, item in value["fields"].items()}
        return components.find("geometry", value["type"]).create(options)

    try:
        geometry = decoded(json.loads(recipe))
        pairs = zip(_cells(geometry), _cells(stored), strict=True)
        same = all(
            a.shape == b.shape and np.allclose(a, b, rtol=0, atol=1e-10 * np.abs(b).max())
            for a, b in pairs
        )
    except Exception:  # the plugin may be absent, broken or changed, and the result must open
        return stored
    return geometry if same else stored


def _cells(geometry: Geometry) -> list[NDArray[Any]]:
    arrays = version_1_contents(geometry)[1]
    # Faces come in any order.
    return [np.sort(v) if name.startswith("face_") else v for name, (_, v) in arrays.items()]
