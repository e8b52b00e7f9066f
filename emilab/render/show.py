"""`show`: the 3D view, wherever it can be seen."""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from emilab.render.still import run_pyvista
from emilab.render.view import View, view_of
from emilab.storage.atomic import PathLike
from emilab.storage.result import Result


def show(
    *things: Any, screenshot: PathLike | None = None, field_lines: bool = True, ground: bool = True
) -> View:
    """Draw scenes, arrays, coils, targets, soundings, fits and results together. Gives the `View`.

    On a desktop it opens a window and waits until that is closed. In Jupyter the view displays itself.
    With `screenshot`, a path for `View.save`, it only writes that file. Where no window can open, it
    writes a page for a browser into the temporary folder and names it on standard error.
    """
    view = view_of(*map(_drawable, things), field_lines=field_lines, ground=ground)
    if screenshot is not None:
        if view.save(screenshot).suffix.lower() == ".png" and view.still.note:
            print(view.still.note, file=sys.stderr)
    elif "ipykernel" not in sys.modules and not (_has_display() and run_pyvista(view.drawing)):
        path = view.save(Path(tempfile.mkdtemp(prefix="emilab-"), "view.html"))
        lacking = "OpenGL" if _has_display() else "display"
        print(f"There is no {lacking} for a 3D window. Open the view in a browser: {path}", file=sys.stderr)
    return view


def _drawable(thing: Any) -> Any:
    """A result stands for the 3D view of its report."""
    if not isinstance(thing, Result):
        return thing
    from emilab.render.pages import styled_page

    contents = (picture.content for picture in styled_page(thing).pictures)
    return next((view.items for view in contents if isinstance(view, View)), [])


def _has_display() -> bool:
    if sys.platform in ("win32", "darwin"):
        return not (os.environ.get("SSH_CONNECTION") or os.environ.get("CI"))
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
