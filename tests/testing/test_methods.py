"""Scenes on which the kit faults a plainer form of a built-in method."""

import numpy as np

import emilab as em
from emilab.study.kit.cases import build
from emilab.study.kit.verdicts import Answer, judge
from emilab.testing.check import Trials


def dipole(position, size=1e-4):
    return em.Dipole([em.Poles([900], [size * share]) for share in (1, 0.5, 0.25)], position)


def test_missing_pairs_add_no_object_to_onvms():
    trials = Trials("pairs", ["pairs"], [em.SensorArray.preset("temtads")], [1], 0.002)
    scene = build(trials.compose, lambda name, _: name == "pairs", 0).scene
    assert em.count_objects(scene.measure(978)) == 2
    assert isinstance(judge(lambda s: em.invert(s, method="onvms"), scene, 978, 0.02), Answer)


def test_residual_fit_settles_on_overlapping_objects():
    true = np.array([(0, 0.01, -0.14), (0, -0.29, -0.24), (0.05, 0.31, -0.16)])
    scene = em.Scene(em.SensorArray.preset("metalmapper"), list(map(dipole, true)), noise=em.Noise(1e-8))
    assert isinstance(judge(lambda s: em.invert(s, 3, "residual_fit"), scene, 0, 0.02), Answer)
