"""Each check of an energy fails on an energy with the slip that it looks for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wgframework as wg
from wgframework.extension.checks.energy import first_variation
from wgframework.extension.checks.samples import grids
from wgframework.extension.checks.suite import Check


def energy(**changes):
    """∫ρ³/3 with some methods replaced by functions of (density, geometry)."""
    methods = {"value": lambda r, g: g.integrate(r**3) / 3, "first_variation": lambda r, g: r**2}
    members = {name: staticmethod(f) for name, f in (methods | changes).items()}
    return type("Cubic", (wg.Energy,), members)()


def with_terms(**terms):
    return energy(terms=lambda r, g: wg.EnergyTerms(**terms))


def in_place(density, geometry):
    density **= 2
    return density


BUFFERS = {}


def into_buffer(density, geometry):
    return np.square(density, out=BUFFERS.setdefault(density.shape, np.empty(density.shape)))


def capped(cap):
    """Its value ends at the density 2."""
    return energy(
        value=lambda r, g: g.integrate(np.where(r > 2, np.inf, r**3 / 3)),
        terms=lambda r, g: wg.EnergyTerms(powers=((3.0, 2 / 3),), cap=cap),
    )


CASES = [
    ("terms-sum", with_terms(powers=((3.0, 1.03 * 2 / 3),)), "factor 1.03"),
    ("terms-sum", with_terms(local=(lambda r: np.minimum(r, 1) ** 2,)), "Solvers use the terms"),
    ("terms-sum", energy(at_time=lambda t, g: (1 + 0.03 * t) * energy()), "only the `linear`"),
    ("cap", capped(2.06), "reaches 2.06"),
    ("interface", energy(value=lambda r, g: r**3 / 3), "geometry.integrate"),
    ("interface", energy(first_variation=lambda r, g: None), "`return`"),
    ("interface", energy(first_variation=lambda r, g: r.ravel() ** 2), "On a 2D grid"),
    ("interface", energy(value=lambda r, g: g.volume), "test_broken_energy.py:"),
    ("first-variation", energy(value=lambda r, g: np.sum(r**3) / 3), "off by the cell volume"),
    ("first-variation", energy(first_variation=lambda r, g: 2 * r**2), "off by a factor 2"),
    ("first-variation", energy(first_variation=lambda r, g: r**2 / 3), "factor 0.3333"),
    ("first-variation", energy(first_variation=lambda r, g: -(r**2)), "wrong sign"),
    ("first-variation", energy(first_variation=lambda r, g: r**2 - 1), "the constant -1"),
    ("first-variation", energy(first_variation=lambda r, g: np.minimum(r, 1) ** 2), "differs"),
    ("terms-sum", with_terms(powers=((3.0, 1 / 3),)), "off by a factor 2"),
    ("terms-sum", energy(terms=lambda r, g: wg.EnergyTerms(linear=r**2)), "Solvers use"),
    ("local-terms", with_terms(local=(lambda r: r**2 / r.mean(),)), "`smooth`"),
    ("explicit-terms", with_terms(quadratic=(np.square,)), "f(a − 2b)"),
    ("explicit-terms", with_terms(smooth=(np.log,)), "in vacuum"),
    ("vacuum", energy(first_variation=lambda r, g: r**5 / r**3), "0/0"),
    ("cap", energy(value=lambda r, g: g.integrate(np.where(r > 2, np.inf, r**3 / 3))), "cap="),
    ("inputs-unmodified", energy(first_variation=in_place), "in-place"),
    ("inputs-unmodified", energy(first_variation=into_buffer), "overwrites"),
    ("descent", energy(value=lambda r, g: -g.integrate(r**3) / 3), "sign"),
]


@pytest.mark.parametrize(("name", "component", "hint"), CASES, ids=[case[0] for case in CASES])
def test_fails(name, component, hint, failure):
    assert hint in failure(name, component)


def test_the_cases_cover_every_check_and_start_from_a_sound_energy(check_names):
    assert {case[0] for case in CASES} == check_names("energy")
    assert wg.testing.report(energy()).passed


def test_a_true_cap_and_a_moving_potential_pass():
    wg.testing.check(capped(2.0))
    moving = energy(at_time=lambda t, g: energy() + wg.Potential(t * g.coordinates[0]))
    assert wg.testing.report(moving)["terms-sum"].status == "passed"


@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(power=st.floats(1.2, 6), decades=st.floats(-8, 8), slip=st.floats(1.001, 1.5))
def test_a_wrong_factor_is_found_whatever_the_units(power, decades, slip):
    def outcome(factor):
        component = energy(
            value=lambda r, g: 10**decades * g.integrate(r**power),
            first_variation=lambda r, g: factor * 10**decades * power * r ** (power - 1),
        )
        return Check(first_variation).run(component, grids())

    assert outcome(1.0).status == "passed"
    assert float(outcome(slip).message.split("a factor ")[1].split(". ")[0]) == pytest.approx(
        slip, abs=1e-3
    )
