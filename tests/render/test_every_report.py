"""A tiny study of every kind, with awkward text for every name, is saved and opened in a browser."""

import csv
import json
import re
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
from matplotlib.figure import Figure
from matplotlib.text import Text

import emilab as em
from emilab.render.pages import styled_page
from emilab.render.view import view_of
from emilab.study.outputs import files_of
from emilab.tables.writer import write_table

START = "$a^$ \\$ </script><b>磁🧲 ../x"
REST = ' <img src=x onerror=alert(1)> {{7*7}} &amp; "q" C:\\..\\y ' + "W" * 400
TITLE, ARRAY, TARGET = f"={START}\x07\x1b\n\u202e{REST}", f"=A{START}\x07{REST}", f"_{START}\x07{REST}"
ITEM, METHOD, TIER, FILE = (
    f"={START}\x07{REST}",
    f"_{START}\x07{REST}",
    f"_{START}{REST}",
    "=$a^$ 磁 &amp;.csv",
)
GATES = em.TimeGates.logarithmic(1e-4, 1e-2, 3)


def array():
    return em.SensorArray.preset("temtads-2x2").replace(sampling=GATES, name=ARRAY, notes=TITLE)


def scene():
    return em.Scene(array(), em.Sphere(0.05, em.ALUMINIUM, (0.1, 0, -0.3), name=TARGET))


def library(sampling=GATES):
    return em.Library.from_targets(sampling, {ITEM: "60mm"})


def named(function):
    function.__name__ = METHOD
    return function


def sounding(_):
    return em.InversionStudy(scene(), title=TITLE).run(1)


def survey(folder):
    em61 = em.SensorArray.preset("em61").replace(name=ARRAY)
    sites = em.Sites.grid((60, 3), (0.15, 0.5), (0, 0, em61.height))
    floor = abs(em.Scene(em61, scene().target).predict()).max() / 200
    data = em.Scene(em61, scene().target, sites, em.Noise(floor)).measure(1).data
    columns = {"line": sites.lines, "x": sites.positions[:, 0], "y": sites.positions[:, 1]}
    write_table(folder / FILE, columns | {f"ch{k + 1}": data[:, 0, k] for k in range(4)})
    return em.invert_survey(folder / FILE, em61)


def ranked(folder):
    return em.rank_targets(survey(folder), library(em.SensorArray.preset("em61").sampling))


def resolution(_):
    return em.ResolutionStudy(scene(), title=TITLE).run(1)


def design(_):
    start, sites = em.family("grid")
    return em.DesignStudy(start.replace(name=ARRAY), sites=sites, restarts=1, title=TITLE).run(1)


def comparison(_):
    return em.ComparisonStudy([array(), array().replace(name=TARGET)], scene().target, title=TITLE).run(1)


def monte_carlo(_):
    return em.MonteCarloStudy(scene(), 3, sweep={"array.name": [ARRAY, TARGET]}, objects=1, title=TITLE).run(
        1
    )


def methods(_):
    guess = named(lambda sounding: [(0, 0, -0.3)])
    return em.MethodStudy(array(), 2, methods=["default", guess], objects=1, snr=[50], title=TITLE).run(1)


def edge(_):
    guess = named(lambda sounding: [(0, 0, -0.3)])
    return em.EdgeStudy(array(), guess, 10, axes="snr", title=TITLE).run(1)


def round_trip(_):
    population, constant = em.Population(munition_share=0.5), named(lambda fits, library: np.ones(len(fits)))
    options = {"classifiers": ["likelihood", constant], "training": 0, "library": library(), "title": TITLE}
    return em.RoundTripStudy(array(), 4, population=population, **options).run(1)


def towed(_):
    towed_array = em.SensorArray.preset("ultratem").replace(sampling=GATES, name=ARRAY)
    options = {"least_snr": 50, "library": library(), "sweep": {"array.name": [ARRAY, TARGET]}, "log": "hdf5"}
    return em.TowedStudy(towed_array, (3, 2), 1 / 6, title=TITLE, **options).run(1)


def dataset(_):
    return em.DatasetStudy(array(), 6, tiers={TIER: em.Population(munition_share=0.5)}, title=TITLE).run(1)


def score(folder):
    write_table(
        folder / FILE, {"sample": [0, 1], "x": [0, 0], "y": [0, 0], "depth": [0.2, 0.3], "score": [1, 2]}
    )
    made = dataset(folder)
    return em.score_answers(made.path, folder / FILE)


#: For each kind: the names in its page, in its pictures and in its tables, and a column of its main table.
KINDS = {
    sounding: ([TITLE, ARRAY, TARGET], [TARGET], [TARGET], "depth"),
    survey: ([FILE], [], [], "depth"),
    ranked: ([FILE, ITEM], [], [ITEM], "dig"),
    resolution: ([TITLE, TARGET], [TARGET], [TARGET], "depth"),
    design: ([TITLE], [], [], "normal_z"),
    comparison: ([TITLE, ARRAY, TARGET], [ARRAY, TARGET], [ARRAY, TARGET], "rank"),
    monte_carlo: ([TITLE, TARGET], [ARRAY, TARGET], [ARRAY, TARGET], "failure_rate"),
    methods: ([TITLE, METHOD], [METHOD], [METHOD], "success"),
    edge: ([TITLE, METHOD], [METHOD], [METHOD], "edge"),
    round_trip: ([TITLE, ARRAY, ITEM, METHOD], [METHOD], [ITEM, METHOD], "auc"),
    towed: ([TITLE, ARRAY, ITEM], [ARRAY, TARGET], [ARRAY, TARGET, ITEM], "found"),
    dataset: ([TITLE, ARRAY, TIER], [TIER], [TIER], "samples"),
    score: ([FILE, TIER], [TIER], [TIER], "count"),
}


@pytest.fixture(scope="module", params=KINDS, ids=lambda make: make.__name__)
def saved(request, tmp_path_factory):
    result, home = request.param(tmp_path_factory.mktemp("input")), tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        patch.setenv("EMILAB_RENDERER", "matplotlib")
        warnings.simplefilter("error", UserWarning)  # a missing glyph, or a layout that a long name broke
        warnings.simplefilter("ignore", DeprecationWarning)  # those of pyparsing are UserWarnings too
        patch.setattr("emilab.render.report.styled_page", lambda _: page)
        page = styled_page(result)
        report = result.save(home / "out")
    names = dict(zip(("in_page", "in_pictures", "in_tables", "column"), KINDS[request.param], strict=True))
    names["kind"] = request.param.__name__
    return SimpleNamespace(result=result, page=page, report=report, folder=report.parent, **names)


def visit(browser, path, width=1000):
    """The faults of a page, and its text."""
    page, faults = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
    page.on("console", lambda message: faults.append(f"console: {message.text}"))
    page.on("pageerror", lambda error: faults.append(f"error: {error}"))
    page.on("request", lambda asked: asked.url == path.as_uri() or faults.append(f"request: {asked.url}"))
    page.set_default_timeout(180_000)  # the machine may be busy
    page.goto(path.as_uri())
    canvases = [canvas for frame in page.frames for canvas in frame.locator("canvas").all()]
    faults += ["no 3D view"] * (not canvases)
    pixels = """async canvas => {
        await new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));
        const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
        copy.drawImage(canvas, 0, 0);
        const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
        return [data.filter((value, i) => i % 4 == 3 && value).length / data.length * 4, canvas.toDataURL()];
    }"""
    for canvas in canvases:
        canvas.hover()
        inked, before = canvas.evaluate(pixels)
        box = canvas.bounding_box()
        page.mouse.down()
        page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 0.5 * box["height"])
        page.mouse.up()
        faults += ["blank"] * (inked < 0.02) + ["does not turn"] * (canvas.evaluate(pixels)[1] == before)
    faults += ["too wide"] * page.evaluate("document.documentElement.scrollWidth > innerWidth")
    faults += ["injected"] * page.locator("b, img[src=x]").count()
    text = page.evaluate("[...document.querySelectorAll('h1, p, dd, li, th, td')].map(e => e.textContent)")
    page.close()
    return faults, text


def as_seen(name):
    return name.replace("\x07", r"\x07").replace("\x1b", r"\x1b").replace("\u202e", r"\u202e")


def test_it_leads_with_its_conclusion_and_turns_offline_on_a_phone(saved, browser):
    faults, text = visit(browser, saved.report, 390)
    assert faults == []
    assert text[1:3] == [as_seen(saved.result.title), as_seen(saved.result.headline())]
    assert [name for name in saved.in_page if not any(as_seen(name) in piece for piece in text)] == []


def test_pictures_keep_names(saved):
    drawn = []
    for picture in saved.page.pictures:
        if isinstance(content := picture.content, Figure):
            texts = [text.get_text() for text in content.findobj(Text)]
            drawn += [text.replace(r"\$", "$") for text in texts if "mathdefault" not in text]
        else:
            drawn += [text for item in content.drawing["items"] for text in item.get("texts", [])]
    for name in saved.in_pictures:
        assert any(name[: name.index("<b>")] in text.replace("\n", " ") for text in drawn)
    assert max(map(len, drawn)) < 80


def test_the_files_are_those_that_were_checked_before_the_work(saved):
    kinds = {"sounding": ["inversion"], "ranked": ["survey", "ranking"]}.get(saved.kind, [saved.kind])
    others = {path.name for path in saved.folder.iterdir()} - {*files_of(*kinds), "dataset.h5"}
    numbered = r"\.emilab-files\.json|.*-\d+\.png|sweep\.png|(dig_list|confusion|roc)_.*\.csv"
    assert not [name for name in others if not re.fullmatch(numbered, name)]


def test_files_are_safely_named_and_keep_names(saved):
    assert list(saved.folder.parent.iterdir()) == [saved.folder]
    assert all(
        re.fullmatch(r"\.?\w[\w.-]{,64}", path.name) and path.is_file() for path in saved.folder.iterdir()
    )
    numbers = json.loads((saved.folder / "results.json").read_bytes(), parse_constant=pytest.fail)
    assert all(json.dumps(name)[1:-1] in json.dumps(numbers) for name in saved.in_page)
    cells = []
    for path in saved.folder.glob("*.csv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells += [cell for row in csv.reader(file) for cell in row]
    assert not any(cell.startswith("=") for cell in cells)
    assert all(any(name in cell for cell in cells) for name in saved.in_tables)
    (geometry,) = saved.folder.glob("*.vtp")
    assert len(set(pv.read(geometry)["color"][:, 0])) > 1


def test_tables_convert_to_pandas(saved):
    result = saved.result
    assert pd.api.types.is_numeric_dtype(result.to_pandas()[saved.column])
    main = next(iter(result.tables()))
    ours, written = result.to_pandas(main).select_dtypes("number"), pd.read_csv(saved.folder / f"{main}.csv")
    np.testing.assert_allclose(ours, written[ours.columns])
    with pytest.raises(em.InputError, match=f"Did you mean '{main}'"):
        result.to_pandas(main + "z")
    assert len(repr(result)) < 250


def test_a_resolution_report_alone_has_a_volume(saved):
    volumes = [pv.read(path) for path in saved.folder.glob("*.vtr")]
    fields = [["uncertainty", "relative", "position_sigma", "snr"]] * hasattr(saved.result, "orientations")
    assert [volume.point_data.keys() for volume in volumes] == fields


def test_the_hardest_scene_is_the_one_that_the_methods_answered():
    result = methods(None)
    hardest, (found, _) = result.hardest
    assert np.isclose(np.linalg.norm(found - hardest.target.positions), result.outcomes[0, ..., 1]).any()


def test_several_things_share_a_notebook_page(browser, tmp_path):
    result = sounding(None)
    things = [scene(), array(), result.fit, em.classify(result.fit, library()), library(), result]
    outputs = [thing._repr_html_() for thing in things]
    assert max(map(len, outputs[:-1])) < 300_000
    (tmp_path / "notebook.html").write_text('<meta charset="utf-8">' + "".join(outputs), encoding="utf-8")
    faults, text = visit(browser, tmp_path / "notebook.html")
    assert faults == []
    assert {result.headline(), repr(result.fit), as_seen(ITEM)} <= set(text)
    assert result.fit.to_pandas().depth.tolist() == pytest.approx([0.3], abs=0.005)
    assert [output.count("<iframe") for output in outputs] == [1, 1, 1, 0, 0, 1]


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ('"use strict";', "missing();", "no 3D view"),
        ('"use strict";', 'console.error("x");', "console: x"),
        ("<body>", '<body><img src="absent.png">', "request: "),
        ("const items = drawing.items", "const items = []", "blank"),
        ("canvas.onpointermove", "canvas.unused", "does not turn"),
    ],
)
def test_the_browser_notices_a_broken_page(old, new, fault, browser, tmp_path):
    page = (
        view_of(em.CircularCoil(0.3)).html().replace(old, new).replace("img-src data:", "img-src file: data:")
    )
    (tmp_path / "view.html").write_text(page, encoding="utf-8")
    assert any(found.startswith(fault) for found in visit(browser, tmp_path / "view.html", 390)[0])
