"""From one problem and its variants to a list of complete calls of a driver."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from wgframework.drivers.control import control
from wgframework.drivers.flow import gradient_flow
from wgframework.drivers.geodesic import geodesic
from wgframework.extension.registry.describe import describe
from wgframework.extension.registry.entries import KINDS
from wgframework.extension.registry.registry import components
from wgframework.finite_volume.solver import checked_flux
from wgframework.model.energy.base import Energy
from wgframework.model.forcing import conditions
from wgframework.model.geometry.base import Geometry
from wgframework.studies.comparison.fields import coarsened, is_function, sampled, with_cells
from wgframework.support.arrays import Array, as_array, number
from wgframework.support.errors import IncompatibleError, InputError, suggestion

MAX_VARIANTS = 10_000
Keywords = Mapping[str, Any]

# The sweep sets these itself: it must see each failure, and a worker cannot call back.
_RESERVED = {"observers", "progress", "on_failure", "store", "verify"}
# A variant that gives the key drops the shared value of its rival.
_RIVALS = {"time_step": "accuracy", "accuracy": "time_step", "geometry": "cells"}
_OF_CONTROL = {"running", "terminal", "diffusion", "t_end"}


@attrs.frozen(eq=False)
class Job:
    """driver(**keywords), with arrays for densities and instances for components."""

    is_flow: bool
    keywords: dict[str, Any]

    @property
    def geometry(self) -> Geometry:
        """The geometry that it is solved on."""
        return self.keywords["geometry"]

    @property
    def driver(self) -> Callable[..., Any]:
        """`gradient_flow`, `geodesic` or `control`."""
        if self.is_flow:
            return gradient_flow
        return control if self.keywords.keys() & _OF_CONTROL else geodesic


@attrs.frozen(eq=False)
class Recipe:
    """A density or an energy that is built from its `table` anew on each variant's geometry."""

    table: Any
    build: Callable[[Any, Geometry], Any]


def described(keywords: Keywords) -> dict[str, Any]:
    """Keywords as JSON data."""
    return {k: describe(v.table if isinstance(v, Recipe) else v) for k, v in keywords.items()}


@attrs.frozen(eq=False)
class Baseline:
    """The problem and the settings that all variants share, as the driver's keywords."""

    is_flow: bool
    keywords: dict[str, Any]

    @classmethod
    def of(cls, first: Any, second: Any, geometry: Any, settings: Keywords) -> "Baseline":
        """A path if `second` is a density, or there are costs on the way; else a flow."""
        is_energy = (
            second is None or isinstance(second, Energy | Mapping) or _is_energy_recipe(second)
        )
        is_flow = isinstance(second, Energy) or ("t_end" in settings and is_energy)
        is_flow &= not settings.keys() & {"running", "terminal"}
        names = ("density", "energy") if is_flow else ("start", "end")
        given = {names[0]: first, names[1]: second, "geometry": geometry}
        for key in given.keys() & settings.keys():
            raise InputError(f"{key} is given twice; pass it by position only.")
        baseline = cls(is_flow, _resolved(given | dict(settings)))
        baseline._require_known(settings, "The comparison")
        if is_flow:
            number(settings.get("t_end"), "t_end", above=0)
        baseline.task({})
        return baseline

    @property
    def _densities(self) -> tuple[str, ...]:
        if self.is_flow:
            return ("density",)
        return ("start",) if self.keywords["end"] is None else ("start", "end")

    @property
    def driver(self) -> Callable[..., Any]:
        """See `Job`."""
        return Job(self.is_flow, self.keywords).driver

    def _require_known(self, keywords: Keywords, owner: str) -> None:
        driver = self.driver
        known = inspect.signature(driver).parameters.keys() - _RESERVED | {"cells"}
        known |= {"condition"} if self.is_flow else set()
        for key in keywords:
            if key in _RESERVED:
                raise InputError(f"{owner} sets {key}, which the sweep sets itself. Leave it out.")
            if key not in known:
                raise InputError(
                    f"{owner} has the keyword {key!r}, which wg.{driver.__name__} does not take. "
                    f"{suggestion(key, known)}"
                )

    def require_variant(self, changes: Any, owner: str) -> None:
        """Refuse what is no set of keywords for this problem."""
        if not isinstance(changes, Mapping):
            raise InputError(
                f"{owner} is {changes!r:.80}; it must map keywords to values, such as "
                "{'splitter': 'pd3o'}."
            )
        self._require_known(changes, owner)
        if "t_end" in changes:
            raise InputError(f"{owner} sets t_end, but all are scored at one time. Leave it out.")

    def task(self, changes: Keywords) -> Job:
        """The call with these keywords in place of the shared ones."""
        dropped = {_RIVALS.get(key) for key, value in changes.items() if value is not None}
        keywords = {key: value for key, value in self.keywords.items() if key not in dropped}
        keywords |= _resolved(changes)
        if (cells := keywords.pop("cells", None)) is not None:
            keywords["geometry"] = with_cells(keywords["geometry"], cells)
        if (condition := keywords.pop("condition", None)) is not None:
            keywords["boundary"] = _with_condition(keywords.get("boundary"), condition)
        built = {key for key, value in keywords.items() if isinstance(value, Recipe)}
        for key in built:
            keywords[key] = keywords[key].build(keywords[key].table, keywords["geometry"])
        for key in self._densities:
            if key in changes or key in built or is_function(keywords[key]):
                keywords[key] = sampled(keywords[key], keywords["geometry"], f"The {key}")
            else:
                keywords[key] = self._carried(key, keywords["geometry"])
        return Job(self.is_flow, keywords)

    def _carried(self, key: str, geometry: Geometry) -> Array:
        own = self.keywords["geometry"]
        values = as_array(self.keywords[key], f"The {key}", own.shape)
        try:
            return coarsened(values[None], own, geometry, f"The {key}", keep_mass=True)[0]
        except IncompatibleError as error:
            raise IncompatibleError(f"{error} Give it as a function of the coordinates.") from None


def _is_energy_recipe(given: Any) -> bool:
    """An energy's tables have a type, which a density's lack. A name stands for an energy too."""
    if isinstance(given, str):
        return given in {entry.name for entry in components.entries("energy")}
    return isinstance(given, Recipe) and (isinstance(given.table, list) or "type" in given.table)


def _with_condition(boundary: Any, condition: Any) -> dict[str, Any]:
    """The boundary with this condition at each wall that it opens."""
    opened = [wall for wall, own in (boundary or {}).items() if own != conditions.CLOSED]
    if not opened:
        raise IncompatibleError(
            "A condition takes the place of the problem's open walls, and it has none. Give the "
            "problem a boundary."
        )
    return dict(boundary) | dict.fromkeys(opened, condition)


def _resolved(keywords: Keywords) -> dict[str, Any]:
    """Names are looked up here, so that a worker needs neither the registry nor plugin files."""
    return {key: _instance(key, value) for key, value in keywords.items()}


def _instance(key: str, value: Any) -> Any:
    if isinstance(value, Recipe) or (value is None and key != "geometry"):
        return value
    if key == "boundary" and isinstance(value, Mapping):
        return {wall: conditions.resolved(given, wall) for wall, given in value.items()}
    if key == "flux":
        return checked_flux(value)
    return components.resolve(key, value) if key in KINDS else value


def expand(variants: Any, choices: Any, baseline: Baseline) -> dict[str, Keywords]:
    """Each named variant with each combination of the choices, by name."""
    for label, given, form in (
        ("variants", variants, "{'fast': {'splitter': 'pd3o'}}"),
        ("choices", choices, "{'scheme': ['jko', 'bdf2']}"),
    ):
        if given is not None and not (isinstance(given, Mapping) and given):
            raise InputError(f"{label} is {given!r:.80}; it must be a mapping such as {form}.")
    factors: list[Mapping[str, Keywords]] = []
    if variants is not None:
        for name, changes in variants.items():
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"A variant is named {name!r}; a name must be text, not empty.")
            baseline.require_variant(changes, f"The variant {name!r}")
        factors.append(variants)
    baseline.require_variant(choices or {}, "choices")
    for key, values in (choices or {}).items():
        factors.append({name: {key: value} for name, value in labelled(key, values).items()})
    return product(factors)


def product(factors: list[Mapping[str, Keywords]]) -> dict[str, Keywords]:
    """One entry from each factor, with their names joined and their keywords merged."""
    size = math.prod(map(len, factors))
    if size > MAX_VARIANTS:
        raise InputError(f"That makes {size:,} variants; the limit is {MAX_VARIANTS:,}.")
    merged: dict[str, Keywords] = {}
    for parts in itertools.product(*(factor.items() for factor in factors)):
        name = " / ".join(label for label, _ in parts if label)
        keys = [key for _, changes in parts for key in changes]
        for key in {key for key in keys if keys.count(key) > 1}:
            raise InputError(f"The variant {name!r} sets {key} twice. Vary it in one place only.")
        if name in merged:
            raise InputError(f"Two variants come to be named {name!r}. Rename one.")
        merged[name] = {key: value for _, changes in parts for key, value in changes.items()}
    return merged


def labelled(key: str, values: Any) -> dict[str, Any]:
    """The values of one keyword, each under a name of its own. A mapping brings its names."""
    if isinstance(values, Mapping) and values and "type" not in values:
        return {str(name): value for name, value in values.items()}
    if isinstance(values, str | Mapping) or not np.iterable(values) or not (values := list(values)):
        raise InputError(f"The values for {key} are {values!r:.80}; give a list of one or more.")
    labels = [_label(key, value) for value in values]
    return {
        label if labels.count(label) == 1 else f"{label} #{index}": value
        for index, (label, value) in enumerate(zip(labels, values, strict=True), 1)
    }


def _label(key: str, value: Any) -> str:
    if isinstance(value, str) and key in KINDS:
        return value
    if isinstance(value, Geometry):
        return f"{components.name_of(value).rpartition('.')[2]} {'×'.join(map(str, value.shape))}"
    data = describe(value)
    if not (isinstance(data, dict) and "type" in data):
        text = f"{value:.10g}" if isinstance(value, float) else str(data)
        return f"{key}={text}" if len(text) <= 40 else key
    fields = attrs.fields(type(value)) if attrs.has(type(value)) else ()
    defaults = {field.alias: describe(field.default) for field in fields}
    options = ", ".join(
        f"{name}={item}"
        for name, item in data.items()
        if name != "type" and item != defaults.get(name) and isinstance(item, int | float | str)
    )
    return str(data["type"]).rpartition(".")[2] + (f"({options})" if options else "")
