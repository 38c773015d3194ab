"""The Jacobian against complex steps, on a seeded sweep of all parts; and in other units.

`python tests/fluxes/test_jacobian.py 1000` runs a longer sweep.
"""

import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from complex_rate import RULES, ComplexRate
from own_components import Blend, Langmuir, Weno
from wgframework_meshes import Sphere
from wgframework_mobility import Dirichlet, PowerMobility, SaturatingMobility
from wgframework_species import CrossInteraction, OneSpecies, Species

import wgframework as wg

LINE = wg.Grid([(-2, 2)], [14])
GEOMETRIES = [
    LINE,
    wg.Grid([(-2, 2)], [14], periodic=True),
    wg.Grid([(-2, 2), (-1, 2)], [6, 5], periodic=[False, True]),
    wg.Grid([(-2, 2)] * 2, [6, 6], mask=np.hypot(*np.indices((6, 6)) - 2.2) > 1.1),
    wg.Grid([(-1, 1)] * 3, [4, 3, 3]),
    wg.Grid.from_edges([np.sinh(np.linspace(-1.4, 1.4, 13))]),
    wg.RadialGrid(radius=2, cells=12, dimension=3),
    wg.Grid([(-2, 2)], [14], conductivity="2 + sin(x)"),
    Sphere(divisions=2),
    Species(LINE, count=2, mobilities=[1, 0.3]),
]
FLUXES = {name: name for name in RULES} | {"blend": Blend(), "weno": Weno()}
MOBILITIES = [None, None, SaturatingMobility(2.0), PowerMobility(0.5), PowerMobility(3)]
# Each with the density that it holds, or else its law.
WALLS = [
    (wg.Absorbing(), 0.0, None),
    (wg.FixedDensity(0.7), 0.7, None),
    (wg.Robin(1.5, 0.4), None, lambda rho: 1.5 * (rho - 0.4)),
    (Langmuir(), None, lambda rho: 2 * rho / (1 + rho)),
    (wg.FixedFlux(0.3), None, lambda rho: -0.3),
    (wg.FixedFlux(-90.0), None, lambda rho: 90.0),
]
SOURCES = [
    None,
    None,
    lambda rho: np.sin(3 * rho) - rho**2,
    lambda rho: rho * (1 - rho.mean() ** 2),
]


class Unknown(wg.Energy):
    """A term that is known by its first variation alone."""

    def __init__(self, variation):
        self.variation = variation

    def value(self, density, geometry):
        return 0.0

    def first_variation(self, density, geometry):
        return geometry.scatter(self.variation(geometry.gather(density)))


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_fields(rng, geometry):
    """Terms that join cells, each with its first variation."""
    plain = geometry.without_conductivity
    graph, x = plain.graph, plain.gather(plain.coordinates[0])

    def linear(energy):
        units = (plain.scatter(unit) for unit in np.eye(graph.size))
        matrix = np.transpose([plain.gather(energy.first_variation(u, plain)) for u in units])
        return energy, lambda rho: matrix @ rho

    def stencil(rho):
        return -0.01 * graph.laplacian(np.sqrt(rho)) / np.sqrt(rho)

    def moment(rho):
        return x * np.sin(x * rho @ graph.volumes)

    found = [(wg.Potential(plain.scatter(3 * np.sin(2 * x))), lambda rho: 3 * np.sin(2 * x))]
    found += [linear(wg.GaussianInteraction()), (Unknown(moment), moment)]
    if isinstance(geometry, Species):
        found.append(linear(CrossInteraction(wg.GaussianInteraction())))
    else:
        found += [linear(Dirichlet(0.02)), (Unknown(stencil), stencil)]
    return [term for term in found if rng.random() < 0.35]


def random_problem(seed):
    """The arguments of `wg.equation`, the model for `ComplexRate`, and the flux's name."""
    rng, geometry = np.random.default_rng(seed), GEOMETRIES[seed % len(GEOMETRIES)]
    rule, prox, source = pick(rng, list(RULES)), pick(rng, MOBILITIES), pick(rng, SOURCES)
    powers = pick(rng, [[(1, 0.3)], [(2, 0.5)], [(0.6, 0.1), (2.5, 0.2)], [(1, 0.02)], []])
    has_local, fields = rng.random() < 0.4, random_fields(rng, geometry)
    energies = [wg.Diffusion(*pair) for pair in powers] + [energy for energy, _ in fields]
    energies += [wg.LocalEnergy("exp(rho) + rho**3", "exp(rho) + 3 * rho**2")] * has_local
    forcing = {"prox": prox, "source": source, "flux": FLUXES[rule]}
    if rng.random() < 0.5 or not energies:
        forcing["drift"] = ["2 + sin(x)", "x", -1.0][: len(geometry.coordinates)]
    if not energies and geometry.without_conductivity is geometry:
        forcing["diffusion"], powers = "0.3 + 0.01 * x**2", [(1, 1.0)]
    is_stencil = any(isinstance(e, Dirichlet) or f.__name__ == "stencil" for e, f in fields)
    walls = {name: pick(rng, WALLS[4 * is_stencil :]) for name in geometry.boundaries()}
    forcing["boundary"] = {name: wall[0] for name, wall in walls.items()} or None
    model = SimpleNamespace(
        powers=powers,
        local=lambda rho: has_local * (np.exp(rho) + 3 * rho**2),
        field=lambda rho: sum((field(rho) for _, field in fields), 0 * rho),
        mobility=(lambda rho: rho) if prox is None else prox.mobility,
        source=lambda rho: 0 if source is None else on_cells(source, rho, geometry),
        laws=[walls[n][1:] for n, wall in geometry.boundaries().items() for _ in wall.cells],
    )
    start = geometry.scatter(rng.uniform(0.4, 1.2, geometry.graph.size))
    return (start, sum(energies) or None, geometry), forcing, model, rule


def on_cells(function, rho, geometry):
    return geometry.gather(function(geometry.scatter(rho.real) + 1j * geometry.scatter(rho.imag)))


def errors(seed):
    """Those of the rate, the Jacobian and its transpose, relative to the largest entry."""
    arguments, forcing, model, rule = random_problem(seed)
    with warnings.catch_warnings(action="ignore"):
        equation = wg.equation(*arguments, **forcing)
    cells = arguments[2].gather(arguments[0])
    rate, jacobian = equation.rate(0, cells), equation.jacobian(0, cells)
    reference = ComplexRate(equation._balance, model, rule)
    exact, unit = reference.jacobian(cells), np.eye(cells.size)
    with np.errstate(all="ignore"):
        pairs = (
            (rate, reference(cells + 0j).real),
            (jacobian @ unit, exact),
            (jacobian.T @ unit, exact.T),
        )
    return [np.abs(found - right).max() / np.abs(right).max() for found, right in pairs]


@pytest.mark.parametrize("seed", range(120))
def test_it_is_the_complex_step(seed):
    rate, *jacobians = errors(seed)
    assert rate < 1e-9 and max(jacobians) < 1e-7


def in_units(flux, first=1.0, second=1.0, length=1.0, time=1.0, constant=0.0, empty=False):
    """Two species with every kind of part. Gives the Jacobian back in the units 1."""
    units, speed = np.array([[first], [second]]), length / time
    line = wg.Grid([(-2 * length, 2 * length)], [16])
    geometry, x = Species(line, count=2), line.axes[0] / length
    pull = wg.Interaction(lambda r: -np.exp(-((r / length) ** 2)) / length / second)
    crowding = wg.LocalEnergy(
        lambda rho: first * np.exp(rho / first), lambda rho: np.exp(rho / first)
    )
    energy = OneSpecies(0, crowding + wg.Diffusion(1, 0.2)) + wg.Potential([x**2 + constant] * 2)
    energy += OneSpecies(1, wg.Diffusion(2, 0.3 / second) + wg.Diffusion(1, 0.1) + pull)

    def source(rho):
        u, v = rho / units
        return units / time * np.array([1 - u * np.exp(v), np.exp(u * v) - 1 - v / (0.3 + v)])

    class Saturating(wg.Condition):
        def outflow(self, density, points, time):
            return speed * density / (1 + density / units)

    walls = {"x-": Saturating(), "x+": wg.Robin(speed, [0.5 * first, 0.5 * second])}
    forcing = {"source": source, "boundary": walls, "drift": speed, "flux": flux}
    density = units * np.random.default_rng(0).uniform(0.3, 1, (2, 16))
    equation = wg.equation(density, energy * (length * speed), geometry, **forcing)
    scale = np.repeat(units, 16)
    jacobian = equation.jacobian(0, density * [[1], [not empty]]) @ np.diag(scale)
    return time * jacobian / scale[:, None]


UNITS = [{name: size} for name in ("first", "second", "length", "time") for size in (1e-15, 1e15)]
UNITS += [{"first": 1e15, "second": 1e-15, "length": 1e-15, "time": 1e15}, {"constant": 1e6}]


@pytest.mark.parametrize("flux", FLUXES)
def test_it_does_not_depend_on_units_or_on_a_constant_in_the_potential(flux):
    usual = in_units(FLUXES[flux])
    for units in UNITS:
        gap = np.abs(in_units(FLUXES[flux], **units) - usual).max()
        assert gap < 1e-7 * np.abs(usual).max(), units


@pytest.mark.parametrize("capacity", [1e-15, 1e-10, 1, 1e15])
@pytest.mark.parametrize("growth", [lambda u: u * (1 - u), lambda u: u / (1 + u), np.tanh])
def test_a_source_has_its_slope_in_vacuum_whatever_its_scale(growth, capacity):
    def source(rho):
        return capacity * growth(rho / capacity)

    given, plain = (
        wg.equation(np.ones(14), wg.Diffusion(), LINE, source=s) for s in (source, None)
    )
    slopes = given.jacobian(0, np.zeros(14)) - plain.jacobian(0, np.zeros(14))
    assert slopes.toarray() == pytest.approx(np.eye(14), abs=1e-8)


@pytest.mark.parametrize(
    ("source", "slope"),
    [("exp(rho) - 1", 1), ("1 + rho^2", 0), ("max(rho - 2, 0)", 0), ("1 - rho", -1)],
)
@pytest.mark.parametrize("level", [0, 1e-12])
def test_a_source_has_its_slope_where_a_short_step_is_lost_in_rounding(source, slope, level):
    equation = wg.equation(np.ones(14), None, LINE, source=source)
    assert equation.jacobian(0, np.full(14, level)).diagonal() == pytest.approx(slope, abs=1e-8)


if __name__ == "__main__":
    found = np.array([errors(seed) for seed in range(int(sys.argv[1]))])
    print("median", np.median(found, axis=0), "worst", found.max(axis=0), found.argmax(axis=0))
