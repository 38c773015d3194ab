"""The checks of a discretization that need only the systems which it assembles."""

import numpy as np

from wgframework.extension.checks.hints import require_close, require_shape
from wgframework.extension.checks.samples import random, rough_density
from wgframework.extension.checks.suite import Skip, require, unmodified
from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.discretization.base import Discretization
from wgframework.primal_dual.discretization.layout import Span, Steps
from wgframework.primal_dual.discretization.system import DiscreteSystem
from wgframework.support.errors import IncompatibleError

_SPANS = Span("geodesic", 3), Span("step", 3), Span("step", 1), Span("implicit")


def systems(discretization: Discretization, geometry: Geometry) -> list[DiscreteSystem]:
    """One system for each span that the discretization takes."""
    found, reason = [], ""
    for span in _SPANS:
        try:
            found.append(discretization.assemble(geometry, span))
        except IncompatibleError as error:
            reason = str(error)
    if not found:
        raise Skip(reason)
    return found


def _at(system: DiscreteSystem) -> str:
    return f"For the span {system.span.kind!r} with N = {system.span.inner_steps},"


def _steps(system: DiscreteSystem, cells: int) -> Steps:
    return Steps(*(0.3 + random((2, system.layout.density_shape[0], cells), 3) ** 2))


def _at_rest(system: DiscreteSystem) -> tuple[np.ndarray, np.ndarray]:
    """The u of a density that stays where it is, and its b."""
    start = rough_density(system.geometry)
    end = start if system.span.kind == "geodesic" else None
    return system.layout.join(start, 0.0), system.target(start, end)


def interface(discretization: Discretization, geometry: Geometry) -> None:
    """The layout, blocks, weights and matrix fit each other, and a density at rest is feasible."""
    for system in systems(discretization, geometry):
        require(isinstance(system, DiscreteSystem), f"assemble gives {system!r:.60}, no system.")
        layout, rows, at = system.layout, system.row_weights.size, _at(system)
        levels, n = system.span.inner_steps + 1, geometry.graph.size
        require_shape(layout.level_weights, (levels,), f"{at} layout.level_weights")
        require_close(
            layout.volumes, geometry.graph.volumes, "layout.volumes differ from the graph's"
        )
        require(
            system.matrix.shape == (rows, layout.size),
            f"{at} the matrix has shape {system.matrix.shape}, not {(rows, layout.size)}.",
        )
        covered = np.concatenate([np.arange(rows)[block] for block in system.blocks.values()])
        require(
            next(iter(system.blocks)) == "continuity" and np.array_equal(covered, np.arange(rows)),
            f"{at} the blocks must cover the {rows} rows in order, with 'continuity' first.",
        )
        require(
            (system.row_weights > 0).all() and (layout.weights > 0).all(),
            f"{at} some weights of the rows or of the layout are not positive.",
        )
        vectors = system.vectors(random(layout.momentum_shape))
        require_shape(vectors, (levels, len(geometry.coordinates), n), f"{at} vectors(momentum)")
        u, target = _at_rest(system)
        require_close(
            system.matrix @ u,
            target,
            f"{at} a density at rest misses Au = b",
            noise=1e-10,
            advice="Do the rows of the time difference sum to 0, and is `target` right?",
        )
        pinned = np.ones(levels, dtype=bool)
        pinned[layout.free] = False
        require(
            pinned[0] or target.any(),
            f"{at} nothing holds the start. Leave level 0 out of layout.free, or add a block.",
        )


def adjoint(discretization: Discretization, geometry: Geometry) -> None:
    """⟨Au, φ⟩ = ⟨u, Aᵀφ⟩ in the weighted inner products."""
    for system in systems(discretization, geometry):
        weights, rows = system.layout.weights, system.row_weights
        points, duals = random((6, weights.size)), random((6, rows.size), 1)
        require_close(
            [(u * system.adjoint(f.copy())) @ weights for u, f in zip(points, duals, strict=True)],
            [(system.apply(u.copy()) * f) @ rows for u, f in zip(points, duals, strict=True)],
            f"{_at(system)} ⟨u, Aᵀφ⟩ differs from ⟨Au, φ⟩",
            factors={
                "the cell volume": system.layout.volumes.mean(),
                "the inner time step": 1 / system.span.inner_steps,
            },
            advice="Aᵀφ is not the plain transpose, but matrix.T @ (row_weights·φ)/layout.weights.",
        )


def fast_paths(discretization: Discretization, geometry: Geometry) -> None:
    """Each method that a system overrides gives the result of `DiscreteSystem`'s formula."""
    for system in systems(discretization, geometry):
        layout = system.layout
        u, dual = random(layout.size), random(system.row_weights.size, 1)
        density, momentum = layout.split(u)
        for cells in (1, layout.volumes.size):
            steps = _steps(system, cells).momentum
            weights = () if cells == 1 else (rough_density(geometry),)
            calls = {
                "apply": (u,),
                "adjoint": (dual,),
                "density_adjoint": (dual, density),
                "momentum_adjoint": (dual, steps, momentum),
                "reflected_squares": (momentum, dual, steps, density),
                "relax_momentum": (momentum, dual, steps, density**2, 1.3, *weights),
            }
            for name, arguments in calls.items():
                results = []
                for owner in (type(system), DiscreteSystem):
                    copies = [a.copy() if isinstance(a, np.ndarray) else a for a in arguments]
                    returned = getattr(owner, name)(system, *copies)
                    written = copies[-1] if returned is None else returned
                    results.append([written, *copies])
                for found, expected in zip(*results, strict=True):
                    require_close(
                        found,
                        expected,
                        f"{_at(system)} {name} differs from DiscreteSystem.{name}",
                        factors={"the cell volume": layout.volumes.mean()},
                    )


def projection(discretization: Discretization, geometry: Geometry) -> None:
    """`projection` lands on the constraints, with any steps, slack, stiffness and guess."""
    for system in systems(discretization, geometry):
        layout, graph = system.layout, geometry.graph
        rest, target = _at_rest(system)
        stiff = 0.0 if system.span.kind == "geodesic" else 0.7 * graph.spacing**2
        soft = np.full(target.size, 0.4)
        for cells, slack, stiffness in ((1, None, 0), (graph.size, None, 0), (1, soft, stiff)):
            steps = _steps(system, cells)
            flat, project = layout.flat_steps(steps), system.projection(steps, slack, stiffness)
            z = rest + flat * random(layout.size)
            defect = system.matrix @ z - target
            dual, force = project(defect.copy(), layout.split(z)[0][-1].copy())
            pull = DiscreteSystem.adjoint(system, dual)
            if force is not None:
                layout.split(pull)[0][-1] += force
            x = z - flat * pull
            case = f"{_at(system)} with {'uniform steps' if cells == 1 else 'steps by cell'}"
            case += "" if slack is None else ", slack and stiffness"
            require_close(
                defect - (system.matrix @ x - target) + (0 if slack is None else slack * dual),
                defect,
                f"{case}, the defect that the projection removes differs from Az − b",
                tolerance=1e-6,
                advice="Leave the cases that a fast solve does not cover to super().projection.",
            )
            guess = dual.copy()
            with unmodified("The projection", guess=guess):
                again = project(defect.copy(), layout.split(z)[0][-1].copy(), guess)[0]
            require_close(
                flat * DiscreteSystem.adjoint(system, again),
                flat * DiscreteSystem.adjoint(system, guess),
                f"{case}, a guess of the right φ changes the projection",
                tolerance=1e-6,
            )
            bending = -stiffness * graph.laplacian(layout.split(x)[0][-1])
            require_close(
                0.0 if force is None else force,
                bending / layout.level_weights[-1],
                f"{case}, the force differs from −stiffness·Δx/level weight",
                tolerance=1e-6,
            )


def mass_conservation(discretization: Discretization, geometry: Geometry) -> None:
    """Whatever meets the constraints has the start's mass on every level."""
    found = [system for system in systems(discretization, geometry) if system.conserves_mass]
    if not found:
        raise Skip("conserves_mass is false: its continuity equation has a source term.")
    for system in found:
        layout, (rest, target) = system.layout, _at_rest(system)
        steps = _steps(system, 1)
        flat = layout.flat_steps(steps)
        z = rest + flat * random(layout.size)
        project = DiscreteSystem.projection(system, steps, None, 0.0)
        dual, _ = project(system.matrix @ z - target, layout.split(z)[0][-1])
        density = layout.split(z - flat * DiscreteSystem.adjoint(system, dual))[0]
        masses = density @ layout.volumes
        drift = np.abs(masses / (layout.split(rest)[0][0] @ layout.volumes) - 1).max()
        require(
            drift < 1e-6,
            f"{_at(system)} a solution of Au = b changes its mass by a relative {drift:.2g}. Does "
            "flux leave through a wall, or is the divergence not divided by each cell's own "
            "volume? A system with a source term says so in `source`.",
        )


def inputs_unmodified(discretization: Discretization, geometry: Geometry) -> None:
    """The system's methods write only to their outputs."""
    for system in systems(discretization, geometry):
        u, dual = random(system.layout.size), random(system.row_weights.size)
        density, momentum = system.layout.split(u)
        start, end = rough_density(geometry), rough_density(geometry)
        calls = {
            "apply": (u,),
            "adjoint": (dual,),
            "vectors": (momentum,),
            "initial_velocity": (density, momentum, dual),
            "target": (start, end if system.span.kind == "geodesic" else None),
            "least_defect": (start, end if system.span.kind == "geodesic" else None),
        }
        for name, arguments in calls.items():
            with unmodified(name, u=u, dual=dual, start=start, end=end):
                getattr(system, name)(*arguments)
