"""Gmsh's physical curves as parts of a mesh's boundary."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

import wgframework as wg
from wgframework_meshes.inputs import Index

# For each group, the ends of its segments: (segments, 2, axes).
Groups = Mapping[str, wg.Array]
# A point lies on a segment if the way through it is longer by less than this share.
_STRAIGHT = 1e-9


def physical_curves(mesh: Any) -> Groups:
    """Those of a meshio mesh, each by its name, or else by its number."""
    tags = mesh.cell_data.get("gmsh:physical", [])
    lines = [k for k, block in enumerate(mesh.cells) if block.dim == 1 and k < len(tags)]
    names = (
        {int(tag): name for name, (tag, dim) in mesh.field_data.items() if dim == 1}
        if lines
        else {}
    )
    found = {}
    for tag in sorted({*names, *(int(tag) for k in lines for tag in np.unique(tags[k]))} - {0}):
        name = names.get(tag, str(tag))
        # Only the sets know of a curve's second group.
        sets = mesh.cell_sets.get(name) or [np.flatnonzero(own == tag) for own in tags]
        segments = [mesh.cells[k].data[sets[k], :2] for k in lines if sets[k] is not None]
        found[name] = mesh.points[np.concatenate([np.zeros((0, 2), int), *segments])]
    return found


def partition(groups: Groups, middles: wg.Array, wanted: Collection[str]) -> dict[str, Index]:
    """The boundary edges, given by their middles, of each group; "boundary" has the rest.

    An edge in several groups goes to the one that is wanted, or else to the first.
    """
    owners, found = np.full(len(middles), -1), {}
    names = sorted(groups, key=lambda name: name not in wanted)
    for number, name in enumerate(names):
        edges = _on(groups[name][..., : middles.shape[1]], middles)
        taken = owners[edges].max(initial=-1)
        if name in wanted and taken >= 0:
            raise wg.InputError(
                f"The groups {names[taken]!r} and {name!r} share edges, which can have only one "
                "condition. Name one of them."
            )
        owners[edges[owners[edges] < 0]] = number
        found[name] = np.flatnonzero(owners == number)
    found["boundary"] = np.union1d(np.flatnonzero(owners < 0), found.get("boundary", [])).astype(
        int
    )
    return {name: found[name] for name in [*groups, "boundary"] if found[name].size}


def _on(segments: wg.Array, points: wg.Array) -> Index:
    """The points that lie on some segment."""
    from scipy.spatial import KDTree

    if not len(segments):
        return np.zeros(0, dtype=np.intp)
    lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
    near = KDTree(points).query_ball_point(segments.mean(axis=1), lengths / 2)
    owners = np.repeat(np.arange(len(near)), [len(own) for own in near])
    candidates = np.concatenate(near).astype(np.intp)
    through = np.linalg.norm(segments[owners] - points[candidates, None], axis=2).sum(axis=1)
    return np.unique(candidates[through <= (1 + _STRAIGHT) * lengths[owners]])
