"""One flow's equation on its cells, and its linearisation."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, gmres, splu

import wgframework as wg

Solve = Callable[[wg.Array], wg.Array]

# The one flux that is linear in the density, where the equation is.
LINEAR_FLUX = "scharfetter-gummel"
# Newton's method does not resolve a density below this share of the peak.
THIN = 1e-10
# GMRES's relative residual, and its most iterations.
_SOLVED, _MOST_ITERATIONS = 1e-7, 150
# The preconditioner's shift is at least this share of the rate of the Jacobian's far part.
_OF_FAR = 0.1


def smooth_equation(
    typical: Any, energy: Any, geometry: wg.Geometry, forcing: Mapping[str, Any]
) -> wg.Equation:
    """`wg.equation`. What it refuses has no derivative, and no other solver would help."""
    try:
        return wg.equation(typical, energy, geometry, **forcing)
    except wg.IncompatibleError as error:
        reason, other_solver, _ = str(error).partition(" Solve the flow with")
        if not other_solver:
            raise
        raise wg.IncompatibleError(
            f"{reason} Such a flow has no derivative. Use a smooth term in its place: for a "
            "DensityCap, wg.Diffusion with a high exponent."
        ) from None


class Model:
    """Densities have one value per cell. `forcing` holds keywords of `wg.equation`.

    Attributes:
        is_closed: whether it has neither walls nor a source.
        is_gradient: whether it has no drift or noise either. δE/δρ is then level at rest.
        top: the mobility's largest density.
    """

    def __init__(
        self, typical: wg.Array, energy: Any, geometry: wg.Geometry, forcing: Mapping[str, Any]
    ) -> None:
        if forcing.get("source") is not None and not np.any(typical):
            typical = np.ones(geometry.shape)
        self._typical = typical
        self.equation = smooth_equation(typical, energy, geometry, forcing)
        self.energy = None if energy is None else wg.components.resolve("energy", energy)
        self.geometry, self.forcing, self.volumes = geometry, forcing, geometry.graph.volumes
        self.is_closed = forcing.get("boundary") is None and forcing.get("source") is None
        is_pushed = any(forcing.get(name) is not None for name in ("drift", "diffusion"))
        self.is_gradient = self.is_closed and not is_pushed
        prox = forcing.get("prox")
        self.top = math.inf if prox is None else wg.components.resolve("prox", prox).max_density

    def robust(self) -> Model:
        """With the flux that suits Newton's method. A gradient flow has the same states."""
        forcing = {**self.forcing, "flux": LINEAR_FLUX if self.spreads.all() else "upwind"}
        return Model(self._typical, self.energy, self.geometry, forcing)

    def require_autonomous(self) -> None:
        """Refuse an equation that depends on time."""
        if self.equation.depends_on_time:
            raise wg.InputError(
                "The energy or the forcing depends on time, so the flow need never rest. Fix t at "
                "one value."
            )

    def rate(self, cells: wg.Array) -> wg.Array:
        """∂ₜρ."""
        return self.equation.rate(0.0, cells)

    def norm(self, cells: wg.Array) -> float:
        """In L¹."""
        return float(np.abs(cells) @ self.volumes)

    @cached_property
    def conserved(self) -> wg.Array:
        """(combinations, n): each row's product with the density does not change."""
        return self.equation.conserved[:, self.geometry.graph.components] * self.volumes

    def restoring(self, cells: wg.Array, excess: wg.Array) -> wg.Array:
        """The least relative change of the cells that changes the conserved masses by so much."""
        changes = self.conserved / self.volumes * cells
        gram = changes @ self.conserved.T
        units = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        amounts = np.linalg.lstsq(gram / units / units[:, None], excess / units, rcond=None)[0]
        return amounts / units @ changes

    def with_masses(self, cells: wg.Array, of: wg.Array) -> wg.Array:
        """Scaled to the conserved masses of another density."""
        change = self.restoring(cells, self.conserved @ (of - cells))
        return np.clip(cells + change, 0.0, self.top)

    def peaks(self, cells: wg.Array) -> wg.Array:
        """In each cell, the largest density of its species and room."""
        pieces = self.geometry.graph.components
        return ndimage.maximum(cells, pieces, np.arange(pieces.max() + 1))[pieces]

    def value(self, cells: wg.Array) -> float:
        """The energy; NaN if there is none."""
        if self.energy is None:
            return math.nan
        return float(
            self.energy.value(self.geometry.scatter(cells), self.geometry.without_conductivity)
        )

    def variation(self, cells: wg.Array) -> wg.Array:
        """δE/δρ; 0 if there is no energy."""
        geometry = self.geometry.without_conductivity
        if self.energy is None:
            return np.zeros(cells.size)
        with np.errstate(all="ignore"):
            values = self.energy.first_variation(geometry.scatter(cells), geometry)
        return geometry.gather(np.broadcast_to(values, geometry.shape))

    @cached_property
    def spreads(self) -> Any:
        """For each cell, whether mass fills a vacuum there at once."""
        is_noisy = self.forcing.get("diffusion") is not None
        return is_noisy | np.isneginf(self.variation(np.zeros(self.volumes.size)))


class Linearised:
    """The Jacobian at one density.

    Attributes:
        fastest: the rate at which a cell changes itself, on average over the mass.
    """

    def __init__(self, model: Model, cells: wg.Array) -> None:
        self.model, self.cells = model, cells
        self.whole = model.equation.jacobian(0.0, cells)
        self.has_far_part = not sparse.issparse(self.whole)
        self.near = sparse.csr_array(self.whole.sparse if self.has_far_part else self.whole)
        weights = model.volumes * (cells if cells.any() else 1.0)
        self.fastest = float(np.average(np.abs(self.near.diagonal()), weights=weights))
        self.fastest += self.far_rate

    def with_capacities(self, capacities: wg.Array) -> Linearised:
        """For cells that take up so many times their share of mass, at one change in pressure."""
        other, change = copy.copy(self), self.near @ sparse.diags_array(1 / capacities - 1)
        other.near = sparse.csr_array(self.near + change)
        other.whole = self.whole + (aslinearoperator(change) if self.has_far_part else change)
        return other

    @cached_property
    def far_rate(self) -> float:
        """About the norm of the part that is not sparse."""
        vector, rate = np.random.default_rng(0).standard_normal(self.cells.size) * self.cells, 0.0
        for _ in range(3 * self.has_far_part):
            if not vector.any():
                break
            vector = vector / np.linalg.norm(vector)
            vector = self.whole @ vector - self.near @ vector
            rate = float(np.linalg.norm(vector))
        return rate

    @property
    def slow(self) -> float:
        """About the rate of a mode that spans the domain."""
        geometry = self.model.geometry
        return (
            self.far_rate + self.fastest * (np.pi * geometry.graph.spacing / geometry.diameter) ** 2
        )

    def solver(self, shift: float) -> Solve:
        """For (shift − J)x = b, where b changes no conserved mass. Neither does x's rounding."""
        solve, model = self._solver(shift), self.model

        def conserving(right: wg.Array) -> wg.Array:
            change = solve(right)
            if not np.isfinite(change).all():
                return change
            return change - model.restoring(self.cells, model.conserved @ change)

        return conserving

    def _solver(self, shift: float) -> Solve:
        if not self.has_far_part:
            return factorised(self.near, shift)
        near = factorised(self.near, max(shift, _OF_FAR * self.far_rate))
        operator = LinearOperator(
            self.near.shape, lambda y: shift * (x := near(y)) - self.whole @ x, dtype=float
        )
        return lambda right: near(
            gmres(operator, right, rtol=_SOLVED, restart=_MOST_ITERATIONS, maxiter=1)[0]
        )


def factorised(matrix: Any, shift: float) -> Solve:
    """For (shift − matrix)x = b. If that is singular, x is NaN."""
    shifted = sparse.csc_array(shift * sparse.eye_array(matrix.shape[0]) - matrix)
    shifted.eliminate_zeros()
    try:
        return splu(shifted, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True}).solve
    except RuntimeError:
        return lambda right: np.full(right.shape, np.nan)
