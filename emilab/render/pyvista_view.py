"""Draws a drawing with PyVista. It runs as a script, because VTK aborts its process when OpenGL is missing.

Standard input holds the job as JSON: `drawing`, `camera`, and for a picture `size`, `window` and `path`.
A picture holds only lines and surfaces, since its markers and text are laid over it afterwards.
"""

import json
import sys
from typing import Any

import numpy as np
import pyvista as pv

#: VTK reads $...$ as mathematics and | as a break between columns, and its font has no minus sign.
_LITERAL = str.maketrans({"$": r"\$", "|": "¦", "−": "-"})


def _add_geometry(plotter: Any, item: dict[str, Any], zoom: float) -> None:
    if item["kind"] == "lines":
        ends = np.cumsum([len(path) for path in item["paths"]])
        cells = [
            [len(path), *range(end - len(path), end)] for path, end in zip(item["paths"], ends, strict=True)
        ]
        mesh = pv.PolyData(np.concatenate(item["paths"]), lines=np.concatenate(cells))
        options = {"line_width": item["width"] * zoom, "lighting": False}
    else:
        mesh = pv.PolyData.from_regular_faces(np.array(item["points"]), item["triangles"]).clean()
        options = {"lighting": False}
        if len(item["triangles"]) > 2 and mesh.faces.size and not mesh.lines.size:
            options = {"smooth_shading": True, "split_sharp_edges": True, "specular": 0.4, "ambient": 0.3}
    if mesh.n_points:
        plotter.add_mesh(mesh, color=item["color"], opacity=item["opacity"], **options)


def _add_annotations(plotter: Any, drawing: dict[str, Any]) -> None:
    for item in drawing["items"]:
        if item["kind"] == "points":
            plotter.add_points(
                np.array(item["points"]),
                color=item["color"],
                point_size=item["size"],
                render_points_as_spheres=True,
            )
        elif item["kind"] == "labels":
            plotter.add_point_labels(
                np.array(item["points"]) + np.array(item["away"]) * (item["gap"] + 12) / 600,
                [text.translate(_LITERAL) for text in item["texts"]],
                text_color=item["color"],
                font_size=13,
                bold=False,
                shape=None,
                show_points=False,
                always_visible=True,
                justification_horizontal="center",
                justification_vertical="center",
            )
    for row, entry in enumerate(reversed(drawing["legend"])):
        text = entry["text"].translate(_LITERAL)
        plotter.add_text(text, position=(14, 12 + 22 * row), font_size=8, color=entry["color"])


def main() -> None:
    job = json.load(sys.stdin)
    picture = "path" in job
    plotter: Any = pv.Plotter(off_screen=picture, window_size=job.get("size", [1200, 800]), title="emilab")
    plotter.set_background("white")
    for item in job["drawing"]["items"]:
        if item["kind"] in ("lines", "surface"):
            # A window has no overlay, so markers must show through the objects around them.
            veiled = not picture and item["kind"] == "surface"
            item["opacity"] = min(item["opacity"], 0.4 if veiled else 1)
            _add_geometry(plotter, item, job.get("zoom", 1))
    right, up, towards = np.array(job["camera"])
    left, far_right, bottom, top = job.get("window", (-0.5, 0.5, -0.5, 0.5))
    focus = right * (left + far_right) / 2 + up * (bottom + top) / 2
    plotter.enable_parallel_projection()
    plotter.camera_position = [focus + 3 * towards, focus, up if picture else (0, 0, 1)]
    plotter.camera.parallel_scale = (top - bottom) / 2
    if picture:
        plotter.disable_anti_aliasing()  # the picture is drawn large and reduced instead
        plotter.screenshot(job["path"])
    else:
        _add_annotations(plotter, job["drawing"])
        plotter.enable_terrain_style(mouse_wheel_zooms=True)
        plotter.show()


if __name__ == "__main__":
    main()
