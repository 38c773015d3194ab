"""The Jacobian of a gradient flow at rest, with each front placed within its cell.

The cells end the support at a face, which puts an error of first order into every eigenvalue. But a
front lies where the rest of δE/δρ, beside the pressure, reaches the level. That says how much more
or less mass the last cell really takes up when the pressure in it rises.
"""

from __future__ import annotations

import numpy as np

import wgframework as wg
from wgframework.analysis.model import Model

# The pressure is local if emptying the fronts' cells changes δE/δρ elsewhere by below this share.
_LOCAL = 0.2
# A last cell that is nearly empty takes up no less than this share, and no more than its inverse.
_LEAST = 1e-3


def capacities(model: Model, cells: wg.Array) -> wg.Array:
    """The mass that each cell takes up for a change in pressure, over that of a full one."""
    neighbours, found = model.geometry.graph.neighbours, np.ones(cells.size)
    is_dry = (cells == 0)[neighbours] & (cells > 0)
    is_last = is_dry.any(axis=0)
    if not (model.is_gradient and is_last.any()) or model.spreads.any():
        return found
    level = model.variation(cells)
    whole, half = (level - model.variation(cells * np.where(is_last, x, 1)) for x in (0.0, 0.5))
    if not np.abs(whole[~is_last]).max() < _LOCAL * whole[is_last].max():
        return found
    with np.errstate(all="ignore"):
        power = -1 / np.log2(1 - half / whole)  # the density is this power of the pressure
        reach = whole / (whole + np.maximum(level[neighbours] - level, 0))  # to the front, in cells
        shares = (reach + 0.5) ** power / (power * reach ** (power - 1))
        mean = np.where(is_dry, shares, 0).sum(axis=0) / is_dry.sum(axis=0)
    return np.where(is_last & (whole > 0) & (mean > 0), np.clip(mean, _LEAST, 1 / _LEAST), found)
