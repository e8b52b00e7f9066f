"""The one hook through which a model object or a result asks `render`, a later package, to draw it."""

from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, cast


class Renderer(Protocol):
    """What `render.hook` offers."""

    def notebook_html(self, thing: object) -> str: ...

    def save_result(self, result: Any, folder: Any) -> Path: ...


def renderer() -> Renderer:
    """The hook, which is filled when it is first needed, because the drawing libraries are slow to load."""
    return cast(Renderer, import_module("emilab.render.hook"))


class Displayed:
    """A mix-in for whatever has a page in `render.pages`."""

    def _repr_html_(self) -> str:
        return renderer().notebook_html(self)
