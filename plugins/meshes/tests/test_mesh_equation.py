"""`wg.equation` on meshes."""

import equation_checks
import numpy as np
import pytest
from wgframework_meshes import Disc, Sphere

import wgframework as wg


@pytest.mark.parametrize(
    ("mesh", "forcing"),
    [(Disc(rings=3), {"boundary": {"boundary": wg.Robin(2.0)}}), (Sphere(divisions=2), {})],
    ids=["disc", "sphere"],
)
def test_it_is_the_flows_equation_with_its_jacobian(mesh, forcing):
    start = 0.1 + np.exp(-2 * sum((x - 0.4) ** 2 for x in mesh.coordinates))
    given = start, wg.Diffusion(1, 0.3) + wg.GaussianInteraction(), mesh, 0.2
    equation_checks.assert_scipy_reproduces_the_flow(*given, **forcing)
    equation_checks.assert_the_jacobian_is_the_derivative(*given, **forcing)
