"""The checks of a flux."""

import math

import numpy as np

from wgframework.drivers.equation import equation
from wgframework.extension.checks.hints import require_close
from wgframework.extension.checks.samples import grids
from wgframework.extension.checks.shared import portable, reach_minimiser, require_order
from wgframework.extension.checks.suite import Skip, Suite, require, unmodified
from wgframework.fluxes.face_rule import face_rule, sample_faces
from wgframework.fluxes.flux import Face, Flux
from wgframework.model.energy.local import Diffusion
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.support.arrays import Array

SUITE = Suite(grids)
# The attributes of a face that have the density's units.
_DENSITIES = ("upwind", "downwind", "behind", "beyond", "far_behind", "mean", "limited")


def _densities(flux: Flux, face: Face) -> Array:
    return face_rule(flux).densities(np.array(face))


@SUITE.add(once=True, essential=True)
def interface(flux: Flux, _: Geometry) -> None:
    """`density` gives one finite value of at least 0 for each face."""
    require(isinstance(flux.order, int) and flux.order > 0, "order must be a positive int.")
    values = _densities(flux, Face(*sample_faces()))
    require(np.isfinite(values).all(), "density is NaN or infinite at some faces.")


@SUITE.add(once=True)
def consistency(flux: Flux, _: Geometry) -> None:
    """If all the densities are ρ, so is the face's, with diffusion or without."""
    face = Face(*sample_faces())
    level = face._replace(**dict.fromkeys(_DENSITIES, face.upwind))
    ones = np.ones(face.upwind.size)
    level = level._replace(diffusion=0 * ones, drift=face.peclet, share=ones)
    for peclet in (face.peclet, np.inf * ones):
        require_close(
            _densities(flux, level._replace(peclet=peclet)),
            face.upwind,
            "Where all densities are equal, the face's differs from them",
            advice="Do the weights add up to 1? Is there a 0/0?",
        )


@SUITE.add(once=True)
def units(flux: Flux, _: Geometry) -> None:
    """The rule is the same in any units of density and of energy."""
    face = Face(*sample_faces())
    expected = _densities(flux, face)
    for factor in (2.0**-40, 2.0**40):
        denser = face._replace(**{name: factor * getattr(face, name) for name in _DENSITIES})
        steeper = face._replace(diffusion=factor * face.diffusion, drift=factor * face.drift)
        cases = {"density": _densities(flux, denser) / factor, "energy": _densities(flux, steeper)}
        for quantity, found in cases.items():
            require_close(
                found,
                expected,
                f"The face's density changes with the units of {quantity}",
                advice="Make any small constant, such as an ε, relative to the face's own values.",
            )


@SUITE.add(once=True)
def vacuum(flux: Flux, _: Geometry) -> None:
    """If it declares `keeps_sign`, a drift takes nothing out of an empty cell."""
    if not flux.keeps_sign:
        raise Skip("keeps_sign is false.")
    line, rng = Grid([(0.0, 1.1)], [200], periodic=True), np.random.default_rng(0)
    density = rng.uniform(0.1, 1, 200) * (rng.random(200) < 0.6)
    for drift in (1.3, -1.3):
        rate = equation(density, None, line, drift=drift, flux=flux).rate(0.0, density)
        require(np.isfinite(rate).all(), "Next to vacuum the rate is NaN. Is there a 0/0?")
        require(
            rate[density == 0].min() >= -1e-12 * np.abs(rate).max(),
            "A drift drains an empty cell, which turns negative. The face's density must be 0 "
            "where `upwind` is; or set keeps_sign = False.",
        )


@SUITE.add(once=True)
def slopes(flux: Flux, _: Geometry) -> None:
    """`slopes` matches differences of `density`."""
    if type(flux).slopes is Flux.slopes:
        raise Skip("It leaves its slopes to differences.")
    faces = sample_faces()
    given = np.empty(faces.shape)
    values = face_rule(flux).linearise(faces.copy(), given)
    for row, name in enumerate(Face._fields):
        step = np.zeros(faces.shape)
        step[row] = 1e-7 * np.abs(faces[row])
        higher, lower = (_densities(flux, Face(*faces + side * step)) for side in (1, -1))
        gap = np.abs(given[row] * step[row] - (higher - lower) / 2) / (1e-7 * values.clip(1e-3))
        require(gap.max() < 1e-4, f"The slope by `{name}` differs from differences of density.")


def _rate_error(flux: Flux, cells: int) -> float:
    """For ρ = 2 + sin x, with the drift 1 + cos(x)/2 and the diffusivity 0.3."""
    ring = Grid([(0.0, 2 * math.pi)], [cells], periodic=True)
    (x,) = ring.coordinates
    density = 2 + np.sin(x)
    exact = 0.7 * np.sin(x) - np.cos(x) - np.cos(2 * x) / 2
    found = equation(density, Diffusion(1, 0.3), ring, drift="1 + cos(x)/2", flux=flux)
    return float(np.abs(found.rate(0.0, density) - exact).mean())


@SUITE.add(once=True)
def order(flux: Flux, _: Geometry) -> str:
    """Halving the cells shrinks the error of a smooth density's rate at the declared `order`."""
    measured = math.log2(_rate_error(flux, 200) / _rate_error(flux, 400))
    advice = "The fall in δE/δρ is a difference of two cells, so the order is at most 2."
    return require_order(measured, flux.order, "in space", advice)


@SUITE.add(once=True)
def compiles(flux: Flux, _: Geometry) -> None:
    """numba can compile it into the loop over the faces. One that it cannot is only slower."""
    if face_rule(flux).fluxes(False) is None:
        raise Skip("It runs in NumPy. To have it compiled, write it elementwise.")


@SUITE.add(once=True)
def inputs_unmodified(flux: Flux, _: Geometry) -> None:
    """The face's arrays are not written to."""
    face = Face(*sample_faces())
    with unmodified("density", **face._asdict()):
        try:
            flux.density(face)
        except (TypeError, ValueError):
            raise Skip("It takes one face at a time.") from None


@SUITE.add(once=True)
def known_minimiser(flux: Flux, geometry: Geometry) -> str:
    """The flow of an entropy and a potential ends at its Gibbs state."""
    return reach_minimiser(geometry, "Is the face's density positive?", flux=flux)


SUITE.add(once=True)(portable)
