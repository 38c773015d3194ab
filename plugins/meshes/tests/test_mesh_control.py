"""A Schrödinger bridge on a mesh."""

import pytest
from wgframework_meshes import Disc

import wgframework as wg


def test_a_bridge_between_gaussians_has_its_exact_spread():
    disc, noise = Disc(rings=14, radius=2.5), 0.2
    x, y = disc.coordinates
    ends = [wg.exact.Gaussian([centre, 0], 0.45).density(disc) for centre in (-0.5, 0.5)]
    path = wg.control(ends[0], disc, ends[1], diffusion=noise, normalize=True, inner_steps=8)
    variance = (0.45**2 + (0.45**4 + noise**2) ** 0.5) / 2
    assert disc.integrate(path.density[4] * (x**2 + y**2)) == pytest.approx(2 * variance, rel=0.02)
