"""What every model object promises, tried on one of each class."""

import copy
import pickle

import numpy as np
import pytest

import emilab as em
from emilab.base.builder import from_record
from emilab.base.model import to_record
from emilab.storage.hdf5 import read_record, write_record

POLE = em.Poles([1e3, 2e3], [1e-4, 2e-4], static=1e-5)
BALL = em.Sphere(0.05, em.STEEL, (0, 0, -0.3), name="ball")
PULSE = em.Waveform.bipolar(0.01, 0.04, 1e-4)
GATES = em.TimeGates([1e-3, 2e-3], [1e-4, 2e-4], PULSE)
COILS = [
    em.RectangularCoil((1, 2), (0, 0, 1), (1, 2, 3), 2, 0.3),
    em.CircularCoil(0.5, normal=(1, 1, 1)),
    em.PointCoil(0.1),
    em.PolygonCoil(np.eye(3)),
]
ARRAY = em.SensorArray(COILS[:2], COILS[2:], GATES, 2, [(1, 0), (0, 1)], 0.2, noise_floor=1e-9)
SITES = em.Sites.grid((2, 2), 0.5, (0, 0, 0.3), heading=1)
NOISE = em.Noise([1e-9, 2e-9], 0.01, exponent=-0.5, tilt=3, background=1e-8, variation=0.1)
SCENE = em.Scene(ARRAY, BALL, SITES, NOISE, em.PositioningError(0.01, 0.02, 0.03, 0.04))
MODELS = [
    *COILS,
    em.CompositeCoil(COILS),
    PULSE,
    GATES,
    em.Frequencies([90, 1e3]),
    ARRAY,
    em.SensorArray.preset("mpv"),
    POLE,
    em.PowerLaw(1, 0.5, 0.01),
    em.Tabulated([1e-4, 1e-2], [2, 1]),
    em.STEEL,
    BALL,
    em.Dipole([POLE] * 3, (0, 0, -1), (1, 1, 0), 0.2),
    em.MultiTarget([BALL] * 20),
    SITES,
    NOISE,
    SCENE.positioning,
    SCENE,
    em.Sounding(ARRAY, np.ones((4, 2, 2)), [1, 2], SITES),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)


@each_model
def test_immutable(model):
    for name in [*model.arguments(), "new"]:
        with pytest.raises(AttributeError):
            setattr(model, name, 1)
        with pytest.raises(AttributeError):
            delattr(model, name)
    public = [value for name, value in vars(model).items() if not name.startswith("_")]
    assert not any(value.flags.writeable for value in public if isinstance(value, np.ndarray))


@each_model
def test_copies_are_equal(model, tmp_path):
    write_record(tmp_path / "model.h5", model.kind, to_record(model))
    stored = from_record(read_record(tmp_path / "model.h5"))
    for other in pickle.loads(pickle.dumps(model)), copy.deepcopy(model), model.replace(), stored:
        assert other == model and other is not model and hash(other) == hash(model)
    assert sum(other == model for other in MODELS) == 1


@each_model
def test_short_repr(model):
    assert repr(model).startswith(type(model).__name__) and len(repr(model)) < 160 and "\n" not in repr(model)


@each_model
def test_the_callers_arrays_are_copied(model):
    for name, value in model.arguments().items():
        if isinstance(value, np.ndarray):
            mine = value.copy()
            other = model.replace(**{name: mine})
            mine += 1
            assert other == model


@each_model
@pytest.mark.parametrize("junk", [np.nan, np.inf, [None], [[1], [1, 2]], {"a": 1}, True])
def test_junk_in_any_argument_is_refused_by_name(model, junk):
    for name, value in model.arguments().items():
        if junk is True and isinstance(value, bool):
            continue
        with pytest.raises(em.InputError, match=name):
            model.replace(**{name: junk})


def test_replace_changes_a_copy_and_suggests_names():
    assert BALL.replace(radius=0.1).radius == 0.1 and BALL.radius == 0.05
    with pytest.raises(em.InputError, match="Did you mean 'radius'"):
        BALL.replace(raduis=1)
