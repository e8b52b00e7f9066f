import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import emilab as em
from emilab.cli import main
from emilab.testing import check, check_inversion

SMALL = {"arrays": "metalmapper", "folder": None}


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def locate(sounding, **options):
    return em.invert(sounding, **options).positions


def posed(sounding, positions=None, rotations=None):
    sites = sounding.sites
    sites = em.Sites(
        sites.positions if positions is None else positions,
        sites.rotations if rotations is None else rotations,
    )
    return locate(sounding.replace(sites=sites))


def without_angles(sounding, kept):
    angles = sounding.sites.rotations.as_euler("ZYX") * kept
    return posed(sounding, rotations=Rotation.from_euler("ZYX", angles))


def in_listed_order(sounding):
    return locate(sounding.replace(array=sounding.array.replace(pairs=sorted(sounding.array.pairs.tolist()))))


def with_all_pairs(sounding):
    array = sounding.array
    sounding.data.reshape(len(array.transmitters), len(array.receivers), -1)
    return locate(sounding)


def widened(position=1, principal=1):
    def solver(sounding):
        fit = em.invert(sounding)
        return fit.replace(
            objects=[
                item.replace(
                    position_covariance=position * item.position_covariance,
                    principal_sigma=principal * item.principal_sigma,
                )
                for item in fit.objects
            ]
        )

    return solver


BROKEN = {
    "bias": ("recovery", lambda s: locate(s) + np.array([0, 0, 0.025])),
    "depth scaled": ("recovery", lambda s: locate(s) * (1, 1, 1.1)),
    "mirrored y": ("recovery", lambda s: locate(s) * (1, -1, 1)),
    "duplicate": ("recovery", lambda s: np.vstack([found := locate(s), found[:1] + 0.001])),
    "at most one": ("count", lambda s: locate(s, max_objects=1)),
    "at most two": ("count", lambda s: locate(s, max_objects=2)),
    "at least one": ("noise", lambda s: found if len(found := locate(s)) else locate(s, objects=1)),
    "usual height": ("height", lambda s: posed(s, [(0, 0, s.array.height)])),
    "no heading": ("rotation", lambda s: without_angles(s, (0, 1, 1))),
    "inverse rotation": ("rotation", lambda s: posed(s, rotations=s.sites.rotations.inv())),
    "no pitch": ("tilt", lambda s: without_angles(s, (1, 0, 1))),
    "no roll": ("tilt", lambda s: without_angles(s, (1, 1, 0))),
    "one heading": ("sites", lambda s: posed(s, rotations=s.sites.rotations[0])),
    "at the origin": ("translation", lambda s: posed(s, s.sites.positions * (0, 0, 1))),
    "float32": ("translation", lambda s: locate(s).astype(np.float32)),
    "listed order": ("channel_order", in_listed_order),
    "all pairs": ("pairs", with_all_pairs),
    "threshold": ("scale", lambda s: locate(s) if abs(s.data).max() > 1e-12 else []),
    "sigma floor": ("scale", lambda s: locate(s.replace(sigma=s.sigma + 1e-12))),
    "no sigma": ("weights", lambda s: locate(s.replace(sigma=np.median(s.sigma, axis=(0, 1))), screen=False)),
    "covariance small": ("uncertainty", widened(position=1 / 3)),
    "covariance large": ("uncertainty", widened(position=3)),
    "principal sigma": ("uncertainty", widened(principal=3)),
}


def test_the_default_method_passes_and_leaves_nothing_behind(tmp_path):
    assert list(check_inversion(em.invert)) == list(em.testing.PROPERTIES)
    assert not list(tmp_path.iterdir())


def test_positions_in_any_order_pass_and_the_scenes_are_seeded():
    seen = []

    def solver(sounding):
        assert type(sounding) is em.Sounding
        seen.append(sounding.data.sum())
        return locate(sounding)[::-1].tolist()

    for seed in (1, 1, 2):
        passed = check_inversion(solver, properties=["count", "uncertainty"], examples=2, seed=seed, **SMALL)
        assert passed == {"count": 2}
    assert seen[:3] == seen[3:6] != seen[6:]


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_solver_is_caught(name, monkeypatch):
    monkeypatch.setattr(check, "_SHRINK_TRIALS", 0)
    broken, solver = BROKEN[name]
    objects = (0, 1, 2, 3) if broken in ("count", "noise") else 1
    with pytest.raises(AssertionError, match=f"^Property '{broken}' fails"):
        check_inversion(solver, properties=broken, objects=objects, **SMALL)


def test_the_failure_is_shrunk_and_its_scenario_repeats_it():
    solver = BROKEN["mirrored y"][1]
    with pytest.raises(AssertionError) as failure:
        check_inversion(solver, arrays="metalmapper")
    study = em.load_scenario(re.search("Scenario: (.*)", str(failure.value))[1])
    ((x, y, z),) = true = study.scene.target.positions
    assert (x, z) == (0, -0.2)
    assert 0.01 <= abs(y) <= 0.02
    assert np.linalg.norm(solver(study.scene.measure(study.seed)) - true) > 0.02


@pytest.mark.parametrize(
    "answer", [None, "here", [0, 0, -0.2], [[0, 0]], [[0, 0, np.nan]], {}, np.empty((0, 2))]
)
def test_a_malformed_answer_is_an_assertion_error(answer):
    with pytest.raises(AssertionError, match=r"(?s)not a Fit or positions.*Shrunk scene"):
        check_inversion(lambda _: answer, **SMALL)


@pytest.mark.parametrize("error", [ZeroDivisionError(), em.InputError("no"), SystemExit(3)])
def test_an_exception_is_an_assertion_error_even_if_nothing_can_be_saved(error):
    def solver(_):
        raise error

    Path("file").touch()
    with pytest.raises(AssertionError, match=rf"(?s){type(error).__name__}.*could not be saved") as failure:
        check_inversion(solver, folder="file/below")
    assert failure.value.__cause__ is error


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"solver": 3}, "solver"),
        ({"arrays": []}, "arrays"),
        ({"objects": -1}, "objects"),
        ({"skip": "tilts"}, "Did you mean 'tilt'"),
        ({"properties": "noise", "objects": 1}, "nothing to check"),
        ({"tolerance": 0.002}, "tolerance"),
    ],
)
def test_bad_arguments(options, named):
    with pytest.raises(em.InputError, match=named):
        check_inversion(**{"solver": locate, **options})


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        ("emilab:invert --only noise --array metalmapper", 0, "passes on 6 scenes: noise"),
        ("kit_blind:solve", 1, "Property 'recovery' fails"),
        ("kit_blind.py:solve --out failures", 1, "failures"),
        ("kit_blind:absent", 2, "has no 'absent'"),
        ("kit_blind:slove", 2, "mean 'solve'"),
        ("emilab:invert --only recovery --array metalmapper --examples 2", 0, "passes on 2 scenes"),
        ("emilab:invert --only recovery --array metalmapper --tolerance -1", 2, "tolerance"),
        ("emilab:invert --only recovery --array metalmapper --resolution 0", 2, "resolution"),
        ("kit_absent:solve", 2, "cannot import kit_absent"),
        ("kit_blind", 2, "MODULE:FUNCTION"),
        ("kit_blind:solve --skip nothing", 2, "unknown property"),
    ],
)
def test_the_command(arguments, status, said, capsys):
    Path("kit_blind.py").write_text("def solve(sounding):\n    return []\n")
    with pytest.raises(SystemExit) as end:
        main(["check", *arguments.split()])
    assert end.value.code == status
    assert said in "".join(capsys.readouterr())


def test_only_the_strategies_need_hypothesis():
    code = (
        "import pydoc, sys, emilab; sys.modules['hypothesis'] = None; "
        "print('check_inversion(' in pydoc.plain(pydoc.render_doc(emilab.testing)))"
    )
    run = subprocess.run(
        [sys.executable, "-c", f"{code}; emilab.testing.scenes"], capture_output=True, text=True
    )
    assert run.stdout == "True\n"
    assert "pip install hypothesis" in run.stderr
