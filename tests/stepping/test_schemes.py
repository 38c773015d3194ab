import numpy as np
import pytest

import wgframework as wg

GRID = wg.Grid([(-4, 4)], [200])
GAUSSIAN = wg.exact.Gaussian(1.0, 0.5)
ORNSTEIN_UHLENBECK = wg.Diffusion() + wg.Potential(lambda x: x**2 / 2)


def order(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


@pytest.mark.parametrize(
    ("scheme", "discretization", "bound"),
    [
        ("jko", "staggered", 3e-4),
        ("jko", "crank-nicolson", 4e-4),
        ("jko", "forward-euler", 4e-3),
        ("crank-nicolson", "staggered", 7e-4),
        ("crank-nicolson", "crank-nicolson", 8e-4),
        ("crank-nicolson", "forward-euler", 8e-3),
    ],
)
def test_one_step_matches_the_exact_gaussian_step(scheme, discretization, bound):
    step = GAUSSIAN.jko_step if scheme == "jko" else GAUSSIAN.crank_nicolson_step
    options = {"scheme": scheme, "discretization": discretization, "inner_steps": 10}
    flow = wg.gradient_flow(
        GAUSSIAN.density(GRID), ORNSTEIN_UHLENBECK, GRID, t_end=0.1, time_step=0.1, **options
    )
    assert GRID.integrate(np.abs(flow.density[-1] - step(0.1, stiffness=1).density(GRID))) < bound


def ornstein_uhlenbeck_error(cells, **options):
    grid = wg.Grid([(-6, 6)], [cells])
    flow = wg.gradient_flow(GAUSSIAN.density(grid), ORNSTEIN_UHLENBECK, grid, t_end=0.5, **options)
    return grid.integrate(np.abs(flow.density[-1] - GAUSSIAN.flow(0.5, stiffness=1).density(grid)))


@pytest.mark.parametrize(
    ("scheme", "least", "most"), [("jko", 0.9, 1.1), ("bdf2", 1.9, 2.2), ("sdirk2", 1.9, 2.2)]
)
def test_order_in_time_on_ornstein_uhlenbeck(scheme, least, most):
    steps = [0.1, 0.05, 0.025]
    errors = [ornstein_uhlenbeck_error(3000, time_step=tau, scheme=scheme) for tau in steps]
    assert least < order(steps, errors) < most


def test_order_in_space():
    cells = np.array([40, 80, 160])
    errors = [ornstein_uhlenbeck_error(n, time_step=0.005, scheme="sdirk2") for n in cells]
    assert order(1 / cells, errors) > 1.9


def test_order_in_time_with_an_interaction():
    # W = r²/2 keeps the mean, and confines about it: an Ornstein–Uhlenbeck flow again.
    grid = wg.Grid([(-5, 7)], [3000])
    energy = wg.Diffusion() + wg.Interaction(lambda r: r**2 / 2)
    exact = wg.exact.Gaussian(1.0, np.sqrt(1 - 0.75 * np.exp(-1))).density(grid)
    steps, errors = [0.05, 0.025, 0.0125], []
    for tau in steps:
        flow = wg.gradient_flow(
            GAUSSIAN.density(grid), energy, grid, t_end=0.5, time_step=tau, scheme="bdf2"
        )
        errors.append(grid.integrate(np.abs(flow.density[-1] - exact)))
    assert order(steps, errors) > 1.9


def test_bdf2_keeps_its_order_behind_a_receding_front():
    # In V = x²/2 the porous medium's steady profile slides to the origin without changing shape.
    grid = wg.Grid([(-2, 3)], [2000])
    energy = wg.Diffusion(2) + wg.Potential(lambda x: x**2 / 2)
    start, exact = (np.maximum(1 - (grid.axes[0] - c) ** 2, 0) / 4 for c in (1.5, 1.5 / np.e))
    errors = []
    for tau in (0.1, 0.025):
        flow = wg.gradient_flow(start, energy, grid, t_end=1, time_step=tau, scheme="bdf2")
        assert flow.density.min() >= 0
        assert flow.mass == pytest.approx(flow.mass[0], rel=1e-12)
        errors.append(grid.integrate(np.abs(flow.density[-1] - exact)))
    assert order([0.1, 0.025], errors) > 1.7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "crank-nicolson"}, "vacuum"),
        ({"scheme": "bdf2", "inner_steps": 4}, "inner time"),
    ],
)
def test_what_a_scheme_cannot_do_is_refused(options, message):
    with pytest.raises(wg.IncompatibleError, match=message):
        wg.gradient_flow(GRID.axes[0] > 0, wg.Diffusion(), GRID, t_end=1, time_step=1, **options)
