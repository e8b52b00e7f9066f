"""Remake the pictures in docs/images: python -m docs.tools.pictures [SOURCE]...

A source is one of the keys of `SOURCES`; by default all are run. A page's pictures are the files that its own
examples write, and what those print is shown, to be checked against the page's text.
"""

import sys
import tempfile
from contextlib import chdir
from functools import partial
from pathlib import Path

from PIL import Image

import emilab as em
from docs.tools.manual import DOCS, run_examples
from emilab.render.style import png, styled
from studies.papers import smith_morrison_figures
from studies.papers.published_layouts import TABLES, published
from studies.validation import dipole_limits

WIDEST = 1000


def page(name):
    return partial(run_examples, DOCS / f"{name}.md")


def scenario(name):
    return lambda: print(em.load_scenario(name).run(folder="out").headline())


def location_error():
    with styled():
        Path("location.png").write_bytes(png(smith_morrison_figures.location_figure(published(), 40)))


#: For each source: what to run, and the file that each picture is made from.
SOURCES = {
    "test-stand": (scenario("test-stand"), {"test-stand": "out/view.png"}),
    "towed-site": (scenario("towed-site"), {"tutorial-site": "out/map.png"}),
    "tutorial-layout": (
        page("tutorial-layout"),
        {"tutorial-drawing": "design/drawing.png", "tutorial-power": "power/trade-off.png"},
    ),
    "tutorial-solver": (
        page("tutorial-solver"),
        {"tutorial-headings": "headings.png", "tutorial-edges": "edges/edges.png"},
    ),
    "tutorial-dataset": (
        page("tutorial-dataset"),
        {
            "tutorial-tiers": "site/tiers.png",
            "tutorial-decays": "decays.png",
            "tutorial-marks": "marks/marks.png",
        },
    ),
    "pictures": (page("pictures"), {"eddy-currents": "currents.png"}),
    "dipole-error": (dipole_limits.errors, {"dipole-error": "out/dipole-error.png"}),
    "location-error": (location_error, {"location-error": "location.png"}),
}


def shrink(source, target):
    """Write the picture no wider than a page, in 256 colours."""
    with Image.open(source) as opened:
        image = opened.convert("RGB")
    image.thumbnail((WIDEST, 10 * WIDEST), Image.Resampling.LANCZOS)
    image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(target, optimize=True)


def main(names):
    for name in names:
        if name == "location-error" and not TABLES.exists():
            print(f"{name} skipped: the tables in ../shared are absent")
            continue
        print(f"\n{name}", flush=True)
        run, pictures = SOURCES[name]
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            run()
            for picture, file in pictures.items():
                shrink(file, DOCS / "images" / f"{picture}.png")


if __name__ == "__main__":
    main(sys.argv[1:] or SOURCES)
