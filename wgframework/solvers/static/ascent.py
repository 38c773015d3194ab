"""Kantorovich's dual problem on a box, by the back-and-forth method of Jacobs and Léger (2020).

With convex potentials u for the start μ and v = u* for the end ν,

    W₂² = ∫|x|²μ + ∫|y|²ν − 2·min (∫uμ + ∫vν),

and the gradient in u is μ − (∇v)#ν. The method descends in u and in v by turns, and conjugates
after each step. Here the steps are preconditioned by turns with −Δ, which suits sharp shapes, and
with −div(ρ∇), which suits tails. It starts from the affine map that matches the two densities'
moments; if that is not already the answer, from the solution on a coarser lattice.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np

from wgframework.arrays import Array
from wgframework.linear.multigrid import Multigrid, Network
from wgframework.solvers.static.lattice import Lattice

TOLERANCE, MOST_ROUNDS = 1e-4, 300
# The coarsest lattice has at most this many cells on an axis.
_COARSEST = 20
# The weighted operator takes vacuum to have this share of the typical density.
_VACUUM = 1e-2
# A round is one step of each kind in each potential. Progress has ended when so many rounds have
# not lowered the residual or the miss to this share of their best.
_PATIENCE, _PROGRESS = 3, 0.9
# The map is as good as the cells allow if its squared error is below the first share of W₂², plus
# the second share up to the given number of cells². Once progress has ended the looser set holds,
# up to one cell² in all: a movement of a cell or less depends that much on what a cell means.
_RESOLVED, _STALLED = (0.0, 1e-3, 1e-3), (1e-2, 0.15, 0.1)
# Rounding leaves this share of the box's squared size in W₂².
_ROUNDING = 1e-14
# Frames need a map whose push misses the other end by at most this in L¹, beyond the cells' blur.
_MISS = 5e-3
# A step is accepted if it worsens the dual value by less than this many cells², which is its noise.
_NOISE = 2e-4
# A map cannot show a change that moves mass by less than this many cells², if the cells' blur takes
# more than this share of the change. The length comes out short by about 5 times that share.
_SUBCELL, _ROUGH = 0.25, 0.02


def blur(masses: Array) -> float:
    """The typical L¹ change from the smoothing that a move by a fraction of a cell brings."""
    total = np.zeros(masses.shape)
    for axis in range(masses.ndim):
        values, bend = masses.swapaxes(0, axis), total.swapaxes(0, axis)
        bend[1:-1] += values[2:] - 2 * values[1:-1] + values[:-2]
    return float(np.abs(total).sum()) / 12


@attrs.frozen(eq=False)
class Plan:
    """A pair of potentials, and how good they are.

    Attributes:
        masses, potentials: of the start and of the end. Each mass is 1.
        cost: W₂².
        errors: for each end, the mean square error of its map, which is about the error of W₂².
        misses: for each end, the L¹ distance between its push and the other end.
    """

    lattice: Lattice
    masses: tuple[Array, Array]
    potentials: tuple[Array, Array]
    cost: float
    errors: tuple[float, ...]
    misses: tuple[float, ...]

    @property
    def error(self) -> float:
        """That of the better map. The other may not exist, if a cell must send mass two ways."""
        return min(self.errors)

    def unresolved(self, share: float, small_share: float, cells: float) -> float:
        """The error that the cells account for; see _RESOLVED."""
        cell = float(np.max(self.lattice.spacing)) ** 2
        error = min(share * self.cost + min(small_share * self.cost, cells * cell), cell)
        return error + _ROUNDING * max(self.lattice.lengths) ** 2

    @property
    def is_too_fine(self) -> bool:
        """Whether the ends differ by a rough change of less than a cell; see _SUBCELL."""
        change = self.masses[1] - self.masses[0]
        size = float(np.abs(change).sum())
        small = self.cost < _SUBCELL * float(np.min(self.lattice.spacing)) ** 2
        return small and size > _ROUNDING and blur(change) > _ROUGH * size

    def residual(self, tolerance: float) -> float:
        """The error over W₂², or over more if the cells cannot resolve this tolerance."""
        return self.error / max(self.cost, self.unresolved(*_STALLED) / tolerance)


class Ascent:
    """Solves one problem, on lattices from coarse to fine.

    Attributes:
        residuals: one for each round, on whichever lattice.
    """

    def __init__(self, tolerance: float, most: int, frames: bool) -> None:
        self._tolerance, self._most, self._frames = tolerance, most, frames
        self.residuals: list[float] = []

    def complaint(self) -> str:
        """Why the last plan misses the tolerance; empty if it does not."""
        if self.residuals[-1] <= self._tolerance:
            return ""
        remedy = "Raise max_iterations or tolerance"
        if len(self.residuals) < self._most:
            remedy = "It has stopped improving; raise tolerance, or use solver='primal-dual'"
        return (
            f"The geodesic did not converge: the residual is {self.residuals[-1]:.2g} after "
            f"{len(self.residuals)} iterations, above the tolerance {self._tolerance:g}. {remedy}."
        )

    def solve(
        self,
        lattice: Lattice,
        start: Array,
        end: Array,
        watch: Callable[[Plan], None] = lambda plan: None,
        guess: Array | None = None,
    ) -> Plan:
        """The best plan that it finds between two masses of 1, perhaps from the end's potential."""
        level, coarser = _Level(lattice, start, end), None
        if guess is None:
            guess = lattice.affine_potential(*map(lattice.moments, (end, start)))
            coarser = lattice.halved(_COARSEST)
        best = level.begin(guess)
        if coarser is not None and not self._is_done(best, level):
            below = self.solve(coarser, coarser.gathered(start), coarser.gathered(end), watch)
            best = level.begin(below.potentials[1])
        idle, least_error, least_miss = 0, math.inf, math.inf
        plan = best
        while True:
            progress = (
                plan.error < _PROGRESS * least_error or min(plan.misses) < _PROGRESS * least_miss
            )
            idle = 0 if progress else idle + 1
            least_error, least_miss = min(least_error, plan.error), min(least_miss, *plan.misses)
            if plan.error * min(plan.misses) ** 2 <= best.error * min(best.misses) ** 2:
                best = plan
            self.residuals.append(best.residual(self._tolerance))
            watch(best)
            patience = _PATIENCE * (1 if self.residuals[-1] <= self._tolerance else 4)
            if self._is_done(best, level) or idle >= patience or len(self.residuals) >= self._most:
                return best
            plan = level.round()

    def _is_done(self, plan: Plan, level: "_Level") -> bool:
        near = plan.error <= self._tolerance * plan.cost + plan.unresolved(*_RESOLVED)
        return near and (not self._frames or min(plan.misses) <= _MISS + 2 * level.blur)


class _Level:
    """The iteration on one lattice."""

    def __init__(self, lattice: Lattice, start: Array, end: Array) -> None:
        self._lattice, self._masses = lattice, (start, end)
        squares = sum(x**2 for x in lattice.points)
        self._moments = float(np.vdot(squares, start + end))
        self._typical = [float(np.vdot(masses, masses)) for masses in self._masses]
        self._steps = np.full((2, 2), 0.7)  # by side and by preconditioner
        self._noise = _NOISE * float(np.max(lattice.spacing)) ** 2
        self._operators: dict[int, Multigrid] = {}
        self._potentials = [start, end]
        self._gaps: dict[int, tuple[Array, Array]] = {}
        self._cost = 0.0
        self.blur = max(map(blur, self._masses))

    def begin(self, end_potential: Array) -> Plan:
        """Start from the end's potential on any lattice."""
        first = self._lattice.conjugate(end_potential)
        self._accept([first, self._lattice.conjugate(first)])
        return self._plan()

    def round(self) -> Plan:
        """One step of each kind in each potential."""
        for weighted in (0, 1):
            for side in (0, 1):
                self._descend(side, weighted)
        return self._plan()

    def _accept(self, potentials: list[Array]) -> None:
        self._potentials, self._cost, self._gaps = potentials, self._value(potentials), {}

    def _value(self, potentials: list[Array]) -> float:
        pairs = zip(potentials, self._masses, strict=True)
        return self._moments - 2 * sum(float(np.vdot(u, masses)) for u, masses in pairs)

    def _gap(self, side: int) -> tuple[Array, Array]:
        """The gradient in this side's potential, and the change that −Δ makes of it."""
        if side not in self._gaps:
            lattice, other = self._lattice, 1 - side
            places = lattice.gradient(self._potentials[other])
            gap = self._masses[side] - lattice.pushed(self._masses[other], places)
            self._gaps[side] = gap, lattice.inverse_laplacian(gap) / self._typical[side]
        return self._gaps[side]

    def _plan(self) -> Plan:
        gaps = self._gap(1), self._gap(0)
        errors = tuple(float(np.vdot(*pair)) for pair in gaps)
        misses = tuple(float(np.abs(gap).sum()) for gap, _ in gaps)
        potentials = self._potentials[0], self._potentials[1]
        return Plan(self._lattice, self._masses, potentials, max(self._cost, 0.0), errors, misses)

    def _descend(self, side: int, weighted: int) -> None:
        gap, change = self._gap(side)
        if weighted:
            change = self._operator(side).solve((gap - gap.mean()).ravel(), np.zeros(gap.size))
            change = change.reshape(gap.shape)
        slope, lattice = 2 * float(np.vdot(gap, change)), self._lattice
        for _ in range(3):
            step = self._steps[side, weighted]
            other = lattice.conjugate(self._potentials[side] - step * change)
            trial = [lattice.conjugate(other), other][:: 1 - 2 * side]
            gain = self._value(trial) - self._cost
            # A quadratic gains half of what its slope promises at the best step.
            noise = min(self._noise, _RESOLVED[1] * abs(self._cost))
            if step * slope > noise:
                factor = np.clip(0.5 / max(1 - gain / (step * slope), 1e-3), 0.3, 1.5)
                self._steps[side, weighted] = np.clip(step * factor, 0.01, 4.0)
            if gain > -noise:
                return self._accept(trial)
            self._steps[side, weighted] = min(self._steps[side, weighted], max(step / 2, 0.01))

    def _operator(self, side: int) -> Multigrid:
        """−div(ρ∇) for this side's density, widened by a cell or two."""
        if side not in self._operators:
            from scipy import ndimage, sparse

            lattice = self._lattice
            weights = ndimage.uniform_filter(self._masses[side], 3, mode="nearest")
            weights = np.maximum(weights, self._masses[side]) + _VACUUM * self._typical[side]
            bands, offsets = [], []
            for axis, h in enumerate(lattice.spacing):
                links = (weights + np.roll(weights, -1, axis)) / (2 * h**2)
                links.swapaxes(0, axis)[-1] = 0.0
                offsets.append(math.prod(lattice.shape[axis + 1 :]))
                bands.append(links.ravel()[: -offsets[-1]])
            matrix = sparse.diags_array(
                bands * 2, offsets=offsets + [-k for k in offsets], format="csr"
            )
            rows = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
            self._operators[side] = Multigrid(Network(*rows, matrix.data, np.zeros(weights.size)))
        return self._operators[side]
