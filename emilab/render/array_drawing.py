"""An array's dimensioned drawing and its data sheet, as blocks of a page."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emilab.base.arrays import Floats
from emilab.design.numbering import sensors_of
from emilab.design.rebuild import own_axes
from emilab.design.room import Room, bounding_box
from emilab.render.page import Picture, Table, heading
from emilab.render.style import BLUE, FAINT, INK, ORANGE, WIDTH, legend
from emilab.sensors.array import SensorArray
from emilab.sensors.coils import Coil
from emilab.sensors.data_sheet import data_sheet
from emilab.sensors.sampling import TimeGates

#: Each view's title, and the coordinates that run across and up.
_VIEWS = (("Plan", 0, 1), ("From the side", 0, 2), ("From the front", 1, 2))


def drawing(array: SensorArray) -> Figure:
    """The plan and two elevations, with the overall dimensions and each coil's number."""
    box = bounding_box(array)
    pad = 0.1 * (np.ptp(box, axis=0).max() or 1)
    figure = Figure((WIDTH, 5.2), layout="constrained")
    grid = figure.subplot_mosaic([["Plan", "From the side"], ["Plan", "From the front"]])  # type: ignore[arg-type]
    for title, across, up in _VIEWS:
        axes, shown = grid[title], [across, up]
        for group, color in ((array.transmitters, ORANGE), (array.receivers, BLUE)):
            for coil in group:
                for wire in coil.wires():
                    axes.plot(*wire[:, shown].T, color=color, linewidth=1)
                if not coil.wires():
                    axes.plot(*coil.center[shown], "o", color=color, markersize=4)
        (left, low), (right, high) = box[:, shown]
        _dimension(axes, np.array([[left, low - pad / 2], [right, low - pad / 2]]))
        _dimension(axes, np.array([[right + pad / 2, low], [right + pad / 2, high]]))
        axes.set(xlim=(left - pad, right + 1.5 * pad), ylim=(low - 1.5 * pad, high + pad), aspect="equal")
        axes.set(xlabel=f"{'xyz'[across]} (m)", ylabel=f"{'xyz'[up]} (m)", title=title)
        axes.grid(color=FAINT, linewidth=0.5)
    label: dict[str, Any] = {"textcoords": "offset points", "fontsize": 8}
    for index, members in enumerate(sensors_of(array)):
        coils = [array.receivers[member] for member in members]
        corner = np.concatenate([w for c in coils for w in (*c.wires(), c.center[None])])[:, :2].max(axis=0)
        grid["Plan"].annotate(f"S{index}", tuple(corner), xytext=(1, 1), color=BLUE, **label)
    for index, coil in enumerate(array.transmitters):
        corner = next(iter(coil.wires()), [coil.center])[0][:2]
        grid["Plan"].annotate(f"T{index}", tuple(corner), xytext=(3, 3), color=ORANGE, **label)
    kinds = (("Transmitters", ORANGE), ("Sensors", BLUE))
    legend(figure, [grid["Plan"].plot([], [], color=color, label=name)[0] for name, color in kinds])
    return figure


def _dimension(axes: Axes, ends: Floats) -> None:
    """An arrow between two points, with its length in millimetres."""
    if not (length := float(np.linalg.norm(ends[1] - ends[0]))):
        return
    style = {"arrowstyle": "<->", "color": INK, "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", tuple(ends[0]), tuple(ends[1]), arrowprops=style)
    is_level = ends[0, 1] == ends[1, 1]
    place: dict[str, Any] = (
        {"xytext": (0, -3), "ha": "center", "va": "top"}
        if is_level
        else {"xytext": (3, 0), "ha": "left", "va": "center", "rotation": 90}
    )
    axes.annotate(f"{1000 * length:.0f} mm", tuple(ends.mean(axis=0)), textcoords="offset points", **place)


def sheet_blocks(array: SensorArray, name: str = "drawing") -> list[Picture | Table | str]:
    """The drawing, under that `name`, and the tables from which the array can be wound."""
    sheet, sensors = data_sheet(array), sensors_of(array)
    gaps = Room(array, sensors, None, movable=True).distances()
    whole: dict[str, list[float]] = {
        "Current (A)": [array.current],
        "Power (W)": [sheet.power],
        "Wire (kg)": [sheet.mass],
        "Greatest pick-up (V)": [sheet.pickup],
    }
    if isinstance(array.sampling, TimeGates):
        whole["Earliest gate (µs)"] = [1e6 * sheet.earliest_gate]
    if len(gaps):
        whole["Least gap between coils (mm)"] = [round(1000 * max(gaps.min(), 0), 1)]
    owners = {member: f"S{index}" for index, members in enumerate(sensors) for member in members}
    senders = {"Transmitter": [f"T{index}" for index in range(len(array.transmitters))]}
    hearers: dict[str, Any] = {
        "Sensor": [owners[i] for i in range(len(owners))],
        "Receiver": list(range(len(owners))),
    }
    assumed = f"Assumed, as typical: the hardware's {', '.join(sheet.assumed).replace('_', ' ')}."
    return [
        Picture(name, drawing(array), "In the array's frame. The tables place each coil."),
        Table(whole, assumed if sheet.assumed else ""),
        *(f"{heading(fault)}." for fault in sheet.faults),
        _places(senders, array.transmitters),
        Table(senders | {heading(key): values for key, values in sheet.transmitters.items()}),
        _places(hearers, array.receivers),
        Table(hearers | {heading(key): values for key, values in sheet.receivers.items()}),
    ]


def _places(labels: dict[str, Any], coils: tuple[Coil, ...]) -> Table:
    centers, (x, y, z) = np.array([coil.center for coil in coils]), np.transpose([c.normal for c in coils])
    tilt = np.degrees(np.arccos(np.clip(z, -1, 1)))
    columns = labels | {
        **{
            f"{axis} (mm)": np.round(1000 * values) + 0.0
            for axis, values in zip("xyz", centers.T, strict=True)
        },
        "Sides (mm)": [_sides(coil) for coil in coils],
        "Turns": [getattr(coil, "turns", None) for coil in coils],
        "From vertical (°)": tilt,
        "Azimuth (°)": [
            angle if 0.05 < lean < 179.95 else None
            for angle, lean in zip(np.degrees(np.arctan2(y, x)).round(1) + 0.0, tilt, strict=True)
        ],
    }
    formats = {key: ".1f" if "°" in key else ".0f" for key in columns if "(" in key and "Sides" not in key}
    return Table(columns, formats=formats)


def _sides(coil: Coil) -> str:
    if not coil.wires():
        return "a point"
    along, across, _ = 1000 * np.ptp(np.concatenate(coil.wires()) @ own_axes(coil), axis=0)
    return f"{along:.0f} across" if hasattr(coil, "radius") else f"{along:.0f} × {across:.0f}"
