"""Open walls against exact solutions, and the balance of mass."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import wgframework as wg
from wgframework.finite_volume import parts

LINE = wg.Grid([(0, 1)], [40])


def imbalance(flow):
    total = flow.mass + sum(flow.outflow.values()) - flow.produced
    return abs(total - total[0]).max() / flow.mass.max()


def test_first_passage_from_a_point_between_absorbing_walls():
    grid, start, noise, speed = wg.Grid([(0, 1)], [101]), 0.5, 0.5, 1.5
    times, k = np.linspace(0.02, 0.6, 30), np.pi * np.arange(1, 200)[:, None]
    options = {
        "t_end": 0.6,
        "accuracy": 1e-3,
        "output_times": times,
        "boundary": {"*": wg.Absorbing()},
    }
    flow = wg.fokker_planck(
        wg.from_samples([start], grid), grid, drift=speed, diffusion=noise, **options
    )
    rates = noise * k**2 + speed**2 / (4 * noise)
    later = 2 * noise * k * np.sin(k * start) * np.exp(-rates * times) / rates
    right = np.expm1(-speed * start / noise) / np.expm1(-speed / noise)
    exact = {
        "x-": 1 - right - np.exp(-speed * start / (2 * noise)) * later.sum(0),
        "x+": right + np.exp(speed * (1 - start) / (2 * noise)) * (np.cos(k) * later).sum(0),
    }
    for wall, passed in exact.items():
        assert flow.outflow[wall][1:] == pytest.approx(passed, abs=1e-3)
    assert flow.mass[1:] == pytest.approx(1 - sum(exact.values()), abs=1e-3)
    assert imbalance(flow) < 1e-10


def heat(t, x, y=0):
    """The density and the gradient of its pressure."""
    wave, fade = 2 * x + 0.3, np.exp(-(4 + np.any(y != 0)) * t)
    return 1.5 + fade * np.cos(wave) * np.cos(y), (
        -2 * fade * np.sin(wave) * np.cos(y),
        -fade * np.cos(wave) * np.sin(y),
    )


def porous(t, x, y=0):
    """A Barenblatt profile whose front lies outside the box."""
    d, t = 1 + np.any(y != 0), t + 0.5
    density = 2 * t ** (-d / (d + 2)) - ((x + 0.2) ** 2 + y**2) / (4 * (d + 2) * t)
    return density, tuple(-density * c / ((d + 2) * t) for c in (x + 0.2, y))


def condition(kind, solution, axis, sign):
    def at(x, y, t):
        density, gradient = solution(t, x, y)
        inflow = sign * gradient[axis]
        return {"density": density, "flux": inflow, "robin": density + inflow / 3}[kind]

    return {"density": wg.FixedDensity, "flux": wg.FixedFlux, "robin": lambda v: wg.Robin(3, v)}[
        kind
    ], at


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("kind", ["density", "flux", "robin"])
@pytest.mark.parametrize(("solution", "exponent"), [(heat, 1), (porous, 2)])
def test_each_wall_is_of_second_order(solution, exponent, kind, axes):
    boundary, errors = {}, []
    for axis, sign in np.ndindex(axes, 2):
        make, at = condition(kind, solution, axis, 2 * sign - 1)
        value = at if axes == 2 else lambda x, t, at=at: at(x, 0, t)
        boundary["xy"[axis] + "-+"[sign]] = make(value)
    for cells in (6, 12):
        grid = wg.Grid([(0, 1), (0.2, 1)][:axes], [cells] * axes)
        start, end = (solution(t, *grid.coordinates)[0] for t in (0, 0.1))
        options = {"t_end": 0.1, "accuracy": 1e-5, "boundary": boundary}
        flow = wg.gradient_flow(start, wg.Diffusion(exponent), grid, **options)
        errors.append(grid.integrate(abs(flow.density[-1] - end)))
        assert imbalance(flow) < 1e-10
    assert np.log2(errors[0] / errors[1]) > 1.8 and errors[1] < 2e-3


@pytest.mark.parametrize(
    ("energy", "stepping"),
    [
        (wg.Diffusion(2), {"accuracy": 3e-3}),
        (wg.LocalEnergy("rho^2", "2*rho"), {"time_step": 0.02}),
    ],
)
def test_a_front_enters_an_empty_domain(stepping, energy):
    grid, boundary = wg.Grid([(0, 1)], [80]), {"x-": wg.FixedDensity("t / 2")}
    flow = wg.gradient_flow(np.zeros(80), energy, grid, t_end=0.6, boundary=boundary, **stepping)
    exact = np.maximum(0.6 - grid.axes[0], 0) / 2
    assert grid.integrate(abs(flow.density[-1] - exact)) < 4e-3 * grid.integrate(exact)
    assert imbalance(flow) < 1e-10 and not flow.outflow["x+"].any()


def test_a_local_energy_and_a_potential_reach_their_steady_state():
    def error(cells):
        grid = wg.Grid([(0, 1)], [cells])
        energy = wg.LocalEnergy("rho*log(rho) + rho^2/2", "log(rho) + 1 + rho") + wg.Potential(
            np.sin
        )
        level = np.vectorize(lambda x: brentq(lambda r: np.log(r) + r + np.sin(x) - 1, 0.01, 9))
        boundary = {"x-": wg.FixedDensity(level), "x+": wg.Robin(2, float(level(1)))}
        flow = wg.gradient_flow(
            np.ones(cells), energy, grid, t_end=9, accuracy=1e-2, boundary=boundary
        )
        return abs(flow.density[-1] - level(grid.axes[0])).max()

    assert error(10) > 3.4 * error(20) < 2e-3


def test_a_masks_edge_is_a_wall():
    shape, options = [12, 8], {"t_end": 0.02, "time_step": 0.002}
    grid = wg.Grid([(0, 1.5), (0, 1)], shape, mask=np.arange(12)[:, None] + np.zeros(shape) < 8)
    boundary = {"mask": wg.FixedDensity(lambda x, y: x * y)}
    masked = wg.gradient_flow(1.0 * grid.mask, wg.Diffusion(), grid, boundary=boundary, **options)
    box, boundary = wg.Grid([(0, 1)] * 2, [8, 8]), {"x+": wg.FixedDensity("y")}
    plain = wg.gradient_flow(np.ones((8, 8)), wg.Diffusion(), box, boundary=boundary, **options)
    assert masked.density[:, :8] == pytest.approx(plain.density, abs=1e-12)
    assert masked.outflow["mask"] == pytest.approx(plain.outflow["x+"], abs=1e-12)


@pytest.mark.parametrize("stepping", [{"accuracy": 1e-3}, {"time_step": 0.05}])
def test_an_outflow_that_cannot_be_supplied_is_reported(stepping):
    boundary = {"x+": wg.FixedFlux(-1.0)}
    with pytest.warns(wg.ConvergenceWarning, match=r"could not supply.*'x\+'"):
        flow = wg.gradient_flow(
            np.ones(40), wg.Diffusion(), LINE, t_end=2, boundary=boundary, **stepping
        )
    early = flow.times < 0.6
    assert flow.outflow["x+"][early] == pytest.approx(flow.times[early], abs=1e-12)
    assert flow.density.min() >= 0 and imbalance(flow) < 1e-10 and "supply" in flow.message


@pytest.mark.parametrize("stepping", [{"accuracy": 1e-3}, {"time_step": 0.03}])
def test_a_sink_that_cannot_be_supplied_fails(stepping):
    with pytest.raises(wg.ConvergenceError, match="vanish with the density") as failure:
        wg.gradient_flow(
            np.ones(40), wg.Diffusion(2), LINE, t_end=2, source="-2*(x > 0.2)", **stepping
        )
    assert failure.value.result.density.min() >= 0


VALUES = st.floats(0, 2)
CONDITIONS = st.one_of(
    st.just(wg.Absorbing()),
    *(st.builds(kind, VALUES) for kind in (wg.FixedDensity, wg.FixedFlux)),
    st.builds(wg.Robin, VALUES, VALUES),
)
METHODS = [{"accuracy": 1e-2}, {"time_step": 0.02}, {"time_step": 0.01, "scheme": "bdf2"}]
METHODS += [{"accuracy": 1e-2, "solver": wg.FiniteVolume(stepping="implicit")}]


@settings(max_examples=12, phases=[Phase.generate])
@given(
    CONDITIONS, CONDITIONS, st.sampled_from([1, 2, 3]), st.floats(-3, 3), st.sampled_from(METHODS)
)
def test_mass_balances_and_stays_positive(left, right, exponent, speed, method):
    start, forcing = 1.0 * (abs(LINE.axes[0] - 0.3) < 0.2), {"drift": speed, "source": "x - rho^2"}
    boundary = {"x-": left, "x+": right}
    flow = wg.gradient_flow(
        start, wg.Diffusion(exponent, 0.2), LINE, t_end=0.1, boundary=boundary, **forcing, **method
    )
    assert imbalance(flow) < 1e-10 and flow.density.min() >= 0


def test_the_compiled_stages_equal_the_plain_ones(monkeypatch):
    def run():
        grid = wg.Grid([(0, 1)] * 2, [7, 6], periodic=[False, True], conductivity="1 + x")
        energy = wg.Diffusion(1, 0.1) + wg.Diffusion(1.5) + wg.Potential(lambda x, y: x**2)
        boundary = {"x-": wg.Robin(2, "y"), "x+": wg.FixedFlux(-0.1)}
        options = {
            "t_end": 0.004,
            "time_step": 0.002,
            "solver": wg.FiniteVolume(stepping="explicit"),
        }
        flow = wg.gradient_flow(
            1 + grid.coordinates[0], energy, grid, drift=(1, "x"), boundary=boundary, **options
        )
        return np.r_[flow.density.ravel(), *flow.outflow.values()]

    fast = run()
    monkeypatch.setattr(parts, "covers", lambda balance: False)
    assert fast == pytest.approx(run(), abs=1e-13)


RING = wg.Grid([(0, 1)], [40], periodic=True)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"boundary": {"left": wg.Absorbing()}}, r"'left'.*'x\+', 'x-'"),
        ({"boundary": {"y-": wg.Absorbing()}}, "'y-', which this geometry lacks"),
        ({"boundary": {"x-": wg.Absorbing()}, "geometry": RING}, "'x-'.*periodic"),
        ({"boundary": {"*": wg.Absorbing()}, "geometry": RING}, "no walls"),
        ({"boundary": wg.Absorbing()}, "must map walls"),
        ({"boundary": {"x-": wg.Absorbing}}, "has the condition"),
        ({"boundary": {"x-": "absorbin"}}, "Did you mean 'absorbing'"),
        ({"boundary": {"x-": wg.FixedDensity(-1)}}, "'x-' is -1.*at least 0"),
        ({"boundary": {"x-": wg.Robin(lambda x, y: 1)}}, r"rate at the wall 'x-' takes \(x, y\)"),
        ({"drift": lambda x, time: x}, r"drift takes \(x, time\).*named t"),
        ({"drift": lambda t: t}, r"drift takes \(t\)"),
        ({"drift": (1, 2)}, "drift has 2 entries"),
        ({"drift": "1 / (x - x)"}, "drift is inf"),
        ({"source": lambda rho, t: rho}, r"source takes \(rho, t\)"),
        ({"source": lambda x, t, rho, y: rho}, "source takes"),
        ({"source": lambda x: x}, r"source takes \(x\)"),
        ({"diffusion": 1}, "takes the place of an energy"),
        ({"drift": 1, "solver": "primal-dual"}, "`drift`.*finite-volume"),
        ({"source": 1, "splitter": "pd3o"}, "`source`.*splitter"),
        ({"boundary": {"*": "absorbing"}, "solver": "primal-dual"}, "`boundary`"),
        ({"boundary": {"*": "absorbing"}, "energy": wg.FisherInformation()}, "Use FixedFlux"),
        ({"boundary": {"*": "absorbing"}, "density": np.zeros(40)}, "unless some flows in"),
        ({"source": "t", "steady_state": 1e-3}, "depends on time"),
    ],
)
def test_bad_forcing_is_refused_by_name(given, words):
    problem = {"density": np.ones(40), "energy": wg.Diffusion(), "geometry": LINE}
    with pytest.raises(wg.InputError, match=words):
        wg.gradient_flow(**problem | given, t_end=0.1, time_step=0.1)
