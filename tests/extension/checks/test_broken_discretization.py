"""Each check of a discretization fails on one with the slip that it looks for."""

import attrs
import numpy as np
import pytest
from scipy import sparse

import wgframework as wg

Sound = wg.StaggeredSystem


def assembling(assemble, **members):
    members |= {"assemble": staticmethod(assemble), "flow_inner_steps": 1}
    return type("Stencil", (wg.Discretization,), members)()


def overriding(**methods):
    return assembling(type("System", (Sound,), methods))


def edited(matrix=lambda a, system: a, layout=lambda layout: layout, **members):
    """The staggered matrix and layout after a change, with no fast paths."""

    def assemble(geometry, span):
        system = Sound(geometry, span)
        rows = wg.Block(sparse.csr_array(matrix(system.matrix, system)), system.row_weights)
        result = wg.SparseSystem(geometry, span, layout(system.layout), {"continuity": rows})
        result.vectors = system.vectors
        return result

    return assembling(assemble, **members)


def flux_times(factor):
    def change(matrix, system):
        return matrix @ sparse.diags_array(system.layout.join(1.0, factor(system.layout)))

    return edited(change)


def one_sided(layout):
    """Only the copies that look up pay, so each face has the density of the cell below it."""
    return np.sqrt(2) * (np.arange(layout.slots) % 2)[:, None]


def walled_in(layout):
    return 1.0 * (np.abs(np.arange(layout.volumes.size) % 7 - 3) > 1)


def leaky(matrix, system):
    return matrix + sparse.eye_array(*matrix.shape, k=np.prod(system.layout.density_shape))


def refuse(geometry, span):
    raise wg.IncompatibleError("It needs a sphere.")


def misdeclared_source(geometry, span):
    system = Sound(geometry, span, source=1.0)
    assert system.matrix.nnz  # assembled with the true rate
    system.source = 2.0
    return system


def deaf_to_guesses(self, *arguments):
    project = Sound.projection(self, *arguments)
    return lambda defect, last: project(defect, last)


def scribble(self, momentum):
    momentum *= 2
    return Sound.vectors(self, momentum / 2)


def fast_second_axis(layout):
    return np.sqrt(np.where(np.arange(layout.slots) > 1, 1.03, 1))[:, None]


def uniform(geometry, span):
    return edited().assemble(geometry.without_conductivity, span)


CASES = [
    ("interface", edited(features=("conductivty",)), "Unknown feature 'conductivty'"),
    ("known-rate", flux_times(lambda layout: np.sqrt(1.03)), "1.03 times as fast"),
    ("known-rate", flux_times(fast_second_axis), "along axis 1 in 2D"),
    ("conductivity", assembling(uniform, features=("conductivity",)), "geometry.graph"),
    ("interface", assembling(refuse), "example_geometry"),
    ("interface", edited(layout=lambda x: attrs.evolve(x, free=slice(0, 2))), "holds the start"),
    ("interface", overriding(vectors=lambda self, momentum: momentum), "vectors(momentum)"),
    ("adjoint", overriding(adjoint=lambda self, dual: self.matrix.T @ dual), "plain transpose"),
    ("adjoint", overriding(adjoint=lambda self, dual: -Sound.adjoint(self, dual)), "wrong sign"),
    (
        "fast-paths",
        overriding(
            reflected_squares=lambda s, m, d, k, o: Sound.reflected_squares(s, m, d, k / 2, o)
        ),
        "reflected_squares",
    ),
    (
        "projection",
        overriding(projection=lambda self, steps, slack, k: Sound.projection(self, steps, None, k)),
        "slack",
    ),
    ("projection", overriding(projection=deaf_to_guesses), "3 were given"),
    ("mass-conservation", edited(leaky), "`source`"),
    ("inputs-unmodified", overriding(vectors=scribble), "vectors modifies"),
    ("consistency", flux_times(lambda layout: np.sqrt(2)), "off by a factor 2"),
    ("consistency", flux_times(lambda layout: -1.0), "wrong sign"),
    ("consistency", assembling(misdeclared_source), "from `source`"),
    ("order", flux_times(one_sided), "one side"),
    ("order", edited(order=1), "Declare order = 2"),
    (
        "known-distance",
        edited(layout=lambda x: attrs.evolve(x, row_weights=2 * x.row_weights)),
        "off by a factor 2",
    ),
    ("known-minimiser", flux_times(walled_in), "reach every cell"),
]


@pytest.mark.parametrize(("name", "component", "hint"), CASES, ids=[case[0] for case in CASES])
def test_fails(name, component, hint, failure):
    assert hint in failure(name, component)


def test_the_cases_cover_every_check_and_start_from_a_sound_stencil(check_names):
    assert {case[0] for case in CASES} == check_names("discretization")
    wg.testing.check(edited())
