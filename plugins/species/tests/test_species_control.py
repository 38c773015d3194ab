"""Controlled paths of two species."""

import numpy as np
import pytest
from wgframework_species import OneSpecies, SharedPressure, Species

import wgframework as wg

pytestmark = pytest.mark.filterwarnings("ignore:The frames have")
GRID = wg.Grid([(-3, 3)], [64])
ENDS = [wg.exact.Gaussian(centre, 0.35).density(GRID) for centre in (-1, 1)]


def test_species_that_do_not_meet_take_their_own_paths():
    trap, options = wg.Potential(expression="x^2"), {"diffusion": 0.05, "inner_steps": 8}
    both = wg.control(ENDS, Species(GRID, 2), ENDS[::-1], running=OneSpecies(0, trap), **options)
    alone = [wg.control(ENDS[0], GRID, ENDS[1], running=trap, **options)]
    alone += [wg.control(ENDS[1], GRID, ENDS[0], **options)]
    assert both.cost == pytest.approx(alone[0].cost + alone[1].cost, rel=1e-3)
    assert both.density == pytest.approx(np.stack([one.density for one in alone], 1), abs=0.01)


def test_two_crowds_pass_each_other_in_mirror_images():
    path = wg.control(ENDS, Species(GRID, 2), ENDS[::-1], running=SharedPressure(), inner_steps=8)
    assert path.gap < 3e-3
    assert path.density[:, 0] == pytest.approx(path.density[:, 1, ::-1], abs=5e-3)


def test_a_cap_on_one_species_is_refused():
    cap = OneSpecies(0, wg.DensityCap("9 + x"))
    with pytest.raises(wg.InputError, match="cap"):
        wg.control(ENDS, Species(GRID, 2), ENDS[::-1], running=cap)
