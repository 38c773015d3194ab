"""Mesh files as points and triangles."""

import io
import os
import re
import threading
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import wgframework as wg
from wgframework_meshes import inputs, polygons
from wgframework_meshes.groups import Groups, physical_curves
from wgframework_meshes.inputs import Index

# Held while meshio is patched, so that no thread takes another's patch for the original.
_PATCHING = threading.Lock()


def _by_suffix(path: Path) -> Any:
    """As `meshio.read`, which would print each reader's complaint, and then exit."""
    from meshio import ReadError, _helpers

    complaints = []
    for kind in _helpers._filetypes_from_path(path):
        try:
            return _helpers.reader_map[kind](str(path))
        except ReadError as error:
            complaints.append(f"as {kind}: {str(error) or 'not this format'}")
    raise ReadError("; ".join(complaints))


def _through_meshio(path: Path) -> Any:
    import meshio
    from meshio.vtu import _vtu
    from rich.console import Console

    said = io.StringIO()
    with _PATCHING:
        organise = _vtu._organize_cells

    def every_piece(offsets: Any, cells: Any, _: Any) -> Any:
        """meshio would keep the last piece of a .vtu file alone."""
        pieces = (organise([k], [piece], [{}])[0] for k, piece in zip(offsets, cells, strict=True))
        return [block for piece in pieces for block in piece], {}

    try:
        # meshio prints what it dislikes, in Jupyter past stderr. Its test for a binary STL file
        # overflows on text.
        with (
            _PATCHING,
            patch.object(
                meshio._common,
                "Console",
                lambda **_: Console(file=said, force_jupyter=False, width=10**4),
            ),
            patch.object(_vtu, "_organize_cells", every_piece),
            np.errstate(over="ignore"),
        ):
            mesh = _by_suffix(path)
    except (Exception, SystemExit) as error:
        if isinstance(error, MemoryError):
            raise
        cause = said.getvalue() if isinstance(error, SystemExit) else repr(error)
        raise wg.InputError(
            f"meshio cannot read {path}: {' '.join(cause.split())} Save the mesh as .msh, .vtu, "
            ".obj, .ply, .off or .stl."
        ) from error
    if re.search("cannot handle|skipping", said.getvalue(), re.IGNORECASE):
        raise wg.InputError(
            f"meshio reads only part of {path}: {' '.join(said.getvalue().split())} Save it with "
            "plain triangles."
        )
    return mesh


def read_mesh(file: str | os.PathLike[str]) -> tuple[tuple[wg.Array, Index], Groups]:
    """The points and triangles, and any physical curves.

    Quadrilaterals are halved; of a curved cell the corners count.
    """
    if not isinstance(file, str | os.PathLike) or not Path(file).is_file():
        raise wg.InputError(f"There is no file {str(file)!r}. Check the path.")
    path = Path(file)
    mesh = polygons.read(path) if path.suffix.lower() in (".obj", ".off") else _through_meshio(path)
    blocks = [block for block in mesh.cells if block.dim >= 2 and len(block)]
    if not blocks:
        raise wg.InputError(
            f"{path} holds no triangles or quadrilaterals. Mesh the surface too; in Gmsh, put it "
            "in a physical group if the curves are in one."
        )
    points, parts = inputs.reals(mesh.points, f"The table of points in {path}", (2, 3)), []
    for block in blocks:
        kind = re.sub(r"\d+$", "", block.type)
        corners = {"triangle": 3, "quad": 4}.get(kind, len(block.data[0]) * (kind == "polygon"))
        if block.dim == 3:
            raise wg.InputError(
                f"{path} holds volume cells ({block.type}); only surfaces and planar domains are "
                "supported. Save the surface alone, or use a Grid with a mask for the solid."
            )
        if corners not in (3, 4):
            raise wg.InputError(
                f"{path} holds cells of type {block.type} with {len(block.data[0])} points; only "
                "triangles and quadrilaterals are supported. Triangulate it when you export it."
            )
        name = f"The table of cells in {path}"
        cells = inputs.indices(np.asarray(block.data)[:, :corners], name, corners, len(points))
        parts.append(cells if corners == 3 else _halved(points, cells))
    return (points, np.concatenate(parts)), physical_curves(mesh)


def _halved(points: wg.Array, quads: Index) -> Index:
    """Cut along the shorter diagonal, unless that lies outside the quadrilateral."""
    a, b, c, d = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])[quads.T]

    def cost(a: wg.Array, b: wg.Array, c: wg.Array, d: wg.Array) -> wg.Array:
        agreement = np.sum(np.cross(b - a, c - a) * np.cross(c - a, d - a), axis=1)
        length = np.linalg.norm(c - a, axis=1)
        return np.where(agreement > 1e-10 * length**4, length, np.inf)

    other = cost(b, c, d, a) < cost(a, b, c, d)
    quads = np.where(other[:, None], np.roll(quads, -1, axis=1), quads)
    return quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
