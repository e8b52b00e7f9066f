"""Lending a runner to a classifier that judges each fit on its own, whatever calls lie between them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from emilab.classification.classifier import Judgement
from emilab.inversion.fit import Fit

if TYPE_CHECKING:
    from emilab.running.runner import Runner

_RUNNER: "ContextVar[Runner | None]" = ContextVar("runner", default=None)


@contextmanager
def judging_on(runner: "Runner | None") -> Iterator[None]:
    """Within the block, `each_judged` uses the workers and the progress bar of this `runner`."""
    token = _RUNNER.set(runner)
    try:
        yield
    finally:
        _RUNNER.reset(token)


def each_judged(judge: Callable[[Fit], Judgement], fits: Sequence[Fit]) -> list[Judgement]:
    """`judge(fit)` for each fit, in order."""
    runner = _RUNNER.get()
    return list(map(judge, fits) if runner is None else runner.map(judge, fits, "Classifying"))
