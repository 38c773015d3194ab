"""The stages of one explicit step, over a `System`."""

import numpy as np

from wgframework.finite_volume.explicit import next_change, stage_count, stage_weights
from wgframework.finite_volume.system import (
    STAGES,
    System,
    ask,
    evaluate,
    has,
    take_bounds,
    take_field,
)
from wgframework.support.arrays import Array
from wgframework.support.compiled import kernel, lean
from wgframework.support.struct import Matrix, Struct
from wgframework.support.vectors import add, copy, fill

# The rows of a `StageRoom`'s arrays. The first gets the result.
CHANGE, _BEFORE, _RATE, _DENSITY, _ROWS = range(5)


class StageRoom(Struct):
    """Attributes:
    room, sums: rows of cells, and of totals.
    line: the field at time 0 and its trend, if it `holds_field`. Else the coupling gives the field.
    """

    system: System
    room: Matrix
    sums: Matrix
    line: Matrix
    holds_field: bool


def stages_for(system: System) -> StageRoom:
    """With room for this system."""
    return StageRoom(
        system=system,
        room=np.empty((_ROWS, system.given.size)),
        sums=np.empty((_ROWS, system.totals.size)),
        line=np.zeros((2, system.field.size)),
        holds_field=False,
    )


@lean
def set_field(own: StageRoom, on_line: float, density: Array) -> None:
    """To the line's at this time, or else to the density's."""
    field, line = own.system.field, own.line
    for i in range(field.size if own.holds_field else 0):
        field[i] = line[0, i] + on_line * line[1, i]
    if not own.holds_field:
        take_field(own.system, density)


@kernel
def take_stages(
    own: StageRoom,
    start: Array,
    rate: Array,
    totals: Array,
    timing: tuple[float, float, float, float],
) -> None:
    """Write the change in density to room[CHANGE], and that in the totals to sums[CHANGE].

    `rate` and `totals` are the rates at the start, and the first is kept as the system's
    `first_rate`. `timing` holds the start's time, that on the line, and the step's length and
    reach.
    """
    (begin, on_line, length, reach), system, room, sums = timing, own.system, own.room, own.sums
    copy(rate, system.first_rate)
    if has(system, STAGES):
        system.reach, system.length = reach, length
        ask(system, STAGES, begin, start, room[CHANGE])
        return
    # The stages are odd in number, so the last one is written where the first is.
    last, before, density = CHANGE, _BEFORE, room[_DENSITY]
    time, earlier = stage_weights(reach, 0, length)[3], 0.0
    for rows, first in ((room, rate), (sums, totals)):
        fill(rows[last], 0.0)
        fill(rows[before], 0.0)
        add(time, first, rows[last])
    copy(start, density)
    add(1.0, room[last], density)
    for stage in range(1, stage_count(reach)):
        set_field(own, on_line + time, density)
        evaluate(system, begin + time, density, room[_RATE], sums[_RATE])
        weights = stage_weights(reach, stage, length)
        change, new, latest = room[last], room[before], room[_RATE]
        for i in range(start.size):
            new[i] = next_change(weights, change[i], new[i], latest[i], rate[i])
            density[i] = start[i] + new[i]
        for k in range(totals.size):
            sums[before, k] = next_change(
                weights, sums[last, k], sums[before, k], sums[_RATE, k], totals[k]
            )
        time, earlier = next_change(weights, time, earlier, 1.0, 1.0), time
        last, before = before, last


@kernel
def rate_at(system: System, time: float, density: Array, rate: Array, totals: Array) -> None:
    """Write ρ′ and the rates of the totals, and take the bounds."""
    take_field(system, density)
    evaluate(system, time, density, rate, totals)
    take_bounds(system)
