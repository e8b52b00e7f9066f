"""An instrument's gain, from a survey that passes over a known object."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from emilab.base.errors import InputError
from emilab.classification.calibration import Calibration, find_gain
from emilab.soundings.footprint import footprint_of
from emilab.survey.anomaly import search_box
from emilab.survey.field import Survey
from emilab.survey.shared_errors import error_scale
from emilab.survey.targets import THRESHOLD, find_targets


def survey_gain(survey: Survey, known: ArrayLike, anomaly: int | None, seed: int) -> Calibration:
    """`find_gain` on one `anomaly`, counted from 1 as `invert_survey` does. A lone one needs no number."""
    result, footprint = find_targets(survey, seed=seed), footprint_of(survey.array)
    picks = result.picks
    if not (count := len(picks.centers)):
        raise InputError(f"{survey.source}: nothing reaches {THRESHOLD:g} times the noise")
    if (anomaly or count) > (count if anomaly else 1):
        raise InputError(
            f"{survey.source} has {count} anomal{'ies' if count > 1 else 'y'}: give the known object's with "
            "--anomaly, from the column anomaly of the targets.csv that emilab invert writes"
        )
    part, center = result.fits[(anomaly or 1) - 1].sounding, picks.centers[(anomaly or 1) - 1]
    found = find_gain(part, known, seed, region=search_box(center, 1.5 * footprint.width))
    # Neighbouring stations share errors of position and levelling, which average out less than noise.
    shared = error_scale(found.fit.sounding, found.fit.predicted, footprint.width / 2)
    return replace(found, gain_sigma=found.gain_sigma * float(np.sqrt(max(shared, 1))))
