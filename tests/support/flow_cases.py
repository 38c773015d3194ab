"""Seeded random flows with walls, sources, drifts, noise and time, on [−2, 2] or its square.

A case holds plain functions. `posed` words it for wgframework, and `plain_flows.py` solves it
with NumPy and SciPy alone.
"""

from dataclasses import dataclass, field

import numpy as np
from gradient_checks import Bending

import wgframework as wg

SIZES = {
    "line": [(50,), (100,), (200,), (400,)],
    "long line": [(1000,), (2000,), (4000,)],
    "plane": [(32, 32), (48, 48), (64, 64), (96, 96)],
    "small plane": [(16, 16), (24, 24)],
}

TIMED = (
    "pulsing noise",
    "swinging drift",
    "moving trap",
    "feeding",
    "killing pulse",
    "swinging inflow",
)


@dataclass
class Case:
    """Functions of place take the list of coordinates, and then the time."""

    shape: tuple
    periodic: bool
    obstacle: bool
    words: list = field(default_factory=list)
    start: object = None
    t_end: float = 1.0
    accuracy: float = 1e-3
    powers: tuple = ()  # (exponent, strength)
    cosh: float = 0.0  # the strength of ∫cosh ρ
    bending: float = 0.0
    noise: object = None
    potential: object = None
    kernel: object = None
    drift: object = None
    source: object = None  # of the density first
    walls: dict = field(default_factory=dict)  # (kind, value of the time, rate)
    timed: set = field(default_factory=set)  # the names of those that change
    jumps: tuple = ()

    def __str__(self):
        where = "×".join(map(str, self.shape)) + " ring" * self.periodic + " hole" * self.obstacle
        return f"{', '.join(self.words)} on {where}, t = {self.t_end:.2g}, {self.accuracy:g}"

    def inside(self, x):
        return ~(self.obstacle & (abs(x[0] + 0.5) < 0.5) & (abs(x[-1] - 1) < 0.5))


def case(kind, seed):
    rng = np.random.default_rng([seed, list(SIZES).index(kind)])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def pick(options):
        name = list(options)[rng.integers(len(options))]
        c.words += [name] * bool(options[name])
        c.timed |= set(options[name]) if name in TIMED else set()
        for part, value in options[name].items():
            setattr(c, part, value)

    shape = SIZES[kind][rng.integers(len(SIZES[kind]))]
    periodic = bool(rng.random() < 0.15)
    c = Case(shape, periodic, len(shape) > 1 and not periodic and bool(rng.random() < 0.25))
    c.t_end = between(0.1, 30 if len(shape) == 1 else 10)
    c.accuracy = [1e-2, 1e-3, 1e-3, 1e-4][rng.integers(4)]
    s, force, pace = between(0.02, 1), between(0.3, 2), between(0.5, 5)
    centre, width = rng.uniform(-1, 0.5, 2), between(0.1, 1)
    begin, end = c.t_end * (rng.uniform(0.1, 0.8) + np.array([0, between(0.01, 0.2)]))

    def squared(x):
        return sum((axis - at) ** 2 for axis, at in zip(x, centre, strict=False))

    def wave(x, shift=0.0):
        return sum(np.cos(np.pi / 2 * (axis - shift)) for axis in x)

    def well(x, shift=0.0):
        return -wave(x, shift) if periodic else sum((axis - shift) ** 2 for axis in x) / 2

    def stream(x):
        if len(x) == 1 or periodic:
            return [force * (1 + 0.5 * np.sin(np.pi / 2 * axis)) / 2 for axis in x[::-1]]
        return [-force * x[1] * (1 - x[0] ** 2 / 4), force * x[0] * (1 - x[1] ** 2 / 4)]

    pick(
        {
            "bump": {"start": lambda x: np.exp(-squared(x) / width)},
            "lifted bump": {"start": lambda x: 0.05 + np.exp(-squared(x) / width)},
            "cap": {"start": lambda x: np.maximum(1 - squared(x), 0)},
            "box": {"start": lambda x: 1.0 * (abs(x[0] + 0.5) < 1) * (abs(x[-1] + 0.5) < 1)},
            "ripple": {"start": lambda x: 0.5 + 0.02 * wave(x, centre[0])},
        }
    )
    spreading = {
        "heat": {"powers": ((1, s),)},
        "weak heat": {"powers": ((1, s / 10),)},
        "porous": {"powers": (([1.5, 2, 2, 3][rng.integers(4)], s),)},
        "heat and porous": {"powers": ((1, s / 10), (2, s))},
        "local": {"powers": ((1, s / 3),), "cosh": s},
        "noise": {"noise": lambda x, t: s * (1 + 0.4 * wave(x))},
        "pulsing noise": {"noise": lambda x, t: s * (1 + 0.4 * wave(x) * np.cos(pace * t))},
    }
    if kind == "line":
        spreading["film"] = {"powers": ((1, s / 3),), "bending": s / 30}
    pick(spreading)
    pushes = {
        "none": {},
        "drift": {"drift": lambda x, t: stream(x)},
        "swinging drift": {"drift": lambda x, t: [v * np.cos(pace * t) for v in stream(x)]},
    }
    if c.noise is None:
        pushes |= {
            "trap": {"potential": lambda x, t: force * well(x)},
            "moving trap": {"potential": lambda x, t: force * well(x, np.sin(pace * t) / 2)},
            "barrier": {"potential": lambda x, t: force / 4 * np.cos(np.pi * x[0])},
            "attraction": {"kernel": lambda r: -force * np.exp(-2 * r * r)},
            "repulsion": {"kernel": lambda r: force * np.exp(-2 * r)},
        }
    pick(pushes)

    def pulse(t):
        return 1.0 * ((begin <= t) & (t < end))

    sources = {
        **{f"none {k}": {} for k in range(4)},
        "decay": {"source": lambda rho, x, t: -0.3 * rho},
        "logistic": {"source": lambda rho, x, t: rho * (1 - rho)},
        "feeding": {
            "source": lambda rho, x, t: np.sin(pace * t) ** 2 * np.exp(-4 * x[0] ** 2) - rho / 2
        },
        "killing pulse": {
            "source": lambda rho, x, t: -pulse(t) / (end - begin) * (x[0] > 0) * rho,
            "jumps": (begin, end),
        },
    }
    pick(sources)
    absorbing, level = ("density", lambda t: 0.0, 0), ("density", lambda t: 0.7, 0)
    swinging = "flux", lambda t: s * np.sin(pace * t) ** 2, 0
    walls = {
        **{f"closed {k}": {} for k in range(3)},
        "open wall": {"walls": {"x+": absorbing}},
        "through": {"walls": {"x-": level, "x+": absorbing}},
        "swinging inflow": {"walls": {"x-": swinging, "x+": absorbing}},
        "robin": {"walls": {"x+": ("robin", lambda t: 0.1, force)}},
    }
    if not (periodic or c.bending):
        pick(walls)
    return c


def posed(c):
    """The arguments and keywords of `wg.gradient_flow`."""
    bounds = [(-2, 2)] * len(c.shape)
    x = wg.Grid(bounds, c.shape).coordinates
    mask = c.inside(x) if c.obstacle else None
    grid = wg.Grid(bounds, c.shape, periodic=c.periodic, mask=mask)

    def worded(name, f):
        if len(x) == 1:
            return (lambda x, t: f([x], t)) if name in c.timed else lambda x: f([x], 0.0)
        return (lambda x, y, t: f([x, y], t)) if name in c.timed else lambda x, y: f([x, y], 0.0)

    parts = [wg.Diffusion(*power) for power in c.powers]
    if c.cosh:
        parts.append(wg.LocalEnergy(lambda r: c.cosh * np.cosh(r), lambda r: c.cosh * np.sinh(r)))
    if c.bending:
        parts.append(Bending(c.bending))
    if c.potential:
        parts.append(wg.Potential(worded("potential", c.potential)))
    if c.kernel:
        parts.append(wg.Interaction(c.kernel))
    options = {"t_end": c.t_end, "accuracy": c.accuracy, "output_times": [c.t_end / 3]}
    if c.noise:
        options["diffusion"] = worded("noise", c.noise)
    if c.drift:
        options["drift"] = worded("drift", c.drift)
    if c.source and "source" not in c.timed:
        options["source"] = lambda rho: c.source(rho, x, 0.0)
    elif c.source and len(x) == 1:
        options["source"] = lambda rho, x, t: c.source(rho, [x], t)
    elif c.source:
        options["source"] = lambda rho, x, y, t: c.source(rho, [x, y], t)
    if c.walls:
        options["boundary"] = {name: _condition(worded, *wall) for name, wall in c.walls.items()}
    return (c.start(x) * c.inside(x), sum(parts) if parts else None, grid), options


def _condition(worded, kind, value, rate):
    if kind == "flux":
        return wg.FixedFlux(worded("walls", lambda x, t: value(t)))
    return wg.FixedDensity(value(0)) if kind == "density" else wg.Robin(rate, value(0))
