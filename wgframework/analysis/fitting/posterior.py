"""The fit's problem with the flows linearised: its steps, its smoothing and its errors.

The smoothing makes the data most likely, by Fellner and Schall's iteration (Wood and Fasiolo,
Biometrics 73, 2017).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from scipy import linalg

import wgframework as wg
from wgframework.analysis.fitting.unknowns import Parameter, Unknowns

# A number is not determined if the others raise its variance so many times. Steps are damped by at
# least the inverse, so that they leave such a combination alone.
_CONFOUNDED = 1e4
# This share of the diagonal keeps a matrix clear of rounding.
_RIDGE = 1e-11
# A constant added to an array changes nothing if its effect is below this share of the entries'.
_CONSTANT = 1e-6
# The smoothing stays within this factor of that at which data and roughness weigh the same. It is
# renewed up to so many times, until it changes by less than the last share.
_RANGE, _MOST_RENEWALS, _RENEWED = 1e7, 20, 0.1


@attrs.frozen(eq=False)
class Normal:
    """Sums over all the data, for the Jacobian J, the weights W and the residuals r.

    Attributes:
        information, pull: JᵀWJ and JᵀWr.
    """

    information: wg.Array
    pull: wg.Array


class Posterior:
    """Attributes:
    smoothing: the weight of each array's roughness.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        vector: wg.Array,
        normal: Normal,
        smoothing: tuple[Mapping[str, float], Mapping[str, float]],
        mass: wg.Array,
    ) -> None:
        """`smoothing` is what is given, and a start for the rest; `mass` a flat typical density."""
        self._unknowns, self._vector, self._normal = unknowns, vector, normal
        self._scales, self._gauge = np.diag(normal.information).copy(), 0 * normal.information
        self._free: list[Parameter] = []
        for block in unknowns.arrays:
            self._scales[block.span] = self._scales[block.span].mean()
            self._fix_constant(block, mass)
        self._scales[self._scales <= 0] = 1.0
        given, earlier = smoothing
        self.smoothing = {block.name: self._even(block) for block in unknowns.arrays}
        self.smoothing |= {**earlier, **given}
        chosen = [block for block in unknowns.arrays if block.name not in given]
        for _ in range(_MOST_RENEWALS):
            if not self._renew([block for block in chosen if np.any(block.penalty)]):
                break
        self._prior = self._roughness()

    def _fix_constant(self, block: Parameter, mass: wg.Array) -> None:
        """If a constant changes nothing, hold the array's mean at that of the guess."""
        own = self._normal.information[block.span, block.span]
        if own.sum() <= _CONSTANT * np.trace(own):
            mean = block.basis.T @ (mass if block.is_field else np.ones(block.guess.size))
            self._gauge[block.span, block.span] = (
                np.trace(own) * np.outer(mean, mean) / mean.sum() ** 2
            )
            self._free.append(block)

    def _even(self, block: Parameter) -> float:
        assert block.penalty is not None
        return float(self._scales[block.span].sum() / (np.trace(block.penalty) or 1.0))

    def _roughness(self) -> wg.Array:
        total = self._gauge.copy()
        for block in self._unknowns.arrays:
            total[block.span, block.span] += self.smoothing[block.name] * np.asarray(block.penalty)
        return total

    def _inverse(self, prior: wg.Array, damping: Any) -> wg.Array:
        matrix = self._normal.information + prior + np.diag(damping * self._scales)
        root = np.sqrt(np.diag(matrix))
        scaled = matrix / np.outer(root, root) + _RIDGE * np.eye(root.size)
        return np.linalg.inv(scaled) / np.outer(root, root)

    def _renew(self, blocks: list[Parameter]) -> bool:
        """Whether any smoothing has changed."""
        if not blocks:
            return False
        prior, before = self._roughness(), dict(self.smoothing)
        inverse = self._inverse(prior, _RIDGE)
        best = self._vector + inverse @ (self._normal.pull - prior @ self._vector)
        for block in blocks:
            penalty, own = np.asarray(block.penalty), best[block.span]
            used = block.rank - before[block.name] * np.sum(
                inverse[block.span, block.span] * penalty
            )
            wanted, even = max(used, _RIDGE) / (own @ penalty @ own + 1e-300), self._even(block)
            self.smoothing[block.name] = float(np.clip(wanted, even / _RANGE, even * _RANGE))
        return any(
            abs(self.smoothing[name] / old - 1) > _RENEWED for name, old in before.items() if old
        )

    def penalty(self, vector: wg.Array) -> float:
        """What the roughness adds to the deviance."""
        return float(vector @ self._prior @ vector)

    def step(self, damping: float) -> tuple[wg.Array, float]:
        """Levenberg and Marquardt's, and the fall in the penalised deviance that it promises."""
        dampings = np.full(self._vector.size, damping)
        for block in self._unknowns.numbers:
            dampings[block.span] += 1 / _CONFOUNDED
        pull = self._normal.pull - self._prior @ self._vector
        step = self._inverse(self._prior, dampings + _RIDGE) @ pull
        return step, float(2 * pull @ step - step @ (self._normal.information + self._prior) @ step)

    def errors(self, scatter: wg.Array) -> tuple[dict[str, Any], list[str]]:
        """Standard errors, for this covariance of the pull; and what the data cannot tell."""
        inverse = self._inverse(self._prior, _RIDGE)
        covariance = inverse @ (scatter + self._prior - self._gauge) @ inverse
        found = {}
        for block in self._unknowns.blocks:
            squares = block.basis.multiply(block.basis @ covariance[block.span, block.span]).sum(
                axis=1
            )
            found[block.name] = block.shaped(np.sqrt(np.maximum(np.ravel(squares), 0)))
        inflation = np.diag(inverse) * self._scales
        lost = [
            block for block in self._unknowns.numbers if inflation[block.span.start] > _CONFOUNDED
        ]
        remarks = [f"{block.name} is known only up to a constant." for block in self._free]
        return found | {block.name: np.inf for block in lost}, self._confusion(
            lost, inverse
        ) + remarks

    def _confusion(self, lost: list[Parameter], inverse: wg.Array) -> list[str]:
        if not lost:
            return []
        places, names = [block.span.start for block in lost], [block.name for block in lost]
        if len(lost) == 1:
            return [f"The data cannot tell {names[0]}: it has no effect that the rest has not."]
        root = np.sqrt(self._scales[places])
        worst = linalg.eigh(inverse[np.ix_(places, places)] * np.outer(root, root))[1][:, -1] / root
        ratio = " : ".join(f"{share:.2g}" for share in worst / worst[np.abs(worst).argmax()])
        return [
            f"The data cannot tell {', '.join(names[:-1])} and {names[-1]} apart: changing them in "
            f"the ratio {ratio} changes next to nothing. Fix one, or add another experiment."
        ]
