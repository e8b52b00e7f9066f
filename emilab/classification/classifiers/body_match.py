"""Scoring an object by how well a library body's full response fits its data."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from emilab.base import checks
from emilab.base.errors import InputError, unknown_name
from emilab.classification.classifier import Classifier, Judgement, Training, best_object
from emilab.classification.library import Library
from emilab.classification.sharing import each_judged
from emilab.inversion.fit import Fit
from emilab.inversion.methods.constrained import beside, library_fit
from emilab.inversion.methods.library_body import library_body_fit, listed, named_bodies
from emilab.targets.catalogue import catalogue
from emilab.targets.target import Body, Target

#: A body stands for a library item if their curves differ by less than this, as after resampling.
_SAME = 0.05


class BodyMatch(Classifier, kind="body_match"):
    """Scores are minus the share of an object's signal that the best `library_body_fit` leaves unexplained.

    The share is an rms, beyond what the fit itself leaves. Only the `shortlist` items whose dipoles fit best
    are tried. An item's body is the one of its name among `targets`, or else in the catalogue.
    """

    def __init__(
        self, targets: Iterable[Target | str] | None = None, *, shortlist: int = 3, threshold: float = -0.25
    ) -> None:
        self.targets = None if targets is None else listed("targets", targets)
        self.shortlist = checks.count("shortlist", shortlist)
        self.threshold = checks.number("threshold", threshold)

    def judge(
        self, fits: Sequence[Fit], library: Library, training: Training | None, random: np.random.Generator
    ) -> list[Judgement]:
        return each_judged(partial(self._anomaly, library, self._bodies(library)), fits)

    def _bodies(self, library: Library) -> dict[str, Body]:
        given = {} if self.targets is None else named_bodies("targets", self.targets)
        for name in given.keys() - set(library.names):
            raise InputError(f"targets: {unknown_name('library item', name, library.names)}")
        bodies = {name: Target.preset(name) for name in library.names if name in catalogue} | given
        for name, curves in library.items.items():
            own = bodies[name].principal(library.sampling).sum(axis=0) if name in bodies else np.inf
            if not np.linalg.norm(own - curves.sum(axis=0)) < _SAME * np.linalg.norm(curves.sum(axis=0)):
                raise InputError(
                    f"body_match needs the body of each library item, and has none with the curves of "
                    f"{name!r}: give it in BodyMatch(targets), or use a classifier that needs only curves"
                )
        return bodies

    def _anomaly(self, library: Library, bodies: Mapping[str, Body], fit: Fit) -> Judgement:
        objects = []
        for index, item in enumerate(fit.objects):
            alone = Fit(fit.sounding.replace(data=fit.sounding.data - beside(fit, index)), [item])
            names = sorted(library.names, key=lambda name: library_fit(alone, library.items[name]).misfit)
            misfits = {name: library_body_fit(alone, bodies[name]).misfit for name in names[: self.shortlist]}
            match = min(misfits, key=misfits.__getitem__)
            signal = Fit(alone.sounding, []).misfit - alone.misfit
            # A body may fit better than the free dipole does, and then scores above zero.
            share = (misfits[match] - alone.misfit) / signal if signal > 0 else np.nan
            objects.append(Judgement(-float(np.sign(share) * np.sqrt(abs(share))), match, index, signal > 0))
        return best_object(objects)
