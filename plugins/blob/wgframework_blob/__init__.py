"""The blob method: deterministic particles for nonlinear diffusion."""

import wgframework as wg
from wgframework_blob.solver import Blob

__all__ = ["Blob"]


@wg.hookimpl
def wgframework_components() -> dict[str, type]:
    """The plugin's components by name."""
    return {"blob": Blob}
