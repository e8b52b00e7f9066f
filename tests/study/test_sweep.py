import json
from functools import partial

import cloudpickle
import numpy as np
import pytest

import emilab as em
from emilab.render.pages import styled_page
from emilab.study.sweep import key_words, value_texts

BALL = em.Sphere(0.04, "steel", (0.1, 0, -0.2))
SCENE = em.Scene("temtads-2x2", BALL)


def at(place, sounding):
    return [place]


def right(sounding):
    return [BALL.position]


class Scaled(em.Body):
    """It declares no kind, so no file can name it."""

    def __init__(self, factor, position):
        self.factor = factor
        super().__init__(position)

    def principal(self, sampling):
        return self.factor * BALL.principal(sampling)


def test_a_function_is_swept_and_is_kept_through_a_sweep(tmp_path, monkeypatch):
    monkeypatch.setenv("EMILAB_RENDERER", "matplotlib")
    methods = ["default", right, partial(at, (0.4, 0, -0.2)), lambda sounding: []]
    study = cloudpickle.loads(
        cloudpickle.dumps(em.MonteCarloStudy(SCENE, 2, sweep={"study.method": methods}))
    )
    table = study.run(folder=tmp_path).to_pandas()
    assert table["failure_rate"].tolist() == [0, 0, 1, 1]
    assert table["study.method"].tolist() == ["default", "right", "at", "<lambda>"]
    assert (
        len(json.loads((tmp_path / "results.json").read_text())["provenance"]["scenario"]["study"]["sweep"])
        == 1
    )

    moved = em.MonteCarloStudy(SCENE, 2, method=right, sweep={"target.position.0": [0.1, 0.3]})
    assert moved.run().to_pandas()["failure_rate"].tolist() == [0, 1]


def test_a_class_with_no_kind_is_swept_by_its_arguments():
    scene = SCENE.replace(target=Scaled(1, BALL.position))
    _, twice = em.MonteCarloStudy(scene, sweep={"target.factor": [1, 2]}).cases()
    np.testing.assert_allclose(twice.scene.predict(), 2 * SCENE.predict())


def test_python_sweeps_the_keys_that_a_scenario_has():
    rod = em.BodyOfRevolution.rod(0.02, 0.1, "steel", (0, 0, -0.3), (1, 0, 0))
    scene = em.Scene("temtads-2x2", [rod, BALL], em.Sites.line(3, 0.2, (0, 0, 0.2)))
    sweep = {"sites.spacing": [0.5], "target.0.length": [0.2], "target.1.preset": ["37mm"]}
    (case,) = (study := em.MonteCarloStudy(scene, sweep=sweep)).cases()
    assert case.scene.sites == em.Sites.line(3, 0.5, (0, 0, 0.2))
    longer = em.BodyOfRevolution.rod(0.02, 0.2, "steel", (0, 0, -0.3), (1, 0, 0))
    assert case.scene.target.members == (longer, em.catalogue_item("37mm", BALL.position))
    assert len(study.varied({"sites.positions": [(0, 0, 0.3)]}).scene.sites) == 1


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("target.0.position.2", ("object 1 position z", "m")),
        ("study.tow.line_spacing", ("line spacing", "m")),
        ("positioning.attitude_deg", ("attitude error", "°")),
        ("array.preset", ("array", "")),
    ],
)
def test_keys_are_put_in_words_with_their_units(key, words):
    assert key_words(key) == words


def test_values_are_named_by_what_tells_them_apart():
    balls = [{"kind": "sphere", "radius": radius, "material": "steel"} for radius in (0.02, 0.05, 0.02)]
    assert value_texts(balls) == ["radius 0.02 m", "radius 0.05 m", "radius 0.02 m"]
    assert value_texts([{"kind": "default"}, {"kind": "default", "soil": True}]) == ["default", "soil on"]


def test_a_key_with_one_value_leaves_the_axis_to_the_next():
    method = em.Default(positioning=em.PositioningError(0.01), soil=False)
    sweep = {"noise.relative": [0.02], "target.position.2": [-0.2, -0.3], "study.method": ["default", method]}
    figure = styled_page(em.MonteCarloStudy(SCENE, 2, sweep=sweep).run()).pictures[0].content
    assert figure.axes[-1].get_xlabel() == "Object position z (m)"
    labels = " ".join(text.get_text() for text in figure.legends[0].get_texts())
    assert "relative noise 0.02" in labels and "soil off" in labels.replace("\n", " ")
    assert not set(labels) & set('{"…')
