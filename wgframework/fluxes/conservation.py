"""Which combinations of the masses of species and rooms an equation conserves."""

import numpy as np
from scipy import linalg

from wgframework.fluxes.balance import Balance
from wgframework.support.arrays import Array

# The masses' rates are taken at so many more densities than there are masses that change.
_SPARE_SAMPLES = 8
# Those densities lie between these powers of ten of the usual one, as a law may have a threshold.
_LEVELS = -3.0, 1.5
# A combination's rate is rounding below this share of its terms.
_ROUNDING = 1e-12


def conserved_weights(balance: Balance, times: Array) -> Array:
    """(combinations, pieces), for the connected pieces of the domain.

    The fluxes between cells keep each piece's mass, so only the walls and the source count. Their
    rates at random densities make a matrix, and the combinations are its null space. Each row has a
    1 in a place where the others have 0.
    """
    count = int(balance.geometry.graph.components.max()) + 1
    if balance.exchange is None:
        return np.eye(count)
    rates, sizes = _samples(balance, times, count + _SPARE_SAMPLES)
    changes = sizes.any(axis=0)
    rates, sizes = rates[:, changes], sizes[:, changes]
    units = sizes.max(axis=0, initial=0.0)
    for _ in range(3):  # bring each sample and each piece to the size 1
        levels = (sizes / units).max(axis=1, keepdims=True, initial=np.finfo(float).tiny)
        units = (sizes / levels).max(axis=0, initial=0.0)
    singular, directions = linalg.svd(rates / levels / units)[1:] if changes.any() else ((), ())
    null = np.reshape(directions, (units.size, units.size))[np.less(singular, _ROUNDING)]
    weights = np.zeros((len(null), count))
    weights[:, changes] = _echelon(null, units)
    found = np.vstack([np.eye(count)[~changes], weights])
    return found[np.argsort(np.argmax(found != 0, axis=1), kind="stable")]


def _samples(balance: Balance, times: Array, count: int) -> tuple[Array, Array]:
    """(count, pieces) each: the rates of the pieces' masses, and the sizes of their terms."""
    exchange, graph = balance.exchange, balance.geometry.graph
    assert exchange is not None
    rng, pieces = np.random.default_rng(0), graph.components
    rates, sizes = np.zeros((2, count, pieces.max() + 1))
    for sample, level in enumerate(np.logspace(*_LEVELS, count)):
        shares = (
            level * rng.uniform(0.2, 1, pieces.max() + 1)[pieces] * rng.uniform(0.5, 1, pieces.size)
        )
        density = shares * balance.usual
        density = density / (1 + density / balance.top)
        balance.at(float(times[sample % len(times)]))
        fluxes, gain = exchange.parts(balance.table(density))
        terms, owners = gain * graph.volumes, pieces
        if exchange.walls is not None:
            terms, owners = np.r_[terms, -fluxes], np.r_[pieces, pieces[exchange.walls.cells]]
        if np.isfinite(terms).all():
            rates[sample] = np.bincount(owners, terms)
            sizes[sample] = np.bincount(owners, np.abs(terms))
    return rates, sizes


def _echelon(null: Array, units: Array) -> Array:
    """The same span in the masses' own units, in reduced row echelon form."""
    if not null.size:
        return null
    pivots = np.sort(linalg.qr(np.round(null, 9), pivoting=True)[2][: len(null)])
    rows = linalg.solve(null[:, pivots], null)
    rows[np.abs(rows) < _ROUNDING**0.75] = 0.0
    return rows * units[pivots, None] / units
