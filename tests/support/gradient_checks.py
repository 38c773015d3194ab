"""Holds `wg.sensitivity` to differences of accurate flows."""

import attrs
import numpy as np

import wgframework as wg


@attrs.frozen
class Bending(wg.Energy):
    """A user's stencil: strength·∫|∇ρ|²/2."""

    strength: float

    def value(self, density, geometry):
        return geometry.integrate(density * self.first_variation(density, geometry)) / 2

    def first_variation(self, density, geometry):
        return -self.strength * geometry.scatter(geometry.graph.laplacian(geometry.gather(density)))


def wave(geometry, rng):
    """A smooth random field of size 1."""
    phases = (rng.uniform(1, 2.5) * x + rng.uniform(0, 6) for x in geometry.coordinates)
    return sum(map(np.sin, phases)) / len(geometry.coordinates)


def gradient_errors(start, energy, geometry, times, rng, accuracy=1e-4, **forcing):
    """Of the derivatives along a change of the start and along a potential.

    Each direction is the gradient's own with a random wave, so that no derivative is near 0.
    """
    target = start.max() * (1 + wave(geometry, rng)) / 4

    def misfit(time, density):
        return geometry.integrate((density - target) ** 2) / 2, density - target

    found = wg.sensitivity(
        start, energy, geometry, misfit=misfit, times=times, accuracy=accuracy, **forcing
    )

    def value(density, own):
        timing = {"t_end": times[-1], "output_times": times, "accuracy": 1e-7}
        flow = wg.gradient_flow(density, own, geometry, solver="finite-volume", **timing, **forcing)
        return sum(misfit(0, frame)[0] for frame in flow.density[1:])

    waves = [wave(geometry, rng) for _ in range(8)]

    def along(gradient):
        slopes = np.array([geometry.integrate(gradient * one) for one in waves])
        return np.tensordot(slopes / np.abs(slopes).sum(), waves, 1)

    change, step = start * along(found.start * start), 2e-3
    rise = value(start + step * change, energy) - value(start - step * change, energy)
    errors = [geometry.integrate(found.start * change) * 2 * step / rise - 1]
    if found.potential is not None:
        field = along(found.potential)
        more, less = (energy + wg.Potential(sign * step * field) for sign in (1, -1))
        rise = value(start, more) - value(start, less)
        errors.append(geometry.integrate(found.potential * field) * 2 * step / rise - 1)
    return np.abs(errors)
