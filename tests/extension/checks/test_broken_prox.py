"""Each check of a proximal operator fails on one with the slip that it looks for."""

import attrs
import numpy as np
import pytest

import wgframework as wg
from wgframework.primal_dual.prox.cells import LocalForce

solve = wg.CubicProx().solve


def prox(**changes):
    methods = {"mobility": lambda r: r, "mobility_slope": np.ones_like} | changes
    return type("Prox", (wg.ProximalOperator,), {k: staticmethod(f) for k, f in methods.items()})()


def solving(**changes):
    """Solves a problem whose fields are these functions of the right one."""
    return prox(
        solve=lambda c, d: solve(attrs.evolve(c, **{k: f(c) for k, f in changes.items()}), d)
    )


def cleaned(cells, density):
    solve(cells, density)
    density[...] = np.where(density > 0, density, 0)


def scribble(cells, density):
    solve(cells, density)
    cells.squares[...] = 0


class Halved(wg.PowerCost):
    def cost(self, speed):
        return speed**3 / 6


class Disguised(wg.PowerCost):
    is_quadratic = True


class Shifted(wg.PowerCost):
    def distance(self, action):
        return super().distance(action) + 0.03


CASES = [
    ("cost", Disguised(), "is_quadratic"),
    ("cost", Shifted(), "0 for no action"),
    ("cost", Halved(), "factor 2"),
    ("interface", prox(mobility=lambda r: r * (1 - r)), "max_density"),
    ("concavity", prox(mobility=np.square), "convex"),
    ("mobility-slope", prox(mobility=np.sqrt, mobility_slope=lambda r: r**-0.5), "factor 2"),
    ("optimality", solving(squares=lambda c: 2 * c.squares), "factor 2"),
    ("optimality", solving(momentum_step=lambda c: c.density_step), "both steps"),
    ("optimality", solving(force=lambda c: LocalForce(cap=c.force.cap)), "ignores cells.force."),
    ("optimality", solving(force=lambda c: attrs.evolve(c.force, cap=np.inf)), "force.cap"),
    ("optimality", prox(solve=lambda c, d: solve(c, d.copy())), "density[...] ="),
    ("keeps-nan", prox(solve=cleaned), "np.where"),
    ("inputs-unmodified", prox(solve=scribble), "`squares`"),
    ("known-minimiser", solving(force=lambda c: LocalForce(((2.0, 1.0),))), "cells.force"),
]


@pytest.mark.parametrize(("name", "component", "hint"), CASES, ids=[case[0] for case in CASES])
def test_fails(name, component, hint, failure):
    assert hint in failure(name, component)


def test_the_cases_cover_every_check_and_start_from_a_sound_prox(check_names):
    assert {case[0] for case in CASES} == check_names("prox")
    wg.testing.check(prox())
