"""Components as plain data, for the record that each result keeps of how it was made."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from wgframework.extension.registry.entries import KINDS
from wgframework.extension.registry.registry import components
from wgframework.model.energy.base import Multiple, Sum
from wgframework.support.formula import Formula


def describe(value: Any) -> Any:
    """JSON data. A component becomes its "type" and fields; an array its shape and digest."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else str(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Formula):
        return value.text
    if isinstance(value, np.ndarray):
        digest = hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()[:16]
        return f"<array {list(value.shape)} {digest}>"
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, Sum):
        return describe(value.energies)
    if isinstance(value, tuple(KINDS.values())):
        name = "multiple" if isinstance(value, Multiple) else components.name_of(value)
        cls = type(value)
        if attrs.has(cls):
            fields = {f.alias: getattr(value, f.name) for f in attrs.fields(cls) if f.init}
        else:
            fields = {k: v for k, v in vars(value).items() if not k.startswith("_")}
        return {"type": name} | describe(fields)
    return f"<{getattr(value, '__qualname__', type(value).__qualname__)}>"
