"""Primitives as VTK's XML files, which ParaView opens. Nothing here needs OpenGL.

Coordinates are metres, in double precision. Every cell has its `part` (the legend's text), its `name`,
the number of its `piece` (one wire, marker or surface) and its `color`.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyvista as pv
from matplotlib.colors import to_rgb

from emilab.render.primitives import Lines, Points, Primitive, Surface, Volume
from emilab.render.text import visible
from emilab.storage.folder import file_name, write_folder
from emilab.storage.ownership import write_own

Shape = Points | Lines | Surface


def geometry_file(items: Sequence[Primitive]) -> bytes:
    """The content of a .vtp file with all the markers, lines and surfaces."""
    points, start = [np.empty((0, 3))], 0
    cells: dict[str, list[Any]] = {"verts": [], "lines": [], "faces": []}
    pieces: list[tuple[Shape, str, int]] = []
    # VTK numbers its cells in this order of kinds.
    for kind, key in zip((Points, Lines, Surface), cells, strict=True):
        for item in (item for item in _shapes(items) if isinstance(item, kind)):
            own = _cells(item)
            for indices, name in zip(own, item.names or [""] * len(own), strict=True):
                cells[key].append(np.insert(start + indices, 0, indices.shape[1], axis=1).ravel())
                pieces.append((item, name, len(indices)))
            points.append(item.points)
            start += len(points[-1])
    joined: dict[str, Any] = {key: np.concatenate(own) for key, own in cells.items() if own}
    mesh = pv.PolyData(np.concatenate(points), **joined)
    if pieces:
        piece = np.repeat(np.arange(len(pieces)), [count for *_, count in pieces])
        colors = (255 * np.array([to_rgb(item.color) for item, *_ in pieces])).round().astype(np.uint8)
        mesh.cell_data["color"], mesh.cell_data["piece"] = colors[piece], piece
        for key, texts in (("part", [p[0].legend for p in pieces]), ("name", [p[1] for p in pieces])):
            mesh.GetCellData().AddArray(_strings(key, [texts[k] for k in piece]))
    return _content(mesh, "vtp", {})


def volume_file(volume: Volume) -> bytes:
    """The content of a .vtr file, with each field at the grid's points. What is not finite is NaN."""
    x, y, z = (volume.points[index] for index in (np.s_[:, 0, 0, 0], np.s_[0, :, 0, 1], np.s_[0, 0, :, 2]))
    grid = pv.RectilinearGrid(x.copy(), y.copy(), z.copy())
    for name, values in volume.fields.items():
        grid.point_data[name] = np.where(np.isfinite(values), values, np.nan).ravel(order="F")
    return _content(grid, "vtr", volume.units)


def write_blocks(path: Path, items: Sequence[Primitive]) -> None:
    """Write a .vtm file with a named block for each part and volume, and a folder of their files."""
    parts: dict[str, list[Primitive]] = {}
    for item in _shapes(items):
        parts.setdefault(item.legend or "Other", []).append(item)
    blocks = [(name, "vtp", geometry_file(own)) for name, own in parts.items()]
    blocks += [(item.name, "vtr", volume_file(item)) for item in items if isinstance(item, Volume)]
    folder = path.with_name(f"{path.name}-parts")
    root = ElementTree.Element("VTKFile", type="vtkMultiBlockDataSet", version="1.0")
    listing, writers = ElementTree.SubElement(root, "vtkMultiBlockDataSet"), {}
    for index, (name, suffix, content) in enumerate(blocks):
        file = file_name(f"{index}-{name.lower()}.{suffix}")
        writers[file] = partial(Path.write_bytes, data=content)
        attributes = {"index": str(index), "name": visible(name), "file": f"{folder.name}/{file}"}
        ElementTree.SubElement(listing, "DataSet", attributes)
    ElementTree.indent(root)
    content = ElementTree.tostring(root, encoding="utf-8")
    write_own(path, content, first=partial(write_folder, folder, writers))


def _shapes(items: Sequence[Primitive]) -> list[Shape]:
    return [item for item in items if isinstance(item, Shape) and len(item.points)]


def _cells(item: Shape) -> list[Any]:
    """For each piece, its cells as rows of indices into the item's points."""
    if isinstance(item, Surface):
        return [item.triangles]
    lengths = list(map(len, item.paths)) if isinstance(item, Lines) else [1] * len(item.points)
    return [np.arange(first, last)[None] for first, last in pairwise(np.cumsum([0, *lengths]))]


def _strings(name: str, texts: Sequence[str]) -> Any:
    array = pv.convert_array(np.array([], dtype=str), name)  # empty, since PyVista converts only ASCII
    for text in texts:
        array.InsertNextValue(visible(text))
    return array


def _content(data: Any, suffix: str, units: Mapping[str, str]) -> bytes:
    """VTK's writers only log a failure of the disk, so the file is made aside and read back."""
    units = {"coordinates": "m", **units}
    data.GetFieldData().AddArray(_strings("units", [f"{name}: {unit}" for name, unit in units.items()]))
    with TemporaryDirectory(prefix="emilab-") as folder:
        file = Path(folder, f"data.{suffix}")
        data.save(file)
        content = file.read_bytes()
    if not content.rstrip().endswith(b"</VTKFile>"):
        raise OSError(f"a VTK file could not be written in full in {file.parent.parent}: is its disk full?")
    return content
