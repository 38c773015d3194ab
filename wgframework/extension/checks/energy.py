"""The checks of an energy."""

import math
import numbers

import numpy as np

from wgframework.drivers.flow import gradient_flow
from wgframework.extension.checks.hints import require_close, require_shape
from wgframework.extension.checks.samples import grids, rough_density, smooth_pair
from wgframework.extension.checks.shared import portable
from wgframework.extension.checks.suite import Skip, Suite, explaining, require, unmodified
from wgframework.model.energy.base import Energy
from wgframework.model.energy.terms import EnergyTerms, power_variation
from wgframework.model.geometry.base import Geometry
from wgframework.stepping.task import Task
from wgframework.support.arrays import TINY, Array

SUITE = Suite(grids)
_MOST_DIFFERENCES = 64
# A slip such as ρ for ρ² or a branch above 1 may hide at one scale of density, so this is a second.
_DENSER = 7
# The share of a cap up to which `value` must be finite.
_NEARLY = 0.999
_LATER = 0.7


def _top(energy: Energy, geometry: Geometry) -> float:
    """The scale of the test densities: 1, or less under a cap or a barrier."""
    for top in 0.1 ** np.arange(7):
        if np.isfinite(
            energy.value(geometry.scatter(rough_density(geometry, top)), geometry)
        ).all():
            return float(top)
    return 1.0


def _value(energy: Energy, geometry: Geometry, cells: Array) -> float:
    return float(energy.value(geometry.scatter(cells.copy()), geometry))


def _variation(energy: Energy, geometry: Geometry, cells: Array) -> Array:
    values = energy.first_variation(geometry.scatter(cells.copy()), geometry)
    return geometry.gather(np.broadcast_to(values, geometry.shape)).copy()


def _terms(energy: Energy, geometry: Geometry) -> tuple[EnergyTerms, Array, Array]:
    """The terms for one start, and two densities other than that start."""
    top = _top(energy, geometry)
    start = geometry.scatter(rough_density(geometry, top))
    terms = Task(geometry=geometry, start=start, energy=energy).terms
    first, second = (rough_density(geometry, min(top, terms.cap), seed) for seed in (1, 2))
    return terms, first, second


@SUITE.add(essential=True)
def interface(energy: Energy, geometry: Geometry) -> None:
    """`value` is one finite number, and `first_variation` a finite array of the density's shape."""
    value = energy.value(geometry.scatter(rough_density(geometry)), geometry)
    require(value is not None, "value gives None. Is a `return` missing?")
    require(
        isinstance(value, numbers.Real) or getattr(value, "shape", None) == (),
        f"value gives a {type(value).__name__}, not a number. Wrap it in geometry.integrate(…).",
    )
    density = geometry.scatter(rough_density(geometry, _top(energy, geometry)))
    value = energy.value(density.copy(), geometry)
    variation = energy.first_variation(density, geometry)
    require(math.isfinite(value), f"value is {value} for positive densities from 1e-7 to 0.45.")
    if not isinstance(variation, numbers.Real):
        require_shape(variation, geometry.shape, "first_variation")
    require(
        np.isfinite(geometry.gather(np.broadcast_to(variation, geometry.shape))).all(),
        "first_variation is NaN or infinite at a positive density whose value is finite.",
    )


@SUITE.add()
def first_variation(energy: Energy, geometry: Geometry) -> None:
    """`first_variation` matches finite differences of `value`, cell by cell."""
    graph, top = geometry.graph, _top(energy, geometry)
    cells = np.unique(np.linspace(0, graph.size - 1, _MOST_DIFFERENCES).astype(int))
    volumes = graph.volumes[cells]
    for scale in (top, _DENSER * top):
        density, step = scale * rough_density(geometry), 1e-5 * scale
        changes = (step * (np.arange(graph.size) == cell) for cell in cells)
        values = np.array(
            [[_value(energy, geometry, density + s * h) for s in (1, -1)] for h in changes]
        )
        if scale > top and not np.isfinite(values).all():
            return
        require_close(
            _variation(energy, geometry, density)[cells],
            (values[:, 0] - values[:, 1]) / (2 * step * volumes),
            "first_variation differs from finite differences of value",
            tolerance=1e-5,
            noise=1e-14 * np.abs(values).max() / (step * volumes.min()),
            factors={"the cell volume": volumes},
            advice="Derive δE/δρ again. Only value holds a cell volume, from geometry.integrate.",
        )


@SUITE.add()
def terms_sum(energy: Energy, geometry: Geometry) -> None:
    """`terms` add up to `first_variation`, also away from the density that they were made for."""
    terms, density, _ = _terms(energy, geometry)
    _require_sum(energy, geometry, terms, density)
    denser = _DENSER * density
    if denser.max() < terms.cap and math.isfinite(_value(energy, geometry, denser)):
        _require_sum(energy, geometry, terms, denser)
    if energy.at_time(_LATER, geometry) is not energy:
        _require_linear_change(energy, geometry, density)


def _require_linear_change(energy: Energy, geometry: Geometry, density: Array) -> None:
    task = Task(geometry=geometry, start=geometry.scatter(density), energy=energy)
    for cells in (density, density / 2):
        require_close(
            task.first_variation(cells.copy(), 0.0) + task.linear_change(_LATER),
            task.first_variation(cells.copy(), _LATER),
            f"At the time {_LATER}, the sum of terms differs from first_variation",
            tolerance=1e-7,
            advice="`at_time` may change only the `linear` term; solvers keep the others as at 0.",
        )


def _require_sum(energy: Energy, geometry: Geometry, terms: EnergyTerms, density: Array) -> None:
    parts = [power_variation(density, *pair) for pair in terms.powers]
    parts += [f(density.copy()) for f in (*terms.local, *terms.quadratic, *terms.smooth)]
    parts += [-terms.dirichlet * geometry.graph.laplacian(density)]
    for term in terms.nonsmooth:
        values = term.matrix @ density
        slopes = term.subgradient(values, float(np.abs(values).max()) or 1.0)
        parts += [(term.weights * slopes) @ term.matrix / geometry.graph.volumes]
    parts += [] if terms.linear is None else [terms.linear]
    require_close(
        sum(parts),
        _variation(energy, geometry, density),
        "The sum of terms differs from first_variation",
        tolerance=1e-3 if terms.nonsmooth else 1e-7,  # a prox gives a slope only nearby
        noise=1e-12 * np.abs(parts).max(),
        factors={"the cell volume": geometry.graph.volumes},
        advice="Solvers use the terms. A power (m, s) stands for E = s·∫ρᵐ/(m − 1).",
    )


@SUITE.add()
def local_terms(energy: Energy, geometry: Geometry) -> None:
    """A `local` term's value in a cell depends on that cell's density alone."""
    terms, first, second = _terms(energy, geometry)
    if not terms.local:
        raise Skip("Its terms have no `local` part.")
    index = np.arange(first.size)
    for function in terms.local:
        # Any two cells differ in one bit of their index.
        for bit, side in np.ndindex(first.size.bit_length(), 2):
            kept = (index >> bit) % 2 == side
            require_close(
                function(np.where(kept, first, second))[kept],
                function(first.copy())[kept],
                "When other cells change, a `local` term changes in a cell that did not,",
                advice="List it under `quadratic` if it is linear in ρ, else under `smooth`.",
            )


@SUITE.add()
def explicit_terms(energy: Energy, geometry: Geometry) -> None:
    """`quadratic` terms are linear maps, and `smooth` terms stay finite in vacuum."""
    terms, first, second = _terms(energy, geometry)
    if not (terms.quadratic or terms.smooth):
        raise Skip("Its terms have no `quadratic` or `smooth` part.")
    for function in terms.quadratic:
        images = function(first.copy()).copy(), function(second.copy()).copy()
        require_close(
            function(first - 2 * second),
            images[0] - 2 * images[1],
            "For a `quadratic` term f, f(a − 2b) differs from f(a) − 2f(b)",
            noise=1e-9 * np.abs(images).max(),
            advice="Move its constant part to `linear`, or list it under `smooth`.",
        )
    for function in terms.smooth:
        require(
            np.isfinite(function(first * (np.arange(first.size) % 3 > 0))).all(),
            "A `smooth` term is NaN or infinite in vacuum, where solvers call it. Define `terms`, "
            "and list the singular part under `local` or `powers`.",
        )


@SUITE.add()
def vacuum(energy: Energy, geometry: Geometry) -> None:
    """Neither `value` nor `first_variation` is NaN as some cells' density tends to zero."""
    density = rough_density(geometry, _top(energy, geometry))
    density[: 1 + density.size // 3] = TINY
    for name, method in (("value", _value), ("first_variation", _variation)):
        require(
            not np.isnan(method(energy, geometry, density)).any(),
            f"{name} is NaN where the density is {TINY:g}. Look for 0/0, 0·∞, or the logarithm "
            "of a power that underflows.",
        )


@SUITE.add()
def cap(energy: Energy, geometry: Geometry) -> None:
    """Solvers know of any density above which `value` is infinite."""
    terms, density, _ = _terms(energy, geometry)
    peaks = density.max() * 2.0 ** np.arange(1, 10)
    if terms.cap < math.inf:
        peaks = np.r_[peaks, _NEARLY * terms.cap]
    for peak in peaks[peaks <= terms.cap]:
        scaled = density * (peak / density.max())
        require(
            _value(energy, geometry, scaled) < math.inf
            or not np.all(np.abs(_variation(energy, geometry, scaled)) < 1e100),
            f"value is not finite once the density reaches {peak:.3g}, but first_variation is, so "
            "a solver would walk past that limit. Return EnergyTerms(cap=…) from `terms`.",
        )


@SUITE.add()
def inputs_unmodified(energy: Energy, geometry: Geometry) -> None:
    """No method writes to the density, or to an array that it has returned before."""
    top = _top(energy, geometry)
    first, second = (geometry.scatter(rough_density(geometry, top, seed)) for seed in (1, 2))
    for name in ("value", "first_variation", "terms"):
        with unmodified(name, density=first):
            getattr(energy, name)(first, geometry)
    terms = energy.terms(first, geometry)
    for function in (*terms.local, *terms.quadratic, *terms.smooth):
        with unmodified("One of the terms", density=first):
            function(first)
    given = energy.first_variation(first, geometry)
    kept = np.array(given)
    energy.first_variation(second, geometry)
    require(
        np.array_equal(given, kept, equal_nan=True),
        "first_variation overwrites the array that its last call returned. Return a new one.",
    )


@SUITE.add(once=True)
def descent(energy: Energy, geometry: Geometry) -> str:
    """Three JKO steps converge under the defaults, and each lowers the energy."""
    terms, _, _ = _terms(energy, geometry)
    start = smooth_pair(geometry, min(_top(energy, geometry), terms.cap))[0]
    variation = _variation(energy, geometry, start)
    if np.ptp(variation) <= 1e-12 * np.abs(variation).max():
        raise Skip("Its first variation is constant, so by itself it moves no mass.")
    rate = np.abs(geometry.graph.laplacian(variation)).max()
    if not rate:
        raise Skip("Its first variation is constant on each piece of the geometry.")
    step = 0.1 / rate
    advice = "Is the sign of first_variation, or of one of its terms, wrong?"
    with explaining(advice):
        flow = gradient_flow(
            geometry.scatter(start),
            energy,
            geometry,
            t_end=3 * step,
            time_step=step,
            progress=False,
        )
    changes = np.diff(flow.energy)
    require(
        changes[0] < 0 and changes.max() <= 1e-2 * abs(changes[0]),
        f"Along its flow the energy changes by {', '.join(f'{c:.2g}' for c in changes)}; it must "
        f"fall. {advice}",
    )
    return f"{flow.iterations.sum()} iterations"


SUITE.add(once=True)(portable)
