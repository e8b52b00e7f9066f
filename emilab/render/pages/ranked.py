"""The page of a survey or a sounding whose targets are ranked."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emilab.classification.classify import DigList
from emilab.render.page import Page, Picture, Section, Table, page_of
from emilab.render.pages.round_trip import dig_table
from emilab.render.pages.survey import survey_page
from emilab.render.survey_map import Marks
from emilab.render.things import with_verdicts
from emilab.render.view import View
from emilab.survey.ranking import RankedResult
from emilab.survey.result import SurveyResult
from emilab.tables.coordinates import Coordinates

_SCALE = (
    "The ranking compares sizes with the library's, so it holds only if both are in one unit. For a library "
    "of the catalogue, the data must be in SI units and the array's turns and current must be right."
)


@page_of.register
def _page(result: RankedResult) -> Page:
    return ranked_page(result)


def ranked_page(result: RankedResult, marks: Sequence[Marks] = ()) -> Page:
    """The page, with any further `marks` on a survey's maps."""
    digs, inverted = result.dig_list, result.inverted
    coordinates: Coordinates | None
    if isinstance(inverted, SurveyResult):
        page, coordinates = survey_page(inverted, digs, marks), inverted.survey.coordinates
    else:
        page, coordinates = page_of(inverted), inverted.coordinates
        sections = [replace(s, blocks=[_with_verdicts(b, digs) for b in s.blocks]) for s in page.sections]
        page = replace(page, sections=sections)
    unit = "m" if coordinates is None else coordinates.unit
    library = f"The library holds {', '.join(result.library.names)}."
    section = Section(
        "Dig list",
        [dig_table(result.dig_columns(), digs, unit), digs.assurance(), library] if len(digs) else [],
    )
    return replace(
        page,
        answer=result.headline(),
        sections=[section, *page.sections],
        facts={**page.facts, "To dig": f"{digs.stop:,}"},
        notes=[*page.notes, *digs.notes, _SCALE],
    )


def _with_verdicts(block: Picture | Table | str, digs: DigList) -> Picture | Table | str:
    """The 3D view with its markers coloured by the dig list; any other block as it is."""
    if not (isinstance(block, Picture) and isinstance(block.content, View)):
        return block
    items = with_verdicts(block.content.items, digs.positions, digs.dig, np.arange(len(digs)) + 1)
    return replace(block, content=View(items))
