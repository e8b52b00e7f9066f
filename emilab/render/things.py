"""Arrays, objects and fits as primitives."""

from collections.abc import Sequence

import numpy as np

from emilab.base.arrays import Floats, Ints, Values
from emilab.design.numbering import receiver_names
from emilab.inversion.fit import FittedObject
from emilab.render import shapes
from emilab.render.field_lines import field_lines
from emilab.render.primitives import Labels, Lines, Points, Primitive, Surface
from emilab.render.style import BLUE, GREEN, INK, MUTED, ORANGE, RED
from emilab.sensors.array import SensorArray
from emilab.soundings.sites import Sites
from emilab.targets.target import Body

_FITTED, _LENGTHS = "Fitted positions", "Fitted lengths"
_STEEL, _SLATE = "#7b8794", "#5b6f95"
_MOST_TRACK_POINTS = 20_000


def instrument(array: SensorArray, sites: Sites, site: int = 0) -> list[Primitive]:
    """The coils at one `site`, and the track through all."""
    here = sites[site]
    size = max(np.ptp(array.outline, axis=0).max(), 0.3)
    items: list[Primitive] = []
    senders = [f"transmitter {index}" for index in range(len(array.transmitters))]
    for coils, titles, color, legend in (
        (array.transmitters, senders, ORANGE, "Transmitters"),
        (array.receivers, receiver_names(array), BLUE, "Receivers"),
    ):
        wires, names, centers, marked = [], [], [], []
        for title, coil in zip(titles, coils, strict=True):
            # A point coil is a dot with a stroke along its normal.
            own = coil.wires() or [coil.center + np.outer([0, size / 14], coil.normal)]
            wires += [here.place(wire)[0] for wire in own]
            names += [title] * len(own)
            if not coil.wires():
                centers.append(wires[-1][0])
                marked.append(names[-1])
        items += [
            Lines(wires, color, legend, width=2 if color == ORANGE else 1.4, names=names),
            Points(np.reshape(centers, (-1, 3)), color, legend, 5, marked),
        ]
    if len(sites) > 1:
        stride = 1 + len(sites) // _MOST_TRACK_POINTS
        runs = [np.append(run[:-1:stride], run[-1]) for run in sites.by_line()]
        items.append(Lines([sites.positions[run] for run in runs if len(run) > 1], MUTED, "Track", 0.8, 0.6))
        if len(sites) <= 400:
            items.append(Points(sites.positions, MUTED, "Track", 3))
    return items


def primary_field(array: SensorArray, site: Sites, positions: Floats) -> list[Primitive]:
    """Field lines of the transmitter that is strongest at `positions` (n, 3), or else under the array."""
    local = (positions - site.positions[0]) @ site.matrices[0]
    size = max(np.ptp(array.outline, axis=0).max(), 0.5)
    local = local[np.linalg.norm(local, axis=1) < 3 * size]
    if not len(local):
        local = array.outline.mean(axis=0, keepdims=True) - (0, 0, array.height + size / 4)
    strengths = [np.nansum(np.linalg.norm(coil.field(local), axis=1)) for coil in array.transmitters]
    index = int(np.argmax(strengths))
    points = np.concatenate([array.outline, local])
    margin = size * np.array([0.1, 0.1, 0.06]) + (0.1, 0.1, 0)
    paths = field_lines(array.transmitters[index], points.min(axis=0) - margin, points.max(axis=0) + margin)
    legend = f"Field of transmitter {index}" if len(strengths) > 1 else "Primary field"
    return [Lines([site.place(path)[0] for path in paths], GREEN, legend, width=1, opacity=0.45)]


def bodies(members: Sequence[Body]) -> list[Primitive]:
    """Objects at their true size, with their names.

    A hollow body is translucent around its section. A dipole, which has no size, gets a symbol.
    """
    items: list[Primitive] = []
    for number, body in enumerate(members, 1):
        names = [body.name or f"object {number}"]
        meshes = shapes.body_meshes(body)
        legend = "Objects" if meshes else "Dipoles (size symbolic)"
        color = _STEEL if meshes else _SLATE
        meshes = meshes or [shapes.spindle(body.position, body.axes, 0.22)]
        section = shapes.section_lines(body)
        items += [Surface(*mesh, color, legend, 0.4 if section else 0.8, names=names) for mesh in meshes]
        items.append(Lines(section, INK, legend, width=1, names=names * len(section)))
        items.append(Points(body.position[None], color, legend, 4, names))
        if body.name:
            items.append(Labels(body.position[None], names, INK, legend, away=(0, 0, -1), gap=28))
    return items


def fitted(objects: Sequence[FittedObject], numbers: Sequence[int] = ()) -> list[Primitive]:
    """Numbered markers, each in its 95% ellipsoid, and a body of the fitted length where there is one."""
    positions = np.array([item.position for item in objects]).reshape(-1, 3)
    numbers, sides = numbers or range(1, len(objects) + 1), 20 if len(objects) <= 40 else 8
    meshes = (shapes.ellipsoid(item.position, item.ellipsoid(), sides) for item in objects)
    return [
        *pins(positions, RED, _FITTED, numbers=numbers),
        *(
            Surface(*mesh, RED, "95% ellipsoids", 0.18, framed=False, names=[f"object {number}"])
            for number, mesh in zip(numbers, meshes, strict=True)
        ),
        *(
            part
            for number, item in zip(numbers, objects, strict=True)
            for part in _fitted_body(item, number, sides)
        ),
    ]


def _fitted_body(item: FittedObject, number: int, sides: int) -> list[Primitive]:
    """A translucent spindle around a line from end to end, which still shows inside a true body."""
    if not np.isfinite(item.length):
        return []
    axes, names = np.roll(item.axes, -item.long_axis, axis=1), [f"object {number}"]
    ends = item.position + np.outer([-0.5, 0.5], item.length * axes[:, 0])
    return [
        Lines([ends], RED, _LENGTHS, 3, names=names),
        Surface(*shapes.spindle(item.position, axes, item.length, sides), RED, _LENGTHS, 0.25, names=names),
    ]


def with_verdicts(
    items: Sequence[Primitive], positions: Floats, dig: Values, numbers: Ints
) -> list[Primitive]:
    """The `items`, with the markers of fitted objects at `positions` coloured by whether to `dig` them."""
    kept = [item for item in items if getattr(item, "legend", "") != _FITTED]
    for chosen, color, legend in ((dig, RED, "To dig"), (~dig, MUTED, "To leave")):
        kept += pins(positions[chosen], color, legend, numbers=numbers[chosen].tolist())
    return kept


def pins(
    positions: Floats, color: str, legend: str, size: float = 8, numbers: Sequence[int] = ()
) -> list[Primitive]:
    """Markers at `positions` (n, 3) on plumb lines from the ground, labelled with any `numbers`."""
    names = [f"object {number}" for number in numbers]
    return [
        Points(positions, color, legend, size, names),
        Lines([np.array([at, at * (1, 1, 0)]) for at in positions], color, legend, 1, 0.6, names),
        Labels(positions[: len(names)], list(map(str, numbers)), color, legend, away=(1, 1, 1)),
    ]
