import json
import re
import shutil
import subprocess

import numpy as np
import pytest

import emilab as em
from emilab.render.report import save_result
from emilab.study.sounding_study import SoundingResult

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
    return SoundingResult(em.Fit(scene.measure(), found), scene if truth else None, NAME, provenance)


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


def test_the_viewer_draws_and_turns_in_a_browser(tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    page = save_result(result_with(1), tmp_path)
    probe = """<script>
        window.requestAnimationFrame = paint => setTimeout(paint);
        const canvas = document.querySelector("canvas"), before = canvas.toDataURL();
        canvas.dispatchEvent(new PointerEvent("pointermove", {buttons: 1, movementX: 60}));
        setTimeout(() => { document.title = `turned ${canvas.toDataURL() !== before}` }, 200);
    </script>"""
    page.write_text(page.read_text(encoding="utf-8") + probe, encoding="utf-8")
    flags = "--headless --no-sandbox --disable-background-networking --enable-logging=stderr --dump-dom"
    command = [
        browser,
        *flags.split(),
        "--virtual-time-budget=2000",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    done = subprocess.run([*command, page.as_uri()], capture_output=True, timeout=120, check=True)
    assert b"<title>turned true</title>" in done.stdout
    assert b":CONSOLE" not in done.stderr
