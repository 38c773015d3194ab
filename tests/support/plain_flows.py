"""The flows of `flow_cases.py` as a user would write them with NumPy and SciPy alone.

The flux is −∇P + vρ. A face has the mean of its two densities, or where that would ripple, van
Leer's upwind value. Nothing here comes from wgframework.
"""

import itertools
import math
import time
import warnings

import numpy as np
from scipy import fft, sparse
from scipy.integrate import odeint, solve_ivp


class TooSlow(Exception):
    pass


class PlainFlow:
    def __init__(self, case, finer=1):
        self.case, self.shape = case, tuple(finer * n for n in case.shape)
        self.h, self.axes = 4 / self.shape[0], range(len(self.shape))
        edges = np.linspace(-2, 2, self.shape[0] + 1)
        centres = edges[1:] - self.h / 2
        self.x = np.meshgrid(*[centres] * len(self.shape), indexing="ij")
        self.faces = [
            np.meshgrid(*(edges if k == a else centres for k in self.axes), indexing="ij")
            for a in self.axes
        ]
        inside = case.inside(self.x) & np.ones(self.shape, dtype=bool)
        self.start = case.start(self.x) * inside
        self.open = [self.padded(1.0 * inside, a, 1) for a in self.axes]
        self.open = [pad[1:] * pad[:-1] for pad in self.open]
        self.convolve = self.convolution() if case.kernel else None
        self.speeds = self.given_speeds(0.0)
        self.noise = case.noise(self.x, 0.0) if case.noise else None
        spread = sum(k for m, k in case.powers if m == 1) + ((case.noise and self.noise.min()) or 0)
        fastest = max(np.abs(v).max() for v in self.all_speeds(self.start + 0.5, 0.0))
        self.limited = 2 * finer * fastest * self.h > spread
        self.deadline = math.inf

    def padded(self, values, axis, width):
        """With this axis first, and ghost cells on it."""
        values = values.swapaxes(0, axis)
        if self.case.periodic:
            return np.concatenate([values[-width:], values, values[:width]])
        return np.concatenate([values[:1]] * width + [values] + [values[-1:]] * width)

    def convolution(self):
        n = self.shape[0]
        size = n if self.case.periodic else 2 * n
        offsets = np.meshgrid(*[self.h * fft.fftfreq(size, 1 / size)] * len(self.shape))
        table = self.case.kernel(np.sqrt(sum(x**2 for x in offsets))) * self.h ** len(self.shape)
        if len(self.shape) == 1 and n <= 400:
            return table[np.subtract.outer(np.arange(n), np.arange(n))].dot
        symbol, kept = fft.rfftn(table), (slice(n),) * len(self.shape)
        return lambda rho: fft.irfftn(symbol * fft.rfftn(rho, table.shape), table.shape)[kept]

    def given_speeds(self, t):
        c = self.case
        if c.drift:
            return [c.drift(self.faces[a], t)[a].swapaxes(0, a) for a in self.axes]
        if c.potential:
            return self.falls(c.potential(self.x, t))
        return [0.0 for _ in self.axes]

    def falls(self, potential):
        pads = [self.padded(potential, a, 1) for a in self.axes]
        speeds = [(pad[:-1] - pad[1:]) / self.h for pad in pads]
        if self.case.walls:
            speeds[0][0], speeds[0][-1] = speeds[0][1], speeds[0][-2]
        return speeds

    def all_speeds(self, rho, t):
        c = self.case
        speeds = self.given_speeds(t) if c.timed & {"drift", "potential"} else self.speeds
        if not (c.kernel or c.bending):
            return speeds
        potential = self.convolve(rho) if c.kernel else 0.0
        if c.bending:
            potential = potential - c.bending * np.diff(self.padded(rho, 0, 1), 2) / self.h**2
        return [v + w for v, w in zip(speeds, self.falls(potential), strict=True)]

    def pressure(self, rho, noise):
        c = self.case
        if c.noise:
            return noise * rho
        total = sum(k * (rho if m == 1 else np.maximum(rho, 0) ** m) for m, k in c.powers)
        return total + c.cosh * (rho * np.sinh(rho) - np.cosh(rho)) if c.cosh else total

    def face_values(self, rho, axis, speed):
        if not self.limited:
            pad = self.padded(rho, axis, 1)
            return (pad[1:] + pad[:-1]) / 2
        pad = self.padded(rho, axis, 2)
        steps = pad[1:] - pad[:-1]
        if self.case.obstacle:
            steps[1:-1] *= self.open[axis]
        half = np.maximum(steps[1:] * steps[:-1], 0) / (steps[1:] + steps[:-1] + 1e-300)
        return np.where(speed > 0, pad[1:-2] + half[:-1], pad[2:-1] - half[1:])

    def wall_flux(self, name, rho, pressure, speed, t):
        """Along +x."""
        (kind, value, rate), (end, out) = self.case.walls[name], (-1, 1) if "+" in name else (0, -1)
        if kind == "flux":
            return -out * value(t)
        noise = self.case.noise and self.case.noise([x[end] for x in self.faces[0]], t)
        speed = out * (speed[end] if np.ndim(speed) else speed)

        def leaving(outer):
            carried = speed * (np.where(speed > 0, rho[end], outer) if self.limited else outer)
            return carried + (pressure[end] - self.pressure(outer, noise)) * 2 / self.h

        if kind == "density":
            return out * leaving(value(t))
        level, slope = leaving(rho[end]), (leaving(rho[end] + 1e-4) - leaving(rho[end])) / 1e-4
        outer = rho[end] + (level - rate * (rho[end] - value(t))) / (rate - slope)
        return out * rate * (outer - value(t))

    def rate(self, t, flat):
        if time.perf_counter() > self.deadline:
            raise TooSlow
        c, rho = self.case, flat.reshape(self.shape)
        pressure = self.pressure(rho, c.noise(self.x, t) if "noise" in c.timed else self.noise)
        total = c.source(rho, self.x, t) if c.source else 0.0
        for axis, speed in enumerate(self.all_speeds(rho, t)):
            pad = self.padded(pressure, axis, 1)
            flux = (pad[:-1] - pad[1:]) / self.h
            if np.ndim(speed):
                flux += speed * self.face_values(rho, axis, speed)
            if c.obstacle:
                flux *= self.open[axis]
            if not c.periodic:
                flux[0] = flux[-1] = 0.0
            for name in c.walls if axis == 0 else ():
                flux[-1 if "+" in name else 0] = self.wall_flux(name, rho, pressure, speed, t)
            total = total + ((flux[:-1] - flux[1:]) / self.h).swapaxes(0, axis)
        return (total * c.inside(self.x) if c.obstacle else total).ravel()

    def frames(self, method, rtol, seconds=math.inf, start=None):
        """At a third of the run and at its end; None if the method fails or takes longer."""
        self.deadline = time.perf_counter() + seconds
        c, rho = self.case, (self.start if start is None else start).ravel()
        wanted, found = [c.t_end / 3, c.t_end], {}
        try:
            with warnings.catch_warnings(action="error"), np.errstate(all="ignore"):
                for begin, end in itertools.pairwise([0, *c.jumps, c.t_end]):
                    times = [begin * (1 + 1e-13), *(t for t in wanted if begin < t < end), end]
                    times[-1] *= 1 - 1e-13
                    *middle, rho = self.integrated(method, rho, times, rtol)
                    found |= dict(zip(times[1:], middle, strict=False))
        except (TooSlow, Warning, ValueError, RuntimeError):
            return None
        return np.reshape([found[wanted[0]], rho], (2, *self.shape))

    def integrated(self, method, rho, times, rtol):
        c, n = self.case, self.shape[0]
        reach, atol = 2 if self.limited or c.bending else 1, 0.01 * rtol
        if method == "odeint":
            band = None if c.kernel or c.periodic else reach * rho.size // n
            if band is None and rho.size > 2500:
                raise TooSlow
            options = {"ml": band, "mu": band, "tfirst": True, "mxstep": 10**7, "tcrit": times[-1:]}
            return odeint(self.rate, rho, times, rtol=rtol, atol=atol, **options)[1:]
        options = {"rtol": rtol, "atol": atol}
        if method == "BDF":  # which gets the near part of an interaction's Jacobian
            near = [k + wrap for k in range(-reach, reach + 1) for wrap in {0, -n * np.sign(k)}]
            near = near if c.periodic else range(-reach, reach + 1)
            line = sum(sparse.eye_array(n, k=k) for k in near)
            options["jac_sparsity"] = line if len(self.shape) == 1 else sparse.kronsum(line, line)
        solved = solve_ivp(self.rate, (times[0], times[-1]), rho, method, times[1:], **options)
        if not solved.success:
            raise TooSlow
        return solved.y.T

    def accurate(self, seconds, start=None):
        """The frames, well within the case's accuracy, by the first method that gets there."""
        methods = ["odeint", "BDF", "RK45"] if len(self.shape) == 1 else ["RK45", "BDF"]
        rtol = self.case.accuracy / 300
        found = (self.frames(method, rtol, seconds, start) for method in methods)
        return next((frames for frames in found if frames is not None), None)


def gap(frames, others):
    """The largest relative L¹ distance. A mean density of 1e-8 counts as all but nothing."""
    pairs = zip(frames, others, strict=True)
    return max(np.abs(a - b).mean() / (np.abs(b).mean() + 1e-8) for a, b in pairs)


def coarsened(frames):
    """The means over blocks of two cells an axis."""
    for axis in range(1, frames.ndim):
        frames = np.add.reduceat(frames, np.arange(0, frames.shape[axis], 2), axis) / 2
    return frames
