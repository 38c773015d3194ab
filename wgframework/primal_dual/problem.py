"""One discrete problem, min Φ(u) + E(u) subject to Au − b ∈ C: all that a splitter sees."""

import math
from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from wgframework.model.energy.terms import EnergyTerms, Nonsmooth
from wgframework.primal_dual.constraints.balls import Balls
from wgframework.primal_dual.constraints.padded import Padded
from wgframework.primal_dual.discretization.layout import Layout, Steps
from wgframework.primal_dual.discretization.system import DiscreteSystem
from wgframework.primal_dual.prox import momentum_kernels as kernels
from wgframework.primal_dual.prox.base import ProximalOperator
from wgframework.primal_dual.prox.cardano import cubic_step
from wgframework.primal_dual.prox.cells import CellProblems, LocalForce
from wgframework.primal_dual.prox.linear import CubicProx
from wgframework.primal_dual.running import Running
from wgframework.support.arrays import TINY, Array
from wgframework.support.compiled import over_cells


@attrs.frozen(eq=False)
class Iterate:
    """A point of a problem, in the shapes of its layout, with its multiplier φ for the rows of A.

    A momentum of None stands for the best one for this density and multiplier, −M(ρ)·Aᵀφ.
    """

    density: Array
    dual: Array
    momentum: Array | None = None


@attrs.frozen(eq=False)
class Problem:
    """Φ is the action, and E the energy of the last density level. u is flat, as `layout` says.

    Gradients, adjoints and proxes are all taken in the layout's weighted inner product.

    Attributes:
        project: the projection of a defect Au − b onto C.
        exact: whether C = {0}. With nonsmooth terms it is false, and C leaves their rows free.
        start, end: the given densities, one value per cell. A flow has no end.
        energy: E on one value per cell, already multiplied by the time step.
        floor: the mass below which a movement counts as standing still.
        tolerance: the residual at which the driver will stop.
        running: in `wg.control`, the cost of the other levels. `prox` and `prox_density` take its
            local part; `gradient` and `primal_step` the rest, which is `running_gradient`.
    """

    system: DiscreteSystem
    action: ProximalOperator
    project: Callable[[Array], Array]
    exact: bool
    start: Array
    end: Array | None
    energy: EnergyTerms
    floor: float
    tolerance: float
    running: Running | None = None

    @property
    def layout(self) -> Layout:
        """The shapes and weights of u."""
        return self.system.layout

    @property
    def _is_path(self) -> bool:
        """Whether all of inner time is sought, and not a flow's next density."""
        return self.end is not None or self.running is not None

    @cached_property
    def target(self) -> Array:
        """b."""
        return self.system.target(self.start, self.end)

    @cached_property
    def has_target(self) -> bool:
        """Whether b is not zero."""
        return bool(self.target.any())

    @cached_property
    def piece_scale(self) -> Array:
        """(n,) or (1,): the mass of each cell's connected piece, over that of the heaviest."""
        graph = self.system.geometry.graph
        if graph.connected:
            return np.ones(1)
        masses = graph.masses(np.abs(self.start) + (0 if self.end is None else self.end))
        scales = np.where(masses > 0, masses / masses.max(), 1.0)
        return scales if masses.size == 1 else scales[graph.components]

    @cached_property
    def importance(self) -> Array:
        """(n,): the cells' weights in a residual, where a light piece counts like a heavy one."""
        volumes = self.layout.volumes
        return volumes if self.piece_scale.size == 1 else volumes / self.piece_scale

    @cached_property
    def _pointwise(self) -> EnergyTerms:
        return self.energy.scaled(1 / self.layout.level_weights[-1])

    @cached_property
    def force(self) -> LocalForce:
        """The part of ∇E that `prox` treats implicitly."""
        return LocalForce(self._pointwise.powers, self._pointwise.local, self.energy.cap)

    @property
    def drift(self) -> Array:
        """(n,) or (1,): the constant part of ∇E on the last level."""
        return np.zeros(1) if self._pointwise.linear is None else self._pointwise.linear

    @property
    def has_explicit(self) -> bool:
        """Whether `explicit` depends on the density."""
        return bool(self.energy.quadratic or self.energy.smooth)

    def explicit(self, density: Array) -> Array:
        """The quadratic and smooth parts of ∇E, for the last level's density."""
        parts = [function(density) for function in self._pointwise.quadratic]
        with np.errstate(all="ignore"):
            parts += [function(np.maximum(density, 0)) for function in self._pointwise.smooth]
        return sum(parts[1:], parts[0]) if parts else np.zeros(density.shape)

    def running_gradient(self, density: Array) -> Array | None:
        """(levels, n): the running cost's gradient, less what `prox` treats; or None."""
        is_needed = self.running is not None and self.running.has_explicit
        return self.running.explicit(density) if self.running and is_needed else None

    def bending(self, density: Array) -> Array:
        """The Dirichlet part of ∇E, for the last level's density."""
        return -self._pointwise.dirichlet * self.system.geometry.graph.laplacian(density)

    def gradient(self, u: Array, local: bool = False) -> Array:
        """∇E, less the part that `prox` treats; with `local`, all of ∇E."""
        gradient = np.zeros(u.size)
        self.layout.split(gradient)[0][-1] = self.last_gradient(self.layout.split(u)[0][-1], local)
        self._add_running(u, gradient)
        return gradient

    def _add_running(self, u: Array, gradient: Array) -> None:
        if (along := self.running_gradient(self.layout.split(u)[0])) is not None:
            gradient[: along.size] += along.ravel()

    def last_gradient(self, density: Array, local: bool = False) -> Array:
        """(n,): `gradient` on the last level, from that level's density. Elsewhere it is 0."""
        row = self.drift + self.explicit(density)
        if self.energy.dirichlet:
            row += self.bending(density)
        if local:
            row += self.force(density)
        return row

    def defect(self, u: Array) -> Array:
        """Au − b."""
        return self.system.apply(u) - self.target

    @cached_property
    def _nonsmooth(self) -> list[tuple[slice, Nonsmooth]]:
        """The energy's nonsmooth terms, each with its rows, which are the system's last blocks."""
        blocks, terms = list(self.system.blocks.values()), self.energy.nonsmooth
        return list(zip(blocks[len(blocks) - len(terms) :], terms, strict=True))

    @cached_property
    def _set_blocks(self) -> list[slice]:
        """The rows of each block that C constrains. The continuity equation's come first."""
        blocks = list(self.system.blocks.values())
        return blocks[: len(blocks) - len(self.energy.nonsmooth)]

    @cached_property
    def _has_general_set(self) -> bool:
        """Whether C is known only by its projection, and not to be {0} or balls about 0."""
        project = self.project.plain if isinstance(self.project, Padded) else self.project
        return not (self.exact or isinstance(project, Balls))

    @cached_property
    def _defect_weights(self) -> Array:
        """The rows' weights that turn a defect into a mass, also on a nonsmooth term's rows."""
        weights, volumes = self.system.row_weights, self.layout.volumes
        weights = weights.copy() if self._nonsmooth else weights
        graph = self.system.geometry.graph
        for rows, term in self._nonsmooth:
            # ‖ρ‖/‖Kρ‖ at the start, or if that is flat, as for a wave of some cells.
            rough = term.weights @ abs(term.matrix).sum(axis=1) / volumes.sum()
            slow = rough * min(graph.spacing / self._length, 1.0)
            own = term.weights @ np.abs(term.matrix @ self.start) / (np.abs(self.start) @ volumes)
            weights[rows] /= max(own, slow)
        return weights

    @cached_property
    def _length(self) -> float:
        """The size of a typical feature."""
        return self.system.geometry.diameter / 10

    def _slack_prox(self, values: Array, steps: Array) -> Array:
        """`project`, and on a nonsmooth term's rows its prox, with one step per block."""
        nearest = self.project(values)
        for rows, term in self._nonsmooth:
            nearest[rows] = term.minimiser(
                values[rows], steps[rows.start if term.groups is None else rows]
            )
        return nearest

    def dual_step(self, dual: Array, u: Array, steps: Array) -> Array:
        """prox_{σι*}(φ + σAu), where ι is the indicator of b + C, by Moreau's identity.

        `steps` are σ, one for each row. They must be the same within a block, unless the constraint
        set is a built-in one and the energy has no nonsmooth term.
        """
        result = self.system.apply(u)
        if isinstance(self.project, Balls):
            self.project.ascend(dual, steps, self.target, result)
            return result
        result += dual / steps - self.target
        return steps * (result - self._slack_prox(result, 1 / steps))

    def primal_step(
        self, u: Array, dual: Array, steps: Steps, gradient: Array | None = None, local: bool = True
    ) -> Array:
        """prox(u − λ∇E − λAᵀφ). `gradient` is `last_gradient`, by default at u."""
        pull = self.system.adjoint(dual)
        if gradient is None:
            gradient = self.last_gradient(self.layout.split(u)[0][-1], not local)
        end = self.layout.cut
        pull[end - gradient.size : end] += gradient
        self._add_running(u, pull)
        return self._prox(u, pull, steps, local)

    def prox_density(
        self, target: Array, squares: Array, steps: Steps, density: Array, local: bool = True
    ) -> None:
        """Overwrite the free levels of the guess `density` with the prox's; see `CellProblems`."""
        self._solve(target, squares, steps, density, local, self.layout.free.start)

    def _solve(
        self, target: Array, squares: Array, steps: Steps, density: Array, local: bool, first: int
    ) -> None:
        # In an implicit stage the mobility weighs the flux, but the flux pulls no mass.
        implicit = self.system.span.kind == "implicit"
        force = self.force if local else LocalForce(cap=self.energy.cap)
        stop, running = self.layout.free.stop, self.running
        if running is not None:
            target = target - steps.density * running.linear
        for rows, here in self._groups(first, local, force):
            own, shift = (s if len(s) == 1 else s[rows] for s in (steps.density, steps.momentum))
            given = self._zeros if implicit else squares[rows]
            self.action.solve(CellProblems(target[rows], given, own, shift, here), density[rows])
        if running is not None and running.caps is not None:  # each cell's problem is convex
            np.minimum(density[first:stop], running.caps[first:stop], out=density[first:stop])

    def _groups(self, first: int, local: bool, force: LocalForce) -> list[tuple[slice, LocalForce]]:
        """The free levels from the first, as they go to the action; with a force, one at a time."""
        cut, stop = self._inner_stop(local), self.layout.free.stop
        groups = [(slice(first, cut), LocalForce()), (slice(cut, stop), force)]
        if self.running is not None and self.running.force:
            last = len(self.layout.level_weights) - 1
            along = [(slice(k, k + 1), self.running.force) for k in range(first, last)]
            groups = [*along, (slice(last, stop), force)]
        return [(rows, here) for rows, here in groups if rows.start < rows.stop]

    def _inner_stop(self, local: bool) -> int:
        """The end of the free levels that `energy` gives neither a force nor a cap."""
        return self.layout.free.stop - bool((local and self.force) or self.energy.cap < math.inf)

    @cached_property
    def _zeros(self) -> Array:
        return np.zeros((1, self.start.size))

    def prox(self, u: Array, steps: Steps, local: bool = True) -> Array:
        """The prox of Φ, and with `local` of the local energy too. It pins the given ends.

        The density is `prox_density`'s, and the momentum is M/(M + λ) times that of u.
        """
        return self._prox(u, np.zeros(u.size), steps, local)

    def _prox(self, u: Array, pull: Array, steps: Steps, local: bool) -> Array:
        """Overwrite `pull` with the prox of u − λ·pull."""
        layout = self.layout
        old, new = layout.split(np.ascontiguousarray(u)), layout.split(pull)
        lengths = np.ascontiguousarray(steps.density), np.ascontiguousarray(steps.momentum)
        given = *old, *lengths, layout.row_levels, layout.shares, layout.least_momentum, *new
        first = done = layout.free.start
        is_plain = self.running is None or self.running.is_local_zero
        if type(self.action) is CubicProx and self.system.span.kind != "implicit" and is_plain:
            done = self._inner_stop(local)
            over_cells(cubic_step, done - first, u.size, *given, first)
        others = [ends for ends in ((0, first), (done, len(new[0]))) if ends[0] < ends[1]]
        if others:
            target, squares = np.empty((2, *layout.density_shape))
            for ends in others:
                kernels.descend(*given, target, squares, *ends)
            self._solve(target, squares, steps, new[0], local, done)
            self.pin(new[0])
            secant = self.action._secant(self.mobility(new[0]), squares, steps.momentum)
            for ends in others:
                kernels.shrink(secant, lengths[1], layout.row_levels, new[1], *ends)
        return pull

    def pin(self, density: Array) -> None:
        """Write the given ends into the levels that are not free."""
        if self.layout.free.start > 0:
            density[0] = self.start
        if self.layout.free.stop < len(density):
            density[-1] = self.end

    def mobility(self, density: Array) -> Array:
        """M(ρ) on all levels. An implicit stage's start carries no momentum and may be negative."""
        with np.errstate(invalid="ignore"):
            return self.action.mobility(density)

    def momentum(self, iterate: Iterate) -> Array:
        """The iterate's momentum, made from its multiplier if it has none."""
        if iterate.momentum is not None:
            return iterate.momentum
        momentum = np.empty(self.layout.momentum_shape)
        factor = -self.mobility(iterate.density)
        if not self.action.is_quadratic:
            factor *= self.action._gain(self.system._forces(iterate.dual))
        self.system.momentum_adjoint(iterate.dual, factor, momentum)
        return self.layout.admissible(momentum)

    def vector(self, iterate: Iterate) -> Array:
        """The iterate as a new flat u."""
        return self.layout.join(iterate.density, self.momentum(iterate))

    def iterate(self, u: Array, dual: Array) -> Iterate:
        """A flat u and its multiplier as an iterate, which shares their memory."""
        density, momentum = self.layout.split(u)
        return Iterate(density, dual, momentum)

    def first_guess(self) -> Iterate:
        """A start from nothing: the density at rest, or fading from one end to the other."""
        levels = self.layout.density_shape[0]
        end = np.maximum(self.start, 0) if self.end is None else self.end
        density = np.linspace(self.start, end, levels)
        dual, rows = np.zeros(self.system.row_weights.size), self.system.blocks["continuity"]
        if (
            self.running is not None
            and self.system.conserves_mass
            and dual[rows].size == density[1:].size
        ):
            dual[rows] = self._level_prices(density, self.running).ravel()
        return Iterate(density, dual)

    def _level_prices(self, density: Array, running: Running) -> Array:
        """The φ, uniform on each piece, that offsets the mean of the costs, so no mass vanishes."""
        graph, held = self.system.geometry.graph, np.maximum(density, TINY)
        prices = running.linear + running.explicit(density)
        prices[:-1] += [*map(running.force, held[:-1])]
        prices[-1] = self.last_gradient(held[-1], local=True)
        pairs = zip(held, np.where(density > 0, prices, 0.0), strict=True)
        means = np.array([graph.masses(rho * price) / graph.masses(rho) for rho, price in pairs])
        ahead = np.cumsum((self.layout.level_weights[:, None] * means)[:0:-1], axis=0)[::-1]
        return -ahead[:, graph.components]

    def _is_refined(self, guess: Iterate) -> bool:
        """Whether a path's guess is a solution on other cells or steps, and so has a velocity."""
        return self._is_path and bool(guess.dual.any() and self.system._forces(guess.dual).any())

    def action_value(self, iterate: Iterate) -> float:
        """Φ = Σ weights·|m|²/2M(ρ), or with a `TransportCost` Σ weights·ρ·c(|m|/ρ)."""
        squares = self.layout.squares(self.momentum(iterate))
        costs = self.action._action(self.mobility(iterate.density), squares)
        return float(self.layout.level_weights @ costs @ self.layout.volumes)

    def relative(self, mass_gap: float, moved: float, flux_gap: float, flux: float) -> float:
        """The larger of two L¹ gaps, each over the size of the movement that it belongs to."""
        ratios = mass_gap / (moved + self.floor), flux_gap / (flux + self.floor * self._length)
        return math.nan if math.isnan(sum(ratios)) else max(ratios)
