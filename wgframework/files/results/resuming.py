"""Whether a file holds the same problem as the run that would carry it on."""

import json
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from wgframework.files.results import classic
from wgframework.files.results.stored_geometry import geometry_contents, version_1_contents
from wgframework.model.energy.base import Energy
from wgframework.model.geometry.base import Geometry
from wgframework.support.arrays import Array

# A failed run may go on with more iterations. Files may move: what they hold is compared instead.
_FREE_KEYS = ("max_iterations", "file", "input")
# The probes' heights over the start's peak: a flow may both spread and concentrate.
_PROBE_LEVELS = (1e-4, 0.03, 1.0, 4.0, 100.0)
_ROUNDING = 1e-11
# The forcing's samples may differ by more, since some are taken at times that a search has found.
_SAMPLES = 1e-8


def energy_probe(energy: Energy, density: Array, geometry: Geometry) -> Array:
    """For each of a few fixed, rough densities ρ: E(ρ), ∫ρ·δE/δρ and ∫ρ·|δE/δρ|.

    These tell apart two functions that share a name. What cannot be evaluated is NaN.
    """
    geometry = geometry.without_conductivity
    energy, peak = energy.at_time(0.0, geometry), density.max() or 1.0
    rough = 0.1 + 0.9 * (np.arange(1, geometry.graph.size + 1) * (5**0.5 - 1) / 2 % 1)
    numbers = np.full((len(_PROBE_LEVELS), 3), np.nan)
    for row, level in zip(numbers, _PROBE_LEVELS, strict=True):
        probe = geometry.scatter(level * peak * rough)
        # A user's energy need not accept densities that its flow never reaches.
        with (
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="ignore"),
            suppress(Exception),
        ):
            row[0] = energy.value(probe, geometry)
            weighted = probe * energy.first_variation(probe, geometry)
            weighted = np.where(np.isfinite(weighted), weighted, 0.0)
            row[1:] = geometry.integrate(weighted), geometry.integrate(np.abs(weighted))
    return numbers.ravel()


def _close(old: Any, new: Any, scale: Any) -> bool:
    return np.shape(old) == np.shape(new) and bool(
        np.allclose(old, new, rtol=_ROUNDING, atol=_ROUNDING * scale, equal_nan=True)
    )


def _differences(old: Any, new: Any, place: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict) and old.get("type") == new.get("type"):
        for key in new | old:
            if key not in _FREE_KEYS:
                yield from _differences(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for k, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(*pair, f"{place}[{k}]")
    elif old != new:
        yield f"{place} was {json.dumps(old):.80} and is now {json.dumps(new):.80}"


def stored_config(header: classic.Header) -> dict[str, Any]:
    """A file's config. One that names no solver is from before there was a choice."""
    return {"solver": {"type": "primal-dual"}} | dict(json.loads(header.attributes["config"]))


def changes(
    stream: BinaryIO,
    header: classic.Header,
    geometry: Geometry,
    density: Array,
    config: dict[str, Any],
    probe: Array,
) -> Iterator[str]:
    """The ways in which a problem differs from the file's. Take only the first."""
    stored = stored_config(header)
    config = json.loads(json.dumps(config))
    # The samples follow the start's peak, so the start is compared before them.
    forcing = [np.array(part.pop("forcing_samples", []), dtype=float) for part in (stored, config)]
    same_mobility = stored.pop("mobility_samples", None) == config.pop("mobility_samples", None)
    yield from _differences(stored, config, "")
    contents = geometry_contents if header.attributes["format_version"] > 1 else version_1_contents
    for name, (_, values) in contents(geometry)[1].items():
        old = classic.read_rows(stream, header, name) if name in header.variables else None
        if not _close(old, values, np.abs(values).max() if values.dtype.kind == "f" else 0):
            yield f"the geometry differs in {name}"
    if not _close(
        classic.read_rows(stream, header, "density", range(1))[0], density, density.max()
    ):
        yield "the initial density differs"
    if forcing[0].shape != forcing[1].shape or not np.allclose(forcing[0], forcing[1], _SAMPLES, 0):
        yield "the walls, drift, diffusion, source or potential give other values"
    if not same_mobility:
        yield "the mobility gives other values"
    old = np.reshape(header.attributes["energy_probe"], (-1, 3))
    if not _close(old, probe.reshape(-1, 3), np.nan_to_num(old[:, 2:], posinf=0.0)):
        yield "the energy gives other values"
