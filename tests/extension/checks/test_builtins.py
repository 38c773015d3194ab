"""Every built-in keeps its contract, and so do components that are unusual but right."""

import attrs
import numpy as np
import pytest
from own_components import Exclusion

import wgframework as wg
from wgframework.extension.registry.builtins import wgframework_components

MASK = np.ones((7, 6), dtype=bool)
MASK[3] = False


@wg.testing.parametrize(
    *(cls for _, cls in wgframework_components() if not issubclass(cls, wg.problems.Case))
)
def test_builtin(check):
    check()


@attrs.frozen
class WithSource(wg.Discretization):
    flow_inner_steps = 1

    def assemble(self, geometry, span):
        return wg.StaggeredSystem(geometry, span, source=0.7)


class Dirichlet(wg.Energy):
    def value(self, density, geometry):
        return geometry.integrate(density * self.first_variation(density, geometry)) / 2

    def first_variation(self, density, geometry):
        return -geometry.scatter(geometry.graph.laplacian(geometry.gather(density)))

    def terms(self, density, geometry):
        return wg.EnergyTerms(dirichlet=1.0)


class OnlyInThreeDimensions(wg.Energy):
    @classmethod
    def example_geometry(cls):
        return wg.Grid([(0, 1)] * 3, [3, 4, 5])

    def value(self, density, geometry):
        return geometry.integrate(geometry.coordinates[2] * density**2)

    def first_variation(self, density, geometry):
        return 2 * geometry.coordinates[2] * density


class Network(wg.Geometry):
    shape, coordinates = (4,), ()
    graph = wg.CellGraph.from_faces([1, 2, 3, 4], [0, 1, 2, 0], [1, 2, 3, 2], [1, 5, 2, 0.5])


@pytest.mark.parametrize(
    ("component", "skipped"),
    [
        (wg.Grid([(0, 1)] * 3, [2, 3, 4], periodic=[True, False, True]), {}),
        (wg.Grid([(0, 1e3), (0, 1)], [30, 1]), {}),
        (wg.Grid([(0, 1e-3)] * 2, [7, 6], mask=MASK), {"spectrum": "no spectrum"}),
        (Network(), {"offsets": "no coordinates", "convolution": "no coordinates"}),
        (WithSource(), {"mass-conservation": "conserves_mass", "known-distance": "conserves_mass"}),
        (Exclusion(0.05), {}),
        (Dirichlet(), {"local-terms": "no `local`"}),
        (OnlyInThreeDimensions(), {}),
        (wg.DensityCap(0.01) + wg.Diffusion(0.5), {}),
        (1e-6 * wg.Diffusion(4) + 1e6 * wg.Potential(expression="x"), {}),
        (wg.Diffusion() - wg.MorseInteraction(), {}),
        (wg.RelaxedConstraints(0.01), {}),
        (wg.RelaxedConstraints(continuity=1e-3, terminal=1e-2), {"shorter-geodesic": "terminal"}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_unusual_component_passes_and_skips_with_a_reason(component, skipped):
    report = wg.testing.check(component)
    for name, reason in skipped.items():
        assert report[name].status == "skipped"
        assert reason in report[name].message
