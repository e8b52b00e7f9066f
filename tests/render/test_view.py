import io
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import emilab as em
from emilab.render import shapes, still
from emilab.render.field_lines import field_lines
from emilab.render.view import view_of


def scene_at(x=0.0, y=0.0):
    ball = em.Sphere(0.1, em.ALUMINIUM, (x + 0.1, y, -0.4), name="$a^$ </script>")
    return em.Scene(em.SensorArray.preset("metalmapper"), ball, [(x, y, 0.2)])


def test_field_lines_of_a_dipole_keep_r_over_sine_squared():
    paths = field_lines(em.PointCoil(1.0), -np.ones(3), np.ones(3))
    assert len(paths) == 32
    for path in paths:
        r = np.linalg.norm(path, axis=1)
        constant = (r**3 / (path[:, :2] ** 2).sum(axis=1))[r > 0.2]
        assert np.allclose(constant, constant[:1], rtol=0.02)


def test_a_tube_of_revolution_has_its_volume_and_axis():
    outline = np.array([[1.0, -3], [2, -3], [2, 3], [1, 3]])
    body = SimpleNamespace(outlines=[outline], axes=np.eye(3), position=np.zeros(3))
    ((points, triangles),) = shapes.body_meshes(body)
    assert abs(np.linalg.det(points[triangles]).sum() / 6) == pytest.approx(np.pi * 3 * 6, rel=0.01)
    assert points.max(axis=0) == pytest.approx([3, 2, 2])


def test_a_drawn_ellipsoid_lies_at_the_95_percent_distance():
    covariance = np.array([[4, 1, 0], [1, 2, 0.5], [0, 0.5, 1]]) * 1e-4
    found = em.FittedObject((1, 2, -1), covariance, np.eye(3), np.ones((3, 1)), np.ones((3, 1)))
    (surface,) = [item for item in view_of(found).items if item.legend == "95% ellipsoids"]
    offsets = surface.points - found.position
    assert np.einsum("ni,ij,nj->n", offsets, np.linalg.inv(covariance), offsets) == pytest.approx(
        7.815, abs=1e-3
    )


def test_map_coordinates_draw_like_local_ones():
    here, there = (view_of(scene, field_lines=False).drawing for scene in (scene_at(), scene_at(5e5, 6e6)))
    balls = [next(i["points"] for i in d["items"] if i["legend"] == "Objects") for d in (here, there)]
    assert np.allclose(*balls, atol=2e-6)
    assert "y − 5,999,990 (m)" in [text for item in there["items"] for text in item.get("texts", [])]


def test_an_array_is_drawn_once():
    scene = scene_at()
    assert len(view_of(scene.array, scene.measure(), [scene, scene.target]).items) == len(
        view_of(scene).items
    )


def test_pyvista_and_the_fallback_put_things_in_the_same_place(monkeypatch, tmp_path):
    drawing = view_of(scene_at()).drawing
    first = still.still(drawing)
    dying = tmp_path / "dying.py"
    dying.write_text("import os; os._exit(134)")
    monkeypatch.setattr(still, "_SCRIPT", dying)
    second = still.still(drawing)
    assert second.note == still.NO_OPENGL
    if first.note:
        pytest.skip("there is no OpenGL to compare with")
    centers = []
    for picture in first, second:
        red, _, blue = np.asarray(Image.open(io.BytesIO(picture.png)).convert("RGB"), float).T
        wires = np.argwhere(red[:, 50:] - blue[:, 50:] > 120)
        centers.append([wires.min(axis=0), wires.max(axis=0)])
    assert np.allclose(*centers, atol=4)


def test_show_with_no_display_names_a_page(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("emilab.render.show._has_display", lambda: False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    em.show(scene_at())
    (page,) = tmp_path.glob("*/view.html")
    assert str(page) in capsys.readouterr().err
    assert page.read_text(encoding="utf-8").count("</script>") == 2


@pytest.mark.parametrize(
    "thing",
    [em.CircularCoil(0.3), em.PointCoil(1), em.MultiTarget([]), em.SensorArray.preset("mpv")],
    ids=repr,
)
def test_show_writes_a_screenshot(thing, monkeypatch, tmp_path):
    monkeypatch.setenv("EMILAB_RENDERER", "matplotlib")
    em.show(thing, screenshot=tmp_path / "view.png")
    with Image.open(tmp_path / "view.png") as image:
        assert np.asarray(image).std() > 1


def test_show_refuses_what_it_cannot_draw(tmp_path):
    for things, message in ((), "nothing to show"), (("temtads",), "cannot show a str"):
        with pytest.raises(em.InputError, match=message):
            em.show(*things)
    with pytest.raises(em.InputError, match=r"\.png, \.html"):
        em.show(scene_at(), screenshot=tmp_path / "view.doc")


@pytest.mark.parametrize("long_axis", range(3))
def test_a_fitted_body_is_drawn_at_its_length_along_its_long_axis(long_axis):
    axes = em.catalogue_item("60mm", axis=(1, 2, 3)).axes
    point = em.FittedObject((1, 2, -1), 1e-6 * np.eye(3), axes, np.ones((3, 1)), np.ones((3, 1)))
    body = point.replace(length=0.4, length_sigma=0.05, long_axis=long_axis)
    assert not [item for item in view_of(point).items if item.legend == "Fitted lengths"]
    line, spindle = (item for item in view_of(point, body).items if item.legend == "Fitted lengths")
    for item in (spindle, line):
        local = np.roll((item.points - body.position) @ axes, -long_axis, axis=1)
        assert (local[:, 0].min(), local[:, 0].max()) == pytest.approx((-0.2, 0.2))
        assert abs(local[:, 1:]).max() < 0.1
        assert list(item.names) == ["object 2"]
