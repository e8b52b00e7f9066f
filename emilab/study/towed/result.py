"""What a towed survey of a simulated site found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emilab.simulation.laying import Buried
from emilab.simulation.towed_site import TowedSite
from emilab.storage.result import Columns, Result, columns_of
from emilab.study.sweep import cell, settings_text
from emilab.study.towed.logger import write_log
from emilab.study.towed.score import SiteScore
from emilab.survey.ranking import RankedResult


@dataclass(frozen=True, repr=False, eq=False)
class TowedResult(Result):
    """The `scores` of every case of the sweep. `site`, `objects` and `ranked` are those of the first case."""

    site: TowedSite
    objects: Sequence[Buried]
    #: The blind processing: the survey, its targets and their dig list.
    ranked: RankedResult
    scores: Sequence[SiteScore]
    #: The name of the logger's file.
    log: str
    #: The number of labelled targets that the classifier was offered.
    trained: int
    title: str
    provenance: dict[str, Any]

    def headline(self) -> str:
        if len(self.scores) == 1:
            return _in_words(self.scores[0])
        ordered, count = sorted(self.scores, key=_shortfall), len(self.scores)
        if _shortfall(ordered[0]) == _shortfall(ordered[-1]):
            first = self.scores[0]
            return f"The {count} cases tie. With {settings_text(first.settings)}: {_in_words(first)}"
        sentences = []
        for word, score in (("best", ordered[0]), ("worst", ordered[-1])):
            tied = sum(_shortfall(other) == _shortfall(score) for other in ordered)
            lead = f"The {word} of {count} cases"
            if tied > 1:
                lead = (
                    f"{tied} of {count} cases tie for the {word}. The {'first' if word == 'best' else 'last'}"
                )
            sentences.append(f"{lead}, {settings_text(score.settings)}: {_in_words(score)}")
        return " ".join(sentences)

    def summary(self) -> dict[str, Any]:
        cases = [{"settings": dict(score.settings), **score.figures()} for score in self.scores]
        return {**self.scores[0].figures(), "cases": cases, "notes": self.ranked.inverted.summary()["notes"]}

    def tables(self) -> dict[str, Columns]:
        rows = [
            {key: cell(value) for key, value in each.settings.items()} | each.figures()
            for each in self.scores
        ]
        return {
            "cases": columns_of(rows),
            "truth": self.scores[0].truth,
            "objects": self.scores[0].columns(),
            **self.ranked.tables(),
        }

    def files(self) -> dict[str, Callable[[Path], object]]:
        # The log may be larger than memory, and driving again gives the very same readings.
        return {self.log: lambda path: write_log(path, self.site.array, self.site.pieces(self.objects))}


def _shortfall(score: SiteScore) -> tuple[float, ...]:
    """Munitions left count first, then objects not found, then needless digs."""
    own = score.figures()
    parts = ("munitions_left_at_stop", "munitions"), ("found", "objects"), ("clutter_dug_at_stop", "clutter")
    left, found, dug = (own[part] / max(own[whole], 1) for part, whole in parts)
    return left, -found, dug


def _in_words(score: SiteScore) -> str:
    own = score.figures()
    false, missed = own["false_targets"], own["munitions_not_found"]
    text = (
        f"{own['found']:,} of {own['objects']:,} objects are found within {score.tolerance:g} m, with "
        f"{f'{false:,}' if false else 'no'} false target{'s' * (false != 1)}."
    )
    if not own["munitions"]:
        return f"{text} The site holds no munition."
    if missed:
        text += f" {missed:,} munition{' is' if missed == 1 else 's are'} not found."
    elif score.roc:
        text += f" {own['clutter_fraction']:.0%} of the clutter is dug before the last munition."
    stop, left = own["stop"], own["munitions_left_at_stop"] or "none"
    munitions = f"{own['munitions']:,} munition{'s' * (own['munitions'] > 1)}"
    return f"{text} The dig list stops at {stop:,}, and leaves {left} of {munitions}."
