"""The two baseline solvers as their users meet them: checks, refusals, comparisons and resuming."""

import attrs
import numpy as np
import pytest
from wgframework_entropic import Entropic
from wgframework_lagrangian import Lagrangian

import wgframework as wg

LINES = {"entropic": wg.Grid([(-2, 2)], [40]), "lagrangian": wg.Grid([(-2, 2)], [80])}
each = pytest.mark.parametrize("name", LINES)


def cap(grid):
    return np.maximum(1 - grid.coordinates[0] ** 2, 0)


def run(name, energy=None, grid=None, **options):
    options = {"t_end": 0.04, "time_step": 0.02, "solver": name} | options
    start = cap(LINES[name]) if grid is None else grid.scatter(np.ones(grid.graph.size))
    return wg.gradient_flow(start, energy or wg.Diffusion(2), grid or LINES[name], **options)


@attrs.frozen
class Extra(wg.Diffusion):
    """A diffusion with further terms, or with an objection."""

    more: wg.EnergyTerms = attrs.field(factory=wg.EnergyTerms)
    reason: str | None = None

    def terms(self, density, geometry):
        return super().terms(density, geometry) + self.more

    def objection(self, problem):
        return self.reason


class OtherGrid(wg.Grid):
    pass


@wg.testing.parametrize(*LINES)
def test_it_passes_its_checks(check, request):
    if request.node.callspec.id.endswith("order"):
        pytest.skip("It takes 448 steps; the plugin's own tests measure the order in fewer.")
    check()


BOTH_REFUSE = [
    ({"grid": OtherGrid([(0, 1)], [4])}, "plain Grid"),
    ({"grid": wg.Grid([(0, 1)], [4], mask=[1, 1, 1, 0])}, "'mask'"),
    ({"energy": Extra(more=wg.EnergyTerms(dirichlet=1))}, "'dirichlet'"),
    ({"energy": Extra(more=wg.EnergyTerms(smooth=(np.sin,)))}, "'smooth'"),
    ({"energy": wg.Diffusion() + Extra(reason="it needs a source")}, "needs a source"),
    ({"energy": -wg.Diffusion()}, "backward diffusion"),
    ({"scheme": "bdf2"}, "no use for scheme"),
]
REFUSED = {
    "entropic": [
        ({"energy": wg.GaussianInteraction()}, "'quadratic'"),
        ({"grid": wg.Grid([(0, 1)], [3000])}, "cells on an axis"),
        ({"solver": Entropic(1e-3)}, "resolve none below 0.005"),
        ({"solver": Entropic(0.1), "time_step": None, "accuracy": 0.01}, "Give a time_step"),
    ],
    "lagrangian": [
        ({"grid": wg.Grid([(0, 1)], [4], periodic=True)}, "'periodic'"),
        ({"grid": wg.Grid([(0, 1), (0, 1)], [4, 4])}, "needs a line"),
        ({"energy": wg.Diffusion() + wg.DensityCap(2)}, "'cap'"),
        ({"energy": wg.Potential(cap(LINES["lagrangian"]))}, "needs a diffusion"),
        (
            {"energy": Extra(more=wg.EnergyTerms(local=(cap(LINES["lagrangian"]).__mul__,)))},
            "depends on x",
        ),
    ],
}


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [(name, *case) for name, own in REFUSED.items() for case in BOTH_REFUSE + own],
)
def test_it_refuses_by_name(name, options, words):
    with pytest.raises(wg.IncompatibleError, match=words):
        run(name, **options)


@pytest.mark.parametrize(
    ("solver", "fields"),
    [
        (Entropic, {"epsilon": 0}),
        (Entropic, {"debias": "no"}),
        (Lagrangian, {"intervals_per_cell": 0}),
        (Lagrangian, {"intervals_per_cell": "many"}),
    ],
)
def test_a_bad_field_is_named(solver, fields):
    with pytest.raises(wg.InputError, match=next(iter(fields))):
        solver(**fields)


@each
def test_an_unconverged_step_is_reported(name):
    with pytest.raises(wg.ConvergenceError, match="max_iterations"):
        run(name, max_iterations=2)
    with pytest.warns(wg.ConvergenceWarning):
        assert not run(name, max_iterations=2, on_failure="warn").converged


@pytest.mark.parametrize("steps", [{}, {"time_step": None, "accuracy": 0.02}], ids=str)
@pytest.mark.parametrize(
    ("name", "energy"),
    [
        ("entropic", wg.Diffusion(2)),
        ("lagrangian", wg.Diffusion(2)),
        ("lagrangian", wg.LocalEnergy("rho**2", "2 * rho") + wg.GaussianInteraction()),
    ],
)
def test_a_resumed_run_equals_the_unbroken_one(name, energy, steps, tmp_path):
    def interrupt(step):
        if step.index == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(name, energy, store=wg.ResultFile(tmp_path / "run.nc"), observers=[interrupt], **steps)
    resumed = run(name, energy, store=wg.ResultFile(tmp_path / "run.nc", resume=True), **steps)
    unbroken = run(name, energy, **steps)
    assert resumed.converged
    np.testing.assert_array_equal(resumed.density[-1], unbroken.density[-1])
    np.testing.assert_equal(dict(resumed.state), dict(unbroken.state))


@each
def test_it_is_scored_in_a_comparison(name):
    def exact(x, t):
        return np.maximum((1 + 12 * t) ** (-1 / 3) - x**2 / (1 + 12 * t), 0)

    options = {"t_end": 0.04, "time_step": 0.01, "exact": exact}
    (row,) = wg.compare(
        cap(LINES[name]), wg.Diffusion(2), LINES[name], variants={"it": {"solver": name}}, **options
    )
    assert row.status == "ok"
    assert row.error < 0.02
