"""The part of the equation that moves mass between cells: one flux for each face."""

from functools import cached_property

import numpy as np

from wgframework.fluxes import face_slopes
from wgframework.fluxes.face_rule import ATTRIBUTES, FaceRule
from wgframework.fluxes.faces import Faces, LinearFaces, put_linear_fluxes
from wgframework.fluxes.table import DENSITY, PRESSURE, CellTable
from wgframework.support.arrays import Array
from wgframework.support.compiled import over_cells


class Transport:
    """F = K·M(ρ_face)·(ξᵢ − ξⱼ), from left to right. A table is that of `table.py`."""

    def __init__(self, faces: Faces, rule: FaceRule, cells: CellTable, linear: LinearFaces) -> None:
        self._faces = faces
        self._rule = rule
        self._linear = linear
        self._is_long = not cells.is_short
        self._crowding = 1 / cells.top

    def fluxes(self, table: Array) -> Array:
        """(faces,)."""
        faces, out = self._faces, np.empty(self._faces.size)
        arrays = faces.cells, faces.conductance, faces.push, table, self._crowding, out
        if loop := self._rule.fluxes(self._is_long):
            over_cells(loop, out.size, len(table) // 2 * out.size, faces.runs, *arrays)
        else:
            face_slopes.write_carriers(*arrays)
            out *= self._rule.densities(self._seen(table, np.zeros(0)))
        if self._linear.count:
            put_linear_fluxes(self._linear, faces.cells, table[DENSITY], out)
        return out

    def slopes(self, table: Array, cell_slopes: Array, by_cells: Array) -> Array:
        """Write the slopes by the density in each of `Faces.cells`; give those by the fall in φ."""
        faces, by_fall = self._faces, np.empty(self._faces.size)
        seen, rule_slopes = self._seen(table, cell_slopes[PRESSURE]), self._room[1]
        rule = seen, self._rule.linearise(seen, rule_slopes), rule_slopes
        given = faces.cells, faces.conductance, faces.push, (table, cell_slopes), self._crowding
        face_slopes.write_slopes(*given, rule, by_cells, by_fall)
        if self._linear.count:
            face_slopes.put_linear_slopes(self._linear, by_cells, by_fall)
        return by_fall

    def _seen(self, table: Array, diffusivity: Array) -> Array:
        """The faces as the rule sees them."""
        faces, out = self._faces, self._room[0]
        face_slopes.write_faces(faces.cells, faces.push, table, diffusivity, self._crowding, out)
        return out

    @cached_property
    def _room(self) -> Array:
        return np.empty((2, ATTRIBUTES, self._faces.size))
