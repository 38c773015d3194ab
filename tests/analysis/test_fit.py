"""Fits to data from exact solutions, particles and finer grids.

`python test_fit.py COUNT` prints how often the standard errors cover the truth.
"""

import sys

import numpy as np
import pytest
from fitting_cases import (
    LINE,
    TIMES,
    TRAP,
    TRAPPED,
    cloud,
    finer,
    landscape,
    noisy,
    repeated,
    slope_error,
    trap,
    two_bumps,
)

import wgframework as wg

(X,) = LINE.coordinates
EXACT = np.array([one.density(LINE) for one in TRAPPED])


def scores(kind, seeds):
    """(seeds, parameters): each fit's errors, in its own standard errors."""
    fits = (repeated(kind, seed) for seed in seeds)
    return np.array(
        [[(fit.parameters[k] - truth[k]) / fit.errors[k] for k in truth] for fit, truth in fits]
    )


@pytest.mark.parametrize("seed", range(10))
def test_it_finds_a_diffusion_its_exponent_and_an_interaction_from_three_times_off(seed):
    fit, truth = repeated("swarm", seed)
    assert fit.parameters == pytest.approx(truth, rel=0.04) and not fit.message
    assert all(fit.errors[name] < 0.02 * value for name, value in truth.items())


@pytest.mark.parametrize(("kind", "count"), [("relative", 100), ("absolute", 30), ("samples", 30)])
def test_the_standard_errors_cover_the_truth_as_often_as_they_should(kind, count):
    found, slack = np.abs(scores(kind, range(count))), 3 / count**0.5
    assert np.mean(found < 1) == pytest.approx(0.683, abs=0.47 * slack)
    assert np.mean(found < 2) == pytest.approx(0.954, abs=0.21 * slack)


def test_it_finds_a_whole_potential():
    grid = wg.Grid([(-3, 3)] * 2, [64, 64])
    frames = finer(cloud, wg.Diffusion(1, 0.3) + wg.Potential(landscape), grid, factor=2)
    guess = {"d": 0.5, "V": np.zeros(grid.shape)}
    fit = wg.fit(
        noisy(frames, 0),
        TIMES,
        grid,
        model=lambda d, V: wg.Diffusion(1, d) + wg.Potential(V),
        guess=guess,
    )
    mass = frames[1:].sum(axis=0)
    assert slope_error(fit.parameters["V"], grid, mass) < 0.1
    assert fit.parameters["d"] == pytest.approx(0.3, rel=0.03)
    assert fit.message == "V is known only up to a constant."
    assert fit.errors["V"][0, 0] > 10 * fit.errors["V"][32, 32] > 0


def test_it_finds_a_radial_kernel_from_two_experiments():
    radii = np.linspace(0, 4, 20)

    def kernel(r):
        return 0.8 * np.exp(-4 * r**2) - np.exp(-(r**2) / 2)

    def model(W):
        return wg.Diffusion(1, 0.1) + wg.Interaction(lambda r: np.interp(r, radii, W))

    energy = wg.Diffusion(1, 0.1) + wg.Interaction(kernel)
    starts = two_bumps, lambda x: np.exp(-(x**2))
    data = [noisy(finer(start, energy, LINE), seed) for seed, start in enumerate(starts)]
    fit = wg.fit(data, [TIMES, TIMES], LINE, model=model, guess={"W": np.zeros(20)})
    gap = (fit.parameters["W"] - kernel(radii))[radii < 3]
    assert gap.std() < 0.06 * np.ptp(kernel(radii)) and len(fit.flows) == 2
    stiff = wg.fit(
        data, [TIMES, TIMES], LINE, model=model, guess={"W": np.zeros(20)}, smoothing=1e5
    )
    assert stiff.smoothing == {"W": 1e5} and np.abs(np.diff(stiff.parameters["W"], 3)).max() < 1e-3


def test_it_fits_a_drift_and_a_noise_beside_a_known_wall():
    data = noisy(
        [wg.exact.Gaussian(t - 1, (0.09 + 0.4 * t) ** 0.5).density(LINE) for t in TIMES], 0
    )
    fit = wg.fit(
        data,
        np.add(TIMES, 7),
        LINE,
        model=lambda v, d: {"drift": v, "diffusion": d},
        guess={"v": 0, "d": 1},
        boundary={"*": wg.Absorbing()},
    )
    assert fit.parameters == pytest.approx({"v": 1, "d": 0.2}, rel=0.01)
    assert fit.flow.times.tolist() == np.add(TIMES, 7).tolist()


@pytest.mark.parametrize("has_noise", [False, True])
def test_centred_data_tell_only_the_sum_of_a_trap_and_an_attraction(has_noise):
    def model(d, k, a):
        return trap(d, k) + wg.Interaction(lambda r: a * r**2 / 2)

    def frames(mean):
        flows = (wg.exact.Gaussian(0, 1).flow(t, stiffness=1.5, strength=0.4) for t in TIMES)
        found = [
            wg.exact.Gaussian(mean * np.exp(-t), one.deviation).density(LINE)
            for t, one in zip(TIMES, flows, strict=True)
        ]
        return noisy(found, 0) if has_noise else found

    guess = {"d": 1, "k": 0.5, "a": 2}
    with pytest.warns(UserWarning, match=r"cannot tell k and a apart.* -?1 : -?1 "):
        fit = wg.fit(frames(0), TIMES, LINE, model=model, guess=guess)
    assert fit.errors["k"] == fit.errors["a"] == np.inf and fit.errors["d"] < 0.01
    assert fit.parameters["k"] + fit.parameters["a"] == pytest.approx(1.5, rel=0.02)
    both = wg.fit([frames(0), frames(0.5)], [TIMES] * 2, LINE, model=model, guess=guess)
    assert both.parameters == pytest.approx({"d": 0.4, "k": 1, "a": 0.5}, rel=0.04)


def test_a_parameter_with_no_effect_is_reported():
    with pytest.warns(UserWarning, match="cannot tell idle"):
        fit = wg.fit(
            EXACT, TIMES, LINE, model=lambda d, k, idle: trap(d, k), guess={**TRAP, "idle": 3}
        )
    assert fit.parameters["idle"] == 3 and fit.errors["idle"] == np.inf


def test_a_wrong_model_is_remarked_on():
    fit = wg.fit(noisy(EXACT, 0), TIMES, LINE, model=lambda k: trap(0.1, k), guess={"k": 1})
    assert "residuals are smooth" in fit.message


def test_a_trial_at_which_the_flow_fails_does_not_end_it():
    failed = []

    def model(d, k):
        if d < 1.1 and len(failed) < 3:
            failed.append(d)
            return trap(d, k) + wg.LocalEnergy(lambda rho: np.nan * rho, lambda rho: np.nan * rho)
        return trap(d, k)

    fit = wg.fit(noisy(EXACT, 0), TIMES, LINE, model=model, guess={"d": 1.2, "k": 1})
    assert len(failed) == 3 and fit.parameters == pytest.approx(TRAP, rel=0.01)


def test_ctrl_c_keeps_the_best_so_far():
    def model(d, k):
        if d < 0.45:
            raise KeyboardInterrupt
        return trap(d, k)

    with pytest.warns(wg.ConvergenceWarning, match="interrupted"):
        fit = wg.fit(EXACT, TIMES, LINE, model=model, guess={"d": 3, "k": 1.5})
    assert not fit.converged and fit.parameters["d"] < 2 and np.isnan(fit.errors["d"])
    assert fit.flow.times.tolist() == TIMES


def test_too_few_steps_raise_with_the_best_fit():
    with pytest.raises(wg.ConvergenceError, match="max_iterations") as failure:
        wg.fit(EXACT, TIMES, LINE, model=trap, guess={"d": 9, "k": 0.1}, max_iterations=1)
    assert failure.value.result.parameters["d"] < 9


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": TIMES[::-1]}, "rising order"),
        ({"times": TIMES[1:]}, "has 5 entries"),
        ({"snapshots": [np.ones((3, 2))] * 5}, r"snapshots\[0\] has shape"),
        ({"snapshots": EXACT * np.nan}, "NaN"),
        ({"guess": {"d": "much", "k": 1}}, "guess for d"),
        ({"model": trap(1, 1)}, "function of the parameters"),
        ({"model": lambda d, k: {"noise": d}}, "key 'noise'"),
        ({"model": lambda d, k: trap(d, k) + wg.DensityCap(5)}, "no derivative"),
        ({"guess": {"D": 1, "k": 1}}, r"the model takes \['d', 'k'\]"),
        ({"snapshots": EXACT[:, 1:]}, "319 values that vary smoothly"),
        ({"times": np.add(TIMES, 1), "drift": "t"}, "first snapshot is at 1"),
        ({"smoothing": {"V": 1}}, "smoothing names 'V'"),
    ],
)
def test_bad_input_is_named(changes, message):
    given = {"snapshots": EXACT, "times": TIMES, "geometry": LINE, "model": trap, "guess": TRAP}
    with pytest.raises(wg.InputError, match=message):
        wg.fit(**given | changes)


def test_as_many_samples_as_cells_draw_a_warning():
    points = np.random.default_rng(0).normal(1, 0.3, X.size)
    with pytest.warns(UserWarning, match="looks like samples"):
        wg.fit([EXACT[0], points], [0, 1], LINE, model=lambda d: trap(d, 1), guess={"d": 1})


if __name__ == "__main__":
    for kind in sys.argv[2:] or ("swarm", "relative", "absolute", "samples"):
        found = scores(kind, range(int(sys.argv[1])))
        shares = (f"{np.mean(abs(found) < most):.0%}" for most in (1, 2))
        print(kind, "within 1 and 2 errors:", *shares, "mean", found.mean(axis=0).round(2))
