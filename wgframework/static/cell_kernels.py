"""The kernels of Laguerre cells along lines.

A line has n cells, and cell i covers [i, i + 1]. Site j lies at j + ½, and serves a point x at the
cost stiffness·(x − j − ½)² + price[j]. A site with an infinite price is absent. Site j is the
cheapest on [cuts[j], cuts[j + 1]]. On a circle the cuts span n and may begin anywhere.
"""

import math

import numpy as np

from wgframework.support.arrays import Array
from wgframework.support.compiled import helper, inlined, kernel

# Places closer than this many cells are one.
_SAME = 1e-9


@inlined
def wrapped(index: int, n: int) -> int:
    """index mod n, which seldom needs the division."""
    return index if 0 <= index < n else index % n


@helper
def _lower_envelope(
    places: Array, prices: Array, count: int, stiffness: float, starts: Array
) -> int:
    """Keep only the sites that are cheapest somewhere, find where each begins, and count them."""
    top = 0
    starts[0] = -math.inf
    for k in range(1, count):
        place, price = places[k], prices[k]
        start = -math.inf
        while top >= 0:
            apart = place - places[top]
            start = (place + places[top]) / 2 + (price - prices[top]) / (2 * stiffness * apart)
            if start > starts[top] or top == 0:
                break
            top -= 1
        top += 1
        places[top], prices[top], starts[top] = place, price, start
    return top + 1


@kernel
def partition(
    stiffness: float,
    circle: bool,
    prices: Array,
    cuts: Array,
    means: Array,
    owners: Array,
    begin: int,
    end: int,
) -> None:
    """The cuts, and each cell's mean cost less stiffness/12 and the site that owns its left end."""
    n = prices.shape[1]
    places, held, starts = np.empty(n + 1), np.empty(n + 1), np.empty(n + 1)
    for line in range(begin, end):
        price, cut, mean = prices[line], cuts[line], means[line]
        # On a circle the cheapest site owns its own place, so the line is cut open there.
        first = 0
        if circle:
            for j in range(n):
                if price[j] < price[first]:
                    first = j
        count = 0
        for j in range(first, first + n + circle):
            if price[wrapped(j, n)] < math.inf:
                places[count], held[count] = j + 0.5, price[wrapped(j, n)]
                count += 1
        for i in range(n):
            mean[i] = 0.0 if count else math.inf
        if count == 0:
            for j in range(n + 1):
                cut[j] = 0.0
            continue
        count = _lower_envelope(places, held, count, stiffness, starts)
        k = 0
        for j in range(first + 1, first + n + 1):
            while k < count and places[k] < j:
                k += 1
            if not circle:
                cut[j] = min(max(starts[k], 0.0), n) if k < count else n
            elif j <= n:
                cut[j] = starts[k]
            else:
                cut[j - n] = starts[k] - n
        cut[0] = cut[n] - n
        for j in range(n):
            low, i = cut[j], math.floor(cut[j])
            while low < cut[j + 1]:
                high = min(cut[j + 1], i + 1)
                a, b = low - j - 0.5, high - j - 0.5
                cost = price[j] + stiffness * ((a * a + a * b + b * b) / 3 - 1 / 12)
                mean[wrapped(i, n)] += (high - low) * cost
                if low == i:
                    owners[line, wrapped(i, n)] = j
                low, i = high, i + 1


@kernel
def collect(masses: Array, cuts: Array, out: Array, begin: int, end: int) -> None:
    """The mass that each site serves."""
    n = masses.shape[1]
    for line in range(begin, end):
        cut = cuts[line]
        for j in range(n):
            low, i, total = cut[j], math.floor(cut[j]), 0.0
            while low < cut[j + 1]:
                high = min(cut[j + 1], i + 1)
                total += (high - low) * masses[line, wrapped(i, n)]
                low, i = high, i + 1
            out[line, j] = total


@kernel
def reserve_prices(
    stiffness: float,
    circle: bool,
    prices: Array,
    cuts: Array,
    means: Array,
    floors: Array,
    out: Array,
    begin: int,
    end: int,
) -> None:
    """The least price of each site at which no cell's mean cost falls below its floor."""
    n = prices.shape[1]
    size = (3 if circle else 1) * (3 * n + 2)
    places, held, starts = np.empty(size), np.empty(size), np.empty(size)
    for line in range(begin, end):
        floor, cut, count = floors[line], cuts[line], 0
        if cut[0] == cut[n]:  # no site is on this line, so the cells' centres stand in
            for i in range(n):
                if floor[i] > -math.inf:
                    places[count], held[count] = i + 0.5, -floor[i]
                    count += 1
        # Between two of these points the cost is one site's parabola, and no other undercuts it.
        for j in range(n):
            low, i = cut[j], math.floor(cut[j])
            while low < cut[j + 1]:
                high = min(cut[j + 1], i + 1)
                if floor[wrapped(i, n)] > -math.inf:
                    slack = means[line, wrapped(i, n)] - floor[wrapped(i, n)]
                    for x in (low, high):
                        value = slack - prices[line, j] - stiffness * (x - j - 0.5) ** 2
                        if count and places[count - 1] > x - _SAME:
                            held[count - 1] = min(held[count - 1], value)
                        else:
                            places[count], held[count] = x, value
                            count += 1
                low, i = high, i + 1
        if count == 0:
            for j in range(n):
                out[line, j] = -math.inf
            continue
        if circle:
            if count > 1 and places[count - 1] > places[0] + n - _SAME:
                count -= 1
                held[0] = min(held[0], held[count])
            for k in range(3 * count - 1, -1, -1):
                places[k], held[k] = places[k % count] + n * (k // count - 1), held[k % count]
            count *= 3
        count = _lower_envelope(places, held, count, stiffness, starts)
        k = 0
        for j in range(n):
            while k + 1 < count and starts[k + 1] < j + 0.5:
                k += 1
            out[line, j] = -held[k] - stiffness * (places[k] - j - 0.5) ** 2


@kernel
def borders(
    stiffness: float,
    circle: bool,
    cuts: Array,
    masses: Array,
    vacuum: float,
    reach: float,
    strides: tuple[int, int],
    ends: Array,
    weights: Array,
    used: int,
) -> int:
    """Add a link for each border between two sites: the mass that crosses it per unit of price.

    The density at a border is the largest within `reach`, plus `vacuum`. Site j of a line has the
    number (line, j)·strides. Links are written from row `used` on; it returns their new number.
    """
    lines, n = masses.shape
    for line in range(lines):
        mass, cut = masses[line], cuts[line]
        last = -1
        for j in range(2 * n):
            site = wrapped(j, n)
            if j == n and not (circle and last >= 0):
                break
            if cut[site + 1] > cut[site]:
                if last >= 0:
                    low, high = math.floor(cut[site] - reach - _SAME), math.floor(cut[site] + reach)
                    if not circle:
                        low, high = max(low, 0), min(high, n - 1)
                    density = max(mass[wrapped(low, n)], mass[wrapped(high, n)]) + vacuum
                    ends[used, 0] = line * strides[0] + last * strides[1]
                    ends[used, 1] = line * strides[0] + site * strides[1]
                    weights[used] = density / (2 * stiffness * (j - last))
                    used += 1
                if j >= n:
                    break
                last = j
    return used


@kernel
def carry(
    ends: Array,
    weights: Array,
    cuts: Array,
    owners: Array,
    strides: tuple[int, int],
    new_ends: Array,
    new_weights: Array,
) -> int:
    """Share each link between two cells among their sites, pairing those that lie side by side.

    Returns the number of links, which are written as far as there is room.
    """
    n = owners.shape[1]
    used = 0
    for link in range(weights.size):
        line_a, i_a = divmod(ends[link, 0], n)
        line_b, i_b = divmod(ends[link, 1], n)
        a, b = owners[line_a, i_a], owners[line_b, i_b]
        left_a = i_a + n * ((i_a < cuts[line_a, 0]) - (i_a >= cuts[line_a, n]))
        left_b = i_b + n * ((i_b < cuts[line_b, 0]) - (i_b >= cuts[line_b, n]))
        done = 0.0
        while done < 1:
            stop_a, stop_b = cuts[line_a, a + 1] - left_a, cuts[line_b, b + 1] - left_b
            stop = min(stop_a, stop_b, 1.0)
            if stop > done:
                if used < new_weights.size:
                    new_ends[used, 0] = line_a * strides[0] + a * strides[1]
                    new_ends[used, 1] = line_b * strides[0] + b * strides[1]
                    new_weights[used] = weights[link] * (stop - done)
                used += 1
                done = stop
            if stop_a <= stop:
                a, left_a = (a + 1, left_a) if a + 1 < n else (0, left_a - n)
            if stop_b <= stop:
                b, left_b = (b + 1, left_b) if b + 1 < n else (0, left_b - n)
    return used
