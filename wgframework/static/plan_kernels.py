"""The kernels of `Plan`. Cell i of a line covers [i, i + 1]."""

from wgframework.support.arrays import Array
from wgframework.support.compiled import kernel


@kernel
def match(
    sources: Array, targets: Array, turns: Array, firsts: Array, bounds: Array, arrivals: Array
) -> tuple[float, float, float]:
    """Pair the masses of each line in order, which is optimal on a line.

    On a circle, the mass `turns[line]` of the sources lies before the targets' first cell.
    Returns `Matching.sums`, and fills the arrays of `Pieces` unless they are empty.
    """
    lines, n = sources.shape
    spread = centred = length = 0.0
    used, record = 0, firsts.size > 0
    for line in range(lines):
        source, target = sources[line], targets[line]
        have = want = 0.0
        last = 0
        for i in range(n):
            have += source[i]
            want += target[i]
            if target[i] > 0:
                last = i
        if not (have > 0 and want > 0):
            if record:
                for i in range(n):
                    firsts[line * n + i] = used
            continue
        scale = have / want
        lap, skipped = divmod(-turns[line], have)
        j = 0
        while j < last and (target[j] == 0 or skipped >= scale * target[j]):
            skipped -= scale * target[j]
            j += 1
        filled = min(skipped / (scale * target[j]), 1.0)
        laps_left = 1 if turns[line] != 0 else 0
        for i in range(n):
            if record:
                firsts[line * n + i] = used
            taken = 0.0 if source[i] > 0 else 1.0
            while taken < 1:
                room, rest = (1 - filled) * scale * target[j], (1 - taken) * source[i]
                fills = room < rest and (j < last or laps_left > 0)
                now_taken = min(taken + room / source[i], 1.0) if fills else 1.0
                now_filled = 1.0 if room <= rest else filled + rest / (scale * target[j])
                place, mass = j + lap * n, (now_taken - taken) * source[i]
                a, b = place - i + (filled - taken), place - i + (now_filled - now_taken)
                spread += mass * (a * a + a * b + b * b) / 3
                length += mass * (abs(a) + abs(b)) / 2
                a, b = place - i + (0.5 - taken), place - i + (0.5 - now_taken)
                centred += mass * ((a * a + a * b + b * b) / 3 - 1 / 12)
                if record and now_taken > taken:
                    bounds[used, 0], bounds[used, 1] = taken, now_taken
                    bounds[used, 2], bounds[used, 3] = place + filled, place + now_filled
                    arrivals[used] = j
                    used += 1
                taken, filled = now_taken, now_filled
                if fills:
                    if j == last:
                        j, lap, laps_left = -1, lap + 1, 0
                    j, filled = j + 1, 0.0
                    while target[j] == 0:
                        j += 1
    if record:
        firsts[lines * n] = used
    return spread, centred, length


@kernel
def redistribute(masses: Array, firsts: Array, bounds: Array, arrivals: Array, out: Array) -> None:
    """Move each line masses[group, line] as that group's pieces say."""
    groups, lines, n = masses.shape
    for group in range(groups):
        for line in range(lines):
            for i in range(n):
                if masses[group, line, i] > 0:
                    for piece in range(firsts[group * n + i], firsts[group * n + i + 1]):
                        share = bounds[piece, 1] - bounds[piece, 0]
                        out[group, line, arrivals[piece]] += share * masses[group, line, i]
