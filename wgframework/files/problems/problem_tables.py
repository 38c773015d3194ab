"""Turn the tables of a problem file into components and arrays."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from wgframework.extension.registry.registry import components
from wgframework.files.data import masks, reading
from wgframework.files.data.field import Field
from wgframework.model.energy.sampling import spatial_function
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.model.geometry.rectilinear import Rectilinear
from wgframework.model.geometry.refinement import base_of
from wgframework.support.arrays import Array, as_array, first_where, number, require_finite
from wgframework.support.errors import InputError, suggestion
from wgframework.support.formula import Formula

Table = dict[str, Any]
Bounds = tuple[tuple[float, float], ...]

_FILE_KEYS = ("file", "mass_is", "variable", "layout", "decimal", "frame", "sheet")


def checked_table(table: Any, keys: Collection[str] | None = None) -> Table:
    """The table, if it is one and holds only these keys."""
    if not isinstance(table, dict):
        raise InputError(
            f"It is {table!r:.60}, but must be one table: a [name] line, then key = value lines."
        )
    for key in table:
        if keys is not None and key not in keys:
            raise InputError(f"Unknown key {key!r}. {suggestion(key, keys)}")
    return table


def _is_type(table: Mapping[str, Any], name: str) -> bool:
    return str(table.get("type")).strip().lower() in (name, f"wgframework:{name}")


def _box(geometry: Geometry) -> tuple[tuple[int, ...], Bounds] | None:
    """The shape and walls of the box of equal cells that the geometry's last axes form, if any."""
    axes = len(geometry.coordinates)
    if len(geometry.shape) < axes:
        return None
    shape, bounds = geometry.shape[-axes:], []
    for axis, (x, n) in enumerate(zip(geometry.coordinates, shape, strict=True)):
        even, step = np.linspace(x.min(), x.max(), n, retstep=True)
        step = step if n > 1 else np.inf
        if np.abs(np.moveaxis(x, axis - axes, -1) - even).max() > 1e-6 * step:
            return None
        bounds.append((float(x.min() - step / 2), float(x.max() + step / 2)))
    return shape, tuple(bounds)


@attrs.define
class Builder:
    """Builds what tables describe, with files relative to `folder`, and notes how it read them."""

    folder: Path
    notes: list[str] = attrs.Factory(list)

    def path(self, name: Any) -> Path:
        """The file that a `file` key names."""
        if not isinstance(name, str) or not name.strip():
            raise InputError(f'file is {name!r}; it must be a path in quotes, as in "start.csv".')
        path = self.folder / Path(name).expanduser()
        return path if path.exists() else self.folder / Path(name.replace("\\", "/")).expanduser()

    def prepared(self, value: Any, geometry: Geometry | None = None) -> Any:
        """A component's table with its paths, masks and potentials resolved, at any depth."""
        if isinstance(value, list):
            return [self.prepared(item, geometry) for item in value]
        if not isinstance(value, dict):
            return value
        if _is_type(value, "uneven"):
            return self._grid(self._with_edges(value))
        if _is_type(value, "grid") or ("type" not in value and {"bounds", "shape"} <= set(value)):
            return self._grid(value)
        if geometry is not None and _is_type(value, "potential") and "file" in value:
            return self._potential(value, geometry)
        return {
            key: str(self.path(item)) if key == "file" else self.prepared(item, geometry)
            for key, item in value.items()
        }

    def geometry(self, table: Any) -> Any:
        """The geometry of [grid]: by default a grid, with `edges` or a `file` an uneven one."""
        uneven = "type" not in checked_table(table) and {"edges", "file"} & set(table)
        return components.resolve(
            "geometry", self.prepared({"type": "uneven" if uneven else "grid"} | table)
        )

    def energy(self, table: Any, geometry: Geometry) -> Any:
        """One term of the energy."""
        if "type" not in checked_table(table):
            names = ", ".join(entry.name for entry in components.entries("energy"))
            raise InputError(f'It needs a type, as in type = "diffusion". There are: {names}.')
        options = self.prepared(table, geometry)
        if _is_type(table, "potential"):
            if "file" in table:
                options["values"] = np.broadcast_to(options["values"], geometry.shape)
            else:
                checked_table(table, ("type", "expression", "values", "file"))
                if len(table) != 2:
                    raise InputError("A potential needs exactly one of expression and file.")
        return components.resolve("energy", options)

    def density(
        self, table: Any, geometry: Geometry, label: str, may_be_empty: bool = False
    ) -> Array:
        """A density from formulas or files: one, or one for each index of the first axis."""
        checked_table(table, ("expression", "mass", *_FILE_KEYS))
        if table.get("mass") in ("dark", "bright", "auto"):
            raise InputError(f'mass is the total mass. Write mass_is = "{table["mass"]}".')
        if ("expression" in table) == ("file" in table):
            raise InputError("It needs exactly one of expression and file.")
        key = "file" if "file" in table else "expression"
        if key == "expression" and (stray := sorted(table.keys() & _FILE_KEYS)):
            raise InputError(f"{stray[0]} concerns a file, not an expression. Leave it out.")
        lists = {name: value for name, value in table.items() if isinstance(value, list)}
        if not lists:
            return self._part(table, geometry, label, ..., may_be_empty)
        parts = geometry.shape[0] if len(geometry.shape) > 1 else 0
        for name, value in lists.items():
            if len(value) != parts:
                raise InputError(
                    f"{name} is a list of {len(value)}, but the geometry has shape "
                    f"{list(geometry.shape)}. Give one value, or one for each species."
                )
        if "mass" in table and "mass" not in lists:
            raise InputError(f"mass is one number but {key} is a list. Give a mass for each.")
        density = np.zeros(geometry.shape)
        for k in range(parts):
            own = table | {name: value[k] for name, value in lists.items()}
            density += self._part(own, geometry, f"{label} {k + 1}", k, may_be_empty)
        return density

    def _part(
        self, table: Table, geometry: Geometry, label: str, part: Any, may_be_empty: bool
    ) -> Array:
        density = np.zeros(geometry.shape)
        if "file" in table:
            shape = density[part].shape
            density[part] = self._field(reading.read_density_field, table, geometry, label, shape)
        else:
            function = spatial_function(_formula(table["expression"]), len(geometry.coordinates))
            density[part] = geometry.sample(function, "The expression")[part]
        inside = geometry.scatter(geometry.gather(density))
        require_finite(inside, "The expression")
        if inside.min() < 0:
            index = first_where(inside < 0)
            point = ", ".join(f"{x[index]:g}" for x in geometry.coordinates)
            raise InputError(
                f"The expression is negative at ({point}): {inside[index]:g}. A density is never "
                "negative; write max(…, 0)."
            )
        masked = geometry.graph.size < density.size
        if not inside.any() and not (may_be_empty and "mass" not in table):
            where = "inside the mask" if masked else "on the grid"
            raise InputError(f"It is zero everywhere {where}; a density needs mass.")
        if masked:
            lost = 1 - inside.sum() / density.sum() if "file" in table else 0
            share = f", which cuts off {100 * lost:.3g}% of it" if lost > 1e-12 else ""
            self.notes.append(f"{label}: kept inside the mask{share}")
        if "mass" in table:
            inside = inside * (number(table["mass"], "mass", above=0) / geometry.integrate(inside))
        return inside

    def _field(
        self,
        read: Callable[..., Field],
        table: Table,
        geometry: Geometry,
        label: str,
        shape: tuple[int, ...],
    ) -> Array:
        """A file's values: resampled on a box, and cell for cell on any other geometry."""
        path, box = self.path(table["file"]), _box(geometry)
        grid = base_of(geometry) or geometry
        if isinstance(grid, Rectilinear) and not isinstance(grid, Grid):
            field = read(path, grid=grid, **_reader_options(table))
            self.notes.append(f"{label}: {path.name}, {field.note}")
            return field.values
        field = read(path, shape=box and box[0], **_reader_options(table))
        self.notes.append(f"{label}: {path.name}, {field.note}")
        if box is None:
            return as_array(field.values.squeeze(), str(path), shape)
        if field.bounds is not None:
            _require_same_domain(path, field.bounds, box[1], read(path, **_reader_options(table)))
        return field.values

    def _potential(self, table: Table, geometry: Geometry) -> Table:
        checked_table(table, ("type", "scale", "expression", *_FILE_KEYS))
        if "expression" in table:
            raise InputError("A potential needs exactly one of expression and file.")
        values = self._field(reading.read_field, table, geometry, "potential", geometry.shape)
        return {"type": table["type"], "values": number(table.get("scale", 1), "scale") * values}

    def _with_edges(self, table: Table) -> Table:
        """An uneven grid's table, with the edges of its `file` if it names one."""
        if "file" not in table:
            return table | ({"edges": _constants(table["edges"])} if "edges" in table else {})
        if "edges" in table:
            raise InputError("It has both edges and a file to take them from. Keep one.")
        grid = reading.read_grid(self.path(table["file"]), **_reader_options(table))
        return {key: table[key] for key in table if key not in _FILE_KEYS} | {"edges": grid.edges}

    def _grid(self, table: Table) -> Table:
        options = table | ({"bounds": _constants(table["bounds"])} if "bounds" in table else {})
        mask = options.get("mask")
        if isinstance(mask, str):  # no formula ends in a dot and letters, as a file name does
            suffix = Path(mask).suffix[1:]
            mask = {"file" if suffix.isalpha() else "expression": mask}
        if not isinstance(mask, dict):
            return options
        grid = components.resolve(
            "geometry", {"type": "grid"} | options | {"mask": None, "conductivity": None}
        )
        checked_table(mask, ("expression", *_FILE_KEYS))
        if ("expression" in mask) == ("file" in mask):
            raise InputError("The mask needs exactly one of expression and file.")
        if "file" in mask:
            inside = self._field(masks.read_mask_field, mask, grid, "mask", grid.shape)
        else:
            with np.errstate(all="ignore"):
                values = spatial_function(_formula(mask["expression"]), len(grid.shape))(
                    *grid.coordinates
                )
            inside = np.broadcast_to(values, grid.shape)
            if not np.isin(inside, (0, 1)).all():
                raise InputError(
                    f"The mask {mask['expression']!r} is not true or false in every cell. Write a "
                    'condition that holds where mass may be, such as "x^2 + y^2 < 1".'
                )
        self.notes.append(f"mask: {np.count_nonzero(inside):,} of {inside.size:,} cells are inside")
        return options | {"mask": inside}


def _formula(value: Any) -> str:
    return value if isinstance(value, str) else repr(number(value, "expression"))


def _constants(value: Any) -> Any:
    """Numbers, with formulas such as "2*pi" worked out."""
    if isinstance(value, list):
        return [_constants(item) for item in value]
    return float(Formula(value, ())()) if isinstance(value, str) else value


def _reader_options(table: Table) -> Table:
    options = {key: table[key] for key in _FILE_KEYS[2:] if key in table}
    return options | {"mass": table.get("mass_is")}


def _require_same_domain(path: Path, have: Bounds, wanted: Bounds, original: Field) -> None:
    """Refuse to stretch a file that says where it lies. Values at nodes get a cell's leeway."""
    sizes = [n for n in original.values.shape if n > 1]
    for (low, high), walls, n in zip(have, wanted, sizes, strict=False):
        if np.isfinite(walls).all() and np.abs(np.subtract((low, high), walls)).max() > (
            (high - low) / n
        ):
            spans = ", ".join(f"[{a:g}, {b:g}]" for a, b in have)
            raise InputError(
                f"{path} has coordinates that span [{spans}], which are not the grid's bounds. "
                "Set bounds to these, or save the values without coordinates to stretch them."
            )
