"""`wg.equation` for several species."""

import equation_checks
import numpy as np
import pytest
from wgframework_species import CrossInteraction, SharedPressure, Species

import wgframework as wg

LINE = wg.Grid([(-2, 2)], [16])
REACTING = {"source": ["rho1 - rho0 * rho1", "rho0**2 - rho1"], "boundary": {"x+": wg.Absorbing()}}


@pytest.mark.parametrize(
    ("coupling", "forcing"),
    [(SharedPressure(), {}), (CrossInteraction(wg.GaussianInteraction()), REACTING)],
    ids=["cross-diffusion", "reacting"],
)
def test_it_is_the_flows_equation_with_its_jacobian(coupling, forcing):
    start = 0.1 + np.exp(-((LINE.axes[0] - np.array([[-0.5], [0.7]])) ** 2))
    given = start, wg.Diffusion(2) + coupling, Species(LINE, mobilities=[1, 2]), 0.2
    equation_checks.assert_scipy_reproduces_the_flow(*given, **forcing)
    equation_checks.assert_the_jacobian_is_the_derivative(*given, **forcing)
