"""Diagrams with fronts, symmetries, close points and other parameters; and critical curves."""

import numpy as np
import pytest
from phase_models import circle, coherence, desai_zwanzig, exact_coherence, kuramoto
from scipy import special
from wgframework_meshes import Sphere
from wgframework_mobility import Dirichlet, DoubleWell

import wgframework as wg

UNIT = wg.Grid([(0, 1)], [100])
ABSORBING = {"*": wg.Absorbing()}


def uniform(geometry):
    return np.full(geometry.shape, 1 / geometry.integrate(1.0))


def points(diagram):
    return [point.parameter for point in diagram.points]


def ends(diagram):
    return [branch.parameter[-1] for branch in diagram.branches]


@pytest.mark.parametrize("cells", [64, 200])
def test_cahn_and_hilliards_branch_on_a_ring_runs_on(cells):
    ring = wg.Grid([(0, 1)], [cells], periodic=True)
    diagram = wg.bifurcation(
        np.full(cells, 0.3), lambda a: Dirichlet(1 / a) + DoubleWell(), ring, between=(40, 240)
    )
    (point,) = diagram.points
    assert abs(point.parameter - 4 * np.pi**2 / 0.52) < point.error < 0.2
    assert ends(diagram) == [240, 240] and diagram.branches[1].stable[-1]


@pytest.mark.filterwarnings("ignore:The last state")
@pytest.mark.parametrize(
    ("kernel", "between", "onsets"),
    [
        (lambda r: abs(np.sin(2 * np.pi * r)), (1, 30), np.pi / 2 * np.array([3, 15])),
        (lambda r: -(np.minimum(r - 0.25, 0) ** 2) / 2, (50, 300), [8 * np.pi**3 / (np.pi - 2)]),
    ],
)
def test_onsagers_and_hegselmann_and_krauses_branches_are_not_lost(kernel, between, onsets):
    ring = wg.Grid([(0, 1)], [128], periodic=True)
    diagram = wg.bifurcation(
        np.ones(128), lambda k: wg.Diffusion() + k * wg.Interaction(kernel), ring, between=between
    )
    found = [point.parameter for point in diagram.points if point.kind == "branch"]
    assert found == pytest.approx(onsets, rel=5e-3)
    assert ends(diagram) == [between[1]] * (1 + len(onsets))


def two_harmonics(exponent, constant=0.0):
    def energy(k):
        pull = wg.Interaction(lambda r: -k * (np.cos(r) + 0.8 * np.cos(2 * r)))
        return wg.Diffusion(exponent) + pull + wg.Potential(lambda x: constant + 0 * x)

    return energy


@pytest.mark.parametrize(("exponent", "between"), [(1, (1, 2.4)), (2, (0.3, 0.75))])
def test_a_diagram_does_not_depend_on_rounding(exponent, between):
    ring = circle(48)
    shifted = wg.Grid(
        [(0.37 * ring.spacing[0] - np.pi, 0.37 * ring.spacing[0] + np.pi)], [48], periodic=True
    )
    energy, flat = two_harmonics(exponent), uniform(ring)
    first, *others = (
        wg.bifurcation(flat, energy, ring, between=between),
        wg.bifurcation(flat * (1 + 2.0**-52), energy, ring, between=between),
        wg.bifurcation(flat, energy, shifted, between=between),
        wg.bifurcation(flat, energy, ring, between=between[::-1]),
        wg.bifurcation(flat, two_harmonics(exponent, 1e6), ring, between=between),
    )
    for other in others:
        assert [point.kind for point in other.points] == [point.kind for point in first.points]
        assert points(other) == pytest.approx(points(first), rel=1e-3)
        assert ends(other)[1:] == [between[1]] and other.branches[1].stable[-1]
        own, theirs = (coherence(one.branches[1].density[-1], ring) for one in (first, other))
        assert theirs == pytest.approx(own, rel=1e-3)
    assert others[0].branches[1].parameter == pytest.approx(first.branches[1].parameter)


def test_three_wells_have_one_branch_point():
    line = wg.Grid([(-2.8, 2.8)], [200])
    rest = wg.Potential(expression="x^6 - 5*x^4 + 4*x^2") + wg.Interaction(lambda r: 0.75 * r**2)
    diagram = wg.bifurcation(
        uniform(line), lambda b: wg.Diffusion(1, 1 / b) + rest, line, between=(0.1, 10)
    )
    assert points(diagram) == pytest.approx([0.3492], rel=1e-3) and ends(diagram) == [10] * 3


def test_maier_and_saupes_diagram_has_a_prolate_and_an_oblate_branch():
    sphere, pull = Sphere(divisions=4), wg.Interaction(lambda r: 1 - (1 - r * r / 2) ** 2)
    diagram = wg.bifurcation(
        uniform(sphere), lambda a: wg.Diffusion() + a * pull, sphere, between=(5, 10)
    )
    assert points(diagram) == pytest.approx([6.7315, 7.5], rel=5e-3) and ends(diagram) == [10] * 3
    assert sum(branch.stable[-1] for branch in diagram.branches) == 1


def test_two_points_close_together_have_a_branch_each():
    ring, pull = circle(64), wg.Interaction(lambda r: -np.cos(2 * r) - 0.9976 * np.cos(r))
    diagram = wg.bifurcation(
        uniform(ring), lambda k: wg.Diffusion() + k * pull, ring, between=(1, 3)
    )
    flat = [point.parameter for point in diagram.points if np.ptp(point.density) < 1e-4]
    assert flat == pytest.approx([2, 2 / 0.9976], rel=1e-5) and len(diagram.branches) >= 3


@pytest.mark.parametrize(("between", "height"), [((8, 2), 1), ((2, 8), 0.01)])
def test_a_population_dies_out_on_a_patch_shorter_than_pi(between, height):
    def model(length):
        return {"energy": wg.Diffusion(), "geometry": wg.Grid([(0, length)], [100])}

    forcing = {"boundary": ABSORBING, "source": "rho * (1 - rho)"}
    guess, first = height * np.sin(np.pi * UNIT.axes[0]), model(between[0])["geometry"]
    diagram = wg.bifurcation(guess, model, first, between=between, **forcing)
    assert points(diagram) == pytest.approx([np.pi], rel=1e-4)
    assert sum(branch.density.any() for branch in diagram.branches) == 1


def test_each_point_of_chemotaxis_with_growth_is_listed_once():
    ring = wg.Grid([(0, 10)], [100], periodic=True)
    pull = wg.Interaction(lambda r: -np.cosh(5 - abs(r)) / (2 * np.sinh(5)))
    how = {"between": (3, 5.2), "source": "rho * (1 - rho)"}
    diagram = wg.bifurcation(np.ones(100), lambda c: wg.Diffusion() + c * pull, ring, **how)
    squares = (np.pi / 5 * np.array([2, 1])) ** 2
    flat = [point.parameter for point in diagram.points if np.ptp(point.density) < 1e-4]
    assert flat == pytest.approx((1 + squares) ** 2 / squares, rel=2e-3)
    assert np.diff(points(diagram)).min() > 1e-3


def test_a_fold_beside_a_second_crossing_is_a_fold():
    def model(mass):
        return {"energy": Dirichlet(0.005) + DoubleWell(), "mass": mass}

    diagram = wg.bifurcation(np.full(100, 0.05), model, UNIT, between=(0.05, 0.26))
    folds = [point.parameter for point in diagram.points if point.kind == "fold"]
    assert folds == pytest.approx([0.1318] * 2 + [0.2214] * 2, rel=1e-3) and not diagram.message


def test_states_that_collapse_into_a_cell_are_warned_of():
    ball = wg.RadialGrid(radius=1, cells=40, dimension=3)

    def energy(k):
        return wg.Diffusion() + k * wg.NewtonianInteraction()

    with pytest.warns(wg.ConvergenceWarning, match="narrower than a cell"):
        diagram = wg.bifurcation(uniform(ball), energy, ball, between=(5, 40))
    assert max(points(diagram)) == pytest.approx(4 * np.pi * 2.51755, rel=0.01)  # Antonov's limit


def test_bratus_parameter_is_in_the_source():
    def model(k):
        return {"energy": wg.Diffusion(), "source": lambda rho: k * np.exp(rho)}

    diagram = wg.bifurcation(np.zeros(100), model, UNIT, between=(0.5, 4), boundary=ABSORBING)
    (fold,) = diagram.points
    assert fold.kind == "fold" and abs(fold.parameter - 3.513831) < fold.error < 1e-3
    with pytest.warns(wg.ConvergenceWarning, match="same at both ends"):
        how = {"between": (0.5, 4), "boundary": ABSORBING, "source": lambda rho, k: k * np.exp(rho)}
        wg.bifurcation(np.zeros(100), lambda k: wg.Diffusion(), UNIT, **how)


def test_a_walls_rate_or_a_noise_may_be_the_parameter():
    def leaky(rate):
        return {"diffusion": 1, "source": "rho * (1 - rho)", "boundary": {"x+": wg.Robin(rate)}}

    assert points(wg.bifurcation(np.ones(100), leaky, UNIT, between=(0.1, 3))) == pytest.approx(
        [np.tan(1)], rel=1e-3
    )
    ring = circle(100)
    diagram = wg.bifurcation(
        uniform(ring), lambda d: {"diffusion": d, "drift": "-sin(x)"}, ring, between=(1, 0.2)
    )
    mean = coherence(diagram.branches[0].density[-1], ring)
    assert mean == pytest.approx(special.i1(5) / special.i0(5), rel=1e-3)


@pytest.mark.parametrize("speed", [1.5, -0.4])
def test_a_hopf_point_under_a_drift_gives_a_travelling_wave(speed):
    ring = circle(100)
    diagram = wg.bifurcation(
        uniform(ring),
        lambda m: {"energy": kuramoto(1), "drift": speed, "mass": m},
        ring,
        between=(1, 3),
    )
    flat, wave = diagram.branches
    assert diagram.points[0].kind == "hopf" and points(diagram) == pytest.approx([2], rel=1e-3)
    assert (
        not flat.speed.any() and wave.speed == pytest.approx(speed, rel=2e-3) and wave.stable.all()
    )
    assert coherence(wave.density[-1], ring) / 3 == pytest.approx(exact_coherence(3), rel=2e-3)


def test_a_weak_drift_finds_the_hopf_point_of_a_flat_state():
    def energy(k):
        return wg.Diffusion(1, 0.01) + wg.Interaction(lambda r: -k * np.cos(r))

    diagram = wg.bifurcation(
        uniform(circle(200)), energy, circle(200), between=(0.01, 0.022), drift=1
    )
    assert points(diagram) == pytest.approx([0.02], rel=2e-3)


def test_observers_see_each_state_and_an_interrupt_keeps_them(capsys):
    seen = []

    def observer(state):
        seen.append(state.parameter)
        if state.branch:
            raise KeyboardInterrupt

    with pytest.warns(wg.ConvergenceWarning, match="interrupted"):
        diagram = wg.bifurcation(
            uniform(circle(32)), kuramoto, circle(32), between=(1, 3), observers=observer
        )
    assert np.concatenate([branch.parameter for branch in diagram.branches]).tolist() == seen
    assert (
        "end of the range" in diagram.branches[0].ending
        and "interrupt" in diagram.branches[1].ending
    )


def test_the_folds_of_the_tilted_model_meet_in_its_cusp(tmp_path):
    line = wg.Grid([(-3, 3)], [64])
    folds = wg.bifurcation(uniform(line), lambda k: desai_zwanzig(5, k), line, between=(-0.5, 0.5))
    curve = wg.critical_curve(
        folds.points[0], lambda k, s: desai_zwanzig(s, k), line, between=(5, 1)
    )
    exact = (special.gamma(0.25) / special.gamma(0.75) / 2) ** 2
    assert curve.cusps == pytest.approx(np.array([[0, exact]]), abs=1e-4)
    assert curve.parameters[-1] == pytest.approx([folds.points[1].parameter, 5], rel=1e-4)
    curve.save(tmp_path / "curve.nc")
    again = wg.load(tmp_path / "curve.nc")
    assert repr(again) == repr(curve) and np.array_equal(again.density, curve.density)
    assert np.array_equal(wg.plot.diagram(again).lines[0].get_xydata(), curve.parameters)


@pytest.mark.parametrize("drift", [None, 1.0])
def test_kuramotos_onset_is_twice_the_noise(drift):
    ring = circle(64)

    def energy(k, noise=1.0):
        return wg.Diffusion(1, noise) + wg.Interaction(lambda r: -k * np.cos(r))

    (point,) = wg.bifurcation(uniform(ring), energy, ring, between=(1, 2.1), drift=drift).points
    curve = wg.critical_curve(point, energy, ring, between=(1, 3), drift=drift)
    assert curve.parameters[:, 0] == pytest.approx(2 * curve.parameters[:, 1], rel=1e-3)
    assert curve.parameters[-1, 1] == 3 and curve.error < 0.01
    with pytest.raises(wg.InputError, match=r"no .* point near k = 2"):
        wg.critical_curve(point, energy, ring, between=(2, 3), drift=drift)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ({"energi": kuramoto(1)}, "the key 'energi'"),
        ({"energy": kuramoto(1), "mass": [1, 2]}, "2 mass"),
        ({"energy": kuramoto(1), "mass": 1, "source": "1 - rho"}, "conserves 0"),
        ({"energy": kuramoto(1), "geometry": circle(21)}, "keep the cells"),
    ],
)
def test_a_bad_model_is_named(answer, words):
    with pytest.raises(wg.InputError, match=words):
        wg.bifurcation(np.ones(20), lambda k: answer, circle(20), between=(1, 2))
