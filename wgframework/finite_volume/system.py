"""An equation as the compiled steps see it: a table of operations, which a `Form` fills.

An operation takes the time and a vector, and may write another as its answer. Python finds the two
in `given` and `answer`.
"""

import numpy as np

from wgframework.support.arrays import Array
from wgframework.support.compiled import lean
from wgframework.support.operations import CONTEXT, FUNCTION, call_kernel, call_python
from wgframework.support.struct import Struct, Table, Vector
from wgframework.support.vectors import copy

# The operations' numbers are NumPy's, since a kernel is compiled anew for each of Python's.
OPERATIONS = 16
(
    FIELD,  # answers with the coupling's field
    RATE,  # answers with ρ′ in the present `field`, and sets `totals`, `gain` and `is_starved`
    INPUTS,  # for a compiled rate: brings its parts to the time, and answers with the source
    BOUNDS,  # sets `decay` and `drift`, at the density of the latest rate
    SURVEY,  # sets the fields of a `Survey`
    STAGES,  # optional: answers with a step's change, from `first_rate`, `reach` and `length`
    LASTING,  # optional: sets `lasting`, the norm of an error once diffusion has evened it out
    FLUXES,  # these four are the pieces of a compiled rate; see `parts.py`
    WALLS,
    EXTRAS,
    LOCAL,
    JACOBIAN,  # for these five see `linear.py`
    FACTORISE,
    SOLVE,
    FAR,
    COMPLETE,
) = np.arange(OPERATIONS, dtype=np.int64)

# Below this share of the peak, a density puts no bound on an explicit step.
NEGLIGIBLE_DENSITY = 1e-30


class System(Struct):
    """Attributes:
    field, gain, totals: empty if there is no coupling, no source, or nothing open.
    earliest, latest: the times between which the forcing is taken. It may jump just outside them.
    decay, drift: the faces' fastest decay, and one over the longest step that drift allows.
    is_starved: whether a wall's fixed outflow could not be supplied.
    """

    operations: Table
    given: Vector
    answer: Vector
    field: Vector
    gain: Vector
    totals: Vector
    first_rate: Vector
    earliest: float
    latest: float
    decay: float
    drift: float
    leak: float
    growth: float
    coupling: float
    amplification: float
    amplifies: bool
    is_starved: bool
    reach: float
    length: float
    lasting: float


@lean
def has(system: System, operation: int) -> bool:
    """Whether the form has entered this operation."""
    return bool(system.operations[operation, FUNCTION] != 0)


@lean
def ask(system: System, operation: int, time: float, given: Array, answer: Array) -> None:
    """Do an operation. An empty vector is not passed."""
    function, context = (
        system.operations[operation, FUNCTION],
        system.operations[operation, CONTEXT],
    )
    if context:
        call_kernel(function, context, time, given, answer)
        return
    copy(given, system.given[: given.size])
    earliest, latest = system.earliest, system.latest
    call_python(function, earliest if time < earliest else latest if time > latest else time)
    copy(system.answer, answer)


@lean
def tell(system: System, operation: int, time: float, given: Array) -> None:
    """Do an operation that has no answer."""
    ask(system, operation, time, given, given[:0])


@lean
def take_field(system: System, density: Array) -> None:
    """Set the `field` to this density's."""
    if system.field.size:
        ask(system, FIELD, 0.0, density, system.field)


@lean
def evaluate(system: System, time: float, density: Array, rate: Array, totals: Array) -> None:
    """Write ρ′ in the present `field`, and the rates of the totals."""
    ask(system, RATE, time, density, rate)
    copy(system.totals, totals)


@lean
def take_bounds(system: System) -> None:
    """See BOUNDS."""
    tell(system, BOUNDS, 0.0, system.given[:0])
