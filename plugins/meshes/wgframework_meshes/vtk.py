"""Results as time series that ParaView opens."""

import os
import tempfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

import wgframework as wg


def write_vtk(result: Any, file: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write NAME.pvd, which lists the times, and one .vtu file a frame in the folder NAME_frames.

    Each frame has the point data `density`, `momentum` and `volume` (of each vertex's cell).
    Several species give `density_0`, `momentum_0` and so on.

    Args:
        result: a flow or geodesic on a mesh or graph, or the path of a saved one.
    """
    import meshio

    if isinstance(result, str | os.PathLike):
        result = wg.load(result)
    whole: Any = getattr(result, "geometry", None)
    geometry, path = getattr(whole, "base", whole), Path(file)
    if not isinstance(result, wg.Flow | wg.Geodesic | wg.Control) or not hasattr(
        geometry, "elements"
    ):
        raise wg.InputError(
            f"write_vtk got a {type(result).__name__} with the geometry {whole!r:.60}; it "
            "takes a flow or a geodesic on a mesh or a graph. For a Grid use result.save."
        )
    if path.suffix != ".pvd" or not path.parent.is_dir():
        raise wg.InputError(f"The file is {str(path)!r}; give a .pvd file in an existing folder.")
    folder = path.with_name(f"{path.stem}_frames")
    earlier = set(folder.glob("frame_*.vtu"))
    if not overwrite and (path.exists() or earlier):
        raise wg.InputError(
            f"{path if path.exists() else folder} exists. Choose another name, or pass "
            "overwrite=True."
        )
    cells = [("triangle" if geometry.elements.shape[1] == 3 else "line", geometry.elements)]
    points = _in_space(geometry.vertices)
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    series = ElementTree.SubElement(root, "Collection")
    # Written apart first, so that a failure leaves an earlier series whole.
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        names = [f"frame_{index:05d}.vtu" for index in range(len(result.times))]
        for index, name in enumerate(names):
            data = _point_data(geometry, result.density[index], result.momentum[index])
            meshio.Mesh(points, cells, point_data=data).write(Path(scratch, name))
            time = repr(float(result.times[index]))
            ElementTree.SubElement(series, "DataSet", timestep=time, file=f"{folder.name}/{name}")
        ElementTree.indent(root)
        ElementTree.ElementTree(root).write(Path(scratch, path.name), "utf-8", xml_declaration=True)
        folder.mkdir(exist_ok=True)
        for name in names:
            Path(scratch, name).replace(folder / name)
        Path(scratch, path.name).replace(path)
    for stale in earlier - {folder / name for name in names}:
        stale.unlink()


def _point_data(geometry: Any, density: wg.Array, momentum: wg.Array) -> dict[str, wg.Array]:
    data = {}
    for species in np.ndindex(density.shape[:-1]):
        suffix = "".join(f"_{k}" for k in species)
        data["density" + suffix] = density[species]
        # On a graph without positions the momentum has no direction.
        if getattr(geometry, "positions", True) is not None:
            data["momentum" + suffix] = _in_space(np.moveaxis(momentum, 0, -1)[species])
    return data | {"volume": geometry.graph.volumes}


def _in_space(vectors: wg.Array) -> wg.Array:
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])
