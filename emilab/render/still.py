"""A drawing as a still picture: PyVista's where OpenGL works, and Matplotlib's otherwise."""

import io
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from emilab.base.arrays import Floats
from emilab.base.errors import unknown_name
from emilab.render.drawing import Drawing, camera
from emilab.render.style import DPI, WIDTH, png, styled
from emilab.render.text import plain

NO_OPENGL = "OpenGL is not available here, so the 3D picture is drawn with Matplotlib."
_RENDERERS = ("pyvista", "matplotlib")
_SCRIPT = Path(__file__).with_name("pyvista_view.py")
#: The picture's size in the pixels that primitives are measured in, and one such pixel in points.
_ACROSS, _DOWN = 1000, 600
_POINT = WIDTH * 72 / _ACROSS


class Still(NamedTuple):
    """A PNG file's content, and a sentence for the reader if PyVista could not draw it."""

    png: bytes
    note: str


class Backdrop(NamedTuple):
    """PyVista's image of the lines and surfaces, or else None and perhaps a note that says why."""

    image: Any
    note: str


def backdrop(drawing: Drawing) -> Backdrop:
    """The slow half of a still, which may run in a thread. EMILAB_RENDERER=matplotlib keeps PyVista out."""
    renderer = os.environ.get("EMILAB_RENDERER") or _RENDERERS[0]
    if renderer not in _RENDERERS:
        raise unknown_name("EMILAB_RENDERER", renderer, _RENDERERS)
    if renderer != "pyvista":
        return Backdrop(None, "")
    image = _pyvista_image(drawing, _window(drawing))
    return Backdrop(image, NO_OPENGL if image is None else "")


def still(drawing: Drawing, ready: Backdrop | None = None) -> Still:
    """The picture from the drawing's first camera, over its backdrop if that is `ready`."""
    view, window = camera(drawing), _window(drawing)
    image, note = ready or backdrop(drawing)
    with styled():
        figure = Figure((WIDTH, WIDTH * _DOWN / _ACROSS))
        axes = figure.add_axes((0, 0, 1, 1))
        if image is None:
            _geometry(axes, drawing, view)
        axes.set(xlim=window[:2], ylim=window[2:])
        axes.set_axis_off()
        _annotations(axes, drawing, view, (window[1] - window[0]) / _ACROSS)
        return Still(png(figure) if image is None else _laid_over(image, figure), note)


def _laid_over(image: Any, figure: Figure) -> bytes:
    """The figure's marks over an image of its size. Matplotlib would take 100 MB to draw the image itself."""
    figure.set_facecolor("none")
    with Image.open(io.BytesIO(png(figure))) as marks, io.BytesIO() as buffer:
        Image.alpha_composite(Image.fromarray(image).convert("RGBA"), marks).save(
            buffer, "png", dpi=(DPI, DPI)
        )
        return buffer.getvalue()


def run_pyvista(drawing: Drawing, timeout: float | None = None, **job: Any) -> bool:
    """Whether PyVista, in a process of its own, drew the picture or, with no `job`, showed the window."""
    text = json.dumps({"drawing": drawing, "camera": camera(drawing).tolist(), **job})
    try:
        command = [sys.executable, "-P", str(_SCRIPT)]
        done = subprocess.run(command, input=text.encode(), capture_output=True, timeout=timeout, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return done.returncode == 0


def _pyvista_image(drawing: Drawing, window: tuple[float, ...]) -> Any:
    zoom = WIDTH * DPI / _ACROSS
    size = round(_ACROSS * zoom), round(_DOWN * zoom)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "view.bmp")
        # Drawn at twice the size, since software OpenGL does not smooth edges.
        job = {"path": str(path), "size": [2 * n for n in size], "zoom": 2 * zoom, "window": window}
        if not (run_pyvista(drawing, 120, **job) and path.exists()):
            return None
        with Image.open(path) as file:
            image = np.asarray(file.convert("RGB").reduce(2))
    # Some drivers fail quietly, with a blank frame.
    return image if np.ptp(image) else None


def _window(drawing: Drawing) -> tuple[float, float, float, float]:
    """The picture's left, right, bottom and top, with room for the labels and the legend."""
    corners = np.array(drawing["corners"]) @ camera(drawing)[:2].T
    pixel = float((np.ptp(corners, axis=0) / (_ACROSS - 250, _DOWN - 110)).max())
    x, y = 0.0, -4 * pixel
    return x - _ACROSS / 2 * pixel, x + _ACROSS / 2 * pixel, y - _DOWN / 2 * pixel, y + _DOWN / 2 * pixel


def _geometry(axes: Axes, drawing: Drawing, view: Floats) -> None:
    """Lines and shaded surfaces, painted from the lowest up, as the camera looks down on them."""
    for item in drawing["items"]:
        if item["kind"] == "lines":
            paths = [np.array(path) @ view[:2].T for path in item["paths"]]
            height = np.concatenate(item["paths"])[:, 2].mean()
            style = {"colors": item["color"], "linewidths": item["width"] * _POINT, "alpha": item["opacity"]}
            axes.add_collection(LineCollection(paths, zorder=1 + np.tanh(height), **style))
        elif item["kind"] == "surface":
            points = np.array(item["points"])
            faces = (points @ view.T)[np.array(item["triangles"], int).reshape(-1, 3)]
            faces = faces[np.argsort(faces[:, :, 2].sum(axis=1))]
            normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
            light = np.abs(normals @ (-0.3, 0.6, 0.74)) / (np.linalg.norm(normals, axis=1) + 1e-300)
            colors = np.outer(0.6 + 0.5 * light, to_rgb(item["color"])).clip(0, 1)
            style = {"facecolors": colors, "alpha": item["opacity"], "linewidths": 0, "antialiaseds": False}
            axes.add_collection(
                PolyCollection(faces[..., :2], zorder=1 + np.tanh(points[:, 2].mean()), **style)
            )


def _annotations(axes: Axes, drawing: Drawing, view: Floats, pixel: float) -> None:
    taken = np.empty((0, 4))
    for item in drawing["items"]:
        if item["kind"] == "points":
            x, y = view[:2] @ np.array(item["points"]).T
            rim = 0.7 if item["size"] > 6 else 0
            axes.plot(
                x, y, "o", color=item["color"], ms=item["size"] * _POINT + rim, mec="w", mew=rim, zorder=3
            )
        elif item["kind"] == "labels":
            away = view[:2] @ item["away"]
            away /= max(float(np.linalg.norm(away)), 1e-9)
            for point, text in zip(item["points"], item["texts"], strict=True):
                half = np.array([3.6 * len(text) + 1, 7])
                at = view[:2] @ point / pixel + away * (item["gap"] + half)
                if not (np.abs(taken[:, :2] - at) < taken[:, 2:] + half).all(axis=1).any():
                    taken = np.vstack([taken, [*at, *half]])
                    x, y = at * pixel
                    axes.text(x, y, plain(text), color=item["color"], ha="center", va="center", size=9)
    symbols: dict[str, Any] = {
        "lines": {"lw": 2},
        "points": {"ls": "", "marker": "o", "ms": 5},
        "surface": {"ls": "", "marker": "s", "ms": 9, "alpha": 0.5, "mew": 0},
    }
    if entries := [entry for entry in drawing["legend"] if entry["kind"] in symbols]:
        handles = [Line2D([], [], color=entry["color"], **symbols[entry["kind"]]) for entry in entries]
        texts = [plain(entry["text"]) for entry in entries]
        options = {
            "ncols": min(len(entries), 8 if sum(map(len, texts)) < 130 else 3),
            "columnspacing": 1.1,
            "handlelength": 1.2,
            "handletextpad": 0.5,
        }
        axes.legend(handles, texts, loc="upper center", fontsize=8, **options)
