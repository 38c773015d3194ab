"""A flux, made ready for the loops over the faces: examined, and compiled where that can be."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

from wgframework.fluxes import face_loops
from wgframework.fluxes.flux import Face, Flux
from wgframework.fluxes.table import ENTROPY, FACTOR
from wgframework.support import lookup
from wgframework.support.arrays import Array, as_array
from wgframework.support.compiled import kernel, specialised
from wgframework.support.elementwise import Inlinable
from wgframework.support.errors import InputError

Kernel = Callable[..., Any]

ATTRIBUTES = len(Face._fields)
# A rule is examined on so many made-up faces.
_SAMPLES = 64
# Two of its values agree to within this share.
_ROUNDING = 1e-12
# Its slopes are central differences over this share of an attribute's scale.
_STEP = 3e-6
# An attribute that may vanish has at least this share of its fellows' size as its scale.
_OF_FELLOWS = 1e-3

_KNOWN: dict[tuple[str, str | None], "FaceRule"] = {}


class _ShapeError(InputError):
    """A rule took arrays, and did not give one value for each face."""


@cache
def _named_rule(name: str) -> "FaceRule":
    return face_rule(lookup.component("flux", name))


def face_rule(flux: Flux | Callable[[Face], Any] | str) -> "FaceRule":
    """Of a flux, a function or a built-in's name. Equal code and constants share their kernels."""
    if isinstance(flux, str):
        return _named_rule(flux)
    has_slopes = isinstance(flux, Flux) and type(flux).slopes is not Flux.slopes
    density = Inlinable(flux.density if isinstance(flux, Flux) else flux)
    slopes = Inlinable(flux.slopes) if isinstance(flux, Flux) and has_slopes else None
    if density.digest is None or (slopes is not None and slopes.digest is None):
        return FaceRule(density, slopes)
    key = density.digest, None if slopes is None else slopes.digest
    if key not in _KNOWN:
        _KNOWN[key] = FaceRule(density, slopes)
    return _KNOWN[key]


def sample_faces() -> Array:
    """(attributes, samples): rough and smooth faces, at small and large Péclet numbers."""
    rng = np.random.default_rng(0)
    roughness = 10 ** rng.uniform(-3, 0.5, _SAMPLES)
    densities = np.exp(roughness * rng.standard_normal((5, _SAMPLES)))
    upwind, downwind, behind, beyond, far_behind = densities
    diffusion = np.log(upwind / downwind)
    drift = 10 ** rng.uniform(-2, 2, _SAMPLES) - diffusion
    face = Face(
        upwind=upwind,
        downwind=downwind,
        behind=behind,
        mean=(upwind - downwind) / diffusion,
        diffusion=diffusion,
        drift=drift,
        peclet=np.abs(drift),
        limited=(2 * upwind + downwind) / 3,
        share=np.clip(drift / (diffusion + drift), 0, 1),
        beyond=beyond,
        far_behind=far_behind,
    )
    return np.array(face)


class FaceRule:
    """Arrays of faces have a row for each attribute of `Face`.

    Attributes:
        reads: the rows that it depends on.
        is_wide: whether one of them is `far_behind`, for which a face needs six cells.
        keeps_pressure: whether it is the mean where there is no drift, so that the flux is ΔP.
    """

    def __init__(self, density: Inlinable, slopes: Inlinable | None) -> None:
        self._density = density
        self._slopes = slopes
        self._kernels: dict[tuple[str, bool], Kernel | None] = {}
        faces = sample_faces()
        at_once = _tried(_at_once, density.function, faces)
        one_by_one = _tried(_one_by_one, density.function, faces)
        self._apply = _one_by_one if at_once is None and one_by_one is not None else _at_once
        values = one_by_one if at_once is None else at_once
        self._is_elementwise = _agree(values, one_by_one)
        self.reads = [row for row in range(ATTRIBUTES) if self._is_read(row, faces, values)]
        is_unknown = values is None and "far_behind" not in density.names
        self.is_wide = Face._fields.index("far_behind") in self.reads and not is_unknown
        self.keeps_pressure = self._is_mean_without_drift(Face(*faces))

    def _is_read(self, row: int, faces: Array, values: Array | None) -> bool:
        if Face._fields[row] in self._density.names:
            return True
        changed = faces.copy()
        changed[row] = changed[row, ::-1]
        return not _agree(values, _tried(self._apply, self._density.function, changed))

    def _is_mean_without_drift(self, faces: Face) -> bool:
        zeros = np.zeros(_SAMPLES)
        calm = np.array(faces._replace(drift=zeros, peclet=zeros, share=zeros))
        downhill = calm[:, faces.diffusion > 0]
        return _agree(Face(*downhill).mean, _tried(self._apply, self._density.function, downhill))

    def fluxes(self, is_long: bool) -> Kernel | None:
        """`face_loops.fluxes` with this rule in it; None if numba cannot compile that."""
        key = "fluxes", is_long
        if key not in self._kernels:
            none, runs = np.zeros(0), np.zeros(1, dtype=np.intp)
            table = np.zeros((FACTOR + 1 if is_long else ENTROPY, 0))
            trial = runs, np.zeros((6, 0), dtype=np.uint32), none, none, table, 0.0, none, 0, 0
            self._kernels[key] = self._compiled(face_loops.fluxes, self._density, is_long, trial)
        return self._kernels[key]

    def name(self, is_long: bool) -> str:
        """Tells the compiled `fluxes` from those of all other rules."""
        return f"{self._density.digest}_{is_long:d}"

    @property
    def loops(self) -> tuple[Kernel, Kernel] | None:
        """`face_loops.densities` and `slopes` with this rule in them, if both are compiled."""
        if self._slopes is None or not (self._compiled_densities and self._compiled_slopes):
            return None
        return self._compiled_densities, self._compiled_slopes

    @property
    def slopes_name(self) -> str:
        """Tells its `loops` from those of all other rules."""
        assert self._slopes is not None
        return f"{self._density.digest}_{self._slopes.digest}"

    def densities(self, faces: Array) -> Array:
        """(faces,): ρ_face, checked."""
        values = self._values(faces)
        if values.min(initial=0.0) < 0:
            raise face_loops.NegativeDensityError(float(values.min()))
        return values

    def linearise(self, faces: Array, slopes: Array) -> Array:
        """Give ρ_face, and write its derivative by each attribute."""
        if self._slopes is None:
            self._differences(faces, slopes)
        elif self._compiled_slopes is not None:
            self._compiled_slopes(faces, slopes)
        elif self._apply is _one_by_one:
            slopes.T[:] = [self._slopes.function(Face(*face)) for face in faces.T]
        else:
            for row, values in zip(slopes, self._slopes.function(Face(*faces)), strict=True):
                row[:] = values
        return self._values(faces)

    def _values(self, faces: Array) -> Array:
        if self._compiled_densities is None:
            return self._apply(self._density.function, faces)
        values = np.empty(faces.shape[1])
        self._compiled_densities(faces, values)
        return values

    def _differences(self, faces: Array, out: Array) -> None:
        out.fill(0.0)
        for row in self.reads:
            here = faces[row].copy()
            step = _STEP * _scale(Face._fields[row], Face(*faces))
            is_signed = Face._fields[row] in ("diffusion", "drift")
            high = here + step
            low = here - (step if is_signed else np.minimum(step, here))
            faces[row] = high
            rise = self._values(faces)
            faces[row] = low
            rise -= self._values(faces)
            faces[row] = here
            np.divide(rise, high - low, out=out[row], where=high - low > 0)

    @cached_property
    def _compiled_densities(self) -> Kernel | None:
        trial = np.zeros((ATTRIBUTES, 0)), np.zeros(0)
        return self._compiled(face_loops.densities, self._density, False, trial)

    @cached_property
    def _compiled_slopes(self) -> Kernel | None:
        assert self._slopes is not None
        trial = np.zeros((ATTRIBUTES, 0)), np.zeros((ATTRIBUTES, 0))
        return self._compiled(face_loops.slopes, self._slopes, False, trial)

    def _compiled(
        self, template: Kernel, part: Inlinable, is_long: bool, trial: tuple[Any, ...]
    ) -> Kernel | None:
        """A loop with a function in it. A trial on no faces shows whether numba takes that."""
        if part.digest is None or not self._is_elementwise:
            return None
        names = {"rule": part.compiled(), "IS_LONG": is_long, "IS_WIDE": self.is_wide}
        loop = kernel(specialised(template, f"{part.digest}_{is_long:d}", **names))
        try:
            loop(*trial)
        except Exception:  # numba refuses code with errors of many kinds
            return None
        return loop


def _scale(name: str, faces: Face) -> Array:
    """The size against which an attribute is changed."""
    own = np.abs(getattr(faces, name))
    if name in ("diffusion", "drift"):
        return own + _OF_FELLOWS * (np.abs(faces.diffusion) + np.abs(faces.drift))
    if name in ("behind", "beyond", "far_behind"):
        return own + _OF_FELLOWS * np.maximum(faces.upwind, faces.downwind)
    if name in ("peclet", "share"):
        return own + _OF_FELLOWS
    return own


def _at_once(function: Callable[[Face], Any], faces: Array) -> Array:
    with np.errstate(all="ignore"):
        density = function(Face(*faces))
    if np.shape(density) != faces.shape[1:]:
        raise _ShapeError(
            f"The flux rule returned shape {np.shape(density)}; it must return one density for "
            f"each of the {faces.shape[1]} faces, such as faces.upwind."
        )
    return as_array(density, "The flux rule's density")


def _one_by_one(function: Callable[[Face], Any], faces: Array) -> Array:
    with np.errstate(all="ignore"):
        values = [function(Face(*face)) for face in faces.T]
    return as_array(values, "The flux rule's density", faces.shape[1:])


def _tried(apply: Callable[..., Array], function: Any, faces: Array) -> Array | None:
    """None if it fails. A rule need not take made-up faces, and its real ones will show a fault."""
    try:
        return apply(function, faces.copy())
    except _ShapeError:
        raise
    except Exception:
        return None


def _agree(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None:
        return False
    return bool(np.allclose(first, second, rtol=_ROUNDING, atol=0, equal_nan=True))
