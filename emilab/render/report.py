"""Writing a result's folder: the report, its numbers, its figures and its tables."""

import base64
import json
import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import emilab.render.pages  # noqa: F401 (registers the pages)
from emilab.render.folder import Writer, file_name, write_folder
from emilab.render.markup import fill
from emilab.render.page import Picture, Table, page_of
from emilab.render.still import Still, backdrop, still
from emilab.render.style import png, styled
from emilab.render.view import View
from emilab.storage.atomic import PathLike
from emilab.storage.csv_out import write_table
from emilab.study.result import Result

_MOST_ROWS = 300


def save_result(result: Result, folder: PathLike) -> Path:
    """Write `report.html`, `results.json`, figures as PNG, tables as CSV and the result's own files.

    Gives the report's path. A file that emilab did not write is never replaced: that is an `InputError`.
    """
    writers: dict[str, Writer] = {}

    def add(name: str, writer: Writer) -> None:
        safe = Path(file_name(name))
        name, copies = safe.name, 1
        while name.lower() in map(str.lower, writers):
            copies += 1
            name = f"{safe.stem}-{copies}{safe.suffix}"
        writers[name] = writer

    with styled():
        page = page_of(result)
        stills = _stills([block for section in page.sections for block in section.blocks])
    sections = [
        (section.title, [_block(block, stills) for block in section.blocks])
        for section in page.sections
        if section.blocks
    ]
    provenance = _strict(result.provenance)
    numbers = {**_strict(result.summary()), "provenance": provenance}
    add(
        "results.json",
        partial(Path.write_bytes, data=json.dumps(numbers, indent=2, allow_nan=False).encode()),
    )
    for name, columns in result.tables().items():
        add(f"{name}.csv", partial(write_table, columns=columns))
    for name, writer in result.files().items():
        add(name, writer)
    companions = list(writers)
    for block in (block for _, blocks in sections for block in blocks if block["kind"] == "picture"):
        add(f"{block['name']}.png", partial(Path.write_bytes, data=block["png"]))
    footer = {
        name.replace("_", " "): json.dumps(value, ensure_ascii=False)
        if isinstance(value, dict | list)
        else str(value)
        for name, value in provenance.items()
        if value not in (None, "", [], {})
    }
    text = fill("report.html", page=page, sections=sections, provenance=footer, companions=companions)
    add("report.html", partial(Path.write_bytes, data=text.encode(errors="replace")))
    return write_folder(folder, writers) / "report.html"


def _stills(blocks: list[Picture | Table | str]) -> dict[Figure | View, Still]:
    """Every picture as a PNG. PyVista's process works on the views while the figures are drawn here."""
    contents = [block.content for block in blocks if isinstance(block, Picture)]
    with ThreadPoolExecutor(1) as pool:
        views = {view: pool.submit(backdrop, view.drawing) for view in contents if isinstance(view, View)}
        figures = {figure: Still(png(figure), "") for figure in contents if isinstance(figure, Figure)}
    return figures | {view: still(view.drawing, job.result()) for view, job in views.items()}


def _block(block: Picture | Table | str, stills: Mapping[Figure | View, Still]) -> dict[str, Any]:
    """A block as the template takes it."""
    if isinstance(block, str):
        return {"kind": "text", "text": block}
    if isinstance(block, Table):
        count = max(map(len, block.columns.values()), default=0)
        cells = [
            [_cell(value, block.formats.get(heading, ".3g")) for value in islice(values, _MOST_ROWS)]
            for heading, values in block.columns.items()
        ]
        rest = f" These are the first {_MOST_ROWS} of {count:,} rows." if count > _MOST_ROWS else ""
        return {
            "kind": "table",
            "headings": list(block.columns),
            "textual": [any(isinstance(value, str) for value in values) for values in block.columns.values()],
            "rows": list(zip(*cells, strict=True)),
            "caption": block.caption + rest,
        }
    content = block.content
    image, note = stills[content]
    return {
        "kind": "picture",
        "name": block.name,
        "png": image,
        "source": "data:image/png;base64," + base64.b64encode(image).decode(),
        "drawing": content.drawing if isinstance(content, View) else None,
        "caption": f"{block.caption} {note}".strip(),
    }


def _cell(value: Any, form: str) -> str:
    value = _strict(value)
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    text = f"{value:,.0f}" if form == ".3g" and 999 < abs(value) < 1e7 else format(value, form)
    return text.replace("-", "−") if text.strip("-0.") else text.lstrip("-")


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
