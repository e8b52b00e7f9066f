import json
import re

import numpy as np
import pytest

import emilab as em
from emilab.inversion.result import InversionResult
from emilab.render.pages.sounding import object_table
from emilab.render.report import save_result

NAME = "</script><img src=x> $a^$"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setenv("EMILAB_RENDERER", "matplotlib")


def result_with(count, truth=True):
    ball = em.Sphere(0.05, em.ALUMINIUM, (0.1, 0, -0.3), name=NAME)
    scene = em.Scene(em.SensorArray.preset("temtads-2x2"), ball)
    principal = ball.principal(scene.array.sampling)
    found = [
        em.FittedObject((0.1, y, -0.3), 1e-6 * np.eye(3), ball.axes, principal, 0.1 * principal)
        for y in (0.002, 0.5)[:count]
    ]
    provenance = {"seed": np.int64(7), "scenario": {"gap": np.nan}}
    return InversionResult(em.Fit(scene.measure(), found), scene if truth else None, NAME, provenance)


def test_the_report_is_self_contained_and_text_stays_text(tmp_path):
    result = result_with(2)
    text = save_result(result, tmp_path).read_text(encoding="utf-8")
    assert text.index(result.headline()) < text.index('class="view"')
    assert "<img src=x>" not in text
    assert "&lt;img src=x&gt; $a^$" in text
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', text))
    numbers = json.loads((tmp_path / "results.json").read_text(), parse_constant=pytest.fail)
    assert numbers["provenance"] == {"seed": 7, "scenario": {"gap": None}}
    assert {"targets.csv", "fit.h5", "view.png", "polarizabilities.png"} <= {
        p.name for p in tmp_path.iterdir()
    }

    save_result(result_with(0, truth=False), tmp_path)
    assert not (tmp_path / "polarizabilities.png").exists()


def test_a_length_is_reported_where_the_data_show_one(tmp_path):
    plain = result_with(2)
    first, second = plain.fit.objects
    fit = plain.fit.replace(objects=[first, second.replace(length=0.374, length_sigma=0.063)])
    result = InversionResult(fit, plain.scene, "lengths", {})
    assert result.headline() == plain.headline() + " Object 2 is 37 ± 6 cm long."
    text = save_result(result, tmp_path).read_text(encoding="utf-8")
    assert "0.374 ± 0.063" in text
    objects = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))["objects"]
    assert [(item["length"], item["length_sigma"]) for item in objects] == [(None, None), (0.374, 0.063)]
    assert "Length (m)" not in object_table(plain.fit).columns
