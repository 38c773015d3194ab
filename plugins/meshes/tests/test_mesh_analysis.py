"""Steady states, first passages and gradients on meshes."""

import numpy as np
import pytest
from gradient_checks import gradient_errors
from wgframework_meshes import Disc, Sphere

import wgframework as wg


def test_a_disc_is_left_after_its_exact_time(tmp_path):
    disc = Disc(rings=16)
    passage = wg.first_passage(disc, diffusion=1, boundary={"boundary": wg.Absorbing()})
    x, y = disc.coordinates
    assert passage.mean_time == pytest.approx((1 - x**2 - y**2) / 4, abs=2e-3)
    passage.save(tmp_path / "disc.nc")
    assert wg.load(tmp_path / "disc.nc")._repr_png_()


def test_the_sphere_has_its_harmonics_and_a_peak_may_turn():
    sphere = Sphere(divisions=8)
    x, _, z = sphere.coordinates
    state = wg.steady_state(np.exp(z), wg.Diffusion(), sphere, modes=8)
    assert state.eigenvalues == pytest.approx([-2] * 3 + [-6] * 5, rel=0.01)
    guess = np.exp(2 * z + x) / sphere.integrate(np.exp(2 * z + x))
    peak = wg.steady_state(guess, wg.Diffusion() + wg.Interaction(lambda r: 2.5 * r**2), sphere)
    # The mean r of the direction has r = coth(5r) − 1/(5r).
    r = np.linalg.norm([sphere.integrate(peak.density * axis) for axis in sphere.coordinates])
    assert r == pytest.approx(1 / np.tanh(5 * r) - 1 / (5 * r), rel=0.01) and r > 0.5
    assert peak.stable and peak.symmetries[:3] == ("rotation", "rotation", "")
    assert peak._repr_png_()


@pytest.mark.parametrize("seed", range(4))
def test_gradients_agree_with_differences(seed):
    mesh, walls = (Sphere(divisions=5), None) if seed % 2 else (Disc(rings=8), {"*": wg.Robin(1)})
    x, y = mesh.coordinates[:2]
    energy = wg.Diffusion(1 + seed // 2, 0.3) + wg.Potential(x * y) + 0.3 * wg.GaussianInteraction()
    given = np.exp(2 * x - 2), energy, mesh, [0.2, 0.5], np.random.default_rng(seed)
    assert gradient_errors(*given, boundary=walls).max() < 0.01
