"""The short pages of model objects, for notebooks."""

from emilab.base.displayed import Displayed
from emilab.classification.classify import DigList
from emilab.classification.library import Library
from emilab.inversion.fit import Fit
from emilab.render.page import Page, Picture, Section, Table, page_of
from emilab.render.pages.round_trip import dig_table
from emilab.render.pages.sounding import object_table
from emilab.render.polarizability_plots import Curves, first_of, polarizability_figure
from emilab.render.view import view_of
from emilab.sensors.array import SensorArray
from emilab.sensors.coils import Coil
from emilab.simulation.scene import Scene
from emilab.soundings.sounding import Sounding
from emilab.targets.target import Target

_MOST_PANELS = 12


@page_of.register
def view_page(thing: Scene | SensorArray | Coil | Target | Sounding) -> Page:
    # A coil or a body at the origin is not yet placed, and the ground would cut it.
    view = view_of(thing, ground=not isinstance(thing, Coil | Target))
    return _page(thing, [Picture("view", view)])


@page_of.register
def fit_page(fit: Fit) -> Page:
    tables = [object_table(fit)] if fit.objects else []
    return _page(fit, [*fit.notes, *tables, Picture("view", view_of(fit))])


@page_of.register
def dig_list_page(digs: DigList) -> Page:
    return _page(digs, [dig_table(digs.columns(), digs), digs.assurance(), *digs.notes] if len(digs) else [])


@page_of.register
def library_page(library: Library) -> Page:
    curves = [Curves(name, None, principal) for name, principal in library.items.items()][:_MOST_PANELS]
    figure = polarizability_figure(curves, library.sampling)
    return _page(library, [Picture("library", figure, first_of(len(curves), len(library)))])


def _page(thing: Displayed, blocks: list[Picture | Table | str]) -> Page:
    return Page("", repr(thing), [Section("", blocks)])
