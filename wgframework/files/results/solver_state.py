"""A solver's own state in a result file: a length, then the bytes of an .npz archive.

The variable `solver_state` has one row for each slot of the checkpoint. Its arrays may change their
shapes from step to step, which NetCDF's own variables cannot.
"""

import io
from typing import Any

import numpy as np

from wgframework.stepping.answers import savable

NAME, DIMENSIONS = "solver_state", ("state_slot", "state_byte")
_LENGTH_BYTES = 8


def packed(state: Any) -> np.ndarray:
    """A state as a row of bytes; empty if it is not of a kind that is saved."""
    values = savable(state)
    if not values:
        return np.zeros(0, dtype=bool)
    archive = io.BytesIO()
    np.savez(archive, np.array(list(values)), *values.values())
    data = archive.getvalue()
    return np.frombuffer(len(data).to_bytes(_LENGTH_BYTES) + data, dtype=np.int8)


def unpacked(row: np.ndarray) -> dict[str, Any]:
    """The state in a row, which may be longer than it needs to be."""
    data = row.astype(np.int8).tobytes()
    length = int.from_bytes(data[:_LENGTH_BYTES])
    if not length:
        return {}
    with np.load(io.BytesIO(data[_LENGTH_BYTES:][:length]), allow_pickle=False) as archive:
        names, *values = (archive[f"arr_{k}"] for k in range(len(archive.files)))
    plain = (value if value.ndim else value.item() for value in values)
    return dict(zip(names.tolist(), plain, strict=True))
