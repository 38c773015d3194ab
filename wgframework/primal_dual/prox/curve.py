"""A local force as a table, so that the prox finds its roots without calling back into Python.

The nodes are evenly spaced in asinh(s/4), where s = log(ρ/(scale·(1 − ρ/top))). That is fine near
the typical density, reaches down to vacuum, and makes the entropy's singularities at 0 and at the
top smooth. Between nodes the table is read by cubic interpolation.
"""

import math
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np

from wgframework.model.energy.terms import EnergyTerms, Variation, local_variation
from wgframework.support.arrays import TINY, Array
from wgframework.support.compiled import kernel, over_cells

_SPACING, _STRETCH = 0.002, 4.0
# The largest s: nearer to a top than e⁻¹⁸, rounding the nodes would spoil the interpolation. With
# no top, a density of more than e⁹ times the start's peak is left to the general root finder.
_UNDER_TOP, _OVER_PEAK = 18.0, 9.0
# A function is tabulated only if that is this accurate, relative to its local size.
_ACCURACY = 1e-7


@attrs.frozen(eq=False)
class Curve:
    """A local force that is the same function in every cell. Calling it evaluates it exactly.

    Attributes:
        nodes: the densities of the table.
        values: the force there.
    """

    function: Variation
    scale: float
    top: float
    first: float
    nodes: Array
    values: Array
    _mobilities: dict[Any, Array | None] = attrs.field(factory=dict, init=False)

    def __call__(self, density: Array) -> Array:
        return self.function(density)

    @classmethod
    def of(cls, function: Variation, cells: int, peak: float, top: float) -> "Curve | None":
        """The table, unless the function differs from cell to cell or is not smooth."""
        scale, highest = (peak, _OVER_PEAK) if top == math.inf else (top, _UNDER_TOP)
        first, last = (math.asinh(s / _STRETCH) for s in (math.log(TINY / scale), highest))
        growth = np.exp(_STRETCH * np.sinh(np.arange(first, last, _SPACING)))
        nodes = scale * growth / (1 + growth * scale / top)
        try:
            with np.errstate(all="ignore"):
                for level in peak * np.array([1e-6, 0.13, 0.47, 0.83]):
                    if np.ptp(function(np.full(cells, level))) != 0:
                        return None
                batches = np.resize(nodes, (-(-nodes.size // cells), cells))
                values = np.concatenate([function(batch) for batch in batches])[: nodes.size]
        except Exception:  # a user's function need not accept densities that its flow never meets
            return None
        return cls(function, scale, top, first, nodes, values) if _smooth(values) else None

    def slope(self, density: Array) -> Array:
        """The force's derivative, to about four digits."""
        return np.interp(density, *self._slopes) / density

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        """The middles between nodes, and ρ·F′ there."""
        middles = (self.nodes[1:] + self.nodes[:-1]) / 2
        return middles, middles * np.diff(self.values) / np.diff(self.nodes)

    def mobility(self, prox: Any, cells: int) -> Array | None:
        """(2, nodes): a prox's M and M′, if they are smooth enough and the same in all cells."""
        if id(prox) not in self._mobilities:
            table = _mobility_table(prox, self.nodes, cells)
            self._mobilities[id(prox)] = table
        return self._mobilities[id(prox)]

    def solve(self, force: Array, mobility: Array, cells: Any, density: Array) -> bool:
        """Solve `CellProblems` for a force on the nodes. False if a root lies beyond them."""
        arrays = cells.target, cells.squares, cells.density_step, cells.momentum_step
        tables = self.nodes, force, mobility, self.first, self.scale, self.top
        return not sum(
            over_cells(_roots, density.size, 32 * density.size, *arrays, *tables, density)
        )


def _mobility_table(prox: Any, nodes: Array, cells: int) -> Array | None:
    with np.errstate(all="ignore"):
        if np.ptp(
            prox.mobility(nodes[-nodes.size // 4 :: 64, None] * np.ones(cells)), axis=1
        ).any():
            return None
        batches = np.resize(nodes, (-(-nodes.size // cells), cells))
        table = np.array(
            [f(batches).ravel()[: nodes.size] for f in (prox.mobility, prox.mobility_slope)]
        )
    return table if all(map(_smooth, table)) else None


def _smooth(values: Array) -> bool:
    """Whether the fourth differences, which bound the interpolation's error, are small."""
    if not np.isfinite(values).all():
        return False
    typical = np.median(np.abs(values[-values.size // 3 :]))
    return bool(
        np.all(np.abs(np.diff(values, 4)) / 40 <= _ACCURACY * (np.abs(values[2:-2]) + typical))
    )


def tabulated(terms: EnergyTerms, density: Array, top: float) -> EnergyTerms:
    """With the local terms as one `Curve`, if they make one. The density sets its scale."""
    if not terms.local:
        return terms
    force = partial(local_variation, (), terms.local)
    curve = Curve.of(force, density.size, float(density.max()), top)
    return terms if curve is None else attrs.evolve(terms, local=(curve,))


@kernel
def _roots(
    target: Array,
    squares: Array,
    density_steps: Array,
    momentum_steps: Array,
    nodes: Array,
    force: Array,
    mobility: Array,
    first: float,
    scale: float,
    top: float,
    density: Array,
    begin: int,
    end: int,
) -> int:
    """Bisect over the nodes, then take secant steps between two. Returns the cells left open."""
    missed, values = 0, mobility[0]
    slopes = mobility[1]
    for i in range(begin, end):
        step = density_steps[0, min(i, density_steps.shape[1] - 1)]
        shift = momentum_steps[0, min(i, momentum_steps.shape[1] - 1)]
        a, q = target[0, i], squares[0, i] / 2
        low, high, below, above = 0, nodes.size - 1, -math.inf, math.inf
        while high - low > 1:
            k = (low + high) // 2
            gap = nodes[k] - a + step * (force[k] - q * slopes[k] / (values[k] + shift) ** 2)
            if gap < 0:
                low, below = k, gap
            else:
                high, above = k, gap
        if high == nodes.size - 1 or not abs(a + q + step) < math.inf:
            missed += 1
            continue
        if low == 0:
            density[0, i] = 0.0
            continue
        left, right, x = 0.0, 1.0, nodes[low]
        for _ in range(6):
            t = (left * above - right * below) / (above - below)
            growth = math.exp(_STRETCH * math.sinh(first + _SPACING * (low + t)))
            x = scale * growth / (1 + growth * scale / top)
            # Lagrange's weights for the nodes −1 to 2.
            w0, w3 = -t * (t - 1) * (t - 2) / 6, (t + 1) * t * (t - 1) / 6
            w1, w2 = (t + 1) * (t - 1) * (t - 2) / 2, -(t + 1) * t * (t - 2) / 2
            k = low
            f = w0 * force[k - 1] + w1 * force[k] + w2 * force[k + 1] + w3 * force[k + 2]
            m = w0 * values[k - 1] + w1 * values[k] + w2 * values[k + 1] + w3 * values[k + 2]
            slope = w0 * slopes[k - 1] + w1 * slopes[k] + w2 * slopes[k + 1] + w3 * slopes[k + 2]
            gap = x - a + step * (f - q * slope / (m + shift) ** 2)
            if abs(t - right) < 1e-7 or gap == above:
                break
            left, below, right, above = right, above, t, gap
        density[0, i] = x
    return missed
