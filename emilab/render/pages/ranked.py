"""The page of a survey or a sounding whose targets are ranked."""

from dataclasses import replace

from emilab.render.page import Page, Section, page_of
from emilab.render.pages.round_trip import dig_table
from emilab.study.field_survey import SurveyResult
from emilab.study.ranked_targets import RankedResult

_SCALE = (
    "The ranking compares sizes with the library's, so it holds only if both are in one unit. For a library "
    "of the catalogue, the data must be in SI units and the array's turns and current must be right."
)


@page_of.register
def ranked_page(result: RankedResult) -> Page:
    page, digs, inverted = page_of(result.inverted), result.dig_list, result.inverted
    unit = inverted.survey.coordinates.unit if isinstance(inverted, SurveyResult) else "m"
    library = f"The library holds {', '.join(result.library.names)}."
    section = Section("Dig list", [dig_table(result.dig_columns(), digs, unit), library] if len(digs) else [])
    return replace(
        page,
        answer=result.headline(),
        sections=[section, *page.sections],
        facts={**page.facts, "To dig": f"{digs.stop:,}"},
        notes=[*page.notes, _SCALE],
    )
