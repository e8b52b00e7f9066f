"""A 3D view of any mix of model objects."""

import html
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from emilab.base.errors import InputError
from emilab.inversion.fit import Fit, FittedObject
from emilab.render import things
from emilab.render.drawing import Drawing, drawing_of, ground_under
from emilab.render.markup import fill
from emilab.render.primitives import Primitive
from emilab.render.spectrum import pseudo_spectrum
from emilab.render.still import Still, still
from emilab.sensors.array import SensorArray
from emilab.sensors.coils import Coil
from emilab.sensors.sampling import TimeGates
from emilab.simulation.scene import Scene
from emilab.soundings.sites import Sites, as_sites
from emilab.soundings.sounding import Sounding
from emilab.storage.atomic import PathLike, as_path
from emilab.storage.ownership import write_own
from emilab.targets.target import Body, Target


class View:
    """Primitives, and whether the ground is drawn with them. In Jupyter it displays itself."""

    def __init__(self, items: Iterable[Primitive], ground: bool = True) -> None:
        self.items = tuple(items)
        self.ground = ground

    @cached_property
    def drawing(self) -> Drawing:
        """The plain data that every backend draws."""
        return drawing_of(self.items, self.ground)

    @cached_property
    def still(self) -> Still:
        """The view as a PNG picture."""
        return still(self.drawing)

    @property
    def geometry(self) -> list[Primitive]:
        """The items and the ground, without axes, in metres."""
        return [*self.items, *(ground_under(self.items) if self.ground else [])]

    def html(self) -> str:
        """A self-contained page on which the view can be turned."""
        return fill("view.html", drawing=self.drawing)

    def save(self, path: PathLike) -> Path:
        """Write a picture (.png), a page on which the view turns (.html), or VTK files for ParaView.

        A .vtp file holds all the geometry. A .vtm file has a named block for each part and each volume, and
        keeps them in a folder beside it. A file that emilab did not write is never replaced.
        """
        suffix = as_path(path).suffix.lower()
        if suffix in (".png", ".html"):
            write_own(path, self.still.png if suffix == ".png" else self.html().encode())
        elif suffix in (".vtp", ".vtm"):
            from emilab.render.vtk_files import geometry_file, write_blocks

            if suffix == ".vtp":
                write_own(path, geometry_file(self.geometry))
            else:
                write_blocks(as_path(path), self.geometry)
        else:
            raise InputError(f"cannot write {path}: a view is saved as .png, .html, .vtp or .vtm")
        return as_path(path)

    def _repr_html_(self) -> str:
        style, page = "width:100%;max-width:900px;height:560px;border:0", html.escape(self.html())
        return f'<iframe title="3D view" sandbox="allow-scripts" style="{style}" srcdoc="{page}"></iframe>'

    def __repr__(self) -> str:
        return f"View({', '.join(entry['text'] for entry in self.drawing['legend'])})"


def view_of(*shown: Any, field_lines: bool = True, ground: bool = True) -> View:
    """A view of scenes, arrays, coils, targets, soundings, fits and primitives, or lists of them.

    An array is drawn once, at its site nearest an object, however many of the things hold it.
    """
    flat = list(_flatten(shown))
    if not flat:
        raise InputError("there is nothing to show: give a scene, an array, a target, a sounding or a fit")
    placed: dict[SensorArray, list[Sites]] = {}
    members: dict[Body, None] = {}
    objects: dict[FittedObject, None] = {}
    items: list[Primitive] = []
    # Scenes come first, so that their true sites stand for a sounding's recorded ones.
    for thing in sorted(flat, key=lambda thing: not isinstance(thing, Scene)):
        if isinstance(thing, Fit | FittedObject):
            objects |= dict.fromkeys(thing.objects if isinstance(thing, Fit) else [thing])
            items += pseudo_spectrum(thing) if isinstance(thing, Fit) else []
        elif isinstance(thing, Scene | Target):
            members |= dict.fromkeys((thing.target if isinstance(thing, Scene) else thing).members)
        elif isinstance(thing, SensorArray):
            placed.setdefault(thing, [])
        elif isinstance(thing, Coil):
            placed.setdefault(SensorArray(thing, thing, TimeGates([1e-3])), [])
        elif isinstance(thing, Primitive):
            items.append(thing)
        elif not isinstance(thing, Sounding):
            raise InputError(
                f"cannot show a {type(thing).__name__}: give scenes, targets, soundings, fits or results"
            )
        if isinstance(holder := thing.sounding if isinstance(thing, Fit) else thing, Scene | Sounding):
            known = placed.setdefault(holder.array, [])
            if not any(_alike(holder.sites, sites) for sites in known):
                known.append(holder.sites)

    positions = np.array([body.position for body in members] + [item.position for item in objects]).reshape(
        -1, 3
    )
    instruments: list[Primitive] = []
    for array, known in placed.items():
        for sites in known or [as_sites(None, array)]:
            near = positions if len(positions) else sites.positions.mean(axis=0, keepdims=True)
            site = int(np.argmin(KDTree(near).query(sites.positions)[0]))
            first = not instruments
            instruments += things.instrument(array, sites, site)
            if field_lines and first:
                instruments += things.primary_field(array, sites[site], positions)
    return View([*instruments, *things.bodies(list(members)), *things.fitted(list(objects)), *items], ground)


def _flatten(shown: Iterable[Any]) -> Iterator[Any]:
    for thing in shown:
        yield from _flatten(thing) if isinstance(thing, list | tuple) else [thing]


def _alike(one: Sites, other: Sites) -> bool:
    """Whether two sets of sites differ by no more than a positioning error."""
    return len(one) == len(other) and bool(np.abs(one.positions - other.positions).max() < 0.2)
