"""The pieces of the catalogue's problem files."""

import json
from collections.abc import Sequence
from typing import Any

PAPER = "Carrillo, Craig, Wang and Wei (2022)"


def table(name: str, **entries: Any) -> str:
    """A TOML table. The names "energy" and "running" make one term of a list of them."""
    lines = (f"{key} = {json.dumps(value)}\n" for key, value in entries.items())
    header = f"[[{name}]]" if name in ("energy", "running") else f"[{name}]"
    return f"\n{header}\n{''.join(lines)}"


def box(half_width: float, cells: int, axes: int = 1) -> str:
    """The grid of a cube about the origin."""
    return table("grid", bounds=[[-half_width, half_width]] * axes, shape=[cells] * axes)


def bell(name: str, mean: Sequence[float], width: float, mass: float = 1.0) -> str:
    """The density exp(−|x − mean|²/width²), scaled to a mass."""
    squares = (f"({x} - {m})^2" if m else f"{x}^2" for x, m in zip("xyz", mean, strict=False))
    exponent = " + ".join(squares).replace("- -", "+ ")
    return table(name, expression=f"exp(-({exponent}) / {width**2:.15g})", mass=mass)


def steps(end: float, count: int) -> str:
    """So many equal time steps."""
    return table("time", end=end, step=end / max(count, 1))
