"""Writing a result's folder: the report, its numbers, its figures, its geometry and its tables."""

import json
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from emilab.render.blocks import sections_of
from emilab.render.markup import fill
from emilab.render.page import Picture
from emilab.render.pages import styled_page
from emilab.render.primitives import Volume
from emilab.render.still import Still, backdrop, still
from emilab.render.style import png, styled
from emilab.render.view import View
from emilab.render.vtk_files import geometry_file, volume_file
from emilab.storage.atomic import PathLike
from emilab.storage.folder import Writer, file_name, write_folder
from emilab.storage.result import Result
from emilab.tables.writer import write_table

_MOST_ROWS = 300


def save_result(result: Result, folder: PathLike) -> Path:
    """Write `report.html`, `results.json`, PNG figures, VTK geometry, CSV tables and the result's own files.

    Gives the report's path. A file that emilab did not write is never replaced: that is an `InputError`.
    """
    writers: dict[str, Writer] = {}

    def add(name: str, content: Writer | bytes) -> None:
        safe = Path(file_name(name))
        name, copies = safe.name, 1
        while name.lower() in map(str.lower, writers):
            copies += 1
            name = f"{safe.stem}-{copies}{safe.suffix}"
        writers[name] = partial(Path.write_bytes, data=content) if isinstance(content, bytes) else content

    page, provenance = styled_page(result), _strict(result.provenance)
    numbers = {**_strict(result.summary()), "provenance": provenance}
    add("results.json", json.dumps(numbers, indent=2, allow_nan=False).encode())
    for name, columns in result.tables().items():
        add(f"{name}.csv", partial(write_table, columns=columns))
    for name, writer in result.files().items():
        add(name, writer)
    for picture in page.pictures:
        if isinstance(view := picture.content, View):
            add(f"{picture.name}.vtp", geometry_file(view.geometry))
            for volume in (item for item in view.items if isinstance(item, Volume)):
                add(f"{volume.name}.vtr", volume_file(volume))
    companions, stills = list(writers), _stills(page.pictures)
    for picture in page.pictures:
        add(f"{picture.name}.png", stills[picture.content].png)
    footer = {
        name.replace("_", " "): value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for name, value in provenance.items()
        if value not in (None, "", [], {})
    }
    sections = sections_of(page, stills, _MOST_ROWS)
    text = fill("report.html", page=page, sections=sections, provenance=footer, companions=companions)
    add("report.html", text.encode())
    return write_folder(folder, writers) / "report.html"


def _stills(pictures: Sequence[Picture]) -> dict[Figure | View, Still]:
    """Every picture as a PNG. PyVista's process works on the views while the figures are drawn here."""
    contents = [picture.content for picture in pictures]
    with ThreadPoolExecutor(1) as pool, styled():
        views = {view: pool.submit(backdrop, view.drawing) for view in contents if isinstance(view, View)}
        figures = {figure: Still(png(figure), "") for figure in contents if isinstance(figure, Figure)}
    return figures | {view: still(view.drawing, job.result()) for view, job in views.items()}


def _strict(value: Any) -> Any:
    """`value` in JSON's own types. What is not finite becomes null, and a complex number a pair."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
