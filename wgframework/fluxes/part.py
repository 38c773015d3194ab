"""What the Jacobian asks of a part through which cells lose or gain mass."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from wgframework.support.arrays import Array, Index


class Entries(NamedTuple):
    """Places in a sparse matrix.

    Attributes:
        rows: the cell that loses mass; or for a transfer, the face that it crosses.
        columns: the cell on which that depends.
        totals: the flow's total that counts it; see `Forcing`. A transfer has 0.
    """

    rows: Index
    columns: Index
    totals: Index

    def joined(self, *others: "Entries") -> "Entries":
        """These, and then the others."""
        return Entries(*map(np.concatenate, zip(self, *others, strict=True)))


NO_ENTRIES = Entries(*np.zeros((3, 0), dtype=np.intp))


class LinearisationPoint(NamedTuple):
    """Where the equation is linearised.

    Attributes:
        density: as it was given, within its range.
        table, slopes: the cells' table and its slopes, at that density lifted off vacuum.
        is_rough: whether it is for Newton's method, which needs only a few digits.
        gain: the source at this density, if it is at hand.
    """

    density: Array
    table: Array
    slopes: Array
    is_rough: bool
    gain: Array | None


class LossPart(ABC):
    """Its losses are rates at which the cells' densities fall."""

    @property
    @abstractmethod
    def by_density(self) -> Entries:
        """Where they depend on a density, with the field held: the part of ξ that is not local."""

    @property
    def by_field(self) -> Entries:
        """Where they depend on the field."""
        return NO_ENTRIES

    @abstractmethod
    def slopes(self, state: LinearisationPoint) -> tuple[Array, Array]:
        """Their derivatives at those two sets of places."""
