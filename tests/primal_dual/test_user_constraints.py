"""A user's own rows and constraint sets, against the same discrete problem written for CVXPY."""

import functools
import itertools

import attrs
import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import wgframework as wg

SPLITTERS = ["douglas-rachford", "chambolle-pock", "pd3o"]
SHAPES = ["flux-cap", "density-cap", "density-floor", "flux-box", "density-box", "flux-ball"]
TAU = 0.2

pytestmark = pytest.mark.filterwarnings("ignore:The frames have")


def centred_gradient(n, spacing):
    mirrored, eye = np.pad(np.arange(n), 1, mode="edge"), sparse.eye(n, format="csr")
    return (eye[mirrored[2:]] - eye[mirrored[:-2]]) / (2 * spacing)


@attrs.frozen
class WithRows(wg.Discretization):
    """A centred stencil on a line, with the rows units·(m − origin) or units·(ρ − origin)."""

    on_flux: bool
    origin: float
    units: float = 1.0

    def assemble(self, geometry, span):
        (n,), steps, volumes = geometry.shape, span.inner_steps, geometry.graph.volumes
        free = slice(1, steps + (span.kind != "geodesic"))
        layout = wg.Layout(volumes, span.trapezoid, np.arange(steps + 1), span.trapezoid, 1, free)
        mean = (np.eye(steps, steps + 1) + np.eye(steps, steps + 1, k=1)) / 2
        rate = sparse.kron(steps * np.diff(np.eye(steps + 1), axis=0), sparse.eye(n))
        divergence = sparse.kron(mean, -centred_gradient(n, geometry.spacing[0]).T)
        size, weights = rate.shape[1], np.tile(volumes / steps, steps)
        chosen = slice(size, None) if self.on_flux else slice(n * free.start, n * free.stop)
        rows = self.units * sparse.eye(2 * size, format="csr")[chosen]
        ones = np.ones(rows.shape[0])
        blocks = {
            "continuity": wg.Block(sparse.hstack([rate, divergence]), weights),
            "bound": wg.Block(rows, weights[0] * ones, lambda *_: self.units * self.origin * ones),
        }
        return wg.SparseSystem(geometry, span, layout, blocks)


@attrs.frozen
class Within(wg.ConstraintSet):
    """Holds one block in a box or in a ball, and the others at 0."""

    low: float = -np.inf
    high: float = np.inf
    radius: float = np.inf
    block: str = "bound"

    def projector(self, system, start, end):
        rows = system.blocks[self.block]

        def project(defect):
            nearest = np.zeros(defect.size)
            norm = np.sqrt(defect[rows] ** 2 @ system.row_weights[rows])
            nearest[rows] = np.clip(defect[rows], self.low, self.high) / max(1, norm / self.radius)
            return nearest

        return project


@attrs.frozen(eq=False)
class Case:
    """A geodesic, or with no end a JKO step of the energy ∫ρ²/4 + ∫potential·ρ."""

    grid: wg.Grid
    steps: int
    start: np.ndarray
    end: np.ndarray | None
    potential: np.ndarray | None
    rows: WithRows
    bounds: Within

    @functools.cached_property
    def reference(self):
        """The least W₂² + 2τE, its frames, and the values that the rows bound."""
        n, (h,), steps = self.start.size, self.grid.spacing, self.steps
        rho, m, cost = (cp.Variable((steps + 1, n)) for _ in range(3))
        flat = functools.partial(cp.vec, order="C")
        divergence = -(m[1:] + m[:-1]) / 2 @ centred_gradient(n, h)
        constraints = [
            cp.SOC(flat(cost + rho), cp.vstack([flat(2 * m), flat(cost - rho)])),
            steps * (rho[1:] - rho[:-1]) + divergence == 0,
            rho[0] == self.start,
        ]
        value = h * wg.Span("step", steps).trapezoid @ cp.sum(cost, axis=1)
        if self.end is None:
            value += 2 * TAU * h * (cp.sum_squares(rho[-1]) / 4 + self.potential @ rho[-1])
        else:
            constraints.append(rho[-1] == self.end)
        bounded = m if self.rows.on_flux else rho[1 : steps + (self.end is None)]
        defect, units = flat(bounded) - self.rows.origin, self.rows.units
        if self.bounds.low > -np.inf:
            constraints.append(defect >= self.bounds.low / units)
        if self.bounds.high < np.inf:
            constraints.append(defect <= self.bounds.high / units)
        if self.bounds.radius < np.inf:
            constraints.append(np.sqrt(h / steps) * cp.norm(defect) <= self.bounds.radius / units)
        problem = cp.Problem(cp.Minimize(value), constraints)
        problem.solve(solver=cp.CLARABEL)
        assert problem.status == "optimal"
        return problem.value, rho.value, bounded.value

    def solve(self, **options):
        options |= {"discretization": self.rows, "constraints": self.bounds}
        options |= {"inner_steps": self.steps}
        if self.end is not None:
            return wg.geodesic(self.start, self.end, self.grid, **options)
        energy = wg.Diffusion(2, 0.25) + wg.Potential(self.potential)
        return wg.gradient_flow(self.start, energy, self.grid, t_end=TAU, time_step=TAU, **options)

    def gaps(self, result, reference):
        """The relative gap in W₂² or in the fall of E, and the frames' L¹ gap over the movement."""
        value, frames, _ = reference
        moved = np.abs(frames[-1] - self.start).sum()
        if self.end is not None:
            worst = np.abs(result.density - frames).sum(axis=1).max()
            return abs(result.distance**2 / value - 1), worst / moved
        first, found, best = (
            rho @ (rho / 4 + self.potential) for rho in (self.start, result.density[-1], frames[-1])
        )
        gap = np.abs(result.density[-1] - frames[-1]).sum()
        return abs((found - best) / (first - best)), gap / moved


def unbounded(task, on_flux, rng):
    """Mass moves to the right, and on its way both piles up and thins out."""
    grid = wg.Grid([(-2, 2)], [2 * int(rng.integers(8, 14))])
    (x,), scale = grid.coordinates, 10 ** rng.uniform(-1, 0.3)
    start = scale * (
        rng.uniform(0.1, 0.3)
        + np.exp(-(((x + rng.uniform(0.5, 0.9)) / rng.uniform(0.5, 0.7)) ** 2))
    )
    end = start[::-1] if task == "geodesic" else None
    potential = rng.uniform(1, 2) * (x - rng.uniform(0, 0.5)) ** 2
    return Case(
        grid, int(rng.integers(4, 8)), start, end, potential, WithRows(on_flux, 0), Within()
    )


@functools.cache
def seeded(task, shape, tightness, seed):
    """A case and its reference. The bound is "active", "barely" so, or idle by this factor."""
    rng = np.random.default_rng(seed)
    free = unbounded(task, shape.startswith("flux"), rng)
    values, units = free.reference[2], 10.0 ** rng.integers(-3, 4)
    idle = not isinstance(tightness, str)
    share = tightness if idle else {"active": 0.87, "barely": 0.995}[tightness]
    high = share * values.max()
    low = values.min() - (share - 1) * np.abs(values).max() / 4
    if shape == "flux-box":  # the flux next to a wall is too small to be bounded away from 0
        low = min(low, -high / 4)
    norm = np.sqrt(free.grid.spacing[0] / free.steps) * np.linalg.norm(values)
    middle, half = (high + low) / 2, units * (high - low) / 2
    origin, bounds = {
        "cap": (high, Within(high=0)),
        "floor": (low, Within(low=0)),
        "box": (0, Within(-units * high, units * high)) if idle else (middle, Within(-half, half)),
        # A geodesic's flux has little room in this norm, since the mass has to get across.
        "ball": (0, Within(radius=units * norm * share ** (1 if idle or task == "step" else 0.1))),
    }[shape.split("-")[1]]
    case = attrs.evolve(free, rows=WithRows(free.rows.on_flux, origin, units), bounds=bounds)
    return case, (free if idle else case).reference


def quick_cases():
    tightness = itertools.cycle(["active", 1e3, "barely", "active", 1e20])
    for seed, (task, shape) in enumerate(itertools.product(["geodesic", "step"], SHAPES)):
        yield task, shape, next(tightness), seed


@pytest.mark.parametrize("splitter", SPLITTERS)
@pytest.mark.parametrize(("task", "shape", "tightness", "seed"), list(quick_cases()))
def test_a_users_set_reaches_the_minimum(task, shape, tightness, seed, splitter):
    case, reference = seeded(task, shape, tightness, seed)
    value, frames = case.gaps(case.solve(splitter=splitter, tolerance=1e-5), reference)
    assert value < 1e-4
    assert frames < 1e-3


@functools.cache
def flux_cap(bound):
    grid = wg.Grid([(-3, 3)], [48])
    start = wg.exact.Gaussian(-1, 0.35).density(grid) + 0.05
    return Case(grid, 12, start, start[::-1], None, WithRows(True, bound), Within(high=0))


@pytest.mark.parametrize("splitter", [None, *SPLITTERS[1:]])
@pytest.mark.parametrize("bound", [1.5, 100.0])
def test_a_flux_cap_gives_the_right_distance_at_the_default_tolerance(bound, splitter):
    case = flux_cap(bound)
    value, frames = case.gaps(case.solve(splitter=splitter), case.reference)
    assert value < 1e-3
    assert frames < 2e-2


@attrs.frozen
class Boastful(wg.ChambollePock):
    """Claims from the start that its residual is tiny."""

    def residual(self, problem, state):
        return 1e-9 * super().residual(problem, state)


@attrs.frozen
class Heedless(wg.DouglasRachford):
    """Solves the problem within other bounds."""

    bounds: Within = Within()

    def start(self, problem, guess, previous):
        project = self.bounds.projector(problem.system, problem.start, problem.end)
        seen = attrs.evolve(problem, project=project)
        return seen, super().start(seen, guess, None)

    def step(self, problem, state):
        super().step(*state)

    def solution(self, problem, state):
        return super().solution(*state)

    def residual(self, problem, state):
        return super().residual(*state)


@pytest.mark.parametrize("task", ["geodesic", "step"])
def test_a_splitters_own_residual_does_not_decide(task):
    case, reference = seeded(task, "flux-cap", "active", 0)
    value, frames = case.gaps(case.solve(splitter=Boastful(), tolerance=1e-5), reference)
    assert value < 1e-4
    assert frames < 1e-3


@pytest.mark.parametrize("task", ["geodesic", "step"])
@pytest.mark.parametrize("units", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("seen", [np.inf, 0.0], ids=["infeasible", "feasible-but-not-optimal"])
def test_the_minimum_within_other_bounds_is_not_called_converged(task, units, seen):
    case, _ = seeded(task, "flux-cap", "active", 0)
    cap = case.rows.origin
    rows, bounds = WithRows(True, 0.95 * cap, units), Within(high=0.05 * cap * units)
    case = attrs.evolve(case, rows=rows, bounds=bounds)
    splitter = Heedless(bounds=Within(high=seen))
    with pytest.raises(wg.ConvergenceError, match="own equation"):
        case.solve(splitter=splitter, tolerance=1e-4, max_iterations=300)


@pytest.mark.parametrize("bounds", [Within(radius=1.2), wg.RelaxedConstraints(1.2, continuity=0)])
def test_constraints_with_no_solution_are_not_called_converged(bounds):
    case = attrs.evolve(flux_cap(0.0), bounds=bounds)
    with pytest.raises(wg.ConvergenceError):
        case.solve(max_iterations=600)


@pytest.mark.parametrize("splitter", SPLITTERS)
def test_a_source_that_cannot_act_changes_nothing(splitter):
    """Between equal masses, a continuity equation that may only gain mass holds exactly."""
    case = flux_cap(0.0)
    found, exact = (
        wg.geodesic(
            case.start, case.end, case.grid, inner_steps=16, splitter=splitter, constraints=c
        )
        for c in (Within(low=0, block="continuity"), "exact")
    )
    assert found.distance == pytest.approx(exact.distance, rel=1e-4)
