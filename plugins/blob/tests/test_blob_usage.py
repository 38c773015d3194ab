"""The plugin as its users meet it: checks, refusals, the problem file, saving and resuming."""

from pathlib import Path

import numpy as np
import pytest

import wgframework as wg

PROBLEM = Path(__file__).parents[1] / "ring.toml"
SHORTER = {"end = 2.0": "end = 0.1"}
LINE, SQUARE = wg.Grid([(-3, 3)], [40]), wg.Grid([(-3, 3), (-2, 2)], [14, 10])


class Bending(wg.Diffusion):
    def terms(self, density, geometry):
        return wg.EnergyTerms(dirichlet=1)


def run(energy=None, grid=LINE, **options):
    options = {"t_end": 0.5, "time_step": 0.05, "solver": "blob"} | options
    start = 1.0 * (np.abs(grid.coordinates[0]) < 1)
    return wg.gradient_flow(start, energy or wg.Diffusion(), grid, **options)


@wg.testing.parametrize("blob")
def test_it_passes_its_checks(check):
    check()


def test_the_problem_file_runs(solved):
    assert solved.config["solver"]["type"] == "blob"
    assert solved.energy[-1] < solved.energy[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"grid": wg.Grid([(0, 2)], [4], mask=[1, 1, 1, 0])}, "'mask'"),
        ({"energy": wg.Diffusion() + wg.DensityCap(2)}, "'cap'"),
        ({"energy": Bending()}, "'dirichlet'"),
        ({"energy": wg.LocalEnergy("rho**2", "2 * rho")}, "'local'"),
        ({"energy": wg.Diffusion(0.7)}, "fast diffusion"),
        ({"source": "rho"}, "source"),
        ({"scheme": "bdf2"}, "no use for scheme"),
    ],
)
def test_it_refuses_by_name(options, words):
    with pytest.raises(wg.IncompatibleError, match=words):
        run(**options)


def test_the_particles_survive_saving(tmp_path):
    flow = run(grid=SQUARE)
    positions, weights = flow.state["positions"], flow.state["weights"]
    assert positions.shape == (2, weights.size)
    assert weights.sum() == pytest.approx(SQUARE.integrate(flow.density[0]))
    flow.save(tmp_path / "run.nc")
    np.testing.assert_equal(dict(wg.load(tmp_path / "run.nc").state), dict(flow.state))


@pytest.mark.parametrize("grid", [LINE, SQUARE])
@pytest.mark.parametrize("steps", [{}, {"time_step": None, "accuracy": 1e-3}], ids=str)
def test_a_resumed_run_equals_the_unbroken_one(grid, steps, tmp_path):
    def interrupt(step):
        if step.index == 3:
            raise KeyboardInterrupt

    options = {"grid": grid, "drift": ["t"] * len(grid.shape)} | steps
    with pytest.raises(KeyboardInterrupt):
        run(store=wg.ResultFile(tmp_path / "run.nc"), observers=[interrupt], **options)
    resumed, unbroken = (
        run(store=wg.ResultFile(tmp_path / "run.nc", resume=True), **options),
        run(**options),
    )
    np.testing.assert_array_equal(resumed.density[-1], unbroken.density[-1])
    np.testing.assert_equal(dict(resumed.state), dict(unbroken.state))
    # The particles were placed anew on the way, so the saved arrays changed their size.
    assert unbroken.state["weights"].size > run(t_end=1e-6, **options).state["weights"].size
