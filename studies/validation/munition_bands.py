"""The families against the measured bands of their types: python -m studies.validation.munition_bands.

The bands are read from the pixels of ../shared/reference/ultratem/classes.png. A pixel is 13% high.
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imread

import emilab as em

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "reference" / "ultratem"
#: The source's gates. Its waveform is assumed, and so is its unit in m³/s, which the pipes suggest.
GATES = em.TimeGates.logarithmic(154e-6, 2420e-6, 27, em.Waveform.bipolar(1 / 360, 1 / 90))
UNIT = 2.4
#: Each family's panel, as its row and column.
PANELS = {
    "20mm": (6, 6), "25mm": (7, 1), "37mm": (1, 2), "40mm": (7, 3), "57mm": (2, 2), "60mm": (2, 3),
    "75mm": (2, 5), "81mm": (3, 0), "105mm": (0, 0), "155mm": (5, 6), "rocket": (0, 2), "grenade": (4, 5),
    "fuze": (4, 3), "small_pipe": (3, 5), "medium_pipe": (3, 4), "large_pipe": (3, 3),
}  # fmt: skip
#: In pixels: the first panel's corner, the step to the next, and a panel's size. Then its range of values.
CORNER, STEP, SIZE, BOTTOM, TOP = (48.3, 20.7), (130.65, 118.45), (108.9, 98.7), 1e-3, 300


@cache
def picture():
    return imread(FOLDER / "classes.png")[..., :3]


def pixels(row, column):
    """At each gate of a panel: the values (rows,) of its pixels, and which (rows, gates) are L1, and L2."""
    left, top = np.array(CORNER) + np.array(STEP) * (column, row)
    rows = np.arange(round(top) + 2, round(top + SIZE[1]) - 1)
    # The curves fill all but 5% of the width at either end, and their last pixel is faint.
    columns = np.round(left + SIZE[0] * np.linspace(0.055, 0.945, len(GATES))).astype(int)
    red, green, blue = picture()[rows[:, None], columns].transpose(2, 0, 1)
    drawn = np.minimum(np.minimum(red, green), blue) < 0.93
    axial = drawn & (blue > green)
    return TOP * (BOTTOM / TOP) ** ((rows - top) / SIZE[1]), axial, drawn & ~axial


def band(row, column):
    """The least and the greatest measured value of any axis at each gate, (2, gates)."""
    values, axial, transverse = pixels(row, column)
    drawn = np.ma.array(np.repeat(values[:, None], len(GATES), axis=1), mask=~(axial | transverse))
    return np.array([drawn.min(axis=0).filled(BOTTOM), drawn.max(axis=0).filled(BOTTOM)])


def family(name):
    """The axial and transverse curves (bodies, 2, gates) of a type and its variants, in the source's unit."""
    return UNIT * np.array(
        [em.catalogue_item(each).principal(GATES)[:2] for each in (name, *em.FAMILIES[name])]
    )


def inside(name):
    """The share of a family's values that lie in its band, of those that the picture's range holds."""
    (low, high), values = band(*PANELS[name]), family(name)
    return ((values >= low) & (values <= high))[values > 1.5 * BOTTOM].mean()


def main(path="families.png"):
    figure = Figure((10, 8), layout="constrained")
    panels = figure.subplots(4, 4, sharex=True, sharey=True)
    print("family       inside  greatest / least at 0.6 ms: axial, transverse")
    for axes, name in zip(panels.flat, PANELS, strict=True):
        values = family(name)
        ratios = values.max(axis=0)[:, 13] / values.min(axis=0)[:, 13]
        print(f"{name:12} {inside(name):5.0%}   {ratios[0]:.1f}  {ratios[1]:.1f}")
        shade = axes.fill_between(1e3 * GATES.values, *band(*PANELS[name]), color="0.85", linewidth=0)
        lines = [axes.loglog(1e3 * GATES.values, values[:, k].T, f"C{k}", linewidth=0.8)[0] for k in (0, 1)]
        axes.set(title=name, ylim=(BOTTOM, TOP))
        axes.set_xticks([0.2, 0.5, 1, 2], ["0.2", "0.5", "1", "2"])
        axes.minorticks_off()
    names = "measured entries (Black Tusk Geophysics, as plotted by Heagy et al.)", "axial", "transverse"
    figure.legend([shade, *lines], names, loc="outside upper center", ncols=3, frameon=False)
    figure.supxlabel("Time (ms)")
    figure.supylabel("Polarizability (the source's unit)")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    if not FOLDER.is_dir():
        sys.exit("skipped: the reference data in ../shared are absent")
    main(*sys.argv[1:])
