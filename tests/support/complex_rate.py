"""The finite-volume rate written anew in complex numbers, whose complex steps give its Jacobian.

Only what does not depend on the density is taken from the product: the faces and their constants.
"""

import numpy as np

STEP = 1e-40


def less(a, b):
    return np.real(a) < np.real(b)


def smaller(a, b):
    return np.where(less(a, b), a, b)


def larger(a, b):
    return np.where(less(a, b), b, a)


def size(a):
    return np.where(less(a, 0), -a, a)


def koren(behind, up, down):
    ahead, back = down - up, up - behind
    third = (2 * ahead + back) / 6
    rise = larger(smaller(smaller(ahead, back), third), 0)
    return up + rise + smaller(larger(larger(ahead, back), third), 0)


def bernoulli(z):
    return np.where(z == 0, 1, z / np.expm1(z))


def limited(face):
    weight = smaller(larger(2 * face["peclet"] - 1, 0), 1) * face["share"]
    return face["mean"] + weight * (face["limited"] - face["mean"])


def scharfetter_gummel(face):
    up, down = face["upwind"], face["downwind"]
    peclet = face["drift"] * np.log(up / down) / face["diffusion"]
    peclet = larger(peclet, -700)
    flux = bernoulli(-peclet) * up - bernoulli(smaller(peclet, 700)) * down
    fitted = flux / (np.log(up / down) + peclet)
    return np.where(face["diffusion"] == 0, up, fitted)


def weno(a, b, c, d, e):
    """Jiang and Shu's fifth-order value between c and d, with weights that have no units."""
    floor = 1e-3 * c * c
    first = 0.1 / (floor + 13 / 12 * (a - 2 * b + c) ** 2 + (a - 4 * b + 3 * c) ** 2 / 4) ** 2
    second = 0.6 / (floor + 13 / 12 * (b - 2 * c + d) ** 2 + (b - d) ** 2 / 4) ** 2
    third = 0.3 / (floor + 13 / 12 * (c - 2 * d + e) ** 2 + (3 * c - 4 * d + e) ** 2 / 4) ** 2
    total = first * (2 * a - 7 * b + 11 * c) + second * (5 * c + 2 * d - b)
    return (total + third * (2 * c + 5 * d - e)) / (6 * (first + second + third))


RULES = {
    "limited": limited,
    "upwind": lambda face: face["upwind"],
    "central": lambda face: face["mean"],
    "scharfetter-gummel": scharfetter_gummel,
    "blend": lambda face: (face["upwind"] + face["limited"]) / 2,
    "weno": lambda face: weno(*face["cells"]),
}


class ComplexRate:
    """`model` has powers, local, field, mobility, source and laws: functions of complex cells."""

    def __init__(self, balance, model, rule):
        self.balance, self.model, self.rule, self.top = balance, model, RULES[rule], balance.top

    def bare(self, rho):
        return rho * (1 - rho / self.top)

    def entropy(self, rho):
        return np.log(rho / (1 - rho / self.top))

    def power(self, rho):
        terms = (
            k * np.log(rho) if m == 1 else k * m / (m - 1) * rho ** (m - 1)
            for m, k in self.model.powers
        )
        return sum(terms, 0 * rho)

    def local(self, rho):
        return self.model.local(rho) + self.power(rho) * (self.top < np.inf)

    def pressure(self, rho):
        return sum((k * rho**m for m, k in self.model.powers), 0 * rho) * (self.top == np.inf)

    def diffusivity(self, rho):
        lower = rho * (1 - 1e-3)
        secant = (self.local(rho) - self.local(lower)) / (self.entropy(rho) - self.entropy(lower))
        return larger(secant, 0)

    def cushion(self, rho):
        known = self.balance.cells.cushion
        if known is None:
            return 0 * rho
        return known.strength * (rho / known.peak) ** known.power * (1 - rho / self.top)

    def factor(self, rho):
        return self.model.mobility(rho) / self.bare(rho)

    def fluxes(self, rho, rest):
        faces, power = self.balance.faces, self.power(rho) * (self.top == np.inf)
        push = faces.push if faces.push.size else 0
        sign = np.sign(
            np.real((power + rest)[faces.cells[0]] - (power + rest)[faces.cells[1]] + push)
        )
        rows = np.arange(len(faces.cells))
        up, down, behind, beyond, *far = np.where(sign > 0, faces.cells, faces.cells[rows ^ 1])
        a, b = rho[up], rho[down]
        d, c = (smaller(x[up], x[down]) for x in (self.diffusivity(rho), self.cushion(rho)))
        entropic = d * (self.entropy(a) - self.entropy(b))
        diffusion = power[up] - power[down] + entropic
        drift = rest[up] - rest[down] + sign * push - entropic
        middle = (self.bare(a) + self.bare(b)) / 2
        pressure = self.pressure(a) - self.pressure(b) + (d + c) * (a - b)
        slope = diffusion + c * (a - b) / middle
        mean = np.where(slope == 0, middle, smaller(pressure / slope, larger(a, b)))
        room = 1 - koren(rho[beyond], b, a) / self.top
        share = np.where(less(0, diffusion), larger(drift, 0) / (diffusion + drift), 1)
        face = {
            "upwind": a,
            "downwind": b,
            "mean": mean / room,
            "diffusion": diffusion,
            "drift": drift,
            "peclet": np.where(pressure == 0, 9, size(drift * (a - b) / pressure)),
            "limited": koren(rho[behind], a, b),
            "share": share,
            "cells": (rho[far[0]] if far else None, rho[behind], a, b, rho[beyond]),
        }
        weights = self.bare(a) ** 2, self.bare(b) ** 2
        factor = (weights[0] * self.factor(rho)[up] + weights[1] * self.factor(rho)[down]) / sum(
            weights
        )
        return sign * faces.conductance * factor * room * self.rule(face) * (diffusion + drift)

    def outflow(self, rho, rest, f):
        """Through one open face."""
        parts, (held, law) = self.balance.walls.parts, self.model.laws[f]
        i, j = parts.cells[f], parts.behind[f]
        middle = rho.copy()
        middle[i] = rho[i] if held is None else (rho[i] + held) / 2
        d, h = self.diffusivity(rho), self.entropy(rho)
        drop = rest[j] - rest[i] - smaller(d[i], d[j]) * (h[j] - h[i])
        fall = (parts.shares[f] * drop + parts.push[f]) * (1 - middle[i] / self.top)
        conductance, extra = (
            parts.conductance[f] * self.factor(middle)[i],
            self.diffusivity(middle)[i],
        )

        def arriving(outer):
            slope = extra + (self.pressure(rho[i]) - self.pressure(outer)) / (rho[i] - outer)
            if abs(fall) >= 40 * abs(slope):
                return conductance * fall * (rho[i] if less(0, fall) else outer)
            there, back = bernoulli(-fall / slope), bernoulli(fall / slope)
            return conductance * slope * (there * rho[i] - back * outer)

        def gap(outer):
            return arriving(outer) - parts.areas[f] * law(outer)

        if held is not None or not less(0, gap(0.0)):
            return arriving(held or 0.0)
        outer = parts.at_wall[f] * (1 + 1e-6) + 0j
        if law(0.0) == law(1.0) or less(0, gap(1e100)):  # more arrives than it can ever let out
            return parts.areas[f] * law(1e100)
        for _ in range(8):  # Newton's method, with a real slope
            step = 1e-6 * outer.real
            outer -= gap(outer) * 2 * step / np.real(gap(outer + step) - gap(outer - step))
        return parts.areas[f] * law(outer)

    def __call__(self, rho):
        balance, cells = self.balance, self.balance.faces.cells
        rest = self.local(rho) + self.model.field(rho)
        gain, flux = np.zeros(rho.size, complex), self.fluxes(rho, rest)
        np.add.at(gain, cells[0], -flux)
        np.add.at(gain, cells[1], flux)
        for f in range(len(self.model.laws)):
            gain[balance.walls.cells[f]] -= self.outflow(rho, rest, f)
        return gain / balance.volumes + self.model.source(rho)

    def jacobian(self, rho):
        with np.errstate(all="ignore"):
            return np.transpose([self(rho + 1j * STEP * e).imag for e in np.eye(rho.size)]) / STEP
