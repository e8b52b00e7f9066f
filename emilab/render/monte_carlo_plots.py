"""Monte Carlo estimates, drawn beside the covariance's predictions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from emilab.render.shapes import confidence_ellipse
from emilab.render.style import BLUE, INK, MUTED, SERIES, gate_axis, legend, panels
from emilab.render.sweep_axes import Sweep
from emilab.study.monte_carlo.outcome import Outcome
from emilab.study.statistics import Estimate

_MOST_POINTS = 2000


def sweep_figure(outcomes: Sequence[Outcome], k: int | None) -> Figure:
    """Failure rate, and the errors and coverage of object `k`, along the sweep."""
    quantities: list[tuple[str, float, Callable[[Outcome], Any], Callable[[Outcome], Any] | None]] = [
        ("Position, rms error (mm)", 1e3, lambda o: o.position_rms, lambda o: o.predicted_position_rms),
        (
            "Polarizability, rms error (%)",
            100,
            lambda o: o.principal_rms,
            lambda o: o.predicted_principal_rms,
        ),
        ("Failure rate (%)", 100, lambda o: o.failure_rate, None),
        ("Truth within the fit's own ellipsoid (%)", 100, lambda o: o.coverage, None),
    ]
    figure, grid = panels(1, 1) if k is None else panels(2, 2, sharex=True)
    sweep = Sweep([outcome.case.settings for outcome in outcomes])
    sweep.lay_out(grid)
    for axes, (title, unit, measured, predicted) in zip(
        grid.flat, quantities[2:3] if k is None else quantities, strict=True
    ):
        for index, (cases, color) in enumerate(zip(sweep.curves, SERIES, strict=False)):
            at, group = sweep.places(index), [outcomes[case] for case in cases]
            _bars(axes, at, unit * np.array([[_of(e, k) for e in measured(o)] for o in group]).T, color)
            if predicted:
                line = unit * np.array([_of(predicted(outcome), k) for outcome in group])
                style: dict[str, Any] = {} if sweep.joined else {"ls": "", "marker": "_", "ms": 18}
                axes.plot(np.sort(at), line[np.argsort(at)], color=color, **style)
        axes.set_title(title)
        if predicted:
            _logarithmic(axes)
        else:
            axes.set_ylim(-4, 104)
    if k is not None:
        grid[1, 1].axhline(100 * outcomes[0].confidence, color=MUTED, lw=0.8, ls=":")
    _legend(figure, sweep.labels, k is not None)
    return figure


def scatter_figure(outcome: Outcome, k: int) -> Figure:
    """The position errors of object `k` in three planes, within the predicted ellipses."""
    figure, grid = panels(1, 3, 3.5)
    errors = 1e3 * outcome.position_errors[:_MOST_POINTS, k]
    for axes, pair in zip(grid.flat, ([0, 1], [0, 2], [1, 2]), strict=True):
        axes.plot(*errors[:, pair].T, "o", color=BLUE, ms=4 if len(errors) < 200 else 2, alpha=0.6, mew=0)
        axes.plot(0, 0, "+", color=INK, ms=10)
        if outcome.prediction and outcome.prediction.resolved:
            covariance = outcome.prediction.position[k][np.ix_(pair, pair)]
            axes.plot(*1e3 * confidence_ellipse(covariance, outcome.confidence).T, color=INK, lw=1)
        axes.set(xlabel=f"{'xyz'[pair[0]]} error (mm)", ylabel=f"{'xyz'[pair[1]]} error (mm)")
        axes.set_aspect("equal", "datalim")
    return figure


def gate_figure(outcome: Outcome, k: int) -> Figure:
    """The spread and bias of each principal polarizability of object `k`, gate by gate."""
    assert outcome.prediction is not None
    parts = outcome.principal_spread.value.shape[-1]
    figure, grid = panels(2, 3, 2.5, sharex=True, sharey="row")
    for axis, (upper, lower) in enumerate(grid.T):
        x, order = gate_axis(lower, outcome.case.scene.array.sampling)
        size = abs(outcome.case.principal[k, axis, order])
        percent = 100 / np.where(size > 0, size, np.nan)
        for part in range(parts):
            for axes, estimate in ((upper, outcome.principal_spread), (lower, outcome.principal_bias)):
                _bars(axes, x, percent * np.array(estimate)[:, k, axis, :, part][:, order], SERIES[part], 2.5)
        predicted = percent * outcome.prediction.principal_sigma[k, axis, order]
        upper.plot(x, predicted, color=INK, lw=1, marker="_" if len(x) == 1 else "", ms=18)
        upper.set_title(f"Axis {axis + 1}")
        lower.axhline(0, color=INK, lw=1)
    _logarithmic(grid[0, 0])
    grid[0, 0].set_ylabel("Spread (% of the true value)")
    grid[1, 0].set_ylabel("Bias (%)")
    _legend(figure, ["In-phase", "Quadrature"] if parts == 2 else [], True)
    return figure


def _of(values: Any, k: int | None) -> float:
    """Object `k`'s entry of a figure. A sweep may change the number of objects."""
    if np.ndim(values) == 0:
        return float(values)
    return float(values[k]) if k is not None and k < len(values) else np.nan


def _bars(axes: Axes, x: Any, ends: Any, color: str, size: float = 4.5) -> None:
    value, low, high = Estimate(*ends)
    axes.vlines(x, low, high, color=color, lw=size / 4, alpha=0.7)
    axes.plot(x, value, "o", color=color, ms=size)


def _logarithmic(axes: Axes) -> None:
    """A logarithmic y axis, if what is drawn spans enough for one."""
    low, high = axes.dataLim.intervaly
    if np.isfinite(high) and high > 10 * low > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 1e3 * low else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(0, 1.1 * high if 0 < high < np.inf else None)


def _legend(figure: Figure, names: list[str], predicted: bool) -> None:
    handles = [Line2D([], [], color=INK, marker="o", ms=4.5, ls="", label="Monte Carlo")]
    handles += [Line2D([], [], color=INK, label="Covariance")] * predicted
    handles += [
        Line2D([], [], color=c, lw=6, label=name) for name, c in zip(names, SERIES, strict=False) if name
    ]
    legend(figure, handles)
