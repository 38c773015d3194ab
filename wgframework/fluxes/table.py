"""What a flux needs to know of each cell, as the rows of one array.

δE/δρ is split as ξ = u + φ. The powers of ρ in the energy give u, and their pressure P, with
P′ = ρu′. All else is φ. The part of φ that is local also diffuses: it is about d·h(ρ) plus a
constant, where h′ = 1/b and b = ρ·(1 − ρ/top) for the mobility's largest density, top.
"""

import math
from typing import Any

import attrs
import numpy as np

from wgframework.fluxes.power_laws import PowerLaw
from wgframework.model.energy.terms import EnergyTerms, local_variation
from wgframework.support import elementary
from wgframework.support.arrays import TINY, Array, Index
from wgframework.support.compiled import inlined, is_multiplied, kernel, multiplied, over_cells

# ρ, u, P and φ. A short table has only these.
DENSITY, POWER, PRESSURE, REST = range(4)
# h, d, the diffusivity that stands for a term of fourth order, and M(ρ)/b.
ENTROPY, DIFFUSIVITY, CUSHION, FACTOR = range(4, 8)
# A full cell is evaluated this share below the top, where a barrier is still finite.
BELOW_TOP = 2.0**-50
# d is a difference quotient over this share of the density.
SECANT = 1e-3
# The slopes of the rows that a user's functions give are central differences over this share.
_STEP = 3e-5
_NONE = np.zeros(0)


def potential(table: Array) -> Array:
    """ξ = δE/δρ."""
    return table[POWER] + table[REST]


@attrs.frozen(eq=False)
class Cushion:
    """The diffusivity strength·(ρ/peak)^power."""

    strength: Array
    power: float
    peak: Array

    def __call__(self, density: Array) -> Array:
        return self.strength * (density / self.peak) ** self.power


class CellTable:
    """Fills the table for any density.

    Args:
        usual: in each cell, the peak of a usual density of its species.

    Attributes:
        powers: (count, 2), the exponents and strengths that make up u.
        functions: the local terms that are no powers.
        is_short: whether its tables have only the first four rows.
    """

    def __init__(
        self,
        terms: EnergyTerms,
        prox: Any,
        cushion: Cushion | None,
        usual: Array,
        pieces: Index,
    ) -> None:
        self.top = math.inf if prox is None else float(prox.max_density)
        self.mobility = None if prox is None else prox.mobility
        # A power's pressure is that of the mobility ρ, so under a top it is just a local term.
        own, others = (terms.powers, ()) if self.top == math.inf else ((), terms.powers)
        self.powers = np.array(own, dtype=float).reshape(-1, 2)
        found = (
            PowerLaw.within(f, usual, pieces) if self.top == math.inf else None for f in terms.local
        )
        pairs = list(zip(terms.local, found, strict=True))
        self._laws = [power for _, power in pairs if power is not None]
        self._other_powers = others
        self.functions = tuple(power.remainder if power else f for f, power in pairs)
        self.cushion = cushion
        self.is_short = not (others or self.functions or cushion or prox is not None)
        self.rows = ENTROPY if self.is_short else FACTOR + 1

    @property
    def all_powers(self) -> Array | None:
        """The `powers` with those hidden in local terms; None if these differ from cell to cell."""
        if any(np.ptp(law.factors) or np.ptp(law.exponents) for law in self._laws):
            return None
        return np.ascontiguousarray(self.pressures(np.zeros(1, dtype=np.intp))[:, :, 0].T)

    def local(self, density: Array) -> Array:
        """The local part of φ."""
        return local_variation(self._other_powers, self.functions, density)

    def interior(self, density: Array) -> Array:
        """The density moved just inside its range, where singular terms are finite."""
        inside = np.maximum(density, TINY)
        return inside if self.top == math.inf else np.minimum(inside, self.top * (1 - BELOW_TOP))

    def fill(self, density: Array, outer: Array, table: Array) -> Array:
        """Write the table, where `outer` is the part of ξ that is not local."""
        arrays = density, outer, self.powers, self.top, table
        over_cells(first_rows, density.size, 2 * density.size, *arrays)
        if not self.is_short:
            self._extras(self.interior(density), table)
        return table

    def alone(self, density: Array) -> Array:
        """The table with no part of ξ but the local one."""
        return self.fill(density, np.zeros(density.size), np.empty((self.rows, density.size)))

    def diffusivity(self, density: Array) -> Array:
        """P′."""
        slope = np.empty(density.size)
        diffusivities(density, self.powers, slope)
        for law in self._laws:
            slope += law(np.maximum(density, TINY)) * (law.exponents - 1)
        return slope

    def pressures(self, cells: Index) -> Array:
        """(2, terms, cells): the exponents and strengths of the powers in these cells' pressure."""
        terms = [np.repeat(pair[:, None], cells.size, 1) for pair in self.powers]
        for law in self._laws:
            exponents = law.exponents[cells]
            terms.append(np.array([exponents, law.factors[cells] * (1 - 1 / exponents)]))
        return np.ascontiguousarray(np.reshape(terms, (-1, 2, cells.size)).swapaxes(0, 1))

    def slopes(self, table: Array) -> Array:
        """The derivative of each row by the cell's own density, which must be inside its range."""
        density, slopes = table[DENSITY], np.zeros(table.shape)
        slopes[PRESSURE] = self.diffusivity(density)
        np.divide(slopes[PRESSURE], density, out=slopes[POWER])
        if self.is_short:
            return slopes
        room = 1 - density / self.top
        slopes[ENTROPY] = 1 / (density * room)
        if self._other_powers or self.functions or self.mobility is not None:
            slopes[[REST, DIFFUSIVITY, FACTOR]] = self.local_slopes(density)
        if self.cushion is not None:
            slopes[CUSHION] = table[CUSHION] * (
                self.cushion.power / density - 1 / (self.top * room)
            )
        return slopes

    def local_rows(self, inside: Array) -> Array:
        """(3, n): the local part of φ, d, and M/b."""
        table = np.zeros((self.rows, inside.size))
        self._local_rows(inside, table)
        return table[[REST, DIFFUSIVITY, FACTOR]]

    def local_slopes(self, inside: Array) -> Array:
        """Those of the `local_rows`. Near the top, a step balances curvature against rounding."""
        scale = inside
        if self.top < math.inf:
            scale = inside * np.minimum(self.top / inside - 1, 1.0) ** (2 / 3)
        high = inside + _STEP * scale
        low = inside - _STEP * scale
        return (self.local_rows(high) - self.local_rows(low)) / (high - low)

    def _local_rows(self, inside: Array, table: Array) -> None:
        force = lower = _NONE
        if self._other_powers or self.functions:
            force = self.local(inside)
            lower = self.local(inside * (1 - SECANT))
        extra_rows(inside, force, lower, self.top, table)
        if self.mobility is not None:
            table[FACTOR] = self.mobility(inside) / (inside * (1 - inside / self.top))

    def _extras(self, inside: Array, table: Array) -> None:
        self._local_rows(inside, table)
        for law in self._laws:
            power = law(inside)
            table[POWER] += power
            table[PRESSURE] += power * inside * (1 - 1 / law.exponents)
        if self.cushion is not None:
            table[CUSHION] = self.cushion(inside) * (1 - inside / self.top)


@inlined
def _raised(density: float, exponent: float) -> float:
    """ρᵐ⁻¹, for any m but 1. Vacuum counts as 0⁺."""
    value = elementary.power(TINY if density < TINY else density, exponent - 1)
    return 0.0 if (exponent > 1) & (density == 0) else value


@kernel
def first_rows(
    density: Array, outer: Array, powers: Array, top: float, table: Array, begin: int, end: int
) -> None:
    """Write the first four rows, for the density clipped to its range."""
    given, rest = density[begin:end], outer[begin:end]
    rho, u = table[DENSITY, begin:end], table[POWER, begin:end]
    pressure, phi = table[PRESSURE, begin:end], table[REST, begin:end]
    for i in range(end - begin):
        value = 0.0 if given[i] < 0 else given[i]  # keeps NaN
        rho[i] = top if value > top else value
        u[i], pressure[i], phi[i] = 0.0, 0.0, rest[i]
    for k in range(powers.shape[0]):
        exponent, strength = powers[k, 0], powers[k, 1]
        factor = strength * exponent / (exponent - 1)
        if exponent == 1:
            for i in range(end - begin):
                u[i] += strength * (elementary.log(TINY if rho[i] < TINY else rho[i]) + 1)
                pressure[i] += strength * rho[i]
        elif is_multiplied(exponent):
            for i in range(end - begin):
                power = multiplied(rho[i], exponent)
                u[i] += factor * power
                pressure[i] += strength * power * rho[i]
        else:
            for i in range(end - begin):
                power = _raised(rho[i], exponent)
                u[i] += factor * power
                pressure[i] += strength * power * rho[i]


@kernel
def diffusivities(density: Array, powers: Array, out: Array) -> None:
    """Write the powers' P′."""
    for i in range(out.size):
        out[i] = 0.0
    for k in range(powers.shape[0]):
        exponent, factor = powers[k, 0], powers[k, 0] * powers[k, 1]
        if exponent == 1 or is_multiplied(exponent):
            for i in range(out.size):
                out[i] += factor * (1.0 if exponent == 1 else multiplied(density[i], exponent))
        else:
            for i in range(out.size):
                out[i] += factor * _raised(density[i], exponent)


@kernel
def extra_rows(inside: Array, force: Array, lower: Array, top: float, table: Array) -> None:
    """For the mobility b. φ's local part is `force`, and a little below `lower`; or empty."""
    for i in range(inside.size):
        table[ENTROPY, i] = table[DIFFUSIVITY, i] = table[CUSHION, i] = 0.0
        table[FACTOR, i] = 1.0
    rest, entropy, diffusivity = table[REST], table[ENTROPY], table[DIFFUSIVITY]
    for i in range(force.size):
        rest[i] += force[i]
        entropy[i] = elementary.log(inside[i] / (1 - inside[i] / top))
        diffusivity[i] = local_diffusivity(inside[i], force[i], lower[i], top)


@inlined
def local_diffusivity(inside: float, force: float, lower: float, top: float) -> float:
    """d, as in `extra_rows`."""
    room, more_room = 1 - inside / top, 1 - inside * (1 - SECANT) / top
    slope = (force - lower) / elementary.log(more_room / (room * (1 - SECANT)))
    return 0.0 if slope < 0 else slope
