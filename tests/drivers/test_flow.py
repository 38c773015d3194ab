import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wgframework as wg

LINE = wg.Grid([(-2, 2)], [60])
(X,) = LINE.coordinates
STARTS = {
    "gaussian": np.exp(-8 * (X - 0.5) ** 2),
    "box": 1.0 * (np.abs(X - 0.4) < 0.5),
    "spikes": np.random.default_rng(0).random(60) * (np.arange(60) % 7 == 0),
}
WELL = wg.Potential(lambda x: x**2 / 2)


def test_the_papers_aggregation_diffusion():
    grid = wg.Grid([(-4, 4)] * 2, [80, 80])
    x, y = grid.coordinates
    energy = wg.Diffusion(3, 0.1) + wg.Interaction(lambda r: -np.exp(-(r**2)) / np.pi)
    flow = wg.gradient_flow((abs(x) < 3) * (abs(y) < 3) / 4, energy, grid, t_end=20, time_step=0.5)
    assert flow.iterations.sum() <= 2000
    assert flow.density[-1].max() == pytest.approx(2.545, abs=0.01)


@pytest.mark.parametrize("cells", [64, 128, 256])
def test_the_barenblatt_benchmark(cells):
    grid = wg.Grid([(-0.5, 0.5)] * 2, [cells] * 2)
    exact = wg.exact.Barenblatt(dimension=2, mass=0.5, strength=1e-3)
    age = exact.time_of_peak(15)
    flow = wg.gradient_flow(
        exact.density(grid, age), wg.Diffusion(2, 1e-3), grid, t_end=2, time_step=0.1
    )
    frames = zip(flow.density[1:], flow.times[1:], strict=True)
    assert (
        np.mean([grid.integrate(abs(r - exact.density(grid, age + t))) for r, t in frames]) <= 0.023
    )
    assert flow.iterations.max() <= 25


def test_heat_in_an_oblong_box():
    grid = wg.Grid([(0, 1), (0, 2), (-1, 0.5)], [16, 24, 20])
    x, y, z = grid.coordinates
    mode = 0.9 * np.cos(np.pi * x) * np.cos(np.pi * y) * np.cos(np.pi * (z + 1) / 1.5)
    flow = wg.gradient_flow(1 + mode, wg.Diffusion(), grid, t_end=0.04, accuracy=1e-3)
    exact = 1 + mode * np.exp(-0.04 * np.pi**2 * (2 + 1 / 1.5**2))
    assert flow.density[-1] == pytest.approx(exact, abs=4e-3)


@settings(max_examples=60)
@given(
    st.sampled_from(list(STARTS)),
    st.sampled_from([0.5, 1, 1.5, 2, 5]),
    st.sampled_from([0 * WELL, WELL, wg.GaussianInteraction(2.0), wg.PowerLawInteraction()]),
    st.sampled_from([1e-6, 1e-4, 1e-2, 1, 100]),
    st.sampled_from([1, 3]),
)
def test_jko_keeps_sign_and_mass_and_lowers_the_energy(start, exponent, rest, tau, inner_steps):
    energy = wg.Diffusion(exponent, 0.3) + rest
    flow = wg.gradient_flow(
        STARTS[start], energy, LINE, t_end=4 * tau, time_step=tau, inner_steps=inner_steps
    )
    assert flow.density.min() >= 0
    assert flow.mass == pytest.approx(flow.mass[0], rel=1e-12)
    assert np.diff(flow.energy).max() <= 2e-4 * (flow.energy[0] - flow.energy[-1])


@pytest.mark.parametrize("tau", [1e-6, 0.1, 100])
@pytest.mark.parametrize("scheme", ["jko", "bdf2"])
@pytest.mark.parametrize(
    ("energy", "steady"),
    [
        (wg.Diffusion(), np.ones(60)),
        (wg.Diffusion() + WELL, np.exp(-(X**2) / 2)),
        (wg.Diffusion(2) + WELL, np.maximum(1 - X**2, 0) / 4),
    ],
)
def test_an_equilibrium_stays(energy, steady, scheme, tau):
    flow = wg.gradient_flow(steady, energy, LINE, t_end=3 * tau, time_step=tau, scheme=scheme)
    assert flow.density[-1] == pytest.approx(steady, abs=1e-7)


def test_tiny_steps_move_at_the_right_speed():
    start = 1 + 0.5 * np.cos(np.pi * X / 2)
    flow = wg.gradient_flow(start, wg.Diffusion(), LINE, t_end=1e-5, time_step=1e-6)
    assert (flow.density[-1] - start) / 1e-5 == pytest.approx(
        -((np.pi / 2) ** 2) * (start - 1), abs=4e-3
    )
    assert flow.momentum[-1, 0] == pytest.approx(np.pi / 4 * np.sin(np.pi * X / 2), abs=3e-3)


@pytest.mark.parametrize("exponent", [1, 3])
@pytest.mark.parametrize("adaptive", [False, True])
def test_other_units_give_the_same_flow(exponent, adaptive):
    def run(length, mass):
        grid = wg.Grid([(-2 * length, 2 * length)] * 2, [20, 24])
        x, y = (axis / length for axis in grid.coordinates)
        height = mass / length**2
        force, time = height ** (exponent - 1), length**2 / height ** (exponent - 1)
        energy = wg.Diffusion(exponent) + wg.GaussianInteraction(force / mass, length)
        stepping = {"accuracy": 1e-2} if adaptive else {"time_step": 0.05 * time}
        start = height * ((abs(x) < 1) & (abs(y - 0.3) < 1))
        flow = wg.gradient_flow(start, energy, grid, t_end=0.3 * time, **stepping)
        return flow.density[-1] / height, flow.iterations.sum()

    (plain, count), (scaled, scaled_count) = run(1, 1), run(1e-6, 1e9)
    assert scaled == pytest.approx(plain, abs=1e-4)
    assert scaled_count == pytest.approx(count, rel=0.1)


def test_the_result_lines_up():
    seen = []
    flow = wg.gradient_flow(
        STARTS["box"], wg.Diffusion(2), LINE, t_end=0.25, time_step=0.1, observers=[seen.append]
    )
    assert flow.times == pytest.approx([0, 0.1, 0.2, 0.25])
    assert [step.energy for step in seen] == list(flow.energy)
    assert [len(history) for history in flow.residuals] == list(flow.iterations)
    assert max(history[-1] for history in flow.residuals) <= flow.config["tolerance"]
    assert flow.momentum.shape == (4, 1, 60)
    assert flow.config["splitter"]["type"] == "douglas-rachford"
    assert flow.converged is True


def test_the_progress_bar_shows_only_when_asked_off_a_terminal(capsys, monkeypatch):
    import tqdm

    bars, plain = [], tqdm.tqdm
    monkeypatch.setattr(
        tqdm, "tqdm", lambda **k: bars.append(plain(**k | {"delay": 0})) or bars[-1]
    )
    for progress in (None, True):
        wg.gradient_flow(STARTS["box"], WELL, LINE, t_end=0.2, time_step=0.1, progress=progress)
        assert ("flow" in capsys.readouterr().err) == bool(progress)
    assert bars[0].n == pytest.approx(1)


@pytest.mark.parametrize("cause", [KeyboardInterrupt, ValueError])
def test_an_interrupt_that_a_kernel_has_wrapped_comes_out_as_itself(cause, tmp_path):
    def wrapped(step):
        raise SystemError from cause()

    raised = KeyboardInterrupt if cause is KeyboardInterrupt else SystemError
    options = {"t_end": 1, "accuracy": 0.1, "store": wg.ResultFile(tmp_path / "flow.nc")}
    with pytest.raises(raised):
        wg.gradient_flow(
            [1, 2], wg.Diffusion(), wg.Grid([(0, 1)], [2]), observers=wrapped, **options
        )
    assert raised.__name__ in wg.load(tmp_path / "flow.nc").message
