"""A report as plain data. The modules in `pages/` build one for each type of result."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import singledispatch
from typing import Any

from matplotlib.figure import Figure

from emilab.base.errors import InputError
from emilab.render.view import View


@dataclass(frozen=True)
class Picture:
    """A figure or a 3D view, which is also written as `name`.png."""

    name: str
    content: Figure | View
    caption: str = ""


@dataclass(frozen=True)
class Table:
    """Columns under their headings, units included. `formats` holds a format by heading; ".3g" by default."""

    columns: Mapping[str, Collection[Any]]
    caption: str = ""
    formats: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Section:
    """A heading over pictures, tables and paragraphs. One with no blocks is left out."""

    title: str
    blocks: Sequence[Picture | Table | str]


@dataclass(frozen=True)
class Page:
    """The `answer` in a sentence or two, a few headline `facts` by name, the `sections`, and the `notes`."""

    title: str
    answer: str
    sections: Sequence[Section]
    facts: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()


@singledispatch
def page_of(result: object) -> Page:
    """The page of a result."""
    raise InputError(f"there is no report for a {type(result).__name__}")
