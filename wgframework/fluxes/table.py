"""What a flux needs to know of each cell, as the rows of one array.

δE/δρ is split as ξ = u + φ. The powers of ρ in the energy give u, and their pressure P, with
P′ = ρu′. All else is φ. The part of φ that is local also diffuses: it is about d·h(ρ) plus a
constant, where h′ = 1/b and b = ρ·(1 − ρ/top) for the mobility's largest density, top.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from wgframework.fluxes.hidden import HiddenPower
from wgframework.model.energy.terms import EnergyTerms, local_variation
from wgframework.support.arrays import TINY, Array, Index
from wgframework.support.compiled import is_multiplied, kernel, multiplied, over_cells

# ρ, u, P and φ. A short table has only these.
DENSITY, POWER, PRESSURE, REST = range(4)
# h, d, the diffusivity that stands for a term of fourth order, and M(ρ)/b.
ENTROPY, DIFFUSIVITY, CUSHION, FACTOR = range(4, 8)
# A full cell is evaluated this share below the top, where a barrier is still finite.
BELOW_TOP = 2.0**-50
# d is a difference quotient over this share of the density.
_SECANT = 1e-3


class CellTable:
    """Fills the table for any density.

    Attributes:
        powers: (count, 2), the exponents and strengths that make up u.
        functions: the local terms that are no powers.
        is_short: whether its tables have only the first four rows.
    """

    def __init__(
        self,
        terms: EnergyTerms,
        prox: Any,
        cushion: Callable[[Array], Array] | None,
        start: Array,
        pieces: Index,
    ) -> None:
        self.top = math.inf if prox is None else float(prox.max_density)
        self.mobility = None if prox is None else prox.mobility
        # A power's pressure is that of the mobility ρ, so under a top it is just a local term.
        own, others = (terms.powers, ()) if self.top == math.inf else ((), terms.powers)
        self.powers = np.array(own, dtype=float).reshape(-1, 2)
        exponents = enumerate(self.powers[:, 0].tolist())
        self._raised = [(k, exponent) for k, exponent in exponents if not is_multiplied(exponent)]
        found = (
            HiddenPower.within(f, start, pieces) if self.top == math.inf else None
            for f in terms.local
        )
        pairs = list(zip(terms.local, found, strict=True))
        self._hidden = [power for _, power in pairs if power is not None]
        self._other_powers = others
        self.functions = tuple(power.remainder if power else f for f, power in pairs)
        self._cushion = cushion
        self.is_short = not (others or self.functions or cushion or prox is not None)
        self.rows = ENTROPY if self.is_short else FACTOR + 1

    def _local(self, density: Array) -> Array:
        """The local part of φ."""
        return local_variation(self._other_powers, self.functions, density)

    def interior(self, density: Array) -> Array:
        """The density moved just inside its range, where singular terms are finite."""
        return np.minimum(np.maximum(density, TINY), self.top * (1 - BELOW_TOP))

    def fill(self, density: Array, outer: Array, table: Array) -> Array:
        """Write the table, where `outer` is the part of ξ that is not local."""
        raised = np.empty((len(self.powers), density.size))
        for k, exponent in self._raised:
            # NumPy's logarithms and powers are vectorised, and so faster than a kernel's.
            row = np.maximum(density, TINY if exponent <= 1 else 0.0, out=raised[k])
            np.log(row, out=row) if exponent == 1 else np.power(row, exponent - 1, out=row)
        arrays = density, outer, self.powers, raised, self.top, table
        over_cells(first_rows, density.size, 2 * density.size, *arrays)
        if not self.is_short:
            self._extras(self.interior(density), table)
        return table

    def diffusivity(self, density: Array) -> Array:
        """P′."""
        slope, inside = np.zeros(density.size), np.maximum(density, TINY)
        for exponent, strength in self.powers:
            slope += strength * exponent * (1.0 if exponent == 1 else inside ** (exponent - 1))
        for hidden in self._hidden:
            slope += hidden(inside) * (hidden.exponents - 1)
        return slope

    def pressures(self, cells: Index) -> Array:
        """(2, terms, cells): the exponents and strengths of the powers in these cells' pressure."""
        terms = [np.repeat(pair[:, None], cells.size, 1) for pair in self.powers]
        for hidden in self._hidden:
            exponents = hidden.exponents[cells]
            terms.append(np.array([exponents, hidden.factors[cells] * (1 - 1 / exponents)]))
        return np.ascontiguousarray(np.reshape(terms, (-1, 2, cells.size)).swapaxes(0, 1))

    def at(self, density: Array, cells: Index, values: Array) -> Array:
        """(2, cells): d and M/b if these cells, all different, had these densities."""
        trial, table = density.copy(), np.zeros((self.rows, density.size))
        trial[cells] = values
        self._extras(self.interior(trial), table)
        return table[DIFFUSIVITY :: FACTOR - DIFFUSIVITY, cells]

    def _extras(self, inside: Array, table: Array) -> None:
        room = 1 - inside / self.top
        table[ENTROPY:FACTOR] = 0.0
        table[FACTOR] = 1.0 if self.mobility is None else self.mobility(inside) / (inside * room)
        if self._other_powers or self.functions:
            force, lower = self._local(inside), inside * (1 - _SECANT)
            table[REST] += force
            table[ENTROPY] = np.log(inside / room)
            run = np.log((1 - lower / self.top) / (room * (1 - _SECANT)))
            np.maximum((force - self._local(lower)) / run, 0.0, out=table[DIFFUSIVITY])
        for hidden in self._hidden:
            power = hidden(inside)
            table[POWER] += power
            table[PRESSURE] += power * inside * (1 - 1 / hidden.exponents)
        if self._cushion is not None:
            table[CUSHION] = self._cushion(inside) * room


@kernel
def first_rows(
    density: Array,
    outer: Array,
    powers: Array,
    raised: Array,
    top: float,
    table: Array,
    begin: int,
    end: int,
) -> None:
    """Write the first four rows, for the density clipped to its range.

    `raised` holds log ρ or ρᵐ⁻¹ for each power, unless it `is_multiplied`.
    """
    given, rest = density[begin:end], outer[begin:end]
    rho, u = table[DENSITY, begin:end], table[POWER, begin:end]
    pressure, phi = table[PRESSURE, begin:end], table[REST, begin:end]
    for i in range(end - begin):
        value = 0.0 if given[i] < 0 else given[i]  # keeps NaN
        rho[i] = top if value > top else value
        u[i], pressure[i], phi[i] = 0.0, 0.0, rest[i]
    for k in range(powers.shape[0]):
        exponent, strength, given = powers[k, 0], powers[k, 1], raised[k, begin:end]
        if exponent == 1:
            for i in range(end - begin):
                u[i] += strength * (given[i] + 1)
                pressure[i] += strength * rho[i]
            continue
        factor = strength * exponent / (exponent - 1)
        for i in range(end - begin):
            x = rho[i]
            power = multiplied(x, exponent) if is_multiplied(exponent) else given[i]
            u[i] += factor * power
            pressure[i] += strength * power * x
